"""Rates made from the factors on demand, a series and a block of draws at a time: all at once can be gigabytes."""

import math
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort._threads import runs
from bayesmort.backends.arrays import NUMPY
from bayesmort.forecast.blocks import DIMS, SeriesRates, draws_in_a_block, lazy
from bayesmort.forecast.departures import SplineSurface
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.variables import Values, pick_series
from bayesmort.modelling.structure.predictor import Structure

# A chunk has no more draws than a check or a sensitivity asks for. It is made in pieces that stay in the cache.
_CELLS_IN_A_CHUNK, _DRAWS_IN_A_CHUNK, _CELLS_AT_ONCE = 3_000_000, 512, 100_000


def _renew_dask_threads() -> None:
    """A forked process inherits Dask's pool without its threads, and would wait on them for ever."""
    if "dask.threaded" in sys.modules:
        sys.modules["dask"].config.set(pool=ThreadPoolExecutor(os.cpu_count()))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_dask_threads)


@dataclass
class FactorRates:
    """The predictor of the terms that have `times`, in their `years`, and all that is added to it."""

    structure: Structure
    values: Values
    times: Values
    years: np.ndarray
    # The jump-off's (draw, population, sex, age, 1).
    offset: np.ndarray | None = None
    # Further pairs of an age and a time factor.
    additions: Sequence[tuple[np.ndarray, np.ndarray]] = ()
    # The user's own.
    terms: Sequence[np.ndarray] = ()
    departures: Sequence[SplineSurface] = ()

    def __post_init__(self) -> None:
        self._sides = self.structure.all_sides(self.values, self.times)

    def predictor(self, draws: np.ndarray, population: int, sex: int) -> np.ndarray:
        def own(value: np.ndarray) -> np.ndarray:
            """A constant has no axis of draws."""
            picked = pick_series(value, population, sex)
            return picked[draws] if picked.ndim > 4 else picked[None]

        sides = {term: (own(age), own(time)) for term, (age, time) in self._sides.items()}
        eta = self.structure.summed(NUMPY, sides, self.years)
        if self.additions:
            ages, times = (NUMPY.concatenate([*map(own, side)], -2) for side in zip(*self.additions, strict=True))
            eta = eta + ages.mT @ times
        eta = sum((own(term) for term in (self.offset, *self.terms) if term is not None), eta)
        eta = sum((surface(draws, population, sex)[:, None, None] for surface in self.departures), eta)
        return np.broadcast_to(eta[:, 0, 0], (len(draws), *eta.shape[-2:]))

    def __call__(self, draws: np.ndarray, population: int, sex: int) -> np.ndarray:
        rates = np.empty((len(draws), len(self.structure.grid.ages), len(self.years)))
        for run in runs(len(draws), 1 + _CELLS_AT_ONCE // math.prod(rates.shape[1:])):
            rates[run] = self.structure.rates(self.predictor(draws[run], population, sex))
        return rates


def lazy_rates(rates: SeriesRates, grid: Grid, years: np.ndarray, chains: int, draws: int) -> xr.DataArray:
    labels = (np.arange(chains), np.arange(draws), grid.populations, grid.sexes, grid.ages, years)
    size = draws_in_a_block(min(_CELLS_IN_A_CHUNK / (len(grid.ages) * len(years)), _DRAWS_IN_A_CHUNK) / chains)
    return lazy(rates, dict(zip(DIMS, labels, strict=True)), size)
