"""Causes of death: their shares, stacked."""

import xarray as xr
from matplotlib.figure import Figure

from bayesmort.plots import style


@style.styled
def share_chart(shares: xr.DataArray, last_fitted: int, title: str) -> Figure:
    """Shares (population, sex, cause, year), with the largest at the bottom."""
    shares = shares.sortby(-shares.mean(["population", "sex", "year"]))
    figure, pairs = style.series_panels(shares)
    colours = style.colours(shares.sizes["cause"])
    for axes, series in pairs:
        axes.stackplot(shares["year"].values, shares.sel(series).transpose("cause", "year").values, colors=colours)
        axes.axvline(last_fitted, color="white", linewidth=1, linestyle=(0, (2, 2)))
        axes.set(ylim=(0, 1), xmargin=0)
        axes.yaxis.set_major_formatter(style.percent)
        style.whole_ticks(axes)
    legend = style.keys(dict(zip(shares["cause"].values, colours, strict=True)), linewidth=6)
    subtitle = f"Later years keep the population of {last_fitted}."
    return style.finish(figure, title, subtitle, xlabel="Year", legend=legend)
