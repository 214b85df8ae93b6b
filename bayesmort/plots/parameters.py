"""A model's parameters with their bands, and its period and cohort terms with their fans."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayesmort.plots import fans, style

_AXIS_LABELS = {"year": "Year", "cohort": "Year of birth", "age": "Age"}
_NOT_PANEL_DIMS = ("chain", "draw", "population", "sex")
_MOST_PANELS_AMONG_OTHERS = 4
_MOST_PANELS_ALONE = 16
_COMMON = "#3a4350"


@dataclass(frozen=True)
class _Panel:
    name: str
    title: str
    fitted: xr.DataArray | None
    future: xr.DataArray | None

    @property
    def draws(self) -> xr.DataArray:
        draws = self.fitted if self.future is None else self.future
        assert draws is not None
        return draws


def curve_dim(variable: xr.DataArray) -> str | None:
    """The dim along which a variable is drawn as a curve, if it has one."""
    return next((dim for dim in _AXIS_LABELS if dim in variable.dims), None)


@style.styled
def parameter_chart(
    fitted: Mapping[str, xr.DataArray],
    future: Mapping[str, xr.DataArray] | None = None,
    *,
    title: str,
    subtitle: str,
    levels: float | Sequence[float],
) -> Figure:
    """A panel for each variable, with its series in colours.

    With `future`, whose variables lie on `year` or `cohort` like the fitted ones, there is a panel for each of those.
    A further dim, such as `cluster`, gets a panel for each label, or for some evenly spaced ones if it has many.
    """
    levels = fans.checked_levels(levels)
    names = list(fitted if future is None else future)
    most = _MOST_PANELS_ALONE if len(names) == 1 else _MOST_PANELS_AMONG_OTHERS
    shown = [
        panel
        for name in names
        for panel in _split(name, fitted.get(name), None if future is None else future[name], most)
    ]
    curves = [panel for panel in shown if curve_dim(panel.draws)]
    series = [one for panel in curves for one in style.series_of(panel.draws)]
    looks, legend = _series_looks(series)
    if all(len(style.series_of(panel.draws)) > 1 for panel in curves):
        levels = levels[-1:]

    figure, grid = style.panels(len(shown))
    first_panels: dict[str, Axes] = {}
    for axes, panel in zip(grid, shown, strict=True):
        common = len(looks) > 1 and set(panel.draws.dims) == {"chain", "draw", curve_dim(panel.draws)}
        axes.set_title(style.safe(panel.title) + (" (common)" if common else ""))
        if (first := first_panels.setdefault(panel.name, axes)) is not axes:
            axes.sharey(first)
        if curve_dim(panel.draws):
            _draw_curves(axes, panel, looks, levels)
        else:
            _draw_intervals(axes, panel.draws, levels[-1])
    if any(fans.draw_count(panel.draws) > 1 for panel in curves):
        legend = fans.fan_legend(levels, style.MUTED if legend else style.COLOURS[0]) | legend
    return style.finish(figure, title, subtitle, legend=legend)


def _split(name: str, fitted: xr.DataArray | None, future: xr.DataArray | None, most: int) -> list[_Panel]:
    whole = _Panel(name, name, fitted, future)
    along = curve_dim(whole.draws)
    further = [str(dim) for dim in whole.draws.dims if dim not in (*_NOT_PANEL_DIMS, along)]
    if along is None or not further:
        return [whole]
    labels = list(itertools.product(*(whole.draws[dim].values.tolist() for dim in further)))
    # Every cluster is a finding, whereas neighbouring spline coefficients look alike.
    if len(labels) > most and further != ["cluster"]:
        labels = [labels[index] for index in np.linspace(0, len(labels) - 1, most).round().astype(int)]
    choices = [dict(zip(further, label, strict=True)) for label in labels]
    return [
        _Panel(
            name,
            ", ".join([name, *(f"{dim.replace('_', ' ')} {label}" for dim, label in choice.items())]),
            None if fitted is None else fitted.sel(choice),
            None if future is None else future.sel(choice),
        )
        for choice in choices
    ]


def _series_looks(series: Sequence[Mapping[str, Any]]) -> tuple[dict[Any, dict[str, Any]], dict[str, Artist]]:
    """The colour and dashes of each series, by its items, and their legend."""
    distinct = {tuple(one.items()): one for one in sorted(series, key=len, reverse=True) if one}
    if len(distinct) <= 1:
        return {key: {"color": style.COLOURS[0]} for key in [(), *distinct]}, {}
    looks: dict[Any, dict[str, Any]] = {(): {"color": _COMMON}}
    if len(distinct) <= len(style.COLOURS):
        looks |= {key: {"color": colour} for key, colour in zip(distinct, style.COLOURS, strict=False)}
        return looks, {
            style.series_label(one) or "total": Line2D([], [], **looks[key]) for key, one in distinct.items()
        }

    populations = list(dict.fromkeys(one["population"] for one in distinct.values() if "population" in one))
    sexes = list(dict.fromkeys(one["sex"] for one in distinct.values() if "sex" in one))
    colour = dict(zip(populations, style.colours(len(populations)), strict=True))
    dashes: dict[str, Any] = dict(zip(sexes, ["-", "--"], strict=False))
    for key, one in distinct.items():
        looks[key] = {
            "color": colour.get(one.get("population", ""), _COMMON),
            "linestyle": dashes.get(one.get("sex", ""), "-"),
        }
    legend: dict[str, Artist] = {}
    if len(populations) <= style.MAX_PANELS:
        legend |= {style.safe(name): Line2D([], [], color=colour[name], linewidth=3) for name in populations}
    if len(sexes) > 1:
        legend |= {style.safe(sex): Line2D([], [], color=style.MUTED, linestyle=dashes[sex]) for sex in sexes}
    return looks, legend


def _draw_curves(axes: Axes, panel: _Panel, looks: Mapping[Any, Mapping[str, Any]], levels: Sequence[float]) -> None:
    series = style.series_of(panel.draws)
    # Overlapping fans of several shades cannot be told apart.
    levels = levels[-1:] if len(series) > 1 else levels
    for one in series:
        look = {"linewidth": 1.1 if len(series) > 4 else 1.5, **looks[tuple(one.items())]}
        colour, strength = look.pop("color"), min(1.0, 1.6 / np.sqrt(len(series) + 1))
        fitted = None if panel.fitted is None else fans.bands(panel.fitted.sel(one), levels)
        if panel.future is not None:
            future = fans.bands(panel.future.sel(one), levels)
            fans.draw_history_and_fan(axes, fitted, future, colour, strength=strength, **look)
        elif fitted is not None:
            fans.draw_fan(axes, fitted, colour, strength=strength, **look)
    axes.set_xlabel(_AXIS_LABELS[str(curve_dim(panel.draws))])
    style.whole_ticks(axes)


def _draw_intervals(axes: Axes, draws: xr.DataArray, level: float) -> None:
    """A variable that is no curve, as a median and an interval for each of its labels."""
    quantiles = fans.bands(draws, [level])
    dims = [str(dim) for dim in quantiles.dims[1:]]
    labels = itertools.product(*(quantiles[dim].values.tolist() for dim in dims))
    lower, median, upper = quantiles.values.reshape(3, -1)
    rows = np.arange(len(median))
    axes.hlines(rows, lower, upper, color=style.COLOURS[0])
    axes.plot(median, rows, "o", color=style.COLOURS[0], markersize=4)
    axes.set_yticks(rows, [style.series_label(dict(zip(dims, label, strict=True))) for label in labels])
    axes.tick_params(axis="y", length=0, labelsize=min(8, 130 / len(rows)))
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=4)
    axes.margins(x=0.08)
