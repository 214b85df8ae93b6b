"""The log ratio as a sum of terms, each with Gaussian coefficients, and the priors of their scales.

A group's coefficients are the sum of four tiers: the whole book's, its sex's, its population's and its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import log_ndtr

from bayesmort._errors import BayesmortError, unknown

TERMS = ("level", "slope", "curve", "drift", "time", "time_by_age", "shock")
TIERS = ("book", "sex", "population", "own")

# The mean of each scale's exponential prior, which lets the data switch a term off or make it several times larger.
PRIOR_MEANS = {
    "level": 0.2,
    "slope": 0.3,
    "curve": 0.05,
    "drift": 0.002,
    "time": 0.005,
    "time_by_age": 0.003,
    # As a share of the nation's excess.
    "shock": 1.0,
    "group_level": 0.1,
    "group_slope": 0.15,
    "group_curve": 0.03,
    "group_drift": 0.001,
    "group_time": 0.003,
    "group_time_by_age": 0.002,
    "group_shock": 0.4,
    "sex_share": 0.5,
    "own_share": 0.5,
    # The median of a log-normal, in years.
    "half_life": 10.0,
}
_HALF_LIFE_SPREAD = 0.8
_NO_DIFFERENCE_AGE = 110
# Beyond the experience a drift dies away, and adds this many years of itself in all.
_DRIFT_YEARS = 15
# A scheme that is spared in one year of a shock is likely to be in the next.
_SHOCKS_ALIKE = 0.6
_CURVE_YEARS, _TIME_BY_AGE_YEARS = 20, 35
# A long experience has its terms in time at so many years, with straight lines between.
_MOST_KNOTS, _MOST_KNOTS_BY_AGE = 30, 7


def checked_priors(priors: object) -> dict[str, float]:
    if priors is None:
        return dict(PRIOR_MEANS)
    if not isinstance(priors, Mapping):
        raise BayesmortError(f"priors must be a dict such as {{'time': 0.02}}, not {priors!r}.")
    for name, mean in priors.items():
        if name not in PRIOR_MEANS:
            raise unknown("scale of a book", name, PRIOR_MEANS)
        low, high = (0.1, 1000) if name == "half_life" else (0, 10 * PRIOR_MEANS[name] + 0.1)
        if isinstance(mean, bool) or not isinstance(mean, Real) or not low <= float(mean) <= high:
            raise BayesmortError(
                f"The prior of {name} must be a number from {low:g} to {high:g}, such as {PRIOR_MEANS[name]:g}, "
                f"not {mean!r}."
            )
    return PRIOR_MEANS | {name: float(mean) for name, mean in priors.items()}


@dataclass(frozen=True)
class Scales:
    """Standard deviations (..., tier, term), which for a term in time are a year's step; and the yearly persistence."""

    spread: np.ndarray
    persistence: np.ndarray


