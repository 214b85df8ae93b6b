"""A projected population as a pyramid, and excess deaths as intervals about zero."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayesmort._dimensions import CELL_DIMS, DRAW_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.demography.arguments import among
from bayesmort.plots import fans, style


@style.styled
def plot_pyramid(
    people: xr.DataArray, year: int | None = None, *, levels: fans.Probabilities = (0.5, 0.8, 0.95)
) -> Figure:
    """A result of `Forecast.project` in one year, by default its last, with its fan, over the first year's outline."""
    if not isinstance(people, xr.DataArray) or people.dims != (*DRAW_DIMS, *CELL_DIMS):
        raise BayesmortError("plot_pyramid takes a result of forecast.project, with all its dims. Select with lists.")
    years, levels = people["year"].values.tolist(), fans.checked_levels(levels)
    year = years[-1] if year is None else among("year", year, years)[0]
    figure, grid = style.panels(people.sizes["population"])
    start = people.isel(year=0).mean(DRAW_DIMS)
    quantiles, ages = fans.bands(people.sel(year=year), levels), people["age"].values
    for axes, population in zip(grid, people["population"].values, strict=True):
        for sex in people["sex"].values:
            side, colour = (-1, style.COLOURS[0]) if sex == "male" else (1, style.COLOURS[1])
            bands = side * quantiles.sel(population=population, sex=sex).values
            for outer in range(len(levels)):
                axes.fill_betweenx(ages, bands[outer], bands[-1 - outer], color=colour, alpha=0.2, linewidth=0)
            axes.plot(bands[len(levels)], ages, color=colour, linewidth=1)
            axes.plot(side * start.sel(population=population, sex=sex), ages, ":", color=style.MUTED, linewidth=1)
            axes.text(
                0.5 + 0.48 * side, 0.97, sex, transform=axes.transAxes, ha=("left", "right")[side > 0], color=colour
            )
        axes.axvline(0, color=style.MUTED, linewidth=0.7)
        axes.xaxis.set_major_formatter(lambda count, _: f"{abs(count):,.0f}")
        axes.set_title(population)
    subtitle = f"Dotted: {years[0]}. The bands hold the uncertainty {people.attrs.get('uncertainty', 'of the draws')}."
    title, legend = f"Population on 1 January {year}", fans.fan_legend(levels, style.MUTED)
    return style.finish(figure, title, subtitle, xlabel="People", ylabel="Age", legend=legend)


@style.styled
def excess_chart(excess: xr.DataArray, along: str, level: float, title: str) -> Figure:
    """Medians and intervals along one dim, in a panel for each series."""
    figure, pairs = style.series_panels(excess, sharey=excess.units != "deaths")
    quantiles = fans.bands(excess, [level])
    for axes, series in pairs:
        (lower, median, upper), x = quantiles.sel(series).values, excess[along].values
        colours = np.select([lower > 0, upper < 0], list(style.COLOURS[1::-1]), "#b4bac1").tolist()
        axes.bar(x, median, 0.7 * np.diff(x, append=2 * x[-1] - x[-2] if x.size > 1 else x + 1), color=colours)
        axes.vlines(x, lower, upper, color=style.INK, linewidth=0.9)
        axes.axhline(0, color=style.MUTED, linewidth=0.8)
        style.whole_ticks(axes)
    subtitle = f"Observed less predicted, with {style.percent(level)} intervals. Grey ones hold zero."
    return style.finish(figure, title, subtitle, xlabel=along.capitalize(), ylabel=excess.units.capitalize())
