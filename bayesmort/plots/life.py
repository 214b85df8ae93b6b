"""Survival curves, distributions of present values, and mortality improvement."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayesmort.plots import fans, style

_DASHED = (0, (4, 2))


def _percent(share: float, _position: object) -> str:
    return fans.percent(round(share, 9) + 0.0).replace("-", "−")


@style.styled
def survival_chart(curves: Mapping[str, xr.DataArray], *, age: int, year: int, name: str, level: float) -> Figure:
    """The share alive by age, from the draws (chain, draw, population, sex, age) of a "cohort" and a "period" table."""
    levels = fans.checked_levels(level)
    looks = {
        "cohort": ("Cohort: each year's own rates", style.COLOURS[0]),
        "period": (f"Period: the rates of {year} throughout", style.COLOURS[1]),
    }
    figure, panels = style.series_panels(curves["cohort"])
    for axes, series in panels:
        for kind, draws in curves.items():
            fans.draw_fan(axes, fans.bands(draws.sel(series), levels), looks[kind][1])
        axes.set_ylim(0, 1.02)
        axes.yaxis.set_major_formatter(_percent)
        style.whole_ticks(axes)
    legend: dict[str, Artist] = {label: Line2D([], [], color=colour) for label, colour in looks.values()}
    return style.finish(
        figure,
        f"Survival from age {age} in {year}, by {name}",
        "Medians and intervals are for the underlying chance of survival.",
        xlabel="Age",
        ylabel="Share still alive",
        legend=legend | fans.band_legend(levels[-1]),
    )


@style.styled
def value_chart(values: xr.DataArray, *, name: str, level: float) -> Figure:
    """Histograms of present values (chain, draw, and perhaps population and sex), with the mean and a quantile."""
    figure, panels = style.series_panels(values)
    edges = np.histogram_bin_edges(
        values.values, bins=int(np.clip(fans.draw_count(values) ** 0.5, 10, 50)) * min(len(panels), 2)
    )
    for axes, series in panels:
        draws = values.sel(series).values.ravel()
        mean, quantile = draws.mean(), np.quantile(draws, level)
        axes.hist(
            draws, edges.tolist(), weights=np.full(draws.size, 1 / draws.size), color=style.COLOURS[0], alpha=0.55
        )
        axes.axvline(mean, color=style.INK, linewidth=1.2)
        axes.axvline(quantile, color=style.COLOURS[1], linewidth=1.2, linestyle=_DASHED)
        amount = "{:,.0f}" if mean >= 1000 else "{:.2f}" if mean >= 1 else "{:.3g}"
        margin = f" ({quantile / mean - 1:+.1%})" if mean else ""
        figures = f"mean {amount.format(mean)}; {fans.percent(level)}: {amount.format(quantile)}{margin}"
        axes.set_title("\n".join(filter(None, [axes.get_title("left"), figures])))
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5 if len(panels) > 1 else 8, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(_percent)
    facts = values.attrs
    what = {"portfolio": "the portfolio", "assurance": "an assurance"}.get(str(values.name), "an annuity")
    when = f"on {facts['date']}" if "date" in facts else ""
    basis = [facts.get("lives"), facts.get("payments"), facts.get("interest"), when]
    subtitle, spread = "; ".join(filter(None, basis)), facts.get("spread", "future mortality alone")
    return style.finish(
        figure,
        f"Present value of {what}, by {name}",
        f"{subtitle[:1].upper()}{subtitle[1:]}. The spread is that of {spread}.".lstrip(". "),
        xlabel="Present value",
        ylabel="Share of draws",
        legend={
            "Mean": Line2D([], [], color=style.INK),
            f"{fans.percent(level)} quantile": Line2D([], [], color=style.COLOURS[1], linestyle=_DASHED),
        },
    )


@style.styled
def improvement_chart(draws: xr.DataArray, observed: xr.DataArray | None, *, name: str, level: float) -> Figure:
    """Improvement by age from draws (chain, draw, population, sex, age, period), over any observed periods."""
    levels = fans.checked_levels(level)
    periods = draws["period"].values.tolist()
    colours = dict(zip(periods, style.colours(len(periods)), strict=True))
    figure, panels = style.series_panels(draws)
    for axes, series in panels:
        axes.axhline(0, color=style.MUTED, linewidth=0.7)
        for period, colour in colours.items():
            fans.draw_fan(axes, fans.bands(draws.sel(series).sel(period=period), levels), colour)
            if observed is not None and period in observed["period"].values:
                fans.draw_observed(axes, observed.sel(series).sel(period=period), colour, log=False)
        axes.yaxis.set_major_formatter(_percent)
        style.whole_ticks(axes)
    legend: dict[str, Artist] = {period: Line2D([], [], color=colour) for period, colour in colours.items()}
    if observed is not None:
        legend |= fans.observed_legend(style.MUTED, zeros=False)
    return style.finish(
        figure,
        f"Annual mortality improvement, by {name}",
        "The yearly fall in the probability of death over each period. Lines are medians for the underlying rates.",
        xlabel="Age",
        ylabel="Improvement a year",
        legend=legend | fans.band_legend(levels[-1]),
    )


@style.styled
def improvement_map(improvement: xr.DataArray, *, window: int, last_fitted: int, observed: bool, name: str) -> Figure:
    """A heat map of annual improvement (population, sex, age, year), with the join to the forecast marked."""
    sizes = np.abs(improvement.values[np.isfinite(improvement.values)])
    limit = max(np.quantile(sizes, 0.95 if observed else 0.98), 1e-4) if sizes.size else 0.01
    ages, years = improvement["age"].values, improvement["year"].values
    age_edges = np.append(ages, ages[-1] + (ages[-1] - ages[-2] if ages.size > 1 else 1))
    forecast = years[-1] > last_fitted
    label = "Improvement on the year before" if window == 1 else f"Improvement a year, over {window} years"
    figure, grid = style.heat_maps(improvement, age_edges, "RdBu", limit, label=label, format=_percent)
    for axes in grid if forecast else []:
        axes.axvline(last_fitted + 0.5, color=style.INK, linewidth=0.8, linestyle=_DASHED)
    past = "Observed" if observed else "Median of the fitted rates"
    return style.finish(
        figure,
        f"Mortality improvement by age and year, by {name}",
        f"{past}{', then the median forecast from the dashed line' * bool(forecast)}. Blue is falling mortality.",
        xlabel="Year",
        ylabel="Age",
    )
