"""Rates made from the factors on demand, a series and a block of draws at a time: all at once can be gigabytes."""

import copy
import math
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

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


def take(value: np.ndarray, draws: np.ndarray, population: int, sex: int) -> np.ndarray:
    """One series' part of a value, in these draws; a constant has no axis of draws."""
    picked = pick_series(value, population, sex)
    return picked[draws] if picked.ndim > 4 else picked[None]


class FactorRates:
    """The predictor over some years, optionally moved by an `offset` (draw, population, sex, age, 1).

    `additions` are further pairs of an age and a time factor.
    """

    def __init__(
        self,
        structure: Structure,
        values: Values,
        times: Values,
        years: np.ndarray,
        offset: np.ndarray | None = None,
        additions: Sequence[tuple[np.ndarray, np.ndarray]] = (),
        *,
        terms: Sequence[np.ndarray] = (),
        departures: Sequence[SplineSurface] = (),
    ) -> None:
        """`terms` are the user's own additions to the predictor."""
        self._terms, self._departures = terms, departures
        self._structure, self._years, self._offset = structure, years, offset
        self._sides, self._additions = structure.all_sides(values, times), additions

    def in_years(self, at: slice | np.ndarray) -> "FactorRates":
        """Some of the fitted years alone, by position."""
        one: FactorRates = copy.copy(self)
        one._sides = {
            term: (age, time if term.by_cohort else time[..., at]) for term, (age, time) in self._sides.items()
        }
        one._years, one._terms = (
            self._years[at],
            [term[..., at] if term.shape[-1] > 1 else term for term in self._terms],
        )
        one._departures = [surface.in_years(at) for surface in self._departures]
        return one

    def predictor(self, draws: np.ndarray, population: int, sex: int) -> np.ndarray:
        own = {
            term: (take(age, draws, population, sex), take(time, draws, population, sex))
            for term, (age, time) in self._sides.items()
        }
        eta = self._structure.summed(NUMPY, own, self._years)
        if self._additions:
            ages, times = (
                NUMPY.concatenate([take(one, draws, population, sex) for one in side], -2)
                for side in zip(*self._additions, strict=True)
            )
            eta = eta + ages.swapaxes(-1, -2) @ times
        if self._offset is not None:
            eta = eta + take(self._offset, draws, population, sex)
        for term in self._terms:
            eta = eta + take(term, draws, population, sex)
        for surface in self._departures:
            eta = eta + surface(draws, population, sex)[:, None, None]
        return np.broadcast_to(eta[:, 0, 0], (len(draws), *eta.shape[-2:]))

    def __call__(self, draws: np.ndarray, population: int, sex: int) -> np.ndarray:
        rates = np.empty((len(draws), len(self._structure.grid.ages), len(self._years)))
        for run in runs(len(draws), 1 + _CELLS_AT_ONCE // math.prod(rates.shape[1:])):
            rates[run] = self._structure.rates(self.predictor(draws[run], population, sex))
        return rates


def lazy_rates(rates: SeriesRates, grid: Grid, years: np.ndarray, chains: int, draws: int) -> xr.DataArray:
    labels = (np.arange(chains), np.arange(draws), grid.populations, grid.sexes, grid.ages, years)
    size = draws_in_a_block(min(_CELLS_IN_A_CHUNK / (len(grid.ages) * len(years)), _DRAWS_IN_A_CHUNK) / chains)
    return lazy(rates, dict(zip(DIMS, labels, strict=True)), size)
