"""Draws of future death rates, and what follows from them."""

from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import whole_number
from bayesmort.demography import tables
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import interval_probabilities
from bayesmort.results.blocks import CELL_DIMS, computed_if_small, map_series, summarise
from bayesmort.results.exposure import Exposure, aligned_exposure, listed, predicted_deaths
from bayesmort.results.life_tables import LifeTables
from bayesmort.results.projection import MAX_HORIZON, Projection

if TYPE_CHECKING:
    pass


class Forecast(LifeTables):
    """Draws of central death rates in the years after a fit. Made by `Fit.forecast`.

    A (chain, draw) label is one possible future throughout: rates, life tables and annuities that share it belong
    together, across series too.
    """

    def __init__(self, projection: Projection, horizon: int) -> None:
        self._projection = projection
        self._horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)

    @property
    def horizon(self) -> int:
        """The number of years forecast."""
        return self._horizon

    @property
    def rates(self) -> xr.DataArray:
        """Central death rates (chain, draw, population, sex, age, year). Lazy: select, then `.load()`."""
        return self._projection.future_rates(self._horizon).rename("rates")

    @property
    def death_probabilities(self) -> xr.DataArray:
        """The probability of dying in each year of age, or age group, like `rates`. It is 1 in an open top group."""
        grid, rates = self._grid, self.rates
        return map_series(
            lambda block, series: tables.death_probabilities(block, grid, series["sex"]),
            rates,
            {"age": grid.ages, "year": rates["year"].values},
        ).rename("death_probabilities")

    @property
    def terms(self) -> xr.Dataset:
        """The future period and cohort terms behind the rates, as `NAME_future`."""
        return self._projection.future_terms(self._horizon)

    @property
    def _grid(self) -> AgeGrid:
        return AgeGrid.of(self._projection.data.age_widths)

    def deaths(self, exposure: Exposure, seed: int | None = None) -> xr.DataArray:
        """Predictive numbers of deaths, with the likelihood's noise.

        Parameters
        ----------
        exposure : xarray.DataArray, MortalityData or float
            Central exposure in person-years. Its labels must be those of the forecast, in any order. A dimension
            that it lacks, such as `year`, is served by the same values throughout.
        seed : int, optional
            By default it derives from the forecast's.

        Returns
        -------
        xarray.DataArray
            Like `rates`; NaN where the exposure is. Lazy if over 200 MB.
        """
        return computed_if_small(self._deaths_and_exposure(exposure, seed)[0])

    def interval(self, level: float = 0.95, exposure: Exposure | None = None, seed: int | None = None) -> pd.DataFrame:
        """The median and a central interval of each cell's death rate.

        Parameters
        ----------
        level : float
            The probability inside the interval.
        exposure, seed : optional
            As for `deaths`. With an exposure the interval is for the rate that will be observed, not the underlying one.

        Returns
        -------
        pandas.DataFrame
            Columns population, sex, age, year, median, lower, upper.
        """
        probabilities = interval_probabilities(level)
        if exposure is None:
            quantiles = summarise(self.rates, probabilities)[1]
        else:
            deaths, person_years = self._deaths_and_exposure(exposure, seed)
            quantiles = (
                summarise(deaths, probabilities)[1] / np.where(person_years > 0, person_years, np.nan)[..., None]
            )
        bounds = quantiles.assign_coords(quantile=["lower", "median", "upper"]).to_dataset("quantile")
        return bounds[["median", "lower", "upper"]].to_dataframe(CELL_DIMS).reset_index()

    def _deaths_and_exposure(self, exposure: Exposure, seed: int | None) -> tuple[xr.DataArray, np.ndarray]:
        rates = self.rates
        person_years = aligned_exposure(exposure, rates, self._grid)
        return predicted_deaths(rates, person_years, self._projection.noise(), self._seed(seed)), person_years

    def _seed(self, seed: int | None) -> int:
        # Hashed, so that the noise never repeats the stream that made the rates from the same number.
        given = self._projection.seed if seed is None else whole_number("seed", seed, 0)
        return int(np.random.SeedSequence([given, *b"deaths"]).generate_state(1)[0])

    def _facts(self) -> dict[str, str]:
        rates, grid = self.rates, self._grid
        return {
            "Years": f"{rates['year'].values[0]}-{rates['year'].values[-1]}",
            "Populations": listed(rates["population"].values.tolist()),
            "Sexes": listed(rates["sex"].values.tolist()),
            "Ages": f"{grid.label(0)} to {grid.label(-1)}",
            "Draws": f"{rates.sizes['chain'] * rates.sizes['draw']:,}",
        }

    def __repr__(self) -> str:
        lines = [f"  {name + ':':<13}{value}" for name, value in self._facts().items()]
        return "\n".join([f"Forecast by {self._projection.name}", *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{name}</th><td style="text-align:left">{escape(value)}</td></tr>'
            for name, value in self._facts().items()
        )
        return f"<div><strong>Forecast by {escape(self._projection.name)}</strong><table>{rows}</table></div>"
