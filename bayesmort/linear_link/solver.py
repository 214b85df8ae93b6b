"""The k at which a schedule has a given life expectancy."""

import warnings
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from bayesmort._errors import BayesmortError, BayesmortWarning
from bayesmort.demography import tables
from bayesmort.demography.kannisto import Kannisto
from bayesmort.forecast.lazy_rates import SeriesRates
from bayesmort.linear_link.structure import closure, names
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.predictor import Structure

# No log rate is moved by more than this: past it, k only empties the ages where v is positive.
_LARGEST_CORRECTION = 10.0
_TOLERANCE, _MOST_STEPS, _SCHEDULES_AT_ONCE = 1e-7, 60, 4000

# The log of life expectancy over its target, at these k of the schedules in these positions.
type _Missed = Callable[[np.ndarray, np.ndarray], np.ndarray]


def solve_k(
    structure: Structure,
    values: Values,
    targets: np.ndarray,
    years: np.ndarray | int,
    offset: np.ndarray | None = None,
    followed: np.ndarray | None = None,
    method: Kannisto | None = None,
    additions: Sequence[SeriesRates] = (),
) -> np.ndarray:
    """The k (draw, population, sex, 1, year) at which each schedule, once closed, has its target life expectancy.

    `values`, `targets` and the `offset` (draw, population, sex, age, year) of the predictor all broadcast.
    The open group has the growth of the fitted `years`, one for each year of the targets or one for all.
    In forecast years, `followed` holds the rates of the base year of the closure, and broadcasts like the offset.
    `additions` give further parts of the predictor, a block of draws at a time.
    """
    grid, (beta, v, _) = structure.grid, names(structure.spec)
    shape = np.broadcast_shapes((len(values[v]), *grid.deaths.shape[:2], 1, 1), targets.shape)
    curves = (shape[0], *grid.deaths.shape[:3], shape[-1])
    targets, k = np.broadcast_to(targets, shape), np.empty(shape)
    betas, vs = (np.broadcast_to(values[name].mT, curves) for name in (beta, v))
    offsets = np.broadcast_to(0.0 if offset is None else offset, curves)

    def solved(draws: slice, population: int, sex: int) -> np.ndarray:
        at, label = (draws, population, sex), str(grid.sexes[sex])
        goals, slopes = targets[at].ravel(), _columns(vs[at])
        added = sum((one(np.arange(shape[0])[draws], population, sex) for one in additions), offsets[at])
        base = _columns(betas[at] * np.log(targets[at]) + added)
        factors = np.ones(base.shape)
        factors[-1] = np.resize(plan.factors_in(np.asarray(years), at[1:]), goals.size)
        earlier = None if followed is None else _columns(np.broadcast_to(followed, curves)[at]) * factors

        def missed(k: np.ndarray, which: np.ndarray) -> np.ndarray:
            rates = structure.rates(base[:, which] + slopes[:, which] * k) * factors[:, which]
            closed = plan.close(rates, at[1:], label, None if earlier is None else earlier[:, which])
            return np.log(tables.life_expectancy(closed, plan.grid, label) / goals[which])

        found = _roots(missed, slopes, goals)
        if (beyond := np.isnan(found) | (goals >= max(plan.grid.ages[-1], Kannisto.to_age) - grid.ages[0])).any():
            raise BayesmortError(
                f"A life expectancy of {goals[beyond][0]:.4g} at age {grid.ages[0]} is out of reach for "
                f"{grid.series_labels()[population * shape[2] + sex]}: no k gives a Linear-Link schedule that has it. "
                "Choose targets nearer to those of the fitted years, a shorter horizon, or data with more ages."
            )
        return found.reshape(targets[at].shape)

    # Warnings would concern trial schedules; the life tables of the final ones give their own.
    with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
        plan, size = closure(structure, method), max(_SCHEDULES_AT_ONCE // shape[-1], 1)
        for start, series in product(range(0, shape[0], size), np.ndindex(shape[1:3])):
            k[start : start + size, *series] = solved(slice(start, start + size), *series)
    return k


def _columns(values: np.ndarray) -> np.ndarray:
    """(draw, age, year) as (age, schedule)."""
    return np.moveaxis(values, 1, 0).reshape(values.shape[1], -1)


def _roots(missed: _Missed, v: np.ndarray, goals: np.ndarray) -> np.ndarray:
    """NaN where there is none."""
    bound = _LARGEST_CORRECTION / v.max(axis=0)
    # A rise of 1 in every log rate costs about ten years of life, or half of a short life.
    slope = -np.minimum(10 / goals, 0.5) * v.mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        roots = _secant(missed, np.arange(goals.size), -bound, bound, slope)
        # With few ages, higher rates at the first can flatten the closing curve, and so lengthen life.
        at = np.flatnonzero(np.isnan(roots))
        if at.size:
            tried = np.linspace(-1, 1, 81)[:, None] ** 3 * bound[at]
            longer = np.array([missed(k, at) > 0 for k in tried])
            nearness = np.where(longer[1:] != longer[:-1], np.abs(tried[1:] + tried[:-1]), np.inf)
            first, columns = nearness.argmin(axis=0), np.arange(at.size)
            falls = longer[first, columns]
            roots[at] = _secant(missed, at, tried[first + ~falls, columns], tried[first + falls, columns], slope[at])
    return roots


def _secant(missed: _Missed, at: np.ndarray, over: np.ndarray, under: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Roots between a k that is taken to overshoot and one to undershoot. Most need four or five life tables."""
    roots, open_, k, before = np.full(at.size, np.nan), np.arange(at.size), (over + under) / 2, None
    for _ in range(_MOST_STEPS):
        miss = missed(k, at[open_])
        slope = slope if before is None else (miss - before[1]) / (k - before[0])
        over, under, secant = np.where(miss > 0, k, over), np.where(miss > 0, under, k), k - miss / slope
        met = np.abs(miss) < _TOLERANCE
        roots[open_[met]] = k[met]
        if met.all():
            break
        before, k = np.array([k, miss]), np.where((secant - over) * (secant - under) < 0, secant, (over + under) / 2)
        open_, k, over, under, before = (x[..., ~met] for x in (open_, k, over, under, before))
    return roots
