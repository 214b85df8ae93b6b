"""Present values, the payments behind them, and the steps by which a value moved."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.figure import Figure

from bayesmort.plots import fans, style

# Years are shown while the widest band's top is at least this share of the highest year's.
_SMALLEST_SHOWN = 0.002


@style.styled
def value_chart(values: xr.DataArray, *, name: str, level: float) -> Figure:
    """Histograms of present values (chain, draw, and perhaps population and sex), with the mean and a quantile."""
    figure, panels = style.series_panels(values)
    edges = np.histogram_bin_edges(
        values.values, bins=int(np.clip(fans.draw_count(values) ** 0.5, 10, 50)) * min(len(panels), 2)
    )
    legend: style.Legend = {}
    for axes, series in panels:
        draws = values.sel(series).values.ravel()
        mean, quantile = draws.mean(), np.quantile(draws, level)
        axes.hist(
            draws, edges.tolist(), weights=np.full(draws.size, 1 / draws.size), color=style.COLOURS[0], alpha=0.55
        )
        legend["Mean"] = axes.axvline(mean, color=style.INK, linewidth=1.2)
        legend[f"{style.percent(level)} quantile"] = axes.axvline(quantile, color=style.COLOURS[1], lw=1.2, ls="--")
        amount = "{:,.0f}" if mean >= 1000 else "{:.2f}" if mean >= 1 else "{:.3g}"
        margin = f" ({quantile / mean - 1:+.1%})" if mean else ""
        figures = f"mean {amount.format(mean)}; {style.percent(level)}: {amount.format(quantile)}{margin}"
        axes.set_title("\n".join(filter(None, [axes.get_title("left"), figures])))
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5 if len(panels) > 1 else 8, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(style.percent)
    facts = values.attrs
    what = {"portfolio": "the portfolio", "assurance": "an assurance"}.get(str(values.name), "an annuity")
    when = f"on {facts['date']}" if "date" in facts else ""
    basis = [facts.get("lives"), facts.get("payments"), facts.get("interest"), when]
    subtitle, spread = "; ".join(filter(None, basis)), facts.get("spread", "future mortality alone")
    subtitle = f"{subtitle[:1].upper()}{subtitle[1:]}. The spread is that of {spread}.".lstrip(". ")
    title = f"Present value of {what}, by {name}"
    return style.finish(figure, title, subtitle, xlabel="Present value", ylabel="Share of draws", legend=legend)


def cashflow_chart(flows: xr.DataArray, *, name: str, levels: fans.Probabilities) -> Figure:
    """A fan of payments (chain, draw, year), over their distance from the median, which is where the risk lies."""
    bands = fans.bands(flows, fans.checked_levels(levels))
    top = bands.values[-1]
    bands = bands.isel(year=slice(np.flatnonzero(top >= _SMALLEST_SHOWN * top.max())[-1] + 2))
    centres = xr.DataArray([0, 1], {"row": ["Payments in the year", "Less the median"]}) * bands.sel(
        quantile=0.5, drop=True
    )
    interest = flows.attrs.get("interest", "0% interest")
    basis = "Not discounted" if interest == "0% interest" else f"Discounted at {interest}"
    basis += f", from {flows.attrs['date']}" if "date" in flows.attrs else ""
    title, subtitle = f"Expected payments, by {name}", f"{basis}. The spread is that of future mortality alone."
    return fans.fan_chart(bands - centres, levels, title, subtitle, "", rows="row", zero=True, ticks=_short)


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
    axes.xaxis.set_major_formatter(_short)
    return style.finish(
        figure, "Why the liability moved", "Each step as a share of the old value.", xlabel="Best estimate"
    )


def _short(value: float, _position: object) -> str:
    size, unit = next(((size, unit) for size, unit in ((1e9, "bn"), (1e6, "m")) if abs(value) >= size), (1, ""))
    return f"{round(value / size, 9) + 0.0:,.10g}{unit}".replace("-", "−")
