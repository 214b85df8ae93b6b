"""Several models' death rates by age, in one year."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayesmort.plots import fans, style

_MOST_SERIES_WITH_RATIOS = 4


@style.styled
def age_profile_chart(
    rates: Mapping[str, xr.DataArray], observed: xr.DataArray | None, title: str, level: float
) -> Figure:
    """Overlay draws (chain, draw, population, sex, age) that have the same series, though perhaps not the same ages.

    Models nearly coincide on a log scale, so a few series also get a panel of ratios to the first model's median.
    """
    levels, models = fans.checked_levels(level)[-1:], pd.Index(rates, name="model")
    each = [fans.bands(draws, levels) for draws in rates.values()]
    bands = xr.concat(each, models, join="outer").sel(population=each[0]["population"], sex=each[0]["sex"])
    uncertain = any(fans.draw_count(draws) > 1 for draws in rates.values())
    subtitle = f"{'Medians and intervals are for' if uncertain else 'Point estimates of'} the underlying rate."
    if len(rates) > 1 and len(style.selections(bands)) <= _MOST_SERIES_WITH_RATIOS:
        base = bands.isel(model=0, quantile=1, drop=True)
        units = xr.concat([xr.ones_like(base), base], pd.Index(["", f"relative to {models[0]}"], name="row"))
        bands, observed = bands / units, None if observed is None else observed / units
    ylabel = "Death rate (log scale)"
    figure = fans.fan_chart(
        bands, levels, title, subtitle, ylabel, rows="row", hue="model", observed=observed, log=True
    )
    if "row" in bands.dims:
        figure.axes[len(figure.axes) // 2].set_ylabel("Ratio (log scale)")
    return figure
