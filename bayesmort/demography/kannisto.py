"""Kannisto's law of old-age mortality: the logit of the hazard is linear in age. Age is every array's first axis."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayesmort._errors import BayesmortError, warn_unused, whole_number
from bayesmort.demography.ages import OLDEST_AGE, by_age

_PIVOT = 85.0
_HIGHEST_RATE = 0.99
# The logit's yearly rise steepens between these ages, so its slope below the second is no guide to that above.
STEEPENING_AGES, _USUAL_SLOPES = (62, 85), (0.085, 0.135)
# Where ages are well recorded and deaths many, the slope is never less.
_LEAST_SLOPE = 0.08


@dataclass(frozen=True)
class Kannisto:
    """How to close a life table: a logistic curve, fitted at the oldest ages, whose hazard stays below 1.

    The curve is fitted to each year by itself: by Poisson likelihood to counts, and by least squares on the logit to
    each draw's rates. Its slope is not allowed below zero. It replaces an open top group.

    Parameters
    ----------
    fit_ages : (int, int) or slice, optional
        The first and last ages to fit. By default the top ten closed ages, or the top three age groups.
    from_age : int, optional
        The first age that takes its rate from the curve. By default the first beyond the closed ages.
    to_age : int
        The age of the table's open group, usually 110 or 120.
    """

    fit_ages: Any = None
    from_age: int | None = None
    to_age: int = 110

    def __post_init__(self) -> None:
        object.__setattr__(self, "to_age", whole_number("to_age", self.to_age, 90, OLDEST_AGE))
        if self.from_age is not None:
            object.__setattr__(self, "from_age", whole_number("from_age", self.from_age, 1, self.to_age))
        ends = self.fit_ages
        if ends is None:
            return
        if getattr(ends, "step", None) not in (None, 1):
            warn_unused("The step in fit_ages", "the curve is fitted to every age from the first to the last")
        if isinstance(ends, slice):
            ends = (ends.start, ends.stop)
        elif isinstance(ends, range) and ends:
            ends = (ends[0], ends[-1])
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise BayesmortError(f"fit_ages must be a first and a last age, such as (80, 89), not {self.fit_ages!r}.")
        first = whole_number("The first of fit_ages", ends[0], 0, OLDEST_AGE)
        object.__setattr__(self, "fit_ages", (first, whole_number("The last of fit_ages", ends[1], first + 1)))


class KannistoCurve(NamedTuple):
    """Fitted curves, one for each schedule."""

    level: np.ndarray
    slope: np.ndarray

    def logits(self, exact_ages: np.ndarray) -> np.ndarray:
        logits = np.multiply.outer(exact_ages - _PIVOT, self.slope)
        logits += self.level
        return logits

    def hazard(self, exact_ages: np.ndarray) -> np.ndarray:
        return expit(self.logits(exact_ages))

    def continued(self, end: int, n_ages: int) -> np.ndarray:
        """Rates at the single ages from `end`, which rise from the curve's last as a population's do."""
        if end < STEEPENING_AGES[1]:
            usual = np.cumsum(np.interp(end + np.arange(n_ages) + 0.5, STEEPENING_AGES, _USUAL_SLOPES))
            rise = np.multiply.outer(usual, np.ones_like(self.slope))
        else:
            rise = np.multiply.outer(np.arange(1, n_ages + 1), np.maximum(self.slope, _LEAST_SLOPE))
        return expit(self.logits(np.array([end - 0.5])) + rise)


def fit_to_rates(rates: np.ndarray, midpoints: np.ndarray) -> KannistoCurve:
    """Least squares on the logit."""
    bounded = np.clip(rates, 1e-9, _HIGHEST_RATE)
    logits = np.log(bounded / (1 - bounded))
    centred = midpoints - midpoints.mean()
    slope = np.maximum(np.tensordot(centred / (centred @ centred), logits, 1), 0)
    return KannistoCurve(logits.mean(axis=0) + slope * (_PIVOT - midpoints.mean()), slope)


def fit_to_counts(deaths: np.ndarray, exposure: np.ndarray, midpoints: np.ndarray) -> KannistoCurve:
    """Poisson maximum likelihood on the cells that are not NaN; NaN where fewer than two ages have deaths."""
    used = np.isfinite(deaths) & (exposure > 0)
    enough = (used & (deaths > 0)).sum(axis=0) >= 2
    deaths, exposure = (np.where(enough, np.where(used, counts, 0.0), 1.0) for counts in (deaths, exposure))
    ages = by_age(midpoints, deaths)
    centre = (ages * deaths).sum(axis=0) / deaths.sum(axis=0)
    ages = ages - centre
    flat_level = logit(np.minimum(deaths.sum(axis=0) / exposure.sum(axis=0), _HIGHEST_RATE))
    level, slope = flat_level, np.full(flat_level.shape, 0.1)
    for _ in range(100):
        hazard = expit(level + slope * ages)
        score = (deaths - exposure * hazard) * (1 - hazard)
        weight = exposure * hazard * (1 - hazard) ** 2
        s0, s1 = score.sum(axis=0), (score * ages).sum(axis=0)
        w0, w1, w2 = ((weight * ages**power).sum(axis=0) for power in range(3))
        determinant = w0 * w2 - w1**2 + 1e-300
        level_step, slope_step = (w2 * s0 - w1 * s1) / determinant, (w0 * s1 - w1 * s0) / determinant
        size = np.maximum(np.abs(level_step), 10 * np.abs(slope_step))
        # The bounds hold only where a few deaths lie at one end of the ages, and the likelihood has no maximum.
        level = np.clip(level + level_step / np.maximum(size, 1), -20, 5)
        slope = np.clip(slope + slope_step / np.maximum(size, 1), -0.5, 0.5)
        if not (size[enough] > 1e-10).any():
            break
    level, slope = np.where(slope < 0, flat_level, level), np.maximum(slope, 0)
    return KannistoCurve(np.where(enough, level + slope * (_PIVOT - centre), np.nan), np.where(enough, slope, np.nan))


def spread_open_group(open_rate: np.ndarray, slope: np.ndarray, n_ages: int) -> np.ndarray:
    """Rates for `n_ages` single ages, the last of them open, whose life expectancy is the open group's 1 / m.

    They lie on a Kannisto curve with the given slope. A rate too high for any such curve is held constant.
    """
    reachable = (open_rate > 0) & (open_rate < _HIGHEST_RATE) & np.isfinite(slope)
    rate = np.where(reachable, open_rate, 0.5)
    slope = np.where(reachable, np.minimum(slope, 0.5), 0.0)
    falling_odds = np.exp(np.multiply.outer(-np.arange(n_ages), slope))
    # On the curve 1/m = 1 + scale * falling_odds, and log(e - 1) is nearly linear in log(scale).
    target = np.log(1 / rate - 1)
    log_scale = target + np.minimum(slope / rate, slope * (n_ages - 1)) * 0.9
    for _ in range(50):
        scale = np.exp(log_scale)
        excess = scale * falling_odds[-1]
        gradient = excess
        for row in range(n_ages - 2, -1, -1):
            odds = scale * falling_odds[row]
            dying = 1 / (1.5 + odds)
            gradient = dying * dying * odds * (excess + 1.5) + (1 - dying) * gradient
            excess = (1 - dying) * (excess + 1.5) - 0.5
        step = np.clip((target - np.log(excess)) * excess / gradient, -3, 3)
        log_scale = log_scale + step
        # Newton's method squares the error, so after a step this small none is left.
        if np.abs(step).max(initial=0) < 1e-5:
            break
    return np.where(reachable, 1 / (1 + np.exp(log_scale) * falling_odds), open_rate)
