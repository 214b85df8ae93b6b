"""Several models' death rates by age, in one year."""

from collections.abc import Mapping

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from bayesmort.plots import fans, style

_MOST_SERIES_WITH_RATIOS = 4


@style.styled
def age_profile_chart(
    rates: Mapping[str, xr.DataArray], observed: xr.DataArray | None, *, title: str, level: float
) -> Figure:
    """Overlay draws (chain, draw, population, sex, age) that have the same series, though perhaps not the same ages.

    Models nearly coincide on a log scale, so a few series also get a panel of ratios to the first model's median.
    """
    levels = fans.checked_levels(level)[-1:]
    first = next(iter(rates))
    series = style.series_of(rates[first])
    palette = dict(zip(rates, style.colours(len(rates)), strict=True))
    with_ratios = len(rates) > 1 and len(series) <= _MOST_SERIES_WITH_RATIOS
    if with_ratios:
        figure, grid = style.panels(2 * len(series), columns=len(series), sharex=True, sharey="row")
    else:
        figure, pairs = style.series_panels(rates[first])
        grid = [axes for axes, _ in pairs]

    zeros = False
    for place, one in enumerate(series):
        quantiles = {name: fans.bands(draws.sel(one), levels) for name, draws in rates.items()}
        points = None if observed is None else observed.sel(one)
        grid[place].set_title(style.series_label(one))
        zeros |= _draw_profiles(grid[place], quantiles, points, palette)
        if with_ratios:
            base = quantiles[first].isel(quantile=1, drop=True)
            ratios = {name: values / base for name, values in quantiles.items()}
            _draw_profiles(grid[len(series) + place], ratios, None if points is None else points / base, palette)

    legend: dict[str, Artist] = {} if observed is None else fans.observed_legend(style.INK, zeros=zeros)
    legend |= {style.safe(name): Line2D([], [], color=colour) for name, colour in palette.items()}
    subtitle = "Point estimates of the underlying rate."
    if any(fans.draw_count(draws) > 1 for draws in rates.values()):
        legend |= fans.band_legend(levels[0])
        subtitle = "Medians and intervals are for the underlying rate."
    if with_ratios:
        subtitle += f" Below: relative to {first}."
    style.finish(figure, title, subtitle, xlabel="Age", ylabel="Death rate (log scale)", legend=legend)
    if with_ratios:
        grid[len(series)].set_ylabel("Ratio (log scale)")
    return figure


def _draw_profiles(
    axes: Axes, quantiles: Mapping[str, xr.DataArray], observed: xr.DataArray | None, palette: Mapping[str, ColorType]
) -> bool:
    for name, values in quantiles.items():
        if values.sizes["age"]:
            fans.draw_fan(axes, values, palette[name], linewidth=1.3)
    zeros = observed is not None and fans.draw_observed(axes, observed, style.INK, log=True)
    style.log_scale(axes)
    style.whole_ticks(axes)
    return zeros
