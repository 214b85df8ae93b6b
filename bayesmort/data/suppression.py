"""Counts that a publisher has hidden because they are small, and that are known only to lie between bounds."""

import numpy as np

from bayesmort.data.arrays import Bounds, PanelArrays
from bayesmort.data.levels import usual_rates
from bayesmort.demography.ages import middle_ages

# The axes that each factor of the rough fit is constant along, and the deaths that it takes to move it halfway from 1.
_FACTORS = (((0, 1, 2, 3), 0.1), ((0, 3), 0.5), ((2, 3), 1), ((3,), 5), ((1, 2), 20), ((0, 1), 20))
_STEPS = 10


def between(arrays: PanelArrays, most: np.ndarray, parts: np.ndarray) -> PanelArrays:
    """The same cells, with deaths that lie between their own and the `most`."""
    bounds = Bounds(*(np.where(arrays.exposure > 0, own, arrays.exposure) for own in (arrays.deaths, most, parts)))
    ages = middle_ages(arrays.labels["age"], arrays.widths)
    return arrays.but(bounds=bounds, deaths=_expected_deaths(bounds, arrays.exposure, ages))


def _expected_deaths(bounds: Bounds, exposure: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Each count's mean given its bounds, under a rough fit by EM. It serves to start a fit and to look for shocks.

    The middle of the bounds would not do: among the young, nearly every count from 1 to 9 is a 1.
    """
    seen = (exposure > 0) & ~np.isnan(bounds.least)
    deaths, hidden = np.where(seen, bounds.least, 0.0), seen & (bounds.most > bounds.least)
    mean = np.where(seen, exposure, 0.0) * usual_rates(ages)[:, None]
    least, most, factors = bounds.least[hidden], bounds.most[hidden], [np.ones(1)] * len(_FACTORS)
    for _ in range(_STEPS):
        deaths[hidden] = _mean_between(least, most, mean[hidden])
        for at, (axes, prior) in enumerate(_FACTORS):
            mean /= factors[at]
            factors[at] = (deaths.sum(axes, keepdims=True) + prior) / (mean.sum(axes, keepdims=True) + prior)
            mean *= factors[at]
    return np.where(seen, deaths, bounds.least)


def _mean_between(least: np.ndarray, most: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Of a Poisson count."""
    found, share = least.copy(), np.ones(mean.shape)
    for step in range(1, int(np.max(most - least, initial=0)) + 1):
        # The odds of this count against all those below it, of whose probability the last had this `share`.
        odds = share * mean / (least + step) * (least + step <= most)
        share = odds / (1 + odds)
        found += share * (least + step - found)
    return found
