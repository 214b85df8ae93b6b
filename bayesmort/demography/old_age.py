"""Rates above the fitted ages in a forecast: one year's closed table, moved by a weight that fades with age.

A curve refitted to each forecast year would multiply the noise in the top ages' slope. Age is every array's first axis.
"""

import numpy as np

from bayesmort.demography.ages import by_age

NO_IMPROVEMENT_AGE = 110
# Fewer would pass one age's noise to the whole tail; more improve faster than the top age, and leave a step above it.
FOLLOWED_AGES = 3
# How a change in log rate usually falls off with age, in fitted trends and in what rich countries have recorded.
_PACE_AGES, _PACE_SHARES = (80, 95, NO_IMPROVEMENT_AGE), (1, 0.3, 0)

_MOST_STEPS, _TOLERANCE = 30, 1e-11


def fading(ages: np.ndarray, top: int) -> np.ndarray:
    """1 up to the age `top`, then falling linearly to 0 at `NO_IMPROVEMENT_AGE`."""
    return np.where(ages > top, np.maximum(NO_IMPROVEMENT_AGE - ages, 0) / max(NO_IMPROVEMENT_AGE - top, 1), 1.0)


def pace_shares(ages: np.ndarray, leader: float) -> np.ndarray:
    """The change at the `ages` of an open group, as shares of that at the age `leader`."""
    return np.interp(ages, _PACE_AGES, _PACE_SHARES) / np.interp(leader, _PACE_AGES, _PACE_SHARES)


def moved(tail: np.ndarray, weights: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The rates of `tail` after a `change` in log rate, of which each age takes its weight."""
    return tail * np.exp(by_age(weights, tail) * change)


def change_in_open_group(tail: np.ndarray, weights: np.ndarray, open_rate: np.ndarray) -> np.ndarray:
    """The change at which the `moved` tail has the open group's life expectancy, 1 / m; NaN where none is found."""
    change = np.zeros(open_rate.shape)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            expectancy, slope = _expectancy_and_slope(moved(tail, weights, change), weights)
            miss = np.log(expectancy * open_rate)
            if not (np.abs(miss) > _TOLERANCE).any():
                break
            change = change - np.clip(miss * expectancy / slope, -1, 1)
    return np.where(np.abs(miss) <= _TOLERANCE, change, np.nan)


def _expectancy_and_slope(rates: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Life expectancy at the first of single ages, and its derivative in the change."""
    expectancy = 1 / rates[-1]
    slope = -weights[-1] * expectancy
    for rate, weight in zip(rates[-2::-1], weights[-2::-1], strict=True):
        lived = 1 / np.maximum(1 + rate / 2, rate)
        surviving = 1 - rate * lived
        slope = surviving * slope - weight * rate * lived * lived * np.where(rate < 2, 0.5 + expectancy, 1)
        expectancy = lived + surviving * expectancy
    return expectancy, slope
