"""A projection's improvements applied to a scheme's own table of q."""

import hashlib
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort._errors import true_or_false, whole_number
from bayesmort.demography import tables
from bayesmort.demography.arguments import plain
from bayesmort.demography.old_age import NO_IMPROVEMENT_AGE, fading
from bayesmort.demography.open_group import is_wide
from bayesmort.demography.panel_closure import rows_with_data
from bayesmort.forecast.base_tables import BaseTable, Percent, percent_by_sex, read_base_table
from bayesmort.forecast.blocks import CELL_DIMS, DRAW_DIMS, computed, in_blocks, map_series
from bayesmort.forecast.projection import Projection, Recipe, Variation, Wrapper, unobserved
from bayesmort.forecast.schedules import age_grid, closed_rates, closure_for, map_closed, rates_in, underlying
from bayesmort.forecast.table_excess import holds_excess
from bayesmort.io.readers.options import Options


class Rebased(Wrapper):
    """q(x, t) = the table's q(x) times each draw's q(x, t) / q(x, base year).

    The base year's q has its passing excess only if the table has. Above the fitted ages, the top age's
    improvement fades linearly to none at `NO_IMPROVEMENT_AGE`.
    """

    def __init__(
        self,
        inner: Projection,
        table: BaseTable,
        year: int,
        percent: Percent,
        smooth: bool,
        options: Options,
        age_basis: str | None,
        excess: bool | None = None,
    ) -> None:
        smooth = true_or_false("smooth", smooth)
        excess = None if excess is None else true_or_false("excess", excess)
        # The step to observed rates is no improvement.
        super().__init__(inner.varied(Variation(joined=True)))
        self.name = f"{inner.name}, rebased"
        self._year = whole_number("The table's year", plain(year), 0, 9999)
        sexes = inner.data.deaths["sex"].values.tolist()
        self._percent, self._smooth = xr.DataArray(percent_by_sex(percent, sexes), {"sex": sexes}), smooth
        reference = (
            self._own_q(underlying(inner)) if smooth else xr.ones_like(inner.data.deaths.isel(year=0, drop=True))
        )
        given, self._source = read_base_table(table, reference, self._year, smooth, options, age_basis)
        self._excess = holds_excess(self.inner, self._year, given, excess, smooth, self._own_q)
        self._basis = self.inner if self._excess else underlying(inner)
        rates_in(self._basis, np.array([self._year]))  # Refuses a year that has no rates.
        self._table = given.where(given == 1, np.minimum(given * self._percent / 100, 1))
        # The population's deaths are not the scheme's.
        labels = {dim: self._table[dim].values for dim in CELL_DIMS[:3]} | {"year": inner.data.mask["year"].values}
        widths = np.append(np.ones(labels["age"].size - 1), np.inf if (self._table[..., -1] == 1).all() else 1)
        self.data = unobserved(labels, widths)

    @cached_property
    def _base(self) -> xr.DataArray:
        # However it is varied, a table that holds its year's excess still does.
        return rates_in(self._basis.varied(replace(self.variation, shocks=True)), np.array([self._year]))

    def recipe(self) -> Recipe:
        percent = self._percent.to_series().to_dict() if np.ptp(self._percent.values) else self._percent.values[0]
        excess = {} if self._excess is None else {"excess": self._excess}
        return self.inner.recipe().then(
            "rebase", table=..., year=self._year, percent=percent, smooth=self._smooth, **excess
        )

    def assumptions(self) -> dict[str, str]:
        ages = self._table["age"].values
        digest = hashlib.sha256(np.ascontiguousarray(self._table.values, "<f8").tobytes()).hexdigest()
        shares = [f"{own:g}% ({sex})" for sex, own in self._percent.to_series().items()]
        share = " and ".join(shares) if np.ptp(self._percent.values) else f"{self._percent.values[0]:g}%"
        graduated = ", graduated against the forecast's own q" * bool(self._smooth)
        excess = "" if self._excess is None else f", {'with' if self._excess else 'without'} that year's passing excess"
        return {
            **self.inner.assumptions(),
            "base_table": f"{share} of a table of q for {self._year}, ages {ages[0]}-{ages[-1]}{graduated}{excess}",
            "base_table_source": self._source,
            "base_table_hash": digest,
            "improvement_above_fitted_ages": f"the top age's, fading linearly to none at {NO_IMPROVEMENT_AGE}",
        }

    def _own_q(self, projection: Projection) -> xr.DataArray:
        """The mean q in the table's year, by single age."""
        grid, rates = age_grid(projection), rates_in(projection, np.array([self._year]))
        plan = closure_for(projection, None, int(grid.ages[0]))
        single = plan.table_grid(int(grid.ages[0]), single_years=True)

        def closed(rates: np.ndarray, series: dict[str, str]) -> np.ndarray:
            return tables.annual_probabilities(plan.single_years(rates, series["sex"]), single, series["sex"])[:, 0]

        return computed(map_closed(closed, rates, plan, {"age": single.ages}).mean(DRAW_DIMS))

    def transform(self, rates: xr.DataArray) -> xr.DataArray:
        ages, table, mask = self._table["age"].values, self._table, self.inner.data.mask
        counts, own = mask[:, :, 0, 0].copy(data=rows_with_data(mask.values)), age_grid(self.inner)
        compared = [self._base, in_blocks(rates)]
        if is_wide(own):
            # The open group's rate improves at about half the pace of the ages within it.
            plan = closure_for(self.inner, None, int(own.ages[0]))
            own, counts = plan.source, xr.full_like(counts, len(plan.source))
            compared = [closed_rates(one, plan) for one in compared]

        def rebase(block: np.ndarray, series: dict[str, str]) -> np.ndarray:
            grid = own[: counts.sel(series).item()]
            q, top = tables.annual_probabilities(block, grid, series["sex"]), grid.closed_end - (not grid.is_open)
            factors = (q[:, 1:] / q[:, :1])[[grid.row_of(age) for age in ages]]
            factors[ages > top] **= fading(ages[ages > top], top)[:, None, None, None]
            base = table.sel(series).values[:, None, None, None]
            rebased = np.where(base < 1, np.minimum(base * factors, 1), 1)
            return tables.rates_from_probabilities(rebased, ages[0], series["sex"])

        joined = xr.concat(compared, "year", join="override")
        return map_series(rebase, joined, {"age": ages, "year": rates["year"].values})
