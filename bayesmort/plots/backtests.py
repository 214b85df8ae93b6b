"""Figures of a backtest, from tables whose first index level is the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rcsetup, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmort.plots import style

# Colours repeat with another dash.
_LOOKS = rcsetup.cycler(linestyle=["-", "--", ":", "-."]) * rcsetup.cycler(color=style.COLOURS)
_LEVELS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
_GUIDE: dict[str, Any] = {"color": style.MUTED, "linewidth": 0.9, "linestyle": (0, (2, 2)), "zorder": 1.5}


@style.styled
def error_chart(panels: Mapping[str, pd.Series], neutral: float, title: str, subtitle: str, xlabel: str) -> Figure:
    """The size of each model's errors, beside a figure that is judged against a `neutral` value."""
    figure, grid = style.panels(2, sharex=True)
    for axes, (name, values) in zip(grid, panels.items(), strict=True):
        legend = _lines(axes, values, name)
    grid[0].set_ylim(bottom=0)
    grid[1].axhline(neutral, **_GUIDE)
    style.whole_ticks(grid[0])
    return style.finish(figure, title, subtitle, xlabel=xlabel, legend=legend)


@style.styled
def calibration_chart(cells: pd.DataFrame, by_horizon: pd.DataFrame, quantity: str, scope: str) -> Figure:
    """Coverage against the level, from the cells' `pit`; and the column `coverage_95` against years ahead."""
    held = {}
    for model in by_horizon.index.unique("model"):
        narrowest = np.abs(2 * cells.loc[cells["model"] == model, "pit"].to_numpy() - 1)
        held[model] = pd.Series([(narrowest < level).mean() for level in _LEVELS], _LEVELS)
    figure, (by_level, ahead) = style.panels(2)
    legend = _lines(by_level, pd.concat(held, names=["model"]), "Central intervals")
    by_level.plot([0, 1], [0, 1], **_GUIDE)
    by_level.set(xlim=(0, 1), ylim=(0, 1), xlabel="Stated probability", ylabel="Share of observations held")
    _lines(ahead, by_horizon["coverage_95"], "95% intervals")
    ahead.axhline(0.95, **_GUIDE)
    ahead.set(xlabel="Years ahead", ylim=(min(ahead.get_ylim()[0], 0.78), 1.005))
    style.whole_ticks(ahead)
    for axis in (by_level.xaxis, by_level.yaxis, ahead.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(style.percent)
    subtitle = f"Below the dotted line, intervals were too narrow or off centre. {scope}."
    return style.finish(figure, f"Coverage of {quantity}", subtitle, legend=legend)


def _lines(axes: Axes, values: pd.Series, title: str) -> style.Legend:
    """A line for each model, and the legend's entries."""
    axes.set_prop_cycle(_LOOKS)
    axes.set_title(title)
    lines = {model: values.loc[model] for model in values.index.unique("model")}
    return {model: axes.plot(line, marker="o" * (len(line) < 4), markersize=4)[0] for model, line in lines.items()}
