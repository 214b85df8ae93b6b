"""The one look of every figure, and the grid of panels that they share.

A plotting function is decorated with `styled`, gets its axes from `panels` or `series_panels`, and ends in `finish`.
"""

import contextlib
import io
import itertools
import logging
import math
import sys
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib import font_manager, rcsetup, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy
from matplotlib.typing import ColorType

from bayesmort._dimensions import SERIES_DIMS
from bayesmort._errors import BayesmortError

type Legend = dict[str, Artist]

INK = "#22262b"
MUTED = "#626a73"
# Neighbours stay apart under the common kinds of colour blindness.
COLOURS = ("#1f64a8", "#d1580f", "#0b8f6b", "#a8479a", "#c79a00", "#4aa8dc", "#7a4f2a", "#5b5f66")
_FURTHER_COLOURS = ("#b3202c", "#7fb13a", "#5a3fb0", "#ec7fa9", "#17c0b4", "#f2a65a", "#0d2f5c", "#a9a3dc")
MAX_PANELS = 60
# Round numbers that lie about evenly in a decade, from the densest.
_LOG_STEPS = ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))

_CHINESE_FONTS = (
    "Noto Sans CJK SC", "Noto Sans CJK TC", "Noto Sans CJK JP", "Noto Sans SC", "Noto Sans TC", "Source Han Sans SC",
    "Source Han Sans CN", "Microsoft YaHei", "Microsoft JhengHei", "SimHei", "PingFang SC", "Hiragino Sans GB",
    "Heiti TC", "WenQuanYi Micro Hei", "WenQuanYi Zen Hei", "Droid Sans Fallback", "Arial Unicode MS", "SimSun",
    "Noto Serif CJK SC", "Noto Serif CJK JP", "AR PL UMing CN",
)  # fmt: skip

_LOOK = {
    "font.size": 9,
    "text.color": INK,
    # A label with dollars in it stays text.
    "text.parse_math": False,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titlepad": 5,
    "axes.labelcolor": MUTED,
    "axes.edgecolor": "#b4bac1",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0.02,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
    "grid.color": "#e9ecef",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.columnspacing": 1.4,
    "legend.handlelength": 1.6,
    **{f"{axis}tick.color": "#b4bac1" for axis in "xy"},
    **{f"{axis}tick.labelcolor": MUTED for axis in "xy"},
    **{f"{axis}tick.labelsize": 8 for axis in "xy"},
}
# What the look resets to matplotlib's defaults, so that a user's theme cannot half apply.
_RESET = ("axes.", "figure.facecolor", "font.", "grid.", "legend.", "lines.", "patch.", "text.", "xtick.", "ytick.")


def _is_not_about_a_chinese_weight(record: logging.LogRecord) -> bool:
    """Some Chinese fonts have no bold, which Matplotlib would report for a title in any language."""
    message = record.getMessage()
    return not ("font weight" in message and any(name in message for name in _CHINESE_FONTS))


def _font_families() -> list[str]:
    """DejaVu Sans, then a font for the Chinese characters that it lacks, if one is installed."""
    manager = font_manager.fontManager
    if not any(font.name in _CHINESE_FONTS for font in manager.ttflist):
        # Matplotlib's cache of fonts misses any that were installed after it was made.
        for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
            with contextlib.suppress(OSError, RuntimeError, ValueError):
                manager.addfont(path)
    installed = {font.name for font in manager.ttflist}
    logging.getLogger(font_manager.__name__).addFilter(_is_not_about_a_chinese_weight)
    return ["DejaVu Sans", *[name for name in _CHINESE_FONTS if name in installed][:1]]


_SETTINGS: Any = {key: value for key, value in mpl.rcParamsDefault.items() if key.startswith(_RESET)} | _LOOK
# A function that it decorates runs in the package's look, and leaves the user's rcParams as they were.
styled = mpl.rc_context(_SETTINGS | {"font.family": _font_families()})


