"""A scheme's payments, year by year."""

from collections.abc import Sequence

import numpy as np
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


def _short(value: float, _position: object) -> str:
    size, unit = next(((size, unit) for size, unit in ((1e9, "bn"), (1e6, "m")) if abs(value) >= size), (1, ""))
    return f"{round(value / size, 9) + 0.0:,.10g}{unit}".replace("-", "−")
