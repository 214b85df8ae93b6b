"""Fan charts: the central intervals of draws, year by year."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from bayesmort._dimensions import DRAW_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.plots import style

LEVELS = (0.5, 0.8, 0.95)
_HELD_OUT = style.COLOURS[1]
_MOST_SEPARATE_PANELS = 12
_DOTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 2.6, "markeredgewidth": 0}
_ZEROS: dict[str, Any] = {"linestyle": "none", "marker": "v", "markersize": 4, "markeredgewidth": 0}


def checked_levels(levels: float | Sequence[float]) -> tuple[float, ...]:
    """The intervals' probabilities, narrowest first."""
    given = np.atleast_1d(np.asarray(levels, dtype=object)).tolist()
    if not given or not all(isinstance(level, Real) and 0 < float(level) < 1 for level in given):
        raise BayesmortError(f"An interval's level must lie between 0 and 1, such as 0.95, not {levels!r}.")
    return tuple(sorted({float(level) for level in given}))


def percent(level: float) -> str:
    """0.995 as "99.5%"."""
    return f"{100 * level:.6g}%"


def draw_count(draws: xr.DataArray | xr.Dataset) -> int:
    """How many draws there are, over all chains."""
    return int(np.prod([draws.sizes.get(dim, 1) for dim in DRAW_DIMS]))


def bands(draws: xr.DataArray, levels: Sequence[float]) -> xr.DataArray:
    """Quantiles along a new first dim, in rising order: the lower ends, the median, the upper ends."""
    tails = np.array([(1 - level) / 2 for level in levels])
    probabilities = np.concatenate([tails[::-1], [0.5], 1 - tails])
    if any(dim not in draws.dims for dim in DRAW_DIMS):
        draws = draws.expand_dims([dim for dim in DRAW_DIMS if dim not in draws.dims])
    return draws.compute().quantile(probabilities, dim=DRAW_DIMS, skipna=False)


def _opacity(levels: int) -> float:
    """Of one band, such that all of them together are about half opaque."""
    return 0.22 if levels == 1 else 1 - 0.5 ** (1 / levels)


def draw_fan(axes: Axes, quantiles: xr.DataArray, colour: ColorType, *, strength: float = 1, **line: Any) -> None:
    """Draw the `bands` of one curve, fainter for a `strength` below 1, and its median as a line."""
    (along,) = (dim for dim in quantiles.dims if dim != "quantile")
    x, values = quantiles[along].values, quantiles.transpose("quantile", along).values
    if len(x) == 1:
        x, values = x + np.array([-0.3, 0.3]), np.repeat(values, 2, axis=1)
    levels = len(values) // 2
    opacity = strength * _opacity(levels)
    for outer in range(levels):
        axes.fill_between(x, values[outer], values[-1 - outer], color=colour, alpha=opacity, linewidth=0)
    axes.plot(x, values[levels], color=colour, **line)


def draw_history_and_fan(
    axes: Axes, fitted: xr.DataArray | None, future: xr.DataArray, colour: ColorType, **look: Any
) -> None:
    """Draw the `bands` of the fitted years, if any, and open those of the future from the last of them."""
    if fitted is not None:
        (along,) = (dim for dim in fitted.dims if dim != "quantile")
        draw_fan(axes, fitted, colour, **(look | {"linewidth": 1.1}))
        last = fitted.isel({along: [-1]})
        if future[along].values[0] == last[along].item() + 1:
            future = xr.concat([last.reset_coords(drop=True), future.reset_coords(drop=True)], along)
        axes.axvline(last[along].item(), color=style.MUTED, linewidth=0.7, linestyle=(0, (2, 3)), zorder=1)
    draw_fan(axes, future, colour, **look)


def draw_observed(axes: Axes, observed: xr.DataArray, colour: ColorType, *, log: bool) -> bool:
    """Draw points; on a log scale zeros go on the lower edge. Says whether there were any of those."""
    x, values = observed[observed.dims[0]].values, observed.values
    zero = (values == 0) & log
    axes.plot(x[~zero], values[~zero], color=colour, zorder=3, **_DOTS)
    if zero.any():
        axes.plot(x[zero], np.full(zero.sum(), 0.02), color=colour, transform=axes.get_xaxis_transform(), **_ZEROS)
    return bool(zero.any())


def fan_legend(levels: Sequence[float], colour: ColorType) -> dict[str, Artist]:
    """Legend entries for a median and its bands, each as dark as it appears."""
    entries: dict[str, Artist] = {"Median": Line2D([], [], color=colour)}
    for inner, level in enumerate(levels):
        opacity = 1 - (1 - _opacity(len(levels))) ** (len(levels) - inner)
        entries[f"{percent(level)} interval"] = Patch(facecolor=colour, alpha=opacity, linewidth=0)
    return entries


def band_legend(level: float) -> dict[str, Artist]:
    return {f"{percent(level)} interval": Patch(facecolor=style.MUTED, alpha=0.22, linewidth=0)}


def observed_legend(colour: ColorType, *, zeros: bool) -> dict[str, Artist]:
    """Legend entries for what `draw_observed` drew."""
    entries: dict[str, Artist] = {"Observed": Line2D([], [], color=colour, **{**_DOTS, "markersize": 4})}
    if zeros:
        entries["No deaths"] = Line2D([], [], color=colour, **_ZEROS)
    return entries


