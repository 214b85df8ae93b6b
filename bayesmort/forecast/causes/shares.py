"""Each cause's share of deaths: a softmax of smooth surfaces with damped trends, on the layer of ratios.

Deaths by cause are multinomial given all deaths. That is a Poisson count for each cause, with the deaths for its
exposure, so each is fitted alone and has its own volatility.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import softmax

from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.shocks import COVID_YEARS
from bayesmort.inference.ratios.draws import Draws, LogRatio
from bayesmort.inference.ratios.posterior import approximate
from bayesmort.inference.ratios.terms import (
    POPULATION,
    SERIES,
    Hyperparameters,
    Knots,
    Layer,
    RatioTerm,
    Surface,
    recent_knots,
)
from bayesmort.modelling.families.observed import CellLikelihood, Observed
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.structure.future import stream

# Of the trend: what is left of its slope after a year, and how much of it the sexes, and all ages, have in common.
_PERSISTENCE, _BOTH_SEXES, _ALL_AGES = 0.94, 0.6, 0.2
# In years of age, over which a correlation falls to 1 / e; and how many shapes in age stand for it.
_TREND_RANGE, _TREND_SHAPES, _LEVEL_RANGE, _LEVEL_SHAPES = 25, 11, 60, 24
# The young's shares move further than the old's: by this much for each year of age, between 20 and 80.
_TILT = 0.015
# The walk's yearly step is in standard deviations of the slope.
_LEVEL_SCALE, _SHOCK_SCALE, _WALK = 2.5, 0.3, 1.3
_PRIORS = {"slope": prior("LogNormal", mu=np.log(0.027), sigma=0.6)}
# Most causes keep their level through a change of coding, and a few move far.
_STEP_PRIOR = {"step": prior("LogNormal", mu=np.log(0.05), sigma=1.5)}
# A cause is absent from a run of cells that has none of its deaths, where its share next to them would give so many.
_MISSED_BY_AGE, _MISSED_BY_YEAR = 5, 30
# What is left of a pandemic's own cause after a year.
_FADING = 0.6
_POINTS = 5


@dataclass(frozen=True, eq=False)
class CauseFit:
    """One population's cause: its log ratio to the deaths of the causes that were there throughout.

    `offset` is (sex, age, year), and -inf where the cause is absent. Later years take its last, times `fading` a year.
    """

    layer: Layer
    draws: Draws
    offset: np.ndarray
    fading: float
    settled: bool


class Shares:
    """Of one population's causes, with futures from this seed."""

    def __init__(self, causes: list[CauseFit], seed: int) -> None:
        seeds = stream(seed, "causes").integers(2**32, size=len(causes)).tolist()
        self._causes = causes
        self._ratios = [LogRatio(cause.layer, cause.draws, own) for cause, own in zip(causes, seeds, strict=True)]

    def __call__(self, sex: int, draws: np.ndarray, years: np.ndarray) -> np.ndarray:
        """(draw, cause, age, year). More draws than were made take them again in turn."""
        logs = []
        for cause, ratio in zip(self._causes, self._ratios, strict=True):
            fitted, own = cause.layer.years, draws % cause.draws.coefficients.shape[2]
            offset = cause.offset[sex][:, np.searchsorted(fitted[:-1], years)]
            faded = np.log(cause.fading) * np.maximum(years - fitted[-1], 0)
            logs.append(offset + faded + ratio((0, sex), cause.layer.ages, years, own))
        return softmax(np.stack(logs, axis=1), axis=1)


def fit_causes(
    deaths: np.ndarray,
    grid: AgeGrid,
    years: np.ndarray,
    shocks: Collection[int],
    coding_changes: Collection[int],
    draws: int,
    seed: int,
) -> list[CauseFit]:
    """From one population's deaths (cause, sex, age, year), which are zero where masked."""
    total = deaths.sum(axis=0)
    in_years = np.array([_present(own.sum(axis=(0, 1)), total.sum(axis=(0, 1)), _MISSED_BY_YEAR) for own in deaths])
    # So that a new cause does not pass for a fall in all the others.
    lasting = deaths[in_years.all(axis=1)].sum(axis=0) if in_years.all(axis=1).any() else total
    at_ages = np.array([_at_ages(own.sum(axis=-1), total.sum(axis=-1)) for own in deaths])
    present = at_ages[..., None] & in_years[:, None, None]
    present |= ~present.any(axis=0) & deaths.any(axis=(1, 2, 3), keepdims=True)
    found = []
    for own, there, own_seed in zip(
        deaths, present, stream(seed, "shares").integers(2**32, size=len(deaths)), strict=True
    ):
        exposure = lasting * there
        seen = exposure.any(axis=(0, 1)) if exposure.any() else np.ones(years.size, bool)
        passes = not seen[0] and years[seen][0] in COVID_YEARS
        layer = _layer(len(own), grid, years, seen, shocks, coding_changes, passes)
        level = np.full((1, *own.shape), np.log((own.sum() + 0.5) / (exposure.sum() + 1)))
        likelihood = CellLikelihood(Observed(np.where(exposure > 0, own, 0)[None], exposure[None]))
        fit = approximate(layer, likelihood, level, int(own_seed), _POINTS)
        drawn = fit.draw(partial(_repeated, level, draws), int(own_seed))
        found.append(CauseFit(layer, drawn, np.where(there, level[0], -np.inf), _FADING if passes else 1, fit.settled))
    return found


