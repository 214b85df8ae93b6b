"""Closing a model's rates in every series: each from its own top age with data, and all onto one grid."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError, warn
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.closure import Closure, plan_closure
from bayesmort.demography.kannisto import Kannisto
from bayesmort.demography.open_group import ALLOWING_FOR_GROWTH


def rows_with_data(mask: np.ndarray) -> np.ndarray:
    """(population, sex): the rows of age up to the last that has data, or all of them for a series with none."""
    return mask.shape[2] - mask.any(axis=3)[..., ::-1].argmax(axis=2)


class PanelClosure:
    """As `plan_closure`, for the series of a `mask` on the `given` ages, with the data's `open_group_factors`.

    `close` puts any of them on `grid`, which reaches the end of life. It keeps the given groups unless `single_years`
    are asked for or needed; with `closed_groups`, only an open group is then spread.
    """

    def __init__(
        self,
        given: AgeGrid,
        mask: np.ndarray,
        factors: xr.DataArray,
        method: Kannisto | None,
        age: int | None = None,
        until: int | None = None,
        single_years: bool = False,
        closed_groups: bool = False,
    ) -> None:
        self.rows, self.factors, self._given, age = rows_with_data(mask), factors, given, given.starting_age(age)
        plans = {int(count): _plan(given[:count], given, method, age, until) for count in np.unique(self.rows)}
        first = min(plan.source.ages[0] for plan in plans.values())
        # By the number of rows that have data. All begin at the same age.
        self.plans = {count: plan.from_age(given[given.row_of(first) : count]) for count, plan in plans.items()}
        plan, *others = self.plans.values()
        self._spreads = single_years or bool(others) or age not in plan.grid.ages
        self._splits = bool(others) or (self._spreads and not closed_groups)
        whole, last = 0 if self._splits else plan.kept, max(plan.to_age for plan in plans.values())
        self.grid = plan.source.single_from(whole, last) if self._spreads else plan.grid
        # Whether forecast years follow a base year, or are each closed by themselves.
        self.follows = method is None and any(plan.uses_curve(self._spreads) for plan in plans.values())

    def years_of_life(self, age: int) -> int:
        """The calendar years that a life of this age passes through, up to and including the open group's first."""
        return max(self.grid.closed_end - age, 0) + 1

    def factors_in(self, years: np.ndarray, series: tuple[int, ...]) -> np.ndarray:
        """What the last row of a series' rates is to be multiplied by, before they are closed."""
        return np.interp(years, self.factors["year"].values, self.factors.values[series])

    def close(self, rates: np.ndarray, series: tuple[int, ...], sex: str, base: np.ndarray | None = None) -> np.ndarray:
        """One series' rates, given from the first age of `grid`, on `grid`. `base` is the year that they follow."""
        plan = self.plans[self.rows[series]]
        rates = plan.floored(rates[: len(plan.source)])
        if plan.keeps_open and len(self.grid) == len(rates):
            return rates
        tail = plan.tail_rates(rates) if base is None else plan.following(rates, plan.floored(base[: len(rates)]))
        # A constant rate has the open group's own life expectancy.
        beyond = np.repeat(tail[-1:], self.grid.closed_end - plan.to_age, axis=0)
        return np.concatenate([plan.split(rates, sex) if self._splits else rates[: plan.kept], tail, beyond])

    def description(self, base_year: int | None = None) -> str:
        """`base_year` is the year that the forecast years follow, if there are any."""
        texts = []
        for rows, plan in sorted(self.plans.items(), reverse=True):
            text = plan.describe(self._spreads, base_year=base_year)
            text += ALLOWING_FOR_GROWTH * bool(plan.keeps_open and (self.factors != 1).any())
            where = f"where there are no data from age {plan.source.closed_end}: " * (rows < len(self._given))
            texts.append(where + text)
        return "; ".join(texts)


def _plan(seen: AgeGrid, given: AgeGrid, method: Kannisto | None, age: int, until: int | None) -> Closure:
    """A model's rates above the ages `seen` rest on no data, so a closure cannot name those ages."""
    if len(seen) == len(given):
        return plan_closure(given, method, age, until)
    own, end = method, seen.closed_end
    try:
        if isinstance(method, Kannisto):
            fit_ages = method.fit_ages and (method.fit_ages[0], min(method.fit_ages[1], end - 1))
            own = replace(method, fit_ages=fit_ages, from_age=method.from_age and min(method.from_age, end))
        if own != method:
            warn(f"This closure names ages from {end}, where there are no data. They take the curve of younger ages.")
        return plan_closure(seen, own, age, until)
    except BayesmortError as error:
        raise BayesmortError(f"A series has no data from age {given.ages[len(seen)]}. {error}") from None
