"""The k at which a schedule has a given life expectancy."""

import warnings
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.optimize.elementwise import bracket_root, find_root

from bayesmort._errors import BayesmortError, BayesmortWarning
from bayesmort._threads import runs
from bayesmort.demography import tables
from bayesmort.demography.kannisto import Kannisto
from bayesmort.forecast.lazy_rates import FactorRates
from bayesmort.linear_link.structure import closure
from bayesmort.modelling.structure.predictor import Structure

# No log rate is moved by more than this: past it, k only empties the ages where v is positive.
_LARGEST_CORRECTION = 10.0
_TOLERANCE, _SECANTS, _SCHEDULES_AT_ONCE = 1e-7, 12, 4000

# The log of life expectancy over its target, at these k of the schedules in these positions.
type _Missed = Callable[[np.ndarray, np.ndarray], np.ndarray]


def solve_k(
    structure: Structure,
    start: FactorRates,
    v: np.ndarray,
    targets: np.ndarray,
    years: np.ndarray | int,
    method: Kannisto | None = None,
    followed: np.ndarray | None = None,
) -> np.ndarray:
    """How far k must move from `start`, for each schedule to have its target life expectancy once it is closed.

    It is (draw, population, sex, 1, year), to which `targets` broadcast.
    The open group has the growth of the fitted `years`, one for each year of the targets or one for all.
    In forecast years, `followed` (draw, population, sex, age, 1) holds the rates of the base year of the closure.
    """
    grid = structure.grid
    shape = (len(v), *grid.deaths.shape[:2], 1, targets.shape[-1])
    targets, k = np.broadcast_to(targets, shape), np.empty(shape)

    def solved(draws: slice, population: int, sex: int) -> np.ndarray:
        at, label = (draws, population, sex), str(grid.sexes[sex])
        # Each is (age, schedule).
        base = np.hstack(list(start.predictor(np.arange(len(v))[draws], population, sex)))
        slopes = np.repeat(np.broadcast_to(v, (*shape[:-1], len(base)))[at][:, 0].T, shape[-1], axis=1)
        goals, factors = targets[at].ravel(), np.ones(base.shape)
        factors[-1] = np.resize(plan.factors_in(np.asarray(years), at[1:]), goals.size)
        earlier = None if followed is None else np.repeat(followed[at][..., 0].T, shape[-1], axis=1) * factors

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
    with (
        warnings.catch_warnings(action="ignore", category=BayesmortWarning),
        np.errstate(all="ignore"),
    ):
        plan, size = closure(structure, method), max(_SCHEDULES_AT_ONCE // shape[-1], 1)
        for draws, series in product(runs(len(v), size), np.ndindex(shape[1:3])):
            k[draws, *series] = solved(draws, *series)
    return k


def _roots(missed: _Missed, v: np.ndarray, goals: np.ndarray) -> np.ndarray:
    """NaN where there is none. By secants most need four or five life tables, half as many as by bracketing."""
    bound, roots = _LARGEST_CORRECTION / v.max(axis=0), np.full(goals.size, np.nan)
    # A rise of 1 in every log rate costs about ten years of life, or half of a short life.
    slope = -np.minimum(10 / goals, 0.5) * v.mean(axis=0)
    at, k, before = np.arange(goals.size), np.zeros(goals.size), None
    for _ in range(_SECANTS):
        miss = missed(k, at)
        slope = slope if before is None else (miss - before[1]) / (k - before[0])
        left = ~(np.abs(miss) < _TOLERANCE)
        roots[at[~left]] = k[~left]
        if not left.any():
            return roots
        k, before = np.clip(np.nan_to_num(k - miss / slope), -bound[at], bound[at]), np.array([k, miss])
        at, k, before = at[left], k[left], before[:, left]
    # With few ages, higher rates at the first can flatten the closing curve, and so lengthen life. Look both ways.
    bracket = bracket_root(missed, -bound[at] / 200, bound[at] / 200, factor=1.2, maxiter=26, args=(at,)).bracket
    found = find_root(missed, bracket, args=(at,), tolerances={"fatol": _TOLERANCE})
    roots[at] = np.where((np.abs(found.f_x) <= _TOLERANCE) & (np.abs(found.x) <= bound[at]), found.x, np.nan)
    return roots
