"""The life expectancies that a Linear-Link forecast must meet, from whatever the user gives."""

from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import DRAW_DIMS, SERIES_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.actuarial.life_tables import LifeTables
from bayesmort.data.panel import MortalityData
from bayesmort.demography.kannisto import Kannisto
from bayesmort.forecast.alignment import aligned
from bayesmort.forecast.blocks import computed
from bayesmort.forecast.projection import Projection, Variation
from bayesmort.modelling.grid import Grid


class Targets:
    """Period life expectancy at the first age, by (chain, draw, population, sex, year) or any part of those."""

    def __init__(self, given: object, grid: Grid, closure: Kannisto | None = None) -> None:
        self._grid, self._age, self._closure = grid, int(grid.ages[0]), closure
        self._source: LifeTables | MortalityData | xr.DataArray
        self.independent: frozenset[str] = frozenset()
        if isinstance(given, Projection):
            self._source = LifeTables(given, given.future_rates(1), checked=False)
            self.independent, self.description = given.independent, f"draws of {given.name}, seed {given.seed}"
        elif isinstance(given, MortalityData):
            self._source, self.description = given, "observed: a reconstruction, not a forecast"
        else:
            self._source, self.description = self._checked(_as_array(given)), "the user's"

    def varied(self, variation: Variation) -> "Targets":
        """These very targets, unless a model gives them and has other futures or a passing excess to take out."""
        if not isinstance(self._source, LifeTables):
            return self
        source = self._source.projection
        has_excess = any(t.passes and not t.year_weights for spec in source.specs.values() for t in spec.terms)
        own = Variation(variation.future_seed, variation.shocks or not has_excess)
        return self if own == Variation() else Targets(source.varied(own), self._grid, self._closure)

    def in_years(self, years: np.ndarray) -> np.ndarray:
        """(chain, draw, population, sex, year), of length one along a chain or draw dim that the targets lack."""
        source = self._source
        if isinstance(source, MortalityData):
            seen = np.intersect1d(years, source.mask["year"]).tolist()
            targets = source.life_expectancy(self._age, year=seen or None, closure=self._closure)
        elif isinstance(source, LifeTables):
            targets = computed(source.life_expectancy(self._age, "period", years, self._closure))
        else:
            targets = source
        wanted = {"population": self._grid.populations, "sex": self._grid.sexes, "year": years}
        advice = "Cohort life tables and annuities need them for as long as the cohort lives."
        array = aligned("targets", targets, wanted, leading=DRAW_DIMS, of_years=advice)
        if (wrong := ~(np.isfinite(array) & (array > 0))).any():
            raise BayesmortError(
                f"A life expectancy of {array[wrong][0]:g} is out of reach: a target is a positive number of years."
            )
        return array

    def _checked(self, targets: xr.DataArray) -> xr.DataArray:
        if (
            not targets.size
            or targets.dtype.kind not in "iuf"
            or ("year" in targets.dims and targets["year"].dtype.kind not in "iu")
        ):
            raise BayesmortError("The targets must be numbers of years of life, labelled by whole calendar years.")
        age = targets.coords.get("age", self._age)
        if np.any(age != self._age) or targets.attrs.get("kind", "period") != "period":
            raise BayesmortError(
                f"The targets must be period life expectancies at the first age: life_expectancy(age={self._age})."
            )
        return targets


def _as_array(given: object) -> xr.DataArray:
    if isinstance(given, xr.DataArray):
        return given
    if isinstance(given, Real) and not isinstance(given, bool):
        return xr.DataArray(float(given))
    if isinstance(given, dict):
        given = pd.Series(given)
    if isinstance(given, pd.Series) and given.index.is_unique:
        unnamed = given.index.nlevels == 1 and given.index.name not in (*DRAW_DIMS, *SERIES_DIMS)
        return (given.rename_axis("year") if unnamed else given).to_xarray()
    raise BayesmortError(
        "A target is a number, a Series or dict with one number a year, a DataArray, a fit, a forecast or observed "
        f"data, not this {type(given).__name__}."
    )
