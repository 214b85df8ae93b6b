"""Life tables and improvement of a projection, draw by draw and lazily."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.demography import tables
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import chosen_years, one_of
from bayesmort.demography.closure import KINDS
from bayesmort.demography.improvement import YearSpans, annual_improvement, checked_periods, labelled_by_period
from bayesmort.demography.kannisto import Kannisto
from bayesmort.forecast.blocks import Coords, computed, map_series
from bayesmort.forecast.checking import warn_of_faults
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import ProjectedClosure, age_grid, first_comparable_year, last_fitted_year, rates_in


@dataclass(frozen=True)
class LifeTables:
    """Tables in any year that the projection reaches; by default in those of `rates`."""

    projection: Projection
    rates: xr.DataArray
    # Whether to warn of implausible rates.
    checked: bool = True

    def life_expectancy(self, age: int, kind: str, year: object, closure: Kannisto | None) -> xr.DataArray:
        expectancy, grid = self.tabulated(age, kind, year, closure, measure=tables.life_expectancy)
        return expectancy.assign_coords(age=grid.ages[0]).rename("life_expectancy")

    def measured(
        self,
        measure: Callable[[np.ndarray, AgeGrid], np.ndarray],
        age: int | None,
        kind: str,
        year: object,
        closure: Kannisto | None,
        single_years: bool = False,
    ) -> xr.DataArray:
        """One number from each life table."""

        def of_rates(rates: np.ndarray, grid: AgeGrid, sex: str) -> np.ndarray:
            return measure(tables.life_table(rates, grid, sex), grid)

        return computed(self.tabulated(age, kind, year, closure, single_years, of_rates)[0]).rename(measure.__name__)

    def tabulated(
        self,
        age: int | None,
        kind: str,
        year: object,
        closure: Kannisto | None,
        single_years: bool = False,
        measure: Callable[[np.ndarray, AgeGrid, str], np.ndarray] | None = None,
    ) -> tuple[xr.DataArray, AgeGrid]:
        """The whole table of each closed schedule, or else one `measure` of it, lazily; and its ages."""
        start, kind = age_grid(self.projection).starting_age(age), one_of("kind", kind, KINDS)
        plan = ProjectedClosure(self.projection, closure, start, single_years=single_years or kind == "cohort")
        years = chosen_years(year, self.rates["year"].values)
        grid, function = plan.grid.from_age(start), measure or tables.life_table
        needed = years if kind == "period" else np.arange(years[0], years[-1] + len(grid))

        def tabulate(rates: np.ndarray, series: dict[str, str]) -> np.ndarray:
            met, steps = rates[-len(grid) :], np.arange(len(grid))[:, None]
            return function(met[steps, years - years[0] + steps] if kind == "cohort" else met, grid, series["sex"])

        columns: Coords = {} if measure else {"column": list(tables.COLUMNS), "age": grid.ages}
        result = plan.map(tabulate, self._rates_in(needed), {**columns, "year": years})
        if self.checked:
            warn_of_faults(plan, [start], years, kind)
        return result.assign_attrs(kind=kind, closure=plan.describe(last_year=needed[-1])), grid

    def improving_years(self) -> tuple[int, int]:
        """The span of `rates`; a forecast's begins with the fitted year that it continues."""
        first, last = self.rates["year"].values[[0, -1]].tolist()
        if first > last_fitted_year(self.projection):
            first = min(first_comparable_year(self.projection), last - 1)
        return first, last

    def improvement(self, periods: YearSpans) -> xr.DataArray:
        spans, grid = checked_periods(periods, *self.improving_years()), age_grid(self.projection)
        years = np.unique(spans)
        improvement = map_series(
            lambda rates, series: annual_improvement(rates, grid, series["sex"], years, spans),
            self._rates_in(years),
            {"age": grid.ages, "period": np.arange(len(spans))},
        )
        return labelled_by_period(improvement, periods, spans)

    def _rates_in(self, years: np.ndarray) -> xr.DataArray:
        # A point fit has one draw of its own, and many in its projection.
        own = self.rates
        if own.sizes["draw"] == 1 and np.isin(years, own["year"]).all():
            return own.sel(year=years)
        return rates_in(self.projection, years)


def death_probabilities(rates: xr.DataArray, grid: AgeGrid) -> xr.DataArray:
    labels = {"age": grid.ages, "year": rates["year"].values}
    return map_series(lambda block, series: tables.death_probabilities(block, grid, series["sex"]), rates, labels)
