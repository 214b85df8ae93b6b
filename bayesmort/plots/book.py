"""A scheme's actual deaths over those expected, with the ratio fitted to them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayesmort.plots import fans, style

_MOST_ROWS = 4
_POINTS: dict[str, Any] = {"marker": "o", "markersize": 3.2, "linestyle": "none", "color": style.INK}


@style.styled
def ratio_chart(tables: dict[str, pd.DataFrame], *, title: str, level: float) -> Figure:
    """A panel for each group and table. Each table is by population, sex and the dim that is its key."""
    groups = list(dict.fromkeys(next(iter(tables.values()))[["population", "sex"]].itertuples(index=False)))
    columns = len(tables) * (1 if len(groups) <= _MOST_ROWS else 2) if len(tables) > 1 else None
    figure, grid = style.panels(len(groups) * len(tables), columns=columns, sharey=True)
    panels = iter(grid)
    for population, sex in groups:
        for along, table in tables.items():
            axes = next(panels)
            _draw(axes, table[(table["population"] == population) & (table["sex"] == sex)], along)
            axes.set_title(f"{style.series_label({'population': population, 'sex': sex})}, by {along}")
    # A thin cell's interval would flatten everything else.
    every = pd.concat(tables.values())
    top = max(every["fitted_upper"].max(), every["upper"].median(), min(every["ratio"].max(), 3), 1)
    bottom = min(every["fitted_lower"].min(), every["lower"].median(), every["ratio"].min(), 1)
    grid[0].set_ylim(bottom - 0.06 * (top - bottom), top + 0.06 * (top - bottom))
    legend: dict[str, Artist] = {f"Actual / expected, {fans.percent(level)} interval": Line2D([], [], **_POINTS)}
    legend |= fans.fan_legend([level], style.COLOURS[0])
    legend = {"Fitted ratio" if name == "Median" else name: artist for name, artist in legend.items()}
    subtitle = "Expected deaths are the book's exposure at the nation's rates, so the nation is at 1."
    return style.finish(figure, title, subtitle, ylabel="Ratio to the nation", legend=legend)


@style.styled
def factor_chart(tables: dict[str, pd.DataFrame], *, title: str, level: float) -> Figure:
    """A panel for each factor. Its table has a row for each label: lower, median, upper and one_way."""
    heights = [len(table) + 1 for table in tables.values()]
    figure = style.new_figure(6.5, 1.4 + 0.24 * sum(heights) + 0.3 * len(tables))
    grid = figure.subplots(len(tables), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    fitted: dict[str, Any] = {**_POINTS, "color": style.COLOURS[0], "markersize": 5}
    crude: dict[str, Any] = {**_POINTS, "marker": "x", "markersize": 5}
    for axes, (name, table) in zip(grid, tables.items(), strict=True):
        rows = np.arange(len(table))
        axes.axvline(1, color=style.MUTED, linewidth=0.8)
        axes.hlines(rows, table["lower"], table["upper"], color=style.COLOURS[0])
        axes.plot(table["median"], rows, **fitted)
        axes.plot(table["one_way"], rows + 0.25, **crude)
        axes.set_yticks(rows, [style.safe(label) for label in table.index])
        axes.set(ylim=(len(table) - 0.3, -0.6), title=style.safe(name))
    legend: dict[str, Artist] = {
        f"Fitted together, {fans.percent(level)} interval": Line2D([], [], **fitted),
        "Actual / expected, one factor at a time": Line2D([], [], **crude),
    }
    subtitle = "Each effect is with the other factors held the same."
    return style.finish(figure, title, subtitle, xlabel="Multiplier of the death rate", legend=legend)


def _draw(axes: Axes, table: pd.DataFrame, along: str) -> None:
    x, colour = table[along].to_numpy(float), style.COLOURS[0]
    axes.axhline(1, color=style.MUTED, linewidth=0.8)
    fitted, across = table[["fitted_lower", "fitted", "fitted_upper"]].to_numpy().T, x
    if x.size == 1:
        fitted, across = np.repeat(fitted, 2, axis=1), x + np.array([-0.3, 0.3])
    axes.fill_between(across, fitted[0], fitted[2], color=colour, alpha=0.22, linewidth=0)
    axes.plot(across, fitted[1], color=colour)
    axes.vlines(x, table["lower"], table["upper"], color=style.INK, linewidth=0.7, alpha=0.6)
    axes.plot(x, table["ratio"], **_POINTS)
    style.whole_ticks(axes)
