"""Splitting data at an origin into what a model may know and what its forecast is scored on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesmort._dimensions import CELL_DIMS, runs
from bayesmort._errors import BayesmortError
from bayesmort.api.fit_scores import noise_by_series
from bayesmort.data.panel import MortalityData, changed
from bayesmort.data.wild_cells import wild_cells
from bayesmort.demography.periods import averaging
from bayesmort.forecast.projection import Projection
from bayesmort.modelling.families.noise import Noise
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.terms.struck import COVID, pandemic_years, struck_years

FEWEST_YEARS = 3


class Split(NamedTuple):
    past: MortalityData
    held_out: MortalityData

    @property
    def origin(self) -> int:
        """The last calendar year that the past covers."""
        return _last_year(self.past)

    @property
    def horizon(self) -> int:
        return _last_year(self.held_out) - self.origin


class Paths(NamedTuple):
    """One series' forecast: rates (path, age, year), and each path's noise."""

    rates: np.ndarray
    noise: Noise = Noise()


def observed_years(data: MortalityData) -> np.ndarray:
    return data.mask["year"].values[data.mask.values.any(axis=(0, 1, 2))]


def split(data: MortalityData, origin: int, horizon: int, window: int | None = None) -> Split:
    years = observed_years(data)
    if origin not in years:
        raise BayesmortError(f"The origin {origin} is not a year with data. Choose among {runs(years)}.")
    first = None if window is None else origin - window + 1
    if ((years <= origin) & (years >= (first or 0))).sum() < FEWEST_YEARS:
        raise BayesmortError(f"The origin {origin} leaves under {FEWEST_YEARS} years to fit. Choose a later one.")
    later = years[(years > origin) & (years <= origin + horizon)]
    if not later.size:
        raise BayesmortError(
            f"The origin {origin} leaves nothing to score: the data have {runs(years)}, and none of the next "
            f"{horizon} years. Choose an earlier origin."
        )
    past = data.sel(year=slice(first, origin))
    known = {name: values.sel(year=values["year"] <= _last_year(past)) for name, values in past.covariates.items()}
    past = changed(past, covariates={name: values for name, values in known.items() if values.size})
    return Split(past, changed(data.sel(year=slice(origin + 1, int(later[-1]))), balanced=False, reference=None))


class Unforeseeable:
    """The years in which a war, an epidemic or the pandemic struck each population, found as a fit finds them."""

    def __init__(self, data: MortalityData) -> None:
        yearly = data.with_every_year()
        grid = Grid.of(yearly)
        grid = Grid.of(yearly.masked(wild_cells(grid.deaths, grid.exposure, grid.ages)))
        found = struck_years(grid, (), COVID)
        by_series = [np.isin(grid.years, list(found.get(label, ()))) for label in grid.series_labels()]
        self._shocks = np.reshape(by_series, (*grid.deaths.shape[:2], -1)).any(axis=1)
        self._pandemic, self._first_year = pandemic_years(grid, COVID), grid.years[0]

    def cells(self, data: MortalityData, origin: int) -> np.ndarray:
        """Flags for these data's cells. A fit that has seen the pandemic begin forecasts it, and answers for that."""
        struck = self._shocks | (self._pandemic & (origin < COVID))
        return data.mask.values & struck[:, None, None, data.mask["year"].values - self._first_year]


def in_periods(rates: np.ndarray, held_out: MortalityData) -> np.ndarray:
    """Yearly rates that end with `held_out`, in its years or as the means over its periods."""
    years = np.arange(-rates.shape[-1], 0) + _last_year(held_out) + 1
    if periods := held_out.periods:
        rates = rates @ averaging(periods, years)
    return rates[..., held_out.mask["year"].values - years[0]]


def paths_of(projection: Projection, held_out: MortalityData, count: int) -> Iterator[Paths]:
    """`count` of each series' paths over the held-out years, evenly thinned or repeated.

    A forecast with few paths, or one, still has the whole of its likelihood's noise to be scored with.
    """
    rates = projection.future_rates(Split(projection.data, held_out).horizon).transpose("chain", "draw", *CELL_DIMS)
    noise = noise_by_series(projection.noise(), rates)
    kept = np.linspace(0, rates.sizes["chain"] * rates.sizes["draw"], count, endpoint=False).astype(int)
    for population, sex in np.ndindex(rates.shape[2:4]):
        series = in_periods(rates[:, :, population, sex].values, held_out)
        yield Paths(series.reshape(-1, *series.shape[2:])[kept], noise[population, sex, kept, None, None])


def _last_year(data: MortalityData) -> int:
    return int(data.with_every_year().mask["year"][-1])
