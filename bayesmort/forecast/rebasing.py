"""A projection's improvements applied to a scheme's own table of q."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort._errors import true_or_false, whole_number
from bayesmort.demography import tables
from bayesmort.demography.old_age import NO_IMPROVEMENT_AGE, fading
from bayesmort.demography.open_group import is_wide
from bayesmort.demography.panel_closure import rows_with_data
from bayesmort.forecast.base_tables import Percent, ScaledTable, TableFile
from bayesmort.forecast.blocks import in_blocks, map_series
from bayesmort.forecast.projection import Projection, Recipe, Variation, Wrapper
from bayesmort.forecast.schedules import ProjectedClosure, age_grid, rates_in, underlying
from bayesmort.forecast.table_excess import holds_excess, mean_q


class Rebased(Wrapper):
    """q(x, t) = the table's q(x) times each draw's q(x, t) / q(x, base year).

    The base year's q has its passing excess only if the table has. Above the fitted ages, the top age's
    improvement fades linearly to none at `NO_IMPROVEMENT_AGE`.
    """

    def __init__(
        self, inner: Projection, table: TableFile, year: int, percent: Percent, smooth: bool, excess: bool | None
    ) -> None:
        # The step to observed rates is no improvement.
        super().__init__(inner.varied(Variation(joined=True)))
        self.name, self._smooth = f"{inner.name}, rebased", true_or_false("smooth", smooth)
        year, mask = whole_number("The table's year", year, 0, 9999), inner.data.mask
        reference = mean_q(underlying(inner), year) if smooth else mask.isel(year=0, drop=True)
        self._table = ScaledTable(table, reference, year, percent, smooth)
        self._excess = holds_excess(self.inner, year, self._table.given, excess, smooth)
        self._basis = self.inner if self._excess else underlying(inner)
        rates_in(self._basis, np.array([year]))  # Refuses a year that has no rates.
        self.data = self._table.cells(mask["year"].values)

    @cached_property
    def _base(self) -> xr.DataArray:
        # However it is varied, a table that holds its year's excess still does.
        return rates_in(self._basis.varied(replace(self.variation, shocks=True)), np.array([self._table.year]))

    def recipe(self) -> Recipe:
        given = {"table": ..., "year": self._table.year, "percent": self._table.percent, "smooth": self._smooth}
        return self.inner.recipe().then("rebase", **given, **({} if self._excess is None else {"excess": self._excess}))

    def assumptions(self) -> dict[str, str]:
        graduated = ", graduated against the forecast's own q" * self._smooth
        excess = "" if self._excess is None else f", {'with' if self._excess else 'without'} that year's passing excess"
        above = {"improvement_above_fitted_ages": f"the top age's, fading linearly to none at {NO_IMPROVEMENT_AGE}"}
        return self.inner.assumptions() | self._table.assumptions(graduated + excess) | above

    def transform(self, rates: xr.DataArray) -> xr.DataArray:
        ages, mask = self._table.ages, self.inner.data.mask
        counts, own = mask[:, :, 0, 0].copy(data=rows_with_data(mask.values)), age_grid(self.inner)
        compared = [self._base, in_blocks(rates)]
        if is_wide(own):
            # The open group's rate improves at about half the pace of the ages within it.
            plan = ProjectedClosure(self.inner, None, single_years=True, closed_groups=True)
            own, counts, compared = plan.grid, xr.full_like(counts, len(plan.grid)), [*map(plan.closed, compared)]

        def rebase(block: np.ndarray, series: dict[str, str]) -> np.ndarray:
            grid = own[: counts.sel(series).item()]
            q, top = tables.annual_probabilities(block, grid, series["sex"]), grid.closed_end - (not grid.is_open)
            factors = (q[:, 1:] / q[:, :1])[[grid.row_of(age) for age in ages]]
            factors[ages > top] **= fading(ages[ages > top], top)[:, None, None, None]
            return self._table.improved(factors, series)

        joined = xr.concat(compared, "year", join="override")
        return map_series(rebase, joined, {"age": ages, "year": rates["year"].values})
