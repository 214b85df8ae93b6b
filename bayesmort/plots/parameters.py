"""A model's parameters with their bands, and its period and cohort terms with their fans."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmort._dimensions import DRAW_DIMS, SERIES_DIMS
from bayesmort.plots import fans, style

_AXIS_LABELS = {"year": "Year", "cohort": "Year of birth", "age": "Age"}
_MOST_PANELS_AMONG_OTHERS, _MOST_PANELS_ALONE = 4, 16
_COMMON = "#3a4350"


def curve_dim(variable: xr.DataArray) -> str | None:
    """The dim along which a variable is drawn as a curve, if it has one."""
    return next((dim for dim in _AXIS_LABELS if dim in variable.dims), None)


@style.styled
def parameter_chart(
    variables: Mapping[str, xr.DataArray],
    earlier: Mapping[str, xr.DataArray],
    title: str,
    subtitle: str,
    levels: fans.Probabilities,
) -> Figure:
    """A panel for each variable, with its series in colours, after any `earlier` part of the same name."""
    levels = fans.checked_levels(levels)
    most = _MOST_PANELS_ALONE if len(variables) == 1 else _MOST_PANELS_AMONG_OTHERS
    shown = [(name, part) for name, draws in variables.items() for part in _parts(draws, most)]
    curves = [draws for draws in variables.values() if curve_dim(draws)]
    series = {tuple(one.items()): one for draws in curves for one in style.selections(draws) if one}
    looks, legend = _series_looks(sorted(series.values(), key=len, reverse=True))
    if all(len(style.selections(draws)) > 1 for draws in curves):
        levels = levels[-1:]

    figure, grid = style.panels(len(shown))
    first_panels: dict[str, Axes] = {}
    for axes, (name, part) in zip(grid, shown, strict=True):
        draws, along = variables[name].sel(part), curve_dim(variables[name])
        common = " (common)" * bool(series and set(draws.dims) == {*DRAW_DIMS, along})
        axes.set_title(", ".join([name, *(f"{dim.replace('_', ' ')} {label}" for dim, label in part.items())]) + common)
        if (first := first_panels.setdefault(name, axes)) is not axes:
            axes.sharey(first)
        if along:
            _draw_curves(axes, draws, earlier[name].sel(part) if name in earlier else None, looks, levels)
            axes.set_xlabel(_AXIS_LABELS[along])
        else:
            ends = fans.bands(draws, levels[-1:])
            names = list(map(style.name_of, style.selections(ends, map(str, ends.dims[1:]))))
            fans.draw_intervals(axes, names, ends.values.reshape(3, -1).T, style.COLOURS[0])
            axes.tick_params(axis="y", labelsize=min(8, 130 / len(names)))
            axes.locator_params(axis="x", nbins=4)
    if any(fans.draw_count(draws) > 1 for draws in curves):
        legend = fans.fan_legend(levels, style.MUTED if legend else style.COLOURS[0]) | legend
    return style.finish(figure, title, subtitle, legend=legend)


def _parts(draws: xr.DataArray, most: int) -> list[dict[str, Any]]:
    """A curve's further dim, such as `cluster`, gets a panel for each label, or for some evenly spaced ones."""
    along = curve_dim(draws)
    further = [str(dim) for dim in draws.dims if along and dim not in (*DRAW_DIMS, *SERIES_DIMS, along)]
    parts = style.selections(draws, further)
    # Every cluster is a finding, whereas neighbouring spline coefficients look alike.
    count = len(parts) if further == ["cluster"] else min(len(parts), most)
    return [parts[index] for index in np.linspace(0, len(parts) - 1, count).round().astype(int)]


def _series_looks(series: Sequence[Mapping[str, str]]) -> tuple[dict[object, dict[str, Any]], style.Legend]:
    """The colour and dashes of each series, by its items, and their legend. Of many, the sexes differ by dashes."""
    many = len(series) > len(style.COLOURS)
    hues = [one.get("population", "") if many else style.name_of(one) or "total" for one in series]
    named = list(dict.fromkeys(filter(None, hues)))
    palette = dict(zip(named, style.colours(len(named)), strict=True))
    dashes = dict(zip(dict.fromkeys(one["sex"] for one in series if many and "sex" in one), ["-", "--"], strict=False))
    looks: dict[object, dict[str, Any]] = {(): {"colour": _COMMON if len(series) > 1 else style.COLOURS[0]}}
    for one, hue in zip(series, hues, strict=True):
        looks[*one.items()] = {"colour": palette.get(hue, _COMMON), "linestyle": dashes.get(one.get("sex", ""), "-")}
    legend = style.keys(palette if 1 < len(palette) <= style.MAX_PANELS else {}, linewidth=3)
    for sex in dashes if len(dashes) > 1 else ():
        legend |= style.keys({sex: style.MUTED}, linestyle=dashes[sex])
    return looks, legend


def _draw_curves(
    axes: Axes,
    draws: xr.DataArray,
    earlier: xr.DataArray | None,
    looks: Mapping[object, dict[str, Any]],
    levels: Sequence[float],
) -> None:
    series = style.selections(draws)
    # Overlapping fans of several shades cannot be told apart.
    levels = levels[-1:] if len(series) > 1 else levels
    weight = {"strength": min(1.0, 1.6 / np.sqrt(len(series) + 1)), "linewidth": 1.1 if len(series) > 4 else 1.5}
    for one in series:
        after = None if earlier is None else fans.bands(earlier.sel(one), levels)
        fans.draw_fan(axes, fans.bands(draws.sel(one), levels), after=after, **looks[*one.items()], **weight)
