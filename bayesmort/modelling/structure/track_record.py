"""What a population's adults have shown in the last 30 fitted years: how fast their trend fell, and how evenly."""

from collections.abc import Mapping

import numpy as np

from bayesmort.backends.arrays import Array, Arrays, added
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.terms.base import Term

_YEARS = 30
# Over five years, a swing stands out from winters' influenza.
_SWING_YEARS = 5
# Each age's weight. It is never quite zero, so that data of children or the very old alone have a record too.
_ADULT_AGES, _ADULT_WEIGHTS = (15, 25, 75, 85), (1e-6, 1, 1, 1e-6)

# By term, its age and time factors as each series sees them.
type Sides = Mapping[Term, tuple[Array, Array]]


class TrackRecord:
    """Each figure is (..., population, 1, 1, 1), of the mean predictor over the sexes and the adult ages."""

    def __init__(self, grid: Grid) -> None:
        weights, widths = np.interp(grid.midpoints, _ADULT_AGES, _ADULT_WEIGHTS), np.nan_to_num(grid.widths, posinf=1)
        self._weights = (weights * widths / (weights @ widths))[:, None]
        self._series = np.zeros((*grid.deaths.shape[:2], 1, 1))
        counted, years = np.flatnonzero(weights >= weights.max() / 2), grid.years[-_YEARS:]
        self.which_ages = f"at ages {grid.ages[counted[0]]}-{grid.ages[counted[-1]] + widths[counted[-1]] - 1:.0f}"
        self.which_years = f"{years[0]}-{years[-1]}"
        count, centred = len(years), years - years.mean()
        self._slope = (centred / (centred @ centred))[:, None]
        self._cohort_slopes = np.zeros((len(grid.cohorts), len(grid.ages)))
        np.add.at(self._cohort_slopes, (grid.cohort_index(years), np.arange(len(grid.ages))[:, None]), self._slope.T)
        self._off_line = np.eye(count)[:, -1:] - 1 / count - centred[-1] * self._slope
        lag = min(_SWING_YEARS, (count - 1) // 2)
        changes = np.eye(count)[:, lag:] - np.eye(count)[:, :-lag]
        changes -= changes.mean(axis=1, keepdims=True)
        # So that a random walk's squares sum to the variance of its steps, however few its years.
        self._swings = changes / np.linalg.norm(changes.cumsum(axis=0))

    def mean(self, xp: Arrays, by_age: Array) -> Array:
        """Of any (..., population, sex, rank, age) values."""
        return self._over_sexes(xp, by_age @ self._weights)

    def pace(self, xp: Arrays, trend: Sides) -> Array:
        """The yearly fall of the straight line through it. Cohort effects can hold much of that."""
        slopes = [
            age * (time @ self._cohort_slopes)
            if term.by_cohort
            else (time[..., -_YEARS:] @ self._slope).swapaxes(-1, -2) @ age
            for term, (age, time) in trend.items()
        ]
        return -self.mean(xp, added(slopes))

    def volatility(self, xp: Arrays, trend: Sides) -> Array:
        """The yearly standard deviation of a random walk that swings as much over five years as its period terms."""
        paths = [(age @ self._weights).swapaxes(-1, -2) @ time for age, time in _by_year(trend)]
        swings = self._over_sexes(xp, added(paths)) @ self._swings
        return xp.sqrt(xp.sum(swings * swings, -1))

    def off_line(self, trend: Sides) -> Array:
        """(..., population, sex, 1, age): how far the period terms end above their own straight line."""
        return added((time @ self._off_line).swapaxes(-1, -2) @ age for age, time in _by_year(trend))

    def _over_sexes(self, xp: Arrays, values: Array) -> Array:
        return xp.sum(values + self._series, -3) / self._series.shape[1]


def _by_year(trend: Sides) -> list[tuple[Array, Array]]:
    return [(age, time[..., -_YEARS:]) for term, (age, time) in trend.items() if not term.by_cohort]