class _Figure(Figure):
    """A figure unknown to pyplot: a notebook shows it once, as a cell's value, and it is freed like any object."""

    # Ticks are made as late as drawing, and read the settings then.
    @styled
    def draw(self, renderer: RendererBase) -> None:
        super().draw(renderer)

    def savefig(self, fname: Any, **kwargs: Any) -> None:
        if mpl.rcParams["savefig.dpi"] == "figure":
            kwargs.setdefault("dpi", 200)
        super().savefig(fname, **kwargs)

    def show(self, warn: bool = True) -> None:
        """Display the figure in a notebook, or open it in a window."""
        ipython = sys.modules.get("IPython")
        if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
            ipython.display.display(self)
            return
        from matplotlib import pyplot

        # Pyplot builds its window around whatever this returns.
        adopt: Any = lambda **_: self  # noqa: E731
        pyplot.figure(FigureClass=adopt)
        pyplot.show()

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=self.dpi)
        return image.getvalue()


def colours(count: int) -> list[ColorType]:
    """`count` different colours."""
    distinct: list[ColorType] = [*COLOURS, *_FURTHER_COLOURS]
    if count <= len(distinct):
        return distinct[:count]
    return list(mpl.colormaps["turbo"](np.linspace(0.04, 0.96, count)))


def keys(colours: Mapping[str, ColorType], **look: Any) -> Legend:
    """A line of each colour, under its label."""
    return {label: Line2D([], [], color=colour, **look) for label, colour in colours.items()}


def selections(array: xr.DataArray | xr.Dataset, dims: Iterable[str] = SERIES_DIMS) -> list[dict[str, Any]]:
    """The `sel` arguments of each combination of labels; one empty selection where the array has none of the dims."""
    dims = [dim for dim in dims if dim in array.dims]
    labels = itertools.product(*(array[dim].values.tolist() for dim in dims))
    return [dict(zip(dims, label, strict=True)) for label in labels]


def name_of(selection: Mapping[str, object]) -> str:
    """Such as "DNK, female"; the sex "total" goes unsaid."""
    return ", ".join(str(label) for dim, label in selection.items() if label != "" and (dim, label) != ("sex", "total"))


def by_series[T: (xr.DataArray, xr.Dataset)](array: T) -> T:
    """With population and sex folded into the dim `series`."""
    names = [name_of(one) for one in selections(array["population"].broadcast_like(array["sex"]))]
    return array.stack(series=SERIES_DIMS, create_index=False).drop_vars(SERIES_DIMS).assign_coords(series=names)


