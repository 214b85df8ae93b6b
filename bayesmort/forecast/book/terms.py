"""A book's log ratio as a layer of ratios: its surfaces, how its groups share them, and the priors of their scales."""

import math
from collections.abc import Mapping
from functools import partial
from numbers import Real

import numpy as np

from bayesmort._errors import BayesmortError, unknown
from bayesmort.data.factors import RatingFactor
from bayesmort.forecast.book.matching import Match
from bayesmort.inference.ratios import terms as ratios
from bayesmort.inference.ratios.terms import Columns, Grouping, Hyperparameters, Knots, Layer, RatioTerm, Surface
from bayesmort.modelling.parameters.priors import Prior, prior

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
    "interaction": 0.2,
    # These two are the medians of log-normals. Each rating factor has a scale of its own, and a half-life is in years.
    "factor": 1.5,
    "half_life": 10.0,
}
# Levels alone, for the book, its sexes and its factors, with no shrinkage: a Poisson GLM.
_FLAT = dict.fromkeys(PRIOR_MEANS, 0.0) | dict.fromkeys(
    ("level", "group_level", "sex_share", "factor", "half_life"), math.inf
)
_FLAT_SCALE = 5
HALF_LIFE_SPREAD = 0.8
# A rating factor has these terms. Its labels' other terms are too slight to tell from those of their combinations.
_OF_FACTORS = ("level", "slope", "drift")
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
    if isinstance(priors, str) and priors == "flat":
        return dict(_FLAT)
    if not isinstance(priors, Mapping):
        raise BayesmortError(f"priors must be 'flat' or a dict such as {{'time': 0.02}}, not {priors!r}.")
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


def as_argument(means: Mapping[str, float]) -> str | dict[str, float]:
    """The reverse of `checked_priors`."""
    return "flat" if means == _FLAT else dict(means)


def book_layer(match: Match, means: Mapping[str, float], shocks: Mapping[int, float]) -> Layer:
    """A group's terms are the sum of the whole book's, its sex's, its labels', its population's and its own.

    `shocks` are sizes.
    """
    populations, sexes = len(match.populations), len(match.sexes)
    everyone = np.ones((populations, 1))
    # Each grouping between groups, with what multiplies their scales.
    between: dict[Grouping, list[str]] = {ratios.POPULATION: []} if populations > 1 else {}
    if sexes > 1:
        by_sex = Grouping("sex {sex}", everyone, by_sex=True)
        between |= {by_sex: ["sex_share"], ratios.SERIES: ["own_share"]} if populations > 1 else {by_sex: []}
    rated, sizes = _between_labels(match.factors, between, sexes)
    whole, terms = Grouping("book", everyone), []
    for surface in _surfaces(match.typical_ages(match.grid), match.years, shocks):
        own = rated if surface.name in _OF_FACTORS else between
        terms.append(RatioTerm(surface, whole, [surface.name]))
        terms += [RatioTerm(surface, grouping, [f"group_{surface.name}", *shares]) for grouping, shares in own.items()]
    used = {"half_life", *(name for term in terms for name in term.scales)}
    priors = {name: _prior(name, mean) for name, mean in means.items() if name in used}
    priors |= dict.fromkeys(sizes, _prior("factor", means["factor"]))
    return Layer(terms, priors, (populations, sexes), match.typical_ages(match.own_grid), match.years)


def _between_labels(
    factors: list[RatingFactor], between: dict[Grouping, list[str]], sexes: int
) -> tuple[dict[Grouping, list[str]], list[str]]:
    """`between` with the factors in the populations' place, which keep their interactions; and the factors' scales."""
    factors = [one for one in factors if len(one.labels) > 1]
    # The labels of a lone factor that has no order are the populations.
    if len(factors) < 2 and all(one.bounds is None for one in factors):
        return between, []
    rated = {one: shares + ["interaction"] * (one.loadings is None) for one, shares in between.items()}
    sizes = [f"factor_{one.name}" for one in factors]
    for number, (one, size) in enumerate(zip(factors, sizes, strict=True)):
        loadings = one.indicators if one.bounds is None else _ordered(len(one.labels))[one.codes]
        rated[Grouping(f"factor {number}, {{level}}", loadings)] = [size]
        if sexes > 1:
            rated[Grouping(f"factor {number}, {{level}}, {{sex}}", loadings, by_sex=True)] = [size, "own_share"]
    return rated, sizes


