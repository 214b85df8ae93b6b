"""Deaths observed after a fit's last year, less those that it predicts."""

from collections.abc import Sequence

import xarray as xr

from bayesmort._dimensions import CELL_DIMS, DRAW_DIMS, runs
from bayesmort._errors import BayesmortError, true_or_false
from bayesmort.data.panel import MortalityData, checked_data
from bayesmort.demography.arguments import among, as_list
from bayesmort.forecast.blocks import computed
from bayesmort.forecast.exposure import held_out_rates, predicted_deaths
from bayesmort.forecast.projection import Projection, Variation
from bayesmort.forecast.schedules import age_grid, last_fitted_year, rates_in


def excess_deaths(
    projection: Projection, later: MortalityData, by: str | Sequence[str] | None, percent: bool, seed: int
) -> xr.DataArray:
    """`Result.excess_deaths`."""
    by = [] if by is None or not as_list(by) else among("dimension", by, CELL_DIMS)
    later, last = checked_data(later), last_fitted_year(projection)
    years = later.mask["year"].values[later.mask["year"].values > last]
    if not years.size:
        raise BayesmortError(
            f"These data end in {later.mask['year'].values[-1]}, and the fit has seen the years up to {last}, so it "
            "has their excess in it. Fit the years before, as in data.sel(year=slice(None, 2019))."
        )
    later.sel(year=years).require_counts("excess_deaths")
    if later.periods:
        raise BayesmortError("Excess deaths need data by single years, and these are in periods.")
    rates = rates_in(projection.varied(Variation(shocks=False)), years)
    seen = held_out_rates(later, rates, age_grid(projection)).notnull()
    shared = {dim: seen.any([other for other in CELL_DIMS if other != dim]).values for dim in CELL_DIMS}
    rates, seen = rates.isel(shared), seen.isel(shared)
    deaths, exposure = (counts.reindex_like(seen).fillna(0) for counts in (later.deaths, later.exposure))
    summed = [dim for dim in CELL_DIMS if dim not in by]
    predicted = computed(predicted_deaths(rates, exposure.values, projection.noise(), seed).sum(summed))
    excess = (deaths.sum(summed) - predicted).where(seen.any(summed))
    if true_or_false("percent", percent):
        # A thin group's predicted count may be zero, so this is of its mean.
        excess = 100 * excess / predicted.mean(DRAW_DIMS)
    facts = {"units": "per cent" if percent else "deaths", "years": runs(seen["year"]), "ages": runs(seen["age"], 30)}
    return excess.transpose(*DRAW_DIMS, *by).rename("excess_deaths").drop_attrs().assign_attrs(facts)