def _repeated(level: np.ndarray, draws: int, series: tuple[int, int]) -> np.ndarray:
    return np.broadcast_to(level[series], (draws, *level.shape[2:]))


def _present(deaths: np.ndarray, total: np.ndarray, missed: float) -> np.ndarray:
    """Along one axis: False before the cause's first death and after its last, unless chance explains that."""
    present, some = np.full(deaths.size, deaths.any()), np.flatnonzero(deaths)
    for near, beyond in ((some[:3], slice(some[0])), (some[-3:], slice(some[-1] + 1, None))) if some.size else ():
        present[beyond] = deaths[near].sum() / total[near].sum() * total[beyond].sum() < missed
    return present


def _at_ages(deaths: np.ndarray, total: np.ndarray) -> np.ndarray:
    """(sex, age). A sex with none of a rare cause's deaths may still die of it."""
    by_chance = deaths.sum() / max(total.sum(), 1) * total.sum(axis=1) < _MISSED_BY_AGE
    either = _present(deaths.sum(axis=0), total.sum(axis=0), _MISSED_BY_AGE)
    rows = zip(deaths, total, by_chance, strict=True)
    return np.array([either if rare else _present(own, all_causes, _MISSED_BY_AGE) for own, all_causes, rare in rows])


def _layer(
    sexes: int,
    grid: AgeGrid,
    years: np.ndarray,
    seen: np.ndarray,
    shocks: Collection[int],
    coding_changes: Collection[int],
    passes: bool,
) -> Layer:
    """A cause that `passes` has a free share in each of its years, and no trend."""
    ages = grid.midpoints
    trend, level = _shapes(ages, _TREND_RANGE, _TREND_SHAPES), _shapes(np.sqrt(40 * ages), _LEVEL_RANGE, _LEVEL_SHAPES)
    trend = trend * np.exp(-_TILT * (np.clip(ages, 20, 80) - 60))[:, None]
    broad = partial(_fixed, trend[:, :3])
    struck = [year for year in years[seen] if year in shocks or passes]
    steps = [year for year in coding_changes if years[seen][0] < year <= years[seen][-1]]
    usable = seen & ~np.isin(years, struck)
    path = Knots(recent_knots(years, usable if usable.any() else seen), _covariance)
    scales: dict[Surface, partial] = {
        Surface("level", partial(_fixed, level)): partial(_fixed, _LEVEL_SCALE),
        Surface("trend", partial(_fixed, trend), path): partial(_named, "slope"),
    }
    if struck:
        in_years = partial(_in_years, np.array(struck), passes)
        scales[Surface("shock", broad, in_years)] = partial(_fixed, 1 if passes else _SHOCK_SCALE)
    if steps:
        scales[Surface("coding", broad, partial(_before, np.array(steps)))] = partial(_named, "step")
    terms = [
        RatioTerm(surface, partial(_part, scale, share), grouping)
        for surface, scale in scales.items()
        for grouping, share in ((POPULATION, _BOTH_SEXES), (SERIES, 1 - _BOTH_SEXES))
    ]
    return Layer(terms, _PRIORS | (_STEP_PRIOR if steps else {}), (1, sexes), ages, years.astype(float))


def _shapes(ages: np.ndarray, reach: float, count: int) -> np.ndarray:
    """(age, shape): the leading components of a correlation that falls with the gap in age."""
    sizes, shapes = np.linalg.eigh(_ALL_AGES + (1 - _ALL_AGES) * np.exp(-np.abs(ages[:, None] - ages) / reach))
    return (shapes * np.sqrt(sizes))[:, ::-1][:, :count]


def _covariance(_: Hyperparameters, years: np.ndarray) -> np.ndarray:
    """Of a walk whose slope is an AR(1) with unit variance."""
    steps = np.arange(years.min(), years.max() + 1)
    slopes = _PERSISTENCE ** np.abs(steps[:, None] - steps) + _WALK**2 * np.eye(steps.size)
    summed = years[:, None] >= steps
    return summed @ slopes @ summed.T


def _in_years(struck: np.ndarray, lingers: bool, years: np.ndarray) -> np.ndarray:
    return 1.0 * ((np.minimum(years, struck[-1]) if lingers else years)[:, None] == struck)


def _before(changes: np.ndarray, years: np.ndarray) -> np.ndarray:
    return 1.0 * (years[:, None] < changes)


def _fixed[T](value: T, _: object) -> T:
    return value


def _named(name: str, values: Hyperparameters) -> np.ndarray:
    return values[name]


def _part(scale: partial, share: float, values: Hyperparameters) -> np.ndarray:
    return np.sqrt(share) * scale(values)
