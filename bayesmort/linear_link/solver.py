"""The k at which a schedule has a given life expectancy."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bayesmort._errors import BayesmortError, BayesmortWarning
from bayesmort.demography import tables
from bayesmort.demography.kannisto import Kannisto
from bayesmort.demography.panel_closure import PanelClosure
from bayesmort.forecast.lazy_rates import SeriesRates
from bayesmort.linear_link.structure import closure, names
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.predictor import Structure

# No log rate is moved by more than this: past it, k only empties the ages where v is positive.
_LARGEST_CORRECTION = 10.0
_TOLERANCE, _MOST_STEPS, _SCHEDULES_AT_ONCE = 1e-7, 60, 4000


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
    betas, vs = (np.broadcast_to(values[name].swapaxes(-1, -2), curves) for name in (beta, v))
    offsets = np.broadcast_to(0.0 if offset is None else offset, curves)
    with warnings.catch_warnings():
        # They would concern trial schedules; the life tables of the final ones give their own.
        warnings.simplefilter("ignore", BayesmortWarning)
        plan, size = closure(structure, method), max(_SCHEDULES_AT_ONCE // shape[-1], 1)
        for label, series in zip(grid.series_labels(), np.ndindex(shape[1:3]), strict=True):
            for start in range(0, shape[0], size):
                at = (slice(start, start + size), *series)
                goals = targets[at].ravel()
                base, slopes, moved = (_columns(x[at]) for x in (betas, vs, offsets))
                for addition in additions:
                    moved = moved + _columns(addition(np.arange(shape[0])[at[0]], *series))
                earlier = None if followed is None else _columns(np.broadcast_to(followed, curves)[at])
                factors = np.ones(base.shape)
                factors[-1] = np.broadcast_to(plan.factors_in(np.asarray(years), series), targets[at].shape).ravel()
                expectancy = partial(_expectancy, structure, plan, series, factors, earlier)
                found = _roots(expectancy, base * np.log(goals) + moved, slopes, goals)
                found[goals >= max(plan.grid.ages[-1], Kannisto.to_age) - plan.grid.ages[0]] = np.nan
                if np.isnan(found).any():
                    raise BayesmortError(
                        f"A life expectancy of {goals[np.isnan(found)][0]:.4g} at age {grid.ages[0]} is out of reach "
                        f"for {label}: no k gives a Linear-Link schedule that has it. Choose targets nearer to those "
                        "of the fitted years, a shorter horizon, or data with more ages."
                    )
                k[at] = found.reshape(k[at].shape)
    return k


def _columns(values: np.ndarray) -> np.ndarray:
    """(draw, age, year) as (age, schedule)."""
    return np.moveaxis(values, 1, 0).reshape(values.shape[1], -1)


def _expectancy(
    structure: Structure,
    plan: PanelClosure,
    series: tuple[int, ...],
    factors: np.ndarray,
    followed: np.ndarray | None,
    eta: np.ndarray,
    at: np.ndarray,
) -> np.ndarray:
    sex = str(structure.grid.sexes[series[1]])
    base = None if followed is None else followed[:, at] * factors[:, at]
    rates = plan.close(structure.rates(eta) * factors[:, at], series, sex, base)
    return tables.life_expectancy(rates, plan.grid, sex)


def _roots(
    expectancy: Callable[[np.ndarray, np.ndarray], np.ndarray], base: np.ndarray, v: np.ndarray, goals: np.ndarray
) -> np.ndarray:
    """NaN where there is none."""

    def missed(k: np.ndarray, at: np.ndarray) -> np.ndarray:
        return np.log(expectancy(base[:, at] + v[:, at] * k, at) / goals[at])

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


def _secant(
    missed: Callable[[np.ndarray, np.ndarray], np.ndarray],
    at: np.ndarray,
    over: np.ndarray,
    under: np.ndarray,
    slope: np.ndarray,
) -> np.ndarray:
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
