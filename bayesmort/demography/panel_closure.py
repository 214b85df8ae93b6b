"""Closing a model's rates in every series: each from its own top age with data, and all onto one grid."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError, warn
from bayesmort.demography import old_age, tables
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.closure import Closure, plan_closure
from bayesmort.demography.kannisto import Kannisto
from bayesmort.demography.open_group import ALLOWING_FOR_GROWTH


def rows_with_data(mask: np.ndarray) -> np.ndarray:
    """(population, sex): the rows of age up to the last that has data, or all of them for a series with none."""
    return mask.shape[2] - mask.any(axis=3)[..., ::-1].argmax(axis=2)


@dataclass(frozen=True)
class PanelClosure(Closure):
    """`close` puts any series on `source`, which reaches the end of life, so the inherited methods only tabulate.

    Attributes
    ----------
    plans
        The closure of the series that have so many `rows`. All begin at the same age.
    rows
        As `rows_with_data`.
    follows
        Whether forecast years follow a base year, or are each closed by themselves.
    n_given
        The rows of age in the data, empty ones included.
    factors
        The data's `open_group_factors`.
    """

    plans: dict[int, Closure]
    rows: np.ndarray
    follows: bool
    n_given: int
    factors: xr.DataArray

    def factors_in(self, years: np.ndarray, series: tuple[int, ...]) -> np.ndarray:
        """What the last row of a series' rates is to be multiplied by, before they are closed."""
        return np.interp(years, self.factors["year"].values, self.factors.values[series])

    def close(self, rates: np.ndarray, series: tuple[int, ...], sex: str, base: np.ndarray | None = None) -> np.ndarray:
        """One series' rates, given from the first age of `source`, on `source`. `base` is the year that they follow."""
        plan = self.plans[self.rows[series]]
        rates = plan.floored(rates[: len(plan.source)])
        if plan.keeps_open and len(self.source) == len(plan.source) and len(self.plans) == 1:
            return rates
        tail = plan.tail_rates(rates) if base is None else plan.following(rates, plan.floored(base[: len(rates)]))
        if len(self.plans) == 1:
            return np.concatenate([rates[: plan.kept], tail])
        # A constant rate has the open group's own life expectancy.
        beyond = np.repeat(tail[-1:], self.to_age - plan.to_age, axis=0)
        return np.concatenate([tables.split_groups(rates[: plan.kept], plan.source[: plan.kept], sex), tail, beyond])

    def describe(self, single_years: bool, fitted_by: str = "") -> str:
        return self.description(single_years, None)

    def description(self, single_years: bool, base_year: int | None) -> str:
        """`base_year` is the year that the forecast years follow, if there are any."""
        texts = []
        for rows, plan in sorted(self.plans.items(), reverse=True):
            spread = single_years or len(self.plans) > 1 or (plan.keeps_open and self.to_age > plan.tail_start)
            text = plan.describe(spread)
            if base_year is not None and plan.fit_rows is not None and (spread or not plan.keeps_open):
                leader = "the open group" if plan.keeps_open else _ages(plan.source[plan.followed_rows])
                text += (
                    f"; forecast years keep the curve of {base_year} and follow the change at {leader}, fading to none "
                    f"at {old_age.NO_IMPROVEMENT_AGE}"
                )
            text += ALLOWING_FOR_GROWTH * bool(plan.keeps_open and (self.factors != 1).any())
            if rows < self.n_given:
                text = f"where there are no data from age {plan.source.closed_end}: {text}"
            texts.append(text)
        return "; ".join(texts)


def _ages(grid: AgeGrid) -> str:
    return f"ages {grid.ages[0]}-{grid.closed_end - 1}"


def plan_panel_closure(
    grid: AgeGrid,
    mask: np.ndarray,
    factors: xr.DataArray,
    method: Kannisto | None,
    age: int,
    until: int | None,
    single_years: bool,
) -> PanelClosure:
    """As `plan_closure`, for the series of `mask`. An open group is spread only if `single_years` are needed."""
    rows = rows_with_data(mask)
    plans = {int(count): _plan(grid, count, method, age, until) for count in np.unique(rows)}
    first = min(plan.source.ages[0] for plan in plans.values())
    plans = {count: plan.from_age(grid[grid.row_of(first) : count]) for count, plan in plans.items()}
    plan, *others = plans.values()
    if others:
        source = AgeGrid.single_years(first, max(plan.to_age for plan in plans.values()))
    else:
        source = plan.spread_grid if plan.splits(age, single_years) else plan.grid
    follows = method is None and any(plan.fit_rows is not None for plan in plans.values())
    follows &= bool(others) or source is not plan.source
    return PanelClosure(
        source, source.n_closed, None, source.closed_end, True, True, plans, rows, follows, len(grid), factors
    )


def _within_data(method: Kannisto | None, end: int) -> Kannisto | None:
    """The same closure, less any ages from `end` that it names: a model's rates there rest on no data."""
    if not isinstance(method, Kannisto):
        return method
    fit_ages = method.fit_ages and (method.fit_ages[0], min(method.fit_ages[1], end - 1))
    within = replace(method, fit_ages=fit_ages, from_age=method.from_age and min(method.from_age, end))
    if within != method:
        warn(f"This closure names ages from {end}, where there are no data. They take the curve of the younger ages.")
    return within


def _plan(grid: AgeGrid, rows: int, method: Kannisto | None, age: int, until: int | None) -> Closure:
    try:
        own = method if rows == len(grid) else _within_data(method, grid[:rows].closed_end)
        return plan_closure(grid[:rows], own, age, until)
    except BayesmortError as error:
        if rows == len(grid):
            raise
        raise BayesmortError(f"A series has no data from age {grid.ages[rows]}. {error}") from None