@style.styled
def fan_chart(
    future: xr.DataArray,
    *,
    title: str,
    subtitle: str,
    ylabel: str,
    fitted: xr.DataArray | None = None,
    observed: xr.DataArray | None = None,
    held_out: xr.DataArray | None = None,
    levels: float | Sequence[float] = LEVELS,
    log: bool = False,
    labels: Sequence[str] | None = None,
) -> Figure:
    """A fan chart over `year`, with a panel for each series.

    Parameters
    ----------
    future
        Draws (chain, draw, year), perhaps lazy, perhaps also by population, by sex and by one more dim, such as age.
        That dim gets a row of panels for each label while the figure stays small, and otherwise colours.
    title, subtitle, ylabel
        The subtitle says what the intervals are for.
    fitted
        Draws for the earlier years, with the same dims.
    observed, held_out
        Points in the earlier and in the later years, with the same dims but for chain and draw.
    levels
        The probabilities of the central intervals.
    log
        Whether the scale is logarithmic.
    labels
        Names for the labels of the further dim, in place of "age 65" and the like.
    """
    levels = checked_levels(levels)
    series = style.series_of(future)
    further = [str(dim) for dim in future.dims if dim not in (*DRAW_DIMS, "population", "sex", "year")]
    curves = [{further[0]: label} for label in future[further[0]].values.tolist()] if further else [{}]
    names = [style.safe(name) for name in labels or [" ".join(map(str, *curve.items())) for curve in curves if curve]]
    overlaid = len(curves) > 1 and (len(series) > 4 or len(series) * len(curves) > _MOST_SEPARATE_PANELS)
    figure, grid = _fan_panels(future, names, overlaid)
    palette = style.colours(len(curves)) if overlaid else [style.COLOURS[0]] * len(curves)

    zeros = False
    for column, one in enumerate(series):
        future_bands = bands(future.sel(one), levels)
        fitted_bands = None if fitted is None else bands(fitted.sel(one), levels)
        for row, (curve, colour) in enumerate(zip(curves, palette, strict=True)):
            axes = grid[column if overlaid else row * len(series) + column]
            history = None if fitted_bands is None else fitted_bands.sel(curve)
            draw_history_and_fan(axes, history, future_bands.sel(curve), colour)
            if observed is not None:
                zeros |= draw_observed(axes, observed.sel(one | curve), colour if overlaid else style.INK, log=log)
            if held_out is not None:
                zeros |= draw_observed(axes, held_out.sel(one | curve), colour if overlaid else _HELD_OUT, log=log)
    for axes in grid:
        style.whole_ticks(axes)
        if log:
            style.log_scale(axes)

    legend = {} if observed is None else observed_legend(style.INK, zeros=zeros)
    if held_out is not None and not (overlaid and legend):
        marks = observed_legend(style.INK if overlaid else _HELD_OUT, zeros=False)
        legend["Held out"] = next(iter(marks.values()))
    legend |= fan_legend(levels, style.MUTED if overlaid else palette[0])
    if overlaid:
        legend |= {name: Line2D([], [], color=colour, lw=3) for name, colour in zip(names, palette, strict=True)}
    return style.finish(figure, title, subtitle, xlabel="Year", ylabel=ylabel, legend=legend)


def _fan_panels(future: xr.DataArray, names: Sequence[str], overlaid: bool) -> tuple[Figure, list[Axes]]:
    series = style.series_of(future)
    if overlaid or len(names) <= 1:
        figure, pairs = style.series_panels(future)
        grid = [axes for axes, _ in pairs]
    elif len(series) == 1:
        figure, grid = style.panels(len(names), sharex=True)
    else:
        figure, grid = style.panels(len(series) * len(names), columns=len(series), sharex=True, sharey="row")
    if not overlaid:
        titles = [(style.series_label(one), name) for name in names or [""] for one in series]
        for axes, parts in zip(grid, titles, strict=True):
            axes.set_title(", ".join(filter(None, parts)))
    return figure, grid


def age_labels(ages: Sequence[int], widths: xr.DataArray | None = None) -> list[str]:
    """Names such as "age 65", "ages 65–69" and "ages 99+"."""
    spans = [1 if widths is None else widths.sel(age=age).item() for age in ages]
    return [
        f"age {age}" if span == 1 else f"ages {age}+" if np.isinf(span) else f"ages {age}–{age + int(span) - 1}"
        for age, span in zip(ages, spans, strict=True)
    ]


def rate_fan_chart(
    future: xr.DataArray,
    *,
    name: str,
    observable: bool,
    fitted: xr.DataArray | None = None,
    observed: xr.DataArray | None = None,
    held_out: xr.DataArray | None = None,
    levels: float | Sequence[float] = LEVELS,
    age_widths: xr.DataArray | None = None,
) -> Figure:
    """The `fan_chart` of central death rates at the ages in `future`, which says what kind of rate it shows.

    `observable` says that the draws include the chance variation in deaths, and `name` is the model's.
    """
    subtitle = (
        "Forecast intervals are for the rate that will be observed, with the chance variation in deaths."
        if observable
        else "Intervals are for the underlying rate; observed rates also vary by chance around it."
    )
    ages = future["age"].values.tolist()
    return fan_chart(
        future,
        title=f"Death rates forecast by {name}",
        subtitle=subtitle,
        ylabel="Death rate (log scale)",
        fitted=None if fitted is None or not fitted.size else fitted.sel(age=ages),
        held_out=held_out,
        observed=None if observed is None else observed.sel(age=ages),
        levels=levels,
        log=True,
        labels=age_labels(ages, age_widths),
    )
