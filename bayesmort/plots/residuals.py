"""Residuals as a heat map of age by year."""

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayesmort.plots import style

_SMALLEST_LIMIT = 3.0


@style.styled
def residual_map(residuals: xr.DataArray, age_widths: xr.DataArray, *, title: str) -> Figure:
    """A panel for each series of `residuals` (population, sex, age, year), on one scale; NaN cells are grey."""
    residuals = _on_single_ages_and_years(residuals, age_widths)
    sizes = np.abs(residuals.values[np.isfinite(residuals.values)])
    limit = max(_SMALLEST_LIMIT, np.ceil(np.quantile(sizes, 0.99))) if sizes.size else _SMALLEST_LIMIT
    shades = mpl.colormaps["RdBu_r"].with_extremes(bad="#c9cdd2")

    figure, pairs = style.series_panels(residuals)
    for axes, series in pairs:
        cells = residuals.sel(series).transpose("age", "year")
        mesh = axes.pcolormesh(
            cells["year"].values[0] + np.arange(cells.sizes["year"] + 1) - 0.5,
            cells["age"].values[0] + np.arange(cells.sizes["age"] + 1) - 0.5,
            cells.values,
            cmap=shades,
            vmin=-limit,
            vmax=limit,
            rasterized=True,
        )
        axes.grid(False)
        style.whole_ticks(axes, "x")
        style.whole_ticks(axes, "y")
    grid = [axes for axes, _ in pairs]
    shrink = min(1.0, 3.2 / figure.get_figheight())
    bar = figure.colorbar(mesh, ax=grid, label="Deviance residual", extend="both", pad=0.015, aspect=24, shrink=shrink)
    bar.outline.set_visible(False)
    subtitle = "Red: more deaths than fitted. Blue: fewer. Diagonal streaks are cohort effects."
    if residuals.isnull().any():
        subtitle += " Grey: not fitted."
    return style.finish(figure, title, subtitle, xlabel="Year", ylabel="Age")


def _on_single_ages_and_years(residuals: xr.DataArray, age_widths: xr.DataArray) -> xr.DataArray:
    """Each age group repeated over its ages, and NaN in gaps, so that both axes are true to scale."""
    starts, years = residuals["age"].values, residuals["year"].values
    widths = age_widths.sel(age=starts).values.astype(float)
    if np.isinf(widths[-1]):
        widths[-1] = widths[-2] if len(widths) > 1 else 1
    group = np.repeat(np.arange(len(starts)), widths.astype(int))
    ages = np.concatenate([start + np.arange(int(width)) for start, width in zip(starts, widths, strict=True)])
    spread = residuals.isel(age=group).assign_coords(age=ages)
    return spread.reindex(age=np.arange(ages[0], ages[-1] + 1), year=np.arange(years[0], years[-1] + 1))
