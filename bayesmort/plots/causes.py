"""Causes of death: their shares stacked, and a fan for each."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from bayesmort.plots import fans, style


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
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        style.whole_ticks(axes)
    legend = {style.safe(cause): Patch(color=one) for cause, one in zip(shares["cause"].values, colours, strict=True)}
    return style.finish(
        figure, title, f"Later years keep the population of {last_fitted}.", xlabel="Year", legend=legend
    )


@style.styled
def cause_fans(
    draws: xr.DataArray, observed: xr.DataArray, last_fitted: int, levels: float | Sequence[float], title: str
) -> Figure:
    """A panel for each cause, with the series in colours."""
    levels, series = fans.checked_levels(levels), style.series_of(draws)
    figure, grid = style.panels(draws.sizes["cause"], sharex=True)
    quantiles, colours = fans.bands(1e5 * draws, levels), style.colours(len(series))
    for axes, cause in zip(grid, draws["cause"].values, strict=True):
        for one, colour in zip(series, colours, strict=True):
            fans.draw_fan(axes, quantiles.sel(cause=cause).sel(one), colour, linewidth=1)
            fans.draw_observed(axes, 1e5 * observed.sel(cause=cause).sel(one), colour, log=False)
        axes.set_title(style.safe(cause))
        axes.set_ylim(bottom=0)
        style.whole_ticks(axes)
    legend: dict[str, Artist] = {
        style.series_label(one): Line2D([], [], color=colour, lw=3) for one, colour in zip(series, colours, strict=True)
    }
    legend |= fans.observed_legend(style.INK, zeros=False) | fans.fan_legend(levels, style.MUTED)
    subtitle = f"All ages together, weighted as the population of {last_fitted}."
    return style.finish(figure, title, subtitle, xlabel="Year", ylabel="Deaths per 100,000", legend=legend)