def _ordered(count: int) -> np.ndarray:
    """(band, column): a line and a random walk over the bands, each centred and with half of a unit variance."""
    parts = [own - own.mean(axis=0) for own in (np.arange(count)[:, None], np.tri(count)[:, 1:])]
    return np.hstack([own * np.sqrt(count / 2 / np.sum(own**2)) for own in parts])


def _prior(name: str, mean: float) -> Prior:
    if mean in (0, math.inf):
        return prior("Fixed", value=min(mean, _FLAT_SCALE))
    if name in ("factor", "half_life"):
        return prior("LogNormal", mu=math.log(mean), sigma=HALF_LIFE_SPREAD)
    return prior("Exponential", scale=mean)


def _surfaces(ages: np.ndarray, years: np.ndarray, shocks: Mapping[int, float]) -> list[Surface]:
    grid, span = np.arange(int(ages[0]), int(np.ceil(ages[-1])) + 1), years[-1] - years[0] + 1
    curves, tilts = _smooth_shapes(grid, _CURVE_YEARS, 0.998), _smooth_shapes(grid, _TIME_BY_AGE_YEARS, 0.96)
    every, some = (
        Knots(np.linspace(years[0], years[-1], min(count, span)), _autoregression)
        for count in (_MOST_KNOTS, min(_MOST_KNOTS_BY_AGE, 2 + span // 4))
    )
    surfaces = [
        Surface("level"),
        Surface("slope", slope := partial(_closing, years=50, top=1.2)),
        Surface("curve", partial(_faded, grid, curves)),
        Surface("drift", partial(_tilted, slope, grid, tilts), partial(_drifted, years[0], years[-1])),
        Surface("time", _closing, every),
        Surface("time_by_age", partial(_faded, grid, tilts), some),
    ]
    return surfaces + [
        Surface("shock", partial(_tilted, ratios.constant, grid, tilts), partial(_struck, shocks))
    ] * bool(shocks)


def _closing(ages: np.ndarray, years: float = 30, top: float = 1) -> np.ndarray:
    """A gap of `top` that closes by 1 in so many years of age, with rounded corners."""
    x = (_NO_DIFFERENCE_AGE - ages[:, None]) / years
    return (np.logaddexp(0, 12 * x) - np.logaddexp(0, 12 * (x - top))) / 12


def _faded(grid: np.ndarray, shapes: np.ndarray, ages: np.ndarray) -> np.ndarray:
    return _closing(ages) * np.column_stack([np.interp(ages, grid, shape) for shape in shapes.T])


def _tilted(main: Columns, grid: np.ndarray, tilts: np.ndarray, ages: np.ndarray) -> np.ndarray:
    return np.hstack([main(ages), _faded(grid, tilts, ages) / 2])


def _autoregression(years: np.ndarray, values: Hyperparameters) -> np.ndarray:
    """Stationary, with steps of unit variance."""
    persistence = 0.5 ** (1 / values["half_life"])
    return persistence ** np.abs(years[:, None] - years) / (1 - persistence**2)


def _drifted(first: int, last: int, years: np.ndarray) -> np.ndarray:
    """The years of drift since the middle of the experience."""
    within = np.clip(years, first, last)
    beyond = -np.sign(years - within) * _DRIFT_YEARS * np.expm1(-np.abs(years - within) / _DRIFT_YEARS)
    return (within - (first + last) / 2 + beyond)[:, None]


def _struck(shocks: Mapping[int, float], years: np.ndarray) -> np.ndarray:
    """The book's own excess ends with its year."""
    struck = np.array(list(shocks))
    root = np.linalg.cholesky(_SHOCKS_ALIKE ** np.abs(struck[:, None] - struck))
    return (years[:, None] == struck) * np.array(list(shocks.values())) @ root


def _smooth_shapes(ages: np.ndarray, length: float, share: float) -> np.ndarray:
    """(age, shape): the leading components of a Matérn 5/2 process of unit variance, which hold `share` of it."""
    distance = np.sqrt(5) * np.abs(ages[:, None] - ages) / length
    variances, shapes = np.linalg.eigh((1 + distance + distance**2 / 3) * np.exp(-distance))
    variances, shapes = variances[::-1], shapes[:, ::-1]
    count = int(np.searchsorted(np.cumsum(variances), share * ages.size)) + 1
    # The signs are fixed, so that saved coefficients mean the same under any linear algebra library.
    return shapes[:, :count] * np.sign(shapes[0, :count]) * np.sqrt(variances[:count])
