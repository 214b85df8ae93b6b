"""Many populations side by side: in rank order, and on a map."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from bayesmort.plots import fans, style

if TYPE_CHECKING:
    from geopandas import GeoSeries

_MOST_NAMED, _INCHES_A_NAME = 100, 0.125


@style.styled
def caterpillar(tables: Mapping[str, pd.DataFrame], *, title: str, level: float) -> Figure:
    """A panel for each table of population, median, lower and upper, and perhaps `reference` and `below`."""
    count, compared = max(map(len, tables.values())), "below" in next(iter(tables.values()))
    figure, grid = style.panels(len(tables))
    if count <= _MOST_NAMED:
        rows = grid[0].get_gridspec().nrows  # type: ignore[union-attr]
        figure.set_figheight(max(figure.get_figheight(), rows * (0.9 + _INCHES_A_NAME * count)))
    tail, (above, below) = (1 - level) / 2, style.COLOURS[:2]
    for axes, (label, table) in zip(grid, tables.items(), strict=True):
        table = table.sort_values("median", ascending=False)
        chance = table["below"] if compared else np.zeros(len(table))
        colours = np.select([chance < tail, chance > 1 - tail], [above, below], style.MUTED).tolist()
        names = list(map(str, table["population"])) if count <= _MOST_NAMED else []
        fans.draw_intervals(axes, names, table[["lower", "median", "upper"]], colours, linewidths=0)
        if compared:
            axes.plot(table["reference"], range(len(table)), color=style.INK, linewidth=0.8, drawstyle="steps-mid")
        axes.set_title(label)
        axes.tick_params(axis="y", labelsize=7)
        axes.grid(False, axis="y")
    keys = {"Above": above, "Not clearly apart": style.MUTED, "Below": below, "Reference": style.INK}
    subtitle = f"Medians and {style.percent(level)} intervals."
    return style.finish(figure, title, subtitle, legend=style.keys(keys if compared else {}))


@style.styled
def choropleth(shapes: "GeoSeries", values: Mapping[str, np.ndarray], *, title: str) -> Figure:
    """A map for each array of the shapes' values, on one scale; NaN is grey."""
    figure, grid = style.panels(len(values))
    every = np.concatenate(list(values.values()))
    scale = ScalarMappable(Normalize(np.nanmin(every), np.nanmax(every)), "viridis")
    for axes, (label, own) in zip(grid, values.items(), strict=True):
        colours = np.where(np.isnan(own)[:, None], (0.8, 0.8, 0.8, 1), scale.to_rgba(own))
        shapes.plot(ax=axes, color=colours, edgecolor="white", linewidth=0.3)
        axes.set_title(label)
        axes.set_axis_off()
    figure.colorbar(scale, ax=grid, shrink=0.8, pad=0.015).outline.set_visible(False)
    return style.finish(figure, title)