def new_figure(width: float, height: float) -> Figure:
    """An empty figure with this much room, in inches, below the heading that `finish` adds."""
    figure = _Figure(figsize=(width, height), dpi=110, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def panels(
    count: int, *, columns: int | None = None, sharex: bool = False, sharey: bool | Literal["row"] = False
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, filled row by row."""
    if count > MAX_PANELS:
        raise BayesmortError(
            f"This figure would have {count} panels, and more than {MAX_PANELS} cannot be read. "
            "Choose fewer series, with population= or sex=."
        )
    if columns is None:
        columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4 if count <= 24 else 6
    rows = math.ceil(count / columns)
    width, height = {1: (7.2, 3.9), 2: (4.3, 3.4), 3: (3.4, 2.9)}.get(columns, (2.9, 2.6))
    figure = new_figure(width * columns, height * rows * (1 if rows == 1 else 0.76))
    grid = list(figure.subplots(rows, columns, sharex=sharex, sharey=sharey, squeeze=False).flat)
    for unused in grid[count:]:
        unused.remove()
    for axes in grid[:count]:
        axes.tick_params(labelbottom=True)
    return figure, grid[:count]


def series_panels(
    array: xr.DataArray, rows: str = "", *, sharey: bool = True
) -> tuple[Figure, list[tuple[Axes, dict[str, Any]]]]:
    """A titled panel for each series, with its `sel` arguments. Each label of the dim `rows` has a row and a scale."""
    series = selections(array)
    shown = [one | row for row in selections(array, [rows]) for one in series]
    if len(shown) == len(series):
        # An even number of columns keeps the sexes of a population side by side.
        columns = 4 if array.sizes.get("sex") == 2 and 6 <= len(series) <= 8 else None
        figure, grid = panels(len(shown), columns=columns, sharex=True, sharey=sharey)
    elif len(series) == 1:
        figure, grid = panels(len(shown), sharex=True)
    else:
        figure, grid = panels(len(shown), columns=len(series), sharex=True, sharey="row")
    for axes, one in zip(grid, shown, strict=True):
        axes.set_title(name_of(one))
    return figure, list(zip(grid, shown, strict=True))


class _LogTicks(ticker.LogLocator):
    """Round numbers at any span: fans often cover less than a decade, where matplotlib's own leave one tick or none."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        if low <= 0 or high / low < 2.5:
            return ticker.MaxNLocator(8, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
        choices = [[tick for tick in np.outer(decades, steps).flat if low <= tick <= high] for steps in _LOG_STEPS]
        return next((ticks for ticks in choices if len(ticks) <= 8), choices[-1][::2])


def percent(share: float, _position: object = None) -> str:
    """0.995 as "99.5%", in a sentence or on an axis."""
    return f"{100 * round(share, 9) + 0.0:.6g}%".replace("-", "−")


def _plain_decimal(value: float, _position: float) -> str:
    return np.format_float_positional(value, 6, fractional=False, trim="-")


def log_scale(axes: Axes) -> None:
    """Make the y axis logarithmic, labelled with plain decimals."""
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(_LogTicks())
    axes.yaxis.set_major_formatter(_plain_decimal)
    axes.yaxis.set_minor_locator(ticker.NullLocator())


def whole_ticks(axes: Axes, axis: Literal["x", "both"] = "x") -> None:
    """Tick years and ages at round whole numbers only."""
    axes.locator_params(axis, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)


def finish(
    figure: Figure, title: str, subtitle: str = "", *, xlabel: str = "", ylabel: str = "", legend: Legend | None = None
) -> Figure:
    """Add the heading, the labels of the outer axes and a legend below."""
    width, height = figure.get_size_inches()
    _label_outer_axes(figure, xlabel, ylabel)
    if legend:
        entries = [0.47 + 0.07 * len(label) for label in legend]
        rows = 1 if sum(entries) < width else math.ceil(len(legend) / max(1, int(width / max(entries))))
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=math.ceil(len(legend) / rows))
        height += 0.1 + 0.2 * rows
    title_lines = textwrap.wrap(title, int(width * 9))
    subtitle_lines = textwrap.wrap(subtitle, int(width * 14))
    title_depth = 0.14 + 0.22 * len(title_lines)
    heading = title_depth + 0.16 * len(subtitle_lines) + 0.04
    figure.set_size_inches(width, height + heading)

    def from_corner(depth: float) -> dict[str, Any]:
        return {"transform": offset_copy(figure.transFigure, figure, 0.1, -depth), "ha": "left", "va": "top"}

    figure.suptitle("\n".join(title_lines), x=0, y=1, size=12, weight="bold", **from_corner(0.12))
    figure.text(0, 1, "\n".join(subtitle_lines), color=MUTED, **from_corner(title_depth))
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.06, rect=(0, 0, 1, height / (height + heading)))
    return figure


def _label_outer_axes(figure: Figure, xlabel: str, ylabel: str) -> None:
    places = {axes: spec for axes in figure.axes if (spec := axes.get_subplotspec()) is not None}
    lowest = {spec.colspan.start: axes for axes, spec in places.items()}
    for axes, spec in places.items():
        if xlabel and lowest[spec.colspan.start] is axes:
            axes.set_xlabel(xlabel)
        if ylabel and spec.is_first_col():
            axes.set_ylabel(ylabel)
