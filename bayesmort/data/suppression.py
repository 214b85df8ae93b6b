"""Counts that a publisher has hidden because they are small, and that are known only to lie between bounds."""

from typing import NamedTuple

import numpy as np

from bayesmort.data.levels import usual_rates

# The axes that each factor of the rough fit is constant along, and the deaths that it takes to move it halfway from 1.
_FACTORS = (((0, 1, 2, 3), 0.1), ((0, 3), 0.5), ((2, 3), 1), ((3,), 5), ((1, 2), 20), ((0, 1), 20))
_STEPS = 10


class Bounds(NamedTuple):
    """Of each cell's deaths, and equal where those are known. Like the counts, all three can be summed.

    Attributes
    ----------
    parts
        How many of the source's cells were summed into it.
    """

    least: np.ndarray
    most: np.ndarray
    parts: np.ndarray

    @property
    def too_wide_sums(self) -> np.ndarray:
        """Flags the sums that cannot be fitted as censored counts.

        A sum's bounds depend on how many of its parts were hidden, and its count lies far from their middle. That
        does no harm only where they are narrower than chance.
        """
        return (self.parts > 1) & (self.most - self.least > np.sqrt(self.least))


def expected_deaths(bounds: Bounds, exposure: np.ndarray, middle_ages: np.ndarray) -> np.ndarray:
    """Each count's mean given its bounds, under a rough fit by EM. It serves to start a fit and to look for shocks.

    The middle of the bounds would not do: among the young, nearly every count from 1 to 9 is a 1.
    """
    seen = (exposure > 0) & ~np.isnan(bounds.least)
    deaths, hidden = np.where(seen, bounds.least, 0.0), seen & (bounds.most > bounds.least)
    mean = np.where(seen, exposure, 0.0) * usual_rates(middle_ages)[:, None]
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
