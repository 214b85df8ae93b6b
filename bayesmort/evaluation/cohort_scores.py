"""Scoring survival and annuity values along cohorts. Observed and predicted deaths go through the same arithmetic."""

from collections.abc import Iterable

import numpy as np

from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError
from bayesmort.demography import tables
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import as_list
from bayesmort.evaluation.life_scores import PENSION_AGE
from bayesmort.inference.scores.probabilistic import value_scores


def chosen_cohort_ages(ages: int | Iterable[int] | None, grid: AgeGrid) -> list[int]:
    """The ages asked for, checked; by default 65, or the first where the data lack that."""
    known = _single_ages(grid)
    if ages is None:
        return [PENSION_AGE] if PENSION_AGE in known else known[:1].tolist()
    chosen = sorted({grid.starting_age(age) for age in as_list(ages)})
    for age in np.setdiff1d(chosen, known):
        raise BayesmortError(f"cohort_ages must be among the data's closed ages, {runs(known)}, not {age}.")
    return chosen


def _single_ages(grid: AgeGrid) -> np.ndarray:
    closed = grid[: grid.n_closed]
    groups = [age + np.arange(int(width)) for age, width in zip(closed.ages, closed.widths, strict=True)]
    return np.concatenate([np.empty(0, int), *groups])


def cohort_scores(
    rates: np.ndarray, grid: AgeGrid, sex: str, ahead: np.ndarray, ages: list[int], interest: float
) -> dict[str, dict[str, np.ndarray]]:
    """Scores by (age in `ages`, year) of surviving to the end of that year, and of an annuity in arrears until then.

    `rates` is (age, year, path), the observed ones first, in the years that lie `ahead` of the origin. A cohort has no
    score from where it leaves the closed ages or meets a masked cell.
    """
    known, steps = _single_ages(grid), np.arange(ahead[-1])
    dying = np.full((len(ages), len(steps), rates.shape[-1]), np.nan)
    for position, age in enumerate(ages):
        for step in steps[np.isin(age + steps, known) & np.isin(steps + 1, ahead)]:
            group = grid[grid.row_of(age + step) :][:1]
            single = tables.split_groups(
                rates[None, grid.row_of(age + step), np.searchsorted(ahead, step + 1)], group, sex
            )
            met = single[age + step - group.ages[0], None]
            dying[position, step] = tables.annual_probabilities(met, AgeGrid(age + step[None], np.ones(1)), sex)[0]
    survival = np.cumprod(1 - dying, axis=1)
    annuity = np.cumsum(survival * (1 + interest) ** -(steps[:, None] + 1.0), axis=1)
    by_path = {"survival": survival[:, ahead - 1], "annuity": annuity[:, ahead - 1]}
    return {name: value_scores(np.moveaxis(one[..., 1:], -1, 0), one[..., 0]) for name, one in by_path.items()}
