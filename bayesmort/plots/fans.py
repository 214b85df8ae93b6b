"""Fan charts: the central intervals of draws, year by year."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from bayesmort._dimensions import DRAW_DIMS, SERIES_DIMS
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import as_list, number_between
from bayesmort.plots import style

type Probabilities = float | Sequence[float]

_MOST_SEPARATE_PANELS = 12
_DOTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markeredgewidth": 0}
_ZEROS: dict[str, Any] = {"linestyle": "none", "marker": "v", "markersize": 4, "markeredgewidth": 0}


def checked_levels(levels: Probabilities) -> tuple[float, ...]:
    """The intervals' probabilities, narrowest first."""
    return tuple(sorted({number_between("level", level, 0, 1, "0.95") for level in as_list(levels) or [levels]}))


def draw_count(draws: xr.DataArray | xr.Dataset) -> int:
    """How many draws there are, over all chains."""
    return int(np.prod([draws.sizes.get(dim, 1) for dim in DRAW_DIMS]))


def bands(draws: xr.DataArray, levels: Sequence[float]) -> xr.DataArray:
    """Quantiles along a new first dim, in rising order: the lower ends, the median, the upper ends."""
    if "quantile" in draws.dims:
        return draws
    tails = np.array([(1 - level) / 2 for level in levels])
    # Lazy draws stay in blocks of one series.
    draws = draws.chunk(dict.fromkeys(DRAW_DIMS, -1)) if draws.chunks else draws
    return draws.quantile([*tails[::-1], 0.5, *(1 - tails)], dim=DRAW_DIMS, skipna=False).compute()


def _opacity(levels: int) -> float:
    """Of one band, such that all of them together are about half opaque."""
    return 0.22 if levels == 1 else 1 - 0.5 ** (1 / levels)


def draw_fan(
    axes: Axes,
    quantiles: xr.DataArray,
    colour: ColorType,
    after: xr.DataArray | None = None,
    *,
    strength: float = 1,
    **line: Any,
) -> None:
    """Draw one curve's `bands` and median, fainter for a `strength` below 1, perhaps `after` earlier bands."""
    (along,) = (dim for dim in quantiles.dims if dim != "quantile")
    x, values = quantiles[along].values, quantiles.transpose("quantile", along).values
    if after is not None:
        draw_fan(axes, after, colour, None, strength=strength, **(line | {"linewidth": 1.1}))
        last = after.isel({along: -1})
        axes.axvline(last[along].item(), color=style.MUTED, linewidth=0.7, linestyle=(0, (2, 3)), zorder=1)
        if x[0] == last[along] + 1:
            x, values = np.append(last[along], x), np.column_stack([last, values])
    if len(x) == 1:
        x, values = x + np.array([-0.3, 0.3]), np.repeat(values, 2, axis=1)
    levels = len(values) // 2
    for outer in range(levels):
        axes.fill_between(x, values[outer], values[-1 - outer], color=colour, alpha=strength * _opacity(levels), lw=0)
    axes.plot(x, values[levels], color=colour, **line)
    style.whole_ticks(axes)


def draw_intervals(axes: Axes, names: Sequence[str], ends: ArrayLike, colour: Any, **points: Any) -> None:
    """A row for each of `ends` (lower, middle, upper), from the top down."""
    lower, middle, upper = np.asarray(ends, float).T
    rows = np.arange(len(middle))
    axes.hlines(rows, lower, upper, colour, linewidth=min(1.5, 120 / len(rows)))
    axes.scatter(middle, rows, min(24, 900 / len(rows)), color=colour, zorder=3, **points)
    axes.set_yticks(rows[: len(names)], names)
    axes.tick_params(axis="y", length=0, labelcolor=style.INK)
    axes.set_ylim(len(rows) - 0.4, -0.6)


def fan_legend(levels: Sequence[float], colour: ColorType, line: str = "Median") -> style.Legend:
    """Legend entries for a line and its bands, each as dark as it appears."""
    entries = style.keys({line: colour})
    for inner, level in enumerate(levels):
        opacity = 1 - (1 - _opacity(len(levels))) ** (len(levels) - inner)
        entries[f"{style.percent(level)} interval"] = Patch(facecolor=colour, alpha=opacity, linewidth=0)
    return entries


