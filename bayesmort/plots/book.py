"""A scheme's actual deaths over those expected, with the ratio fitted to them."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayesmort.plots import fans, style

_MOST_ROWS = 4


@style.styled
def ratio_chart(tables: dict[str, pd.DataFrame], *, title: str, level: float) -> Figure:
    """A panel for each group and table. Each table is by population, sex and the dim that is its key."""
    groups = list(dict.fromkeys(next(iter(tables.values()))[["population", "sex"]].itertuples(index=False)))
    columns = len(tables) * (1 if len(groups) <= _MOST_ROWS else 2) if len(tables) > 1 else None
    figure, grid = style.panels(len(groups) * len(tables), columns=columns, sharey=True)
    for axes, ((population, sex), along) in zip(grid, itertools.product(groups, tables), strict=True):
        table = tables[along][(tables[along]["population"] == population) & (tables[along]["sex"] == sex)]
        x, fitted = table[along].to_numpy(float), table[["fitted_lower", "fitted", "fitted_upper"]].to_numpy()
        axes.axhline(1, color=style.MUTED, linewidth=0.8)
        fans.draw_fan(axes, xr.DataArray(fitted, {along: x}, (along, "quantile")), style.COLOURS[0])
        axes.vlines(x, table["lower"], table["upper"], color=style.INK, linewidth=0.7, alpha=0.6)
        (points,) = axes.plot(x, table["ratio"], "o", color=style.INK, markersize=3.2)
        axes.set_title(f"{style.name_of({'population': population, 'sex': sex})}, by {along}")
    # A thin cell's interval would flatten everything else.
    every = pd.concat(tables.values())
    top = max(every["fitted_upper"].max(), every["upper"].median(), min(every["ratio"].max(), 3), 1)
    bottom = min(every["fitted_lower"].min(), every["lower"].median(), every["ratio"].min(), 1)
    grid[0].set_ylim(bottom - 0.06 * (top - bottom), top + 0.06 * (top - bottom))
    legend: style.Legend = {f"Actual / expected, {style.percent(level)} interval": points}
    legend |= fans.fan_legend([level], style.COLOURS[0], "Fitted ratio")
    subtitle = "Expected deaths are the book's exposure at the nation's rates, so the nation is at 1."
    return style.finish(figure, title, subtitle, ylabel="Ratio to the nation", legend=legend)


@style.styled
def factor_chart(tables: dict[str, pd.DataFrame], *, title: str, level: float) -> Figure:
    """A panel for each factor. Its table has a row for each label: lower, median, upper and one_way."""
    heights = [len(table) + 1 for table in tables.values()]
    figure = style.new_figure(6.5, 1.4 + 0.24 * sum(heights) + 0.3 * len(tables))
    grid = figure.subplots(len(tables), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    legend = style.keys({f"Fitted together, {style.percent(level)} interval": style.COLOURS[0]}, marker="o", ms=5)
    for axes, (name, table) in zip(grid, tables.items(), strict=True):
        axes.axvline(1, color=style.MUTED, linewidth=0.8)
        fans.draw_intervals(axes, list(table.index), table[["lower", "median", "upper"]], style.COLOURS[0])
        (crosses,) = axes.plot(table["one_way"], np.arange(len(table)) + 0.25, "x", color=style.INK, markersize=5)
        axes.set_title(name)
    legend["Actual / expected, one factor at a time"] = crosses
    subtitle = "Each effect is with the other factors held the same."
    return style.finish(figure, title, subtitle, xlabel="Multiplier of the death rate", legend=legend)
