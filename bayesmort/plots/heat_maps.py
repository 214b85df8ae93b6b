"""Residuals and improvement as heat maps of age by year."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayesmort.plots import style


@style.styled
def residual_map(residuals: xr.DataArray, widths: xr.DataArray, title: str) -> Figure:
    figure = _heat_maps(residuals, widths, "RdBu_r", max(3, np.ceil(_size(residuals, 0.99))), label="Deviance residual")
    subtitle = "Red: more deaths than fitted. Blue: fewer. Diagonal streaks are cohort effects."
    subtitle += " Grey: not fitted." * bool(residuals.isnull().any())
    return style.finish(figure, title, subtitle, xlabel="Year", ylabel="Age")


@style.styled
def improvement_map(
    improvement: xr.DataArray, widths: xr.DataArray, window: int, last_fitted: int, observed: bool, name: str
) -> Figure:
    """With the join to the forecast marked."""
    label = "Improvement on the year before" if window == 1 else f"Improvement a year, over {window} years"
    limit = max(_size(improvement, 0.95 if observed else 0.98), 1e-4)
    figure = _heat_maps(improvement, widths, "RdBu", limit, label=label, format=style.percent)
    subtitle = "Observed" if observed else "Median of the fitted rates"
    if improvement["year"][-1] > last_fitted:
        subtitle += ", then the median forecast from the dashed line"
        for axes in figure.axes[:-1]:
            axes.axvline(last_fitted + 0.5, color=style.INK, linewidth=0.8, linestyle=(0, (4, 2)))
    title = f"Mortality improvement by age and year, by {name}"
    return style.finish(figure, title, f"{subtitle}. Blue is falling mortality.", xlabel="Year", ylabel="Age")


def _size(values: xr.DataArray, probability: float) -> float:
    sizes = np.abs(values.values[np.isfinite(values.values)])
    return float(np.quantile(sizes, probability)) if sizes.size else 0


def _heat_maps(values: xr.DataArray, widths: xr.DataArray, shades: str, limit: float, **bar: Any) -> Figure:
    """A panel for each series, on one scale about zero. Age groups and gaps are true to scale, and NaN is grey."""
    starts, spans = values["age"].values, widths.sel(age=values["age"]).values.astype(float)
    if np.isinf(spans[-1]):
        spans[-1] = spans[-2] if len(spans) > 1 else 1
    first, last = values["year"].values[[0, -1]]
    ages, years = np.arange(starts[0], starts[-1] + spans[-1] + 1), np.arange(first, last + 2)
    group = np.searchsorted(starts, ages[:-1], side="right") - 1
    values = values.isel(age=group).where(xr.DataArray(ages[:-1] < (starts + spans)[group], dims="age"))
    figure, panels = style.series_panels(values)
    for axes, series in panels:
        cells = values.sel(series).reindex(year=years[:-1]).transpose("age", "year").values
        mesh = axes.pcolormesh(years - 0.5, ages - 0.5, cells, cmap=shades, vmin=-limit, vmax=limit, rasterized=True)
        axes.grid(False)
        axes.set_facecolor("#c9cdd2")
        style.whole_ticks(axes, "both")
    bar |= {"extend": "both", "pad": 0.015, "aspect": 24, "shrink": min(1.0, 3.2 / figure.get_figheight())}
    figure.colorbar(mesh, ax=figure.axes, **bar).outline.set_visible(False)
    return figure