class Terms:
    """The terms over a span of ages and years, for so many populations and sexes. `shocks` are sizes by year."""

    def __init__(
        self,
        ages: np.ndarray,
        years: np.ndarray,
        groups: tuple[int, int],
        priors: dict[str, float],
        shocks: Mapping[int, float] | None = None,
    ) -> None:
        self.groups, self.priors, self.shocks = groups, priors, dict(shocks or {})
        self._ages = np.arange(int(ages[0]), int(np.ceil(ages[-1])) + 1)
        self._curves = _smooth_shapes(self._ages, _CURVE_YEARS, 0.998)
        self._tilts = _smooth_shapes(self._ages, _TIME_BY_AGE_YEARS, 0.96)
        self.first_year, self.last_year = int(years[0]), int(years[-1])
        span = self.last_year - self.first_year + 1
        every, some = (
            np.linspace(self.first_year, self.last_year, min(count, span))
            for count in (_MOST_KNOTS, min(_MOST_KNOTS_BY_AGE, 2 + span // 4))
        )
        # A path is an age shape's multiplier in time.
        self._knots = [every, *[some] * self._tilts.shape[1]]
        self.path_terms = np.array([TERMS.index("time"), *[TERMS.index("time_by_age")] * self._tilts.shape[1]])
        self.n_lasting = 2 + self._curves.shape[1]
        self.edges = self.n_lasting + len(self._knots) + np.cumsum([0, *map(len, self._knots)])
        sizes = [1, 1, self._curves.shape[1], len(self._knots), every.size, some.size * self._tilts.shape[1]]
        sizes.append(len(self.shocks) * len(self._knots))
        self._term_of = np.repeat(np.arange(len(TERMS)), sizes)
        self.size = self._term_of.size
        self.names = [name for name, mean in priors.items() if mean > 0 and self._is_used(name)]

    def shapes(self, ages: np.ndarray) -> np.ndarray:
        """(age, shape): those of the lasting terms, of the drifts, and of the paths. There is a drift for each path."""
        fading = _ramp((_NO_DIFFERENCE_AGE - ages) / 30, 1)
        curves, tilts = (
            [fading * np.interp(ages, self._ages, shape) for shape in shapes.T]
            for shapes in (self._curves, self._tilts)
        )
        slope = _ramp((_NO_DIFFERENCE_AGE - ages) / 50, 1.2)
        return np.column_stack([np.ones(ages.size), slope, *curves, slope, *np.divide(tilts, 2), fading, *tilts])

    def drifted(self, years: np.ndarray) -> np.ndarray:
        """The years of drift since the middle of the span."""
        within = np.clip(years, self.first_year, self.last_year)
        beyond = -np.sign(years - within) * _DRIFT_YEARS * np.expm1(-np.abs(years - within) / _DRIFT_YEARS)
        return within - (self.first_year + self.last_year) / 2 + beyond

    def lines(self, years: np.ndarray) -> list[np.ndarray]:
        """For each path, (year, knot): the weights that give it in years within the span."""
        return [
            np.column_stack([np.interp(years, knots, unit) for unit in np.eye(knots.size)]) for knots in self._knots
        ]

    def design(self, ages: np.ndarray, years: np.ndarray) -> np.ndarray:
        """(cell, coefficient), with the cells in the order age by year."""
        shapes = self.shapes(ages)
        lasting = np.repeat(shapes[:, : self.n_lasting], years.size, axis=0)
        lines = [self.drifted(years)[:, None]] * len(self._knots) + self.lines(years)
        moving = zip(shapes[:, self.n_lasting :].T, lines, strict=True)
        paths = (np.kron(shape[:, None], line) for shape, line in moving)
        return np.hstack([lasting, *paths, np.kron(*self.passing(ages, years))])

    def passing(self, ages: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(age, shape) and (year, shock): how the book's own excess, which ends with its year, is made."""
        struck, shapes = np.array(list(self.shocks), int), self.shapes(ages)[:, -len(self._knots) :]
        root = np.linalg.cholesky(_SHOCKS_ALIKE ** np.abs(struck[:, None] - struck))
        shapes = np.column_stack([np.ones(ages.size), shapes[:, 1:] / 2])
        return shapes, (years[:, None] == struck) * np.array(list(self.shocks.values())) @ root

    def values(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """The scales of `names`, from their normal scores (..., name), whose prior is the standard normal."""
        values = {}
        for name, score in zip(self.names, np.moveaxis(np.clip(scores, -8, 8), -1, 0), strict=True):
            multiple = np.exp(_HALF_LIFE_SPREAD * score) if name == "half_life" else -log_ndtr(-score)
            values[name] = self.priors[name] * multiple
        return values

    def scales(self, scores: np.ndarray) -> Scales:
        values, absent = self.values(scores), np.zeros(scores.shape[:-1])
        book, group = (np.stack([values.get(of + term, absent) for term in TERMS], -1) for of in ("", "group_"))
        sex, own = (group * values.get(name, absent)[..., None] for name in ("sex_share", "own_share"))
        tiers = [book, sex, group, own] if self.groups[0] > 1 else [book, group, sex, own]
        return Scales(np.stack(tiers, axis=-2), 0.5 ** (1 / values["half_life"]))

    def roots(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Square roots of the prior covariance over (sex, coefficient): of what populations share, and of the rest."""
        scales, root = self.scales(scores), np.eye(self.size)
        persistence = float(scales.persistence)
        for knots, start, stop in zip(self._knots, self.edges, self.edges[1:], strict=False):
            fresh = np.append(1, 1 - persistence ** (2 * np.diff(knots))) / (1 - persistence**2)
            root[start:stop, start:stop] = np.tril(persistence ** np.abs(knots[:, None] - knots)) * np.sqrt(fresh)
        book, sex, population, own = scales.spread[:, self._term_of, None]
        return self._by_sex(root, book, sex), self._by_sex(root, population, own) if self.groups[0] > 1 else None

    def describe(self) -> dict[str, str]:
        texts = {name: f"Exponential(mean {self.priors[name]:g})" for name in self.names}
        texts["half_life"] = f"LogNormal(median {self.priors['half_life']:g} years, sigma {_HALF_LIFE_SPREAD:g})"
        return texts | {name: "0" for name, mean in self.priors.items() if mean == 0}

    def _is_used(self, name: str) -> bool:
        if name.endswith("shock") and not self.shocks:
            return False
        if name.endswith("_share"):
            return min(self.groups) > 1
        return max(self.groups) > 1 or not name.startswith("group_")

    def _by_sex(self, root: np.ndarray, common: np.ndarray, apart: np.ndarray) -> np.ndarray:
        if self.groups[1] == 1:
            return common * root
        # The sexes' mean and half their difference are independent.
        mean, half = np.sqrt(common**2 + apart**2 / 2) * root, apart / np.sqrt(2) * root
        return np.block([[mean, half], [mean, -half]])


def _ramp(x: np.ndarray, top: float) -> np.ndarray:
    """`x` held between 0 and `top`, with rounded corners."""
    return (np.logaddexp(0, 12 * x) - np.logaddexp(0, 12 * (x - top))) / 12


def _smooth_shapes(ages: np.ndarray, length: float, share: float) -> np.ndarray:
    """(age, shape): the leading components of a Matérn 5/2 process of unit variance, which hold `share` of it."""
    distance = np.sqrt(5) * np.abs(ages[:, None] - ages) / length
    variances, shapes = np.linalg.eigh((1 + distance + distance**2 / 3) * np.exp(-distance))
    variances, shapes = variances[::-1], shapes[:, ::-1]
    count = int(np.searchsorted(np.cumsum(variances), share * ages.size)) + 1
    # The signs are fixed, so that saved coefficients mean the same under any linear algebra library.
    return shapes[:, :count] * np.sign(shapes[0, :count]) * np.sqrt(variances[:count])
