"""A scheme's payments, year by year, and the steps by which their value moved."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.figure import Figure

from bayesmort.plots import fans, style

# Years are shown while the widest band's top is at least this share of the highest year's.
_SMALLEST_SHOWN = 0.002


@style.styled
def cashflow_chart(flows: xr.DataArray, *, name: str, levels: float | Sequence[float]) -> Figure:
    """A fan of payments (chain, draw, year), over their distance from the median, which is where the risk lies."""
    levels = fans.checked_levels(levels)
    bands = fans.bands(flows, levels)
    top = bands.values[-1]
    bands = bands.isel(year=slice(np.flatnonzero(top >= _SMALLEST_SHOWN * top.max())[-1] + 2))
    figure, (amounts, distances) = style.panels(2, sharex=True)
    fans.draw_fan(amounts, bands, style.COLOURS[0])
    fans.draw_fan(distances, bands - bands.isel(quantile=len(levels), drop=True), style.COLOURS[0])
    amounts.set_ylim(bottom=0)
    for axes, title in ((amounts, "Payments in the year"), (distances, "Less the median")):
        axes.set_title(title)
        axes.yaxis.set_major_formatter(ticker.FuncFormatter(_short))
        style.whole_ticks(axes)
    interest = flows.attrs.get("interest", "0% interest")
    basis = "Not discounted" if interest == "0% interest" else f"Discounted at {interest}"
    basis += f", from {flows.attrs['date']}" if "date" in flows.attrs else ""
    return style.finish(
        figure,
        f"Expected payments, by {name}",
        f"{basis}. The spread is that of future mortality alone.",
        xlabel="Year",
        legend=fans.fan_legend(levels, style.COLOURS[0]),
    )


@style.styled
def waterfall(steps: pd.DataFrame) -> Figure:
    """Each step's `change`, as a bar that ends at its `value`, between the two valuations."""
    change, value = steps["change"].to_numpy(), steps["value"].to_numpy()
    levels, rows = np.append(value[0] - change[0], value), np.arange(len(steps) + 2)
    figure = style.new_figure(6.8, 0.5 + 0.32 * rows.size)
    axes = figure.add_subplot()
    axes.vlines(levels, rows[:-1], rows[1:], color=style.MUTED, linewidth=0.6)
    colours = [style.COLOURS[int(own > 0)] for own in change]
    axes.barh(rows[1:-1], change, 0.6, levels[:-1], color=colours, zorder=2)
    axes.plot(levels[[0, -1]], rows[[0, -1]], "o", color=style.INK)
    rounded = [_short(float(f"{own:.4g}"), None) for own in levels[[0, -1]]]
    texts = [rounded[0], *(f"{share:+.2%}".replace("-", "−") for share in steps["share"]), rounded[1]]
    ends = [levels[0], *np.maximum(levels[:-1], levels[1:]), levels[-1]]
    for row, end, text in zip(rows, ends, texts, strict=True):
        axes.annotate(text, (end, row), (7, 0), textcoords="offset points", va="center")
    names = [
        f"Old value, {steps.attrs['old_date']}",
        *steps.index.str.capitalize(),
        f"New value, {steps.attrs['date']}",
    ]
    axes.set_yticks(rows, names)
    axes.use_sticky_edges = False
    axes.margins(0.14, 0.08)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.xaxis.set_major_locator(ticker.MaxNLocator(6))
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(_short))
    return style.finish(
        figure, "Why the liability moved", "Each step as a share of the old value.", xlabel="Best estimate"
    )


def _short(value: float, _position: object) -> str:
    size, unit = next(((size, unit) for size, unit in ((1e9, "bn"), (1e6, "m")) if abs(value) >= size), (1, ""))
    return f"{round(value / size, 9) + 0.0:,.10g}{unit}".replace("-", "−")