@style.styled
def fan_chart(
    draws: xr.DataArray,
    levels: Probabilities,
    title: str,
    subtitle: str,
    ylabel: str,
    *,
    rows: str = "",
    hue: str = "",
    fitted: xr.DataArray | None = None,
    observed: xr.DataArray | None = None,
    held_out: xr.DataArray | None = None,
    log: bool = False,
    zero: bool = False,
    ticks: Callable[[float, object], str] | None = None,
) -> Figure:
    """Fans over age or year, in a panel for each series.

    Parameters
    ----------
    draws
        Perhaps lazy, or else their `bands`.
    levels
        The probabilities of the central intervals.
    rows, hue
        Further dims, whose labels get a row of panels each, and a colour each.
    fitted
        Draws for the earlier years, with the same dims.
    observed, held_out
        Points in the earlier and in the later years. They need not vary along `hue`.
    log, zero, ticks
        Whether the scale is logarithmic, whether it shows zero, and how it writes a number.
    """
    levels, curves = checked_levels(levels), style.selections(draws, [hue])
    figure, panels = style.series_panels(draws, rows)
    future, past = bands(draws, levels), None if fitted is None or not fitted.size else bands(fitted, levels)
    (along,) = (str(dim) for dim in future.dims if dim in ("age", "year") and dim not in (rows, hue))
    coloured = list(zip(curves, style.colours(len(curves)), strict=True))
    legend: style.Legend = {}
    for axes, panel in panels:
        for curve, colour in coloured:
            # The curves may have different ages.
            own = future.sel(panel | curve).dropna(along, how="all")
            draw_fan(axes, own, colour, None if past is None else past.sel(panel | curve))
        for label, points, ink in (("Observed", observed, style.INK), ("Held out", held_out, style.COLOURS[1])):
            if points is not None and hue in points.dims:
                for curve, colour in coloured:
                    legend |= _draw_points(axes, points.sel(panel | curve), colour, log, "Observed", style.INK)
            elif points is not None:
                legend |= _draw_points(axes, points.sel(panel), ink, log, label, ink)
        if log:
            style.log_scale(axes)
        if zero:
            axes.axhline(0, color=style.MUTED, linewidth=0.7)
        if ticks:
            axes.yaxis.set_major_formatter(ticks)
    if (future.isel(quantile=0) < future.isel(quantile=-1)).any():
        legend |= fan_legend(levels, style.MUTED if len(curves) > 1 else style.COLOURS[0])
    legend |= style.keys({style.name_of(curve): colour for curve, colour in coloured if curve}, linewidth=3)
    return style.finish(figure, title, subtitle, xlabel=along.capitalize(), ylabel=ylabel, legend=legend)


def _draw_points(
    axes: Axes, points: xr.DataArray, colour: ColorType, log: bool, label: str, key: ColorType
) -> style.Legend:
    """On a log scale, zeros go on the lower edge."""
    x, values = points[points.dims[0]].values, points.values
    zero = (values == 0) & log
    axes.plot(x[~zero], values[~zero], color=colour, zorder=3, markersize=2.6, **_DOTS)
    legend = style.keys({label: key}, markersize=4, **_DOTS)
    if zero.any():
        axes.plot(x[zero], np.full(zero.sum(), 0.02), color=colour, transform=axes.get_xaxis_transform(), **_ZEROS)
        legend |= style.keys({"No deaths": style.INK}, **_ZEROS)
    return legend


def rate_fan_chart(
    future: xr.DataArray,
    widths: xr.DataArray,
    levels: Probabilities,
    name: str,
    observable: bool,
    **more: xr.DataArray | None,
) -> Figure:
    """The `fan_chart` of a model's central death rates at the ages in `future`, with `more` of its arrays.

    `observable` says that the draws include the chance variation in deaths.
    """
    subtitle = (
        "Forecast intervals are for the rate that will be observed, with the chance variation in deaths."
        if observable
        else "Intervals are for the underlying rate; observed rates also vary by chance around it."
    )
    ages, series = AgeGrid.of(widths.sel(age=future["age"])), len(style.selections(future))
    names = [
        f"age{'' if span == 1 else 's'} {ages.label(row)}".replace("-", "–") for row, span in enumerate(ages.widths)
    ]
    cells = {dim: future[dim].values for dim in (*SERIES_DIMS, "age")}
    options: dict[str, Any] = {
        key: own.sel(cells).assign_coords(age=names) for key, own in more.items() if own is not None
    }
    options["hue" if len(ages) > 1 and (series > 4 or series * len(ages) > _MOST_SEPARATE_PANELS) else "rows"] = "age"
    title, ylabel = f"Death rates forecast by {name}", "Death rate (log scale)"
    return fan_chart(future.assign_coords(age=names), levels, title, subtitle, ylabel, log=True, **options)
