"""The figure of a projected population."""

from typing import TYPE_CHECKING

import xarray as xr

from bayesmort._dimensions import DRAW_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.api.result import LEVELS, Levels
from bayesmort.demography.arguments import among
from bayesmort.forecast.blocks import DIMS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_pyramid(people: xr.DataArray, year: int | None = None, *, levels: Levels = LEVELS) -> "Figure":
    """A result of `Forecast.project` in one year, by default its last, with its fan, over the first year's outline."""
    from bayesmort.plots.fans import checked_levels
    from bayesmort.plots.population import pyramid

    if not isinstance(people, xr.DataArray) or people.dims != DIMS:
        raise BayesmortError("plot_pyramid takes a result of forecast.project, with all its dims. Select with lists.")
    years = people["year"].values.tolist()
    year = years[-1] if year is None else among("year", year, years)[0]
    subtitle = f"Dotted: {years[0]}. The bands hold the uncertainty {people.attrs.get('uncertainty', 'of the draws')}."
    start, title = people.isel(year=0).mean(DRAW_DIMS), f"Population on 1 January {year}"
    return pyramid(people.sel(year=year), start, checked_levels(levels), title, subtitle)
