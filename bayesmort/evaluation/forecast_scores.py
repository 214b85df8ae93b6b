"""Scoring one forecast on years that its model has not seen: rates, life expectancy, survival and annuities.

Observed and predicted deaths go through the same arithmetic, as arrays (age, year, path) with the observed path first.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmort._dimensions import CELL_DIMS, runs
from bayesmort._errors import BayesmortError
from bayesmort.api.held_out import Paths
from bayesmort.data.panel import MortalityData
from bayesmort.demography import tables
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import as_list
from bayesmort.demography.closure import FEWEST_FIT_GROUPS, plan_closure
from bayesmort.demography.observed import closed_rates
from bayesmort.demography.open_group import stationary_factors
from bayesmort.inference.scores.probabilistic import log_score, sample_scores

_PENSION_AGE, _OLD_AGE = 65, 80


class Quantities(NamedTuple):
    """What is scored beside the rates: life expectancies, and cohorts of these ages just after the origin."""

    life_ages: Sequence[int] = ()
    cohort_ages: Sequence[int] = ()
    interest: float = 0.0


def score(
    forecast: Iterable[Paths], held_out: MortalityData, origin: int, wanted: Quantities, seed: int
) -> xr.DataTree:
    """For each quantity, its scores by (population, sex, age, year)."""
    labels, grid = {dim: held_out.mask[dim].values for dim in CELL_DIMS}, AgeGrid.of(held_out.age_widths)
    by_series = []
    for series, paths in zip(np.ndindex(held_out.mask.shape[:2]), forecast, strict=True):
        deaths, exposure = held_out.deaths.values[series], held_out.exposure.values[series]
        sex = str(labels["sex"][series[1]])
        if not (np.isfinite(paths.rates) | np.isnan(deaths)).all():
            raise BayesmortError(f"The forecast for {labels['population'][series[0]]} {sex} is not finite.")
        predicted = paths.noise.draw(np.random.default_rng([seed, *b"held out", *series]), exposure, paths.rates)
        counts = np.dstack([deaths, np.moveaxis(predicted, 0, -1)])
        # Half a death keeps a cell without any on the log scale.
        logs = sample_scores(np.log((counts + 0.5) / exposure[..., None]))
        with np.errstate(invalid="ignore"):
            cells = {
                "observed": deaths / exposure,
                "predicted": np.median(paths.rates, axis=0),
                "log_error": logs.pop("observed") - logs.pop("predicted"),
                "log_score": log_score(paths.noise.log_mass(deaths, exposure, paths.rates)),
            }
        values = {"life_expectancy": _life_expectancy(counts, exposure, grid, sex, wanted.life_ages)}
        values |= _along_cohorts(counts / exposure[..., None], grid, sex, labels["year"] - origin, wanted)
        by_series.append({"rates": cells | logs} | {of: sample_scores(own) for of, own in values.items()})

    ages = {"rates": grid.ages, "life_expectancy": wanted.life_ages}
    scores = xr.DataTree()
    for of, names in by_series[0].items():
        own = labels | {"age": np.array(ages.get(of, wanted.cohort_ages), int)}
        shape = [len(own[dim]) for dim in CELL_DIMS]
        arrays = {name: (CELL_DIMS, np.reshape([one[of][name] for one in by_series], shape)) for name in names}
        scores[of] = xr.Dataset(arrays, own)
    return scores


def chosen_life_ages(ages: int | Iterable[int] | None, grid: AgeGrid) -> list[int]:
    """The ages asked for, checked; by default the first and 65, where a table from them needs little guessing."""
    if ages is None:
        usual = []
        if grid.is_open or (grid.closed_end >= _OLD_AGE and len(grid) >= FEWEST_FIT_GROUPS):
            for age in sorted({int(grid.ages[0]), _PENSION_AGE}):
                with suppress(BayesmortError):
                    usual += chosen_life_ages(age, grid)
        return usual
    chosen = sorted({grid.starting_age(age) for age in as_list(ages)})
    for age in chosen:
        if age not in grid.ages:
            raise BayesmortError(f"life_expectancy_ages must be among the data's ages, {runs(grid.ages)}, not {age}.")
        plan_closure(grid, None, age)
    return chosen


def _life_expectancy(
    counts: np.ndarray, exposure: np.ndarray, grid: AgeGrid, sex: str, ages: Sequence[int]
) -> np.ndarray:
    counts = np.concatenate([counts[:-1], counts[-1:] * stationary_factors(counts[..., 0], exposure, grid)[:, None]])
    expectancy = np.empty((len(ages), *counts.shape[1:]))
    if ages:
        plan = plan_closure(grid, None, ages[0])
        rates, _ = closed_rates(
            counts, np.broadcast_to(exposure[..., None], counts.shape), grid, plan, fixed_ages=False
        )
        closed = plan.grid
        for position, row in enumerate(map(closed.row_of, ages)):
            expectancy[position] = tables.life_expectancy(rates[row:], closed[row:], sex)
    for drawn in expectancy.reshape(-1, counts.shape[-1])[:, 1:]:
        # Too few deaths at old ages give no table. The observation is scored only if it has one, so the draws are too.
        if (tabled := np.isfinite(drawn)).any():
            drawn[~tabled] = np.resize(drawn[tabled], (~tabled).sum())
    return np.where(np.isfinite(expectancy).all(axis=-1, keepdims=True), expectancy, np.nan)


def chosen_cohort_ages(ages: int | Iterable[int] | None, grid: AgeGrid) -> list[int]:
    """The ages asked for, checked; by default 65, or the first where the data lack that."""
    known = _single_ages(grid)
    if ages is None:
        return [_PENSION_AGE] if _PENSION_AGE in known else known[:1]
    chosen = sorted({grid.starting_age(age) for age in as_list(ages)})
    for age in np.setdiff1d(chosen, known):
        raise BayesmortError(f"cohort_ages must be among the data's closed ages, {runs(known)}, not {age}.")
    return chosen


def _single_ages(grid: AgeGrid) -> list[int]:
    return [int(grid.ages[row]) + year for row in range(grid.n_closed) for year in range(int(grid.widths[row]))]


def _along_cohorts(
    rates: np.ndarray, grid: AgeGrid, sex: str, ahead: np.ndarray, wanted: Quantities
) -> dict[str, np.ndarray]:
    """Survival to the end of each year that lies `ahead` of the origin, and an annuity in arrears until then.

    A cohort has neither from where it leaves the closed ages or meets a masked cell.
    """
    known, steps = _single_ages(grid), np.arange(ahead[-1])
    dying = np.full((len(wanted.cohort_ages), len(steps), rates.shape[-1]), np.nan)
    for position, age in enumerate(wanted.cohort_ages):
        for step in steps[np.isin(age + steps, known) & np.isin(steps + 1, ahead)]:
            row = grid.row_of(age + step)
            single = tables.split_groups(rates[None, row, np.searchsorted(ahead, step + 1)], grid[row : row + 1], sex)
            met = single[age + step - grid.ages[row], None]
            dying[position, step] = tables.annual_probabilities(met, AgeGrid(age + step[None], np.ones(1)), sex)[0]
    survival = np.cumprod(1 - dying, axis=1)
    annuity = np.cumsum(survival * (1 + wanted.interest) ** -(steps[:, None] + 1.0), axis=1)
    return {"survival": survival[:, ahead - 1], "annuity": annuity[:, ahead - 1]}
