"""Directly age-standardised death rates, as statistical offices publish them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.demography.ages import OLDEST_AGE, AgeGrid
from bayesmort.demography.arguments import one_of

type Standard = str | Mapping[int, float] | pd.Series

# By each group's lower bound; the last is open.
_STANDARDS = {
    # Eurostat (2013), Revision of the European Standard Population.
    "ESP2013": pd.Series(
        [10, 40, 55, 55, 55, 60, 60, 65, 70, 70, 70, 70, 65, 60, 55, 50, 40, 25, 15, 8, 2], [0, 1, *range(5, 100, 5)]
    ),
    # Ahmad and others (2001), Age Standardization of Rates: a New WHO Standard.
    "WHO": pd.Series(
        [886, 869, 860, 847, 822, 793, 761, 715, 659, 604, 537, 455, 372, 296, 221, 152, 91, 44, 15, 4, 0.5],
        range(0, 105, 5),
    ),
}


def standard_weights(standard: Standard, grid: AgeGrid, exposure: xr.DataArray) -> xr.DataArray:
    """Weights like `exposure` that sum to 1 over the grid's ages. NaN where a group of the standard has no exposure.

    Within one of the standard's groups the ages weigh by their exposure, which gives the group's own crude rate.
    """
    sizes = _checked(standard)
    bounds, ages = sizes.index.to_numpy(int), np.arange(OLDEST_AGE + 1)
    by_year = np.zeros(ages.size)
    by_year[bounds[0] : bounds[-1] + 1] = np.repeat(sizes / (widths := np.append(np.diff(bounds), 1)), widths)
    own = ((ages >= grid.ages[:, None]) & (ages < (grid.ages + grid.widths)[:, None])) @ by_year
    if not own.any():
        raise BayesmortError(f"The standard has nobody at the ages {grid.label(0)} to {grid.label(-1)}.")
    groups = np.searchsorted(bounds, grid.ages, side="right")
    together, known = groups[:, None] == groups, exposure.transpose(..., "age").fillna(0)
    wanted, seen = own @ together / own.sum(), known.values @ together
    shares = np.divide(known.values, seen, out=np.full(seen.shape, np.nan), where=seen > 0)
    return known.copy(data=np.where(wanted > 0, shares * wanted, 0)).transpose(*exposure.dims)


def standardised(rates: xr.DataArray, weights: xr.DataArray, standard: Standard, grid: AgeGrid) -> xr.DataArray:
    total = (rates * weights).where(weights != 0, 0).sum("age", skipna=False).rename("standardised_rate")
    name = standard if isinstance(standard, str) else "given"
    return total.drop_attrs().assign_attrs(standard=name, ages=f"{grid.label(0)} to {grid.label(-1)}")


def _checked(standard: Standard) -> pd.Series:
    if isinstance(standard, str):
        return _STANDARDS[one_of("standard population", standard, _STANDARDS)]
    try:
        sizes = (standard.to_series() if isinstance(standard, xr.DataArray) else pd.Series(standard)).astype(float)
        ages = sizes.index.to_numpy(float)
    except (TypeError, ValueError):
        ages = np.array([np.nan])
    known = isinstance(standard, Mapping | pd.Series | xr.DataArray) and np.isin(ages, range(OLDEST_AGE + 1)).all()
    if not (known and sizes.size and sizes.index.is_unique and np.isfinite(sizes).all() and (sizes >= 0).all()):
        raise BayesmortError(
            "A standard is 'ESP2013', 'WHO', or the people in each age group by its lower bound, as in "
            "{0: 160, 15: 650, 65: 190}. The last group is open."
        )
    return sizes.sort_index()
