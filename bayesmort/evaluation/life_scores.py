"""Scoring period life expectancy. Observed and predicted deaths go through the same life table."""

from collections.abc import Iterable

import numpy as np

from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError
from bayesmort.demography import tables
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import as_list
from bayesmort.demography.closure import FEWEST_FIT_GROUPS, FIT_SPAN, plan_closure
from bayesmort.demography.observed import closed_rates
from bayesmort.demography.open_group import stationary_factors
from bayesmort.inference.scores.probabilistic import value_scores

PENSION_AGE, _OLD_AGE = 65, 80
# The closure never looks below this age, unless the data end soon after it.
_CLOSURE_FROM = 70


def chosen_life_ages(ages: int | Iterable[int] | None, grid: AgeGrid) -> list[int]:
    """The ages asked for, checked; by default the first and 65, where a table from them needs little guessing."""
    if ages is None:
        if not grid.is_open and (grid.closed_end < _OLD_AGE or len(grid) < FEWEST_FIT_GROUPS):
            return []
        return [age for age in sorted({int(grid.ages[0]), PENSION_AGE}) if _has_table(age, grid)]
    given = as_list(ages)
    for age in given:
        if grid.starting_age(age) not in grid.ages:
            raise BayesmortError(f"life_expectancy_ages must be among the data's ages, {runs(grid.ages)}, not {age}.")
        plan_closure(grid, None, grid.starting_age(age))
    return sorted({grid.starting_age(age) for age in given})


def _has_table(age: int, grid: AgeGrid) -> bool:
    try:
        plan_closure(grid, None, age)
    except BayesmortError:
        return False
    return age in grid.ages


def life_expectancy_scores(
    deaths: np.ndarray, predicted: np.ndarray, exposure: np.ndarray, grid: AgeGrid, sex: str, ages: list[int]
) -> dict[str, np.ndarray]:
    """Scores by (age in `ages`, year), from one series' deaths (age, year) and predicted deaths (path, age, year)."""
    counts = np.concatenate([deaths[..., None], np.moveaxis(predicted, 0, -1)], axis=-1)
    counts = np.concatenate([counts[:-1], counts[-1:] * stationary_factors(deaths, exposure, grid)[:, None]])
    expectancy = np.empty((len(ages), *counts.shape[1:]))
    if ages:
        rates, closed = _closed(counts, np.broadcast_to(exposure[..., None], counts.shape), grid, ages[0])
        for position, row in enumerate(map(closed.row_of, ages)):
            expectancy[position] = tables.life_expectancy(rates[row:], closed[row:], sex)
    for drawn in expectancy.reshape(-1, counts.shape[-1])[:, 1:]:
        # Too few deaths at old ages give no table. The observation is scored only if it has one, so the draws are too.
        if (tabled := np.isfinite(drawn)).any():
            drawn[~tabled] = np.resize(drawn[tabled], (~tabled).sum())
    draws = np.moveaxis(expectancy[..., 1:], -1, 0)
    observed = np.where(np.isfinite(expectancy).all(axis=-1), expectancy[..., 0], np.nan)
    return value_scores(draws, observed)


def _closed(deaths: np.ndarray, exposure: np.ndarray, grid: AgeGrid, age: int) -> tuple[np.ndarray, AgeGrid]:
    """Rates to the end of life, as `MortalityData.life_table` makes them; only the old ages pay for the curve."""
    lowest = min(_CLOSURE_FROM, grid.closed_end - FIT_SPAN)
    split = max(0, min(grid.row_of(lowest), grid.n_closed - FEWEST_FIT_GROUPS))
    plan = plan_closure(grid, None, max(age, int(grid.ages[split])))
    old, _ = closed_rates(deaths[split:], exposure[split:], grid[split:], plan, fixed_ages=False)
    young = len(grid) - len(plan.source)
    whole = AgeGrid(np.append(grid.ages[:young], plan.grid.ages), np.append(grid.widths[:young], plan.grid.widths))
    return np.concatenate([deaths[:young] / exposure[:young], old]), whole
