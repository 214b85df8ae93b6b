"""What is observed in each cell, and its likelihood: a count, a count between bounds, or a rate with an error."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.modelling.families.base import Family
from bayesmort.modelling.families.links import LOG, Link
from bayesmort.modelling.families.poisson import Poisson

# As `np.nonzero` gives them.
type CellIndex = tuple[np.ndarray, ...]

_STEP, _LEAST_WEIGHT = 1e-3, 1e-8


@dataclass(frozen=True, eq=False)
class Observed:
    """Every cell has deaths and exposure, which may serve as they are for a start. One with no exposure is left out.

    Attributes
    ----------
    half_width
        Where it is positive the count is censored: it is a whole number within this much of `deaths`.
    error
        Where it is positive only the rate deaths / exposure is known, and this is its log's standard error.
    """

    deaths: np.ndarray
    exposure: np.ndarray
    half_width: np.ndarray | float = 0.0
    error: np.ndarray | float = 0.0

    @classmethod
    def between(cls, least: np.ndarray, most: np.ndarray, exposure: np.ndarray) -> "Observed":
        """The bounds are finite, and equal where the count is known."""
        return cls((least + most) / 2, exposure, half_width=(most - least) / 2)

    def __getitem__(self, cells: slice | np.ndarray | tuple[int, ...] | CellIndex) -> "Observed":
        arrays = np.broadcast_arrays(self.deaths, self.exposure, self.half_width, self.error)
        return Observed(*(own[cells] for own in arrays))

    @cached_property
    def inexact(self) -> np.ndarray:
        """Flags the cells that are observed, but not as one count."""
        return (self.exposure > 0) & (self.half_width + self.error > 0)

    @cached_property
    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        """The deaths and exposure, with the inexact cells left out."""
        return self.deaths * ~self.inexact, self.exposure * ~self.inexact


@dataclass(frozen=True, eq=False)
class CellLikelihood:
    """Of the predictor η, whose last axes are the cells'. The family's `parameters` broadcast against the cells."""

    observed: Observed
    family: Family = field(default_factory=Poisson)
    link: Link = LOG
    parameters: Mapping[str, Array] = field(default_factory=dict)

    def __getitem__(self, cells: tuple[int, ...]) -> "CellLikelihood":
        own = {name: np.broadcast_to(one, self.observed.deaths.shape)[cells] for name, one in self.parameters.items()}
        return CellLikelihood(self.observed[cells], self.family, self.link, own)

    def of_inexact(self, xp: Arrays, eta: Array) -> Iterator[tuple[CellIndex, Array]]:
        """Sets of the inexact cells, each with its log probabilities (..., cell). A rate's is its log's density."""
        observed, zeros = self.observed, np.zeros(self.observed.deaths.shape)
        if (rates := observed.inexact & (observed.error > 0)).any():
            seen = observed[cells := np.nonzero(rates)]
            away = (self.link.log_rates(xp, eta[..., *cells]) - np.log(seen.deaths / seen.exposure)) / seen.error
            yield cells, -0.5 * away * away - np.log(seen.error * math.sqrt(2 * math.pi))
        censored, least = observed.inexact & ~rates, observed.deaths - observed.half_width
        most = np.minimum(observed.deaths + observed.half_width, self.family.most_deaths(observed.exposure))
        sizes = np.maximum(np.floor(most - least).astype(int), 0) + 1
        for size in np.unique(sizes[censored]).tolist():
            cells = np.nonzero(censored & (sizes == size))
            own = {name: (value + zeros)[..., None, *cells] for name, value in self.parameters.items()}
            deaths, natural = least[cells] + np.arange(size)[:, None], self.link.natural(xp, eta[..., *cells])
            masses = self.family.log_density(xp, deaths, observed.exposure[cells], natural[..., None, :], own)
            yield cells, _log_sum(xp, masses, size)

    def log_kernel(self, eta: np.ndarray) -> np.ndarray:
        """Each cell's log probability, but for what is free of η."""
        counts, seen = self._counts
        found = seen * self.family.log_kernel(NUMPY, *counts, self.link.natural(NUMPY, eta), **self.parameters)
        for cells, own in self.of_inexact(NUMPY, eta):
            found[..., *cells] = own
        return found

    def score_and_weight(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log probability's slope, and its curvature, negated: as expected for a count, and else as it is."""
        (counts, seen), slope = self._counts, self.link.slope(eta)
        score, weight = self.family.score_and_weight(*counts, self.link.natural(NUMPY, eta), self.parameters)
        score, weight = seen * slope * score, seen * slope**2 * weight
        for cells, (below, here, above) in self.of_inexact(NUMPY, np.array([eta - _STEP, eta, eta + _STEP])):
            score[cells] = (above - below) / (2 * _STEP)
            weight[cells] = np.maximum((2 * here - above - below) / _STEP**2, _LEAST_WEIGHT)
        return score, weight

    def expected(self, eta: np.ndarray) -> Observed:
        """Data that η would fit exactly, and that say as much of it. An inexact cell becomes a rate."""
        observed, error = self.observed, np.zeros(self.observed.deaths.shape)
        deaths, exposure = self.family.expected(observed.deaths, observed.exposure, rates := self.link.rates(eta))
        if (cells := observed.inexact).any():
            below, above = (self.link.log_rates(NUMPY, eta + step) for step in (-_STEP, _STEP))
            error[cells] = (above - below)[cells] / (2 * _STEP) / np.sqrt(self.score_and_weight(eta)[1][cells])
        return Observed(np.where(cells, rates, deaths), np.where(cells, 1.0, exposure), error=error)

    @cached_property
    def _counts(self) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
        """The exact deaths with an exposure that is safe to divide by, and where they count."""
        deaths, exposure = self.observed.counts
        return (deaths, np.where(exposure > 0, exposure, 1.0)), exposure > 0


def _log_sum(xp: Arrays, logs: Array, size: int) -> Array:
    """Over the last axis but one, by pairs: no back end then overflows, and the steps are few."""

    def added(first: Array, second: Array) -> Array:
        return first + xp.softplus(second - first)

    if size == 1:
        return logs[..., 0, :]
    half = size // 2
    total = _log_sum(xp, added(logs[..., :half, :], logs[..., half : 2 * half, :]), half)
    return added(total, logs[..., size - 1, :]) if size % 2 else total
