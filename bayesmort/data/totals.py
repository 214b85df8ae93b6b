"""The counts of populations or sexes taken together."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import CELL_DIMS
from bayesmort.data.panel import MortalityData, panel_of
from bayesmort.demography.ages import AgeGrid

TOTAL = "total"


def known_exposure(data: MortalityData) -> xr.DataArray:
    """Like `data.exposure`, but zero where nobody was alive: only what is missing is NaN."""
    return data.exposure if data.rates_alone else xr.DataArray(data.arrays.exposure, data.arrays.labels, CELL_DIMS)


def in_years(exposure: xr.DataArray, years: np.ndarray) -> xr.DataArray:
    """In any years. One that is missing takes the last known before it, or else the first; with none it is zero."""
    rows = pd.DataFrame(exposure.values.reshape(-1, exposure.sizes["year"])).ffill(axis=1).bfill(axis=1).fillna(0)
    filled = exposure.copy(data=rows.to_numpy().reshape(exposure.shape))
    return filled.sel(year=years, method="nearest").assign_coords(year=years)


def exposure_weights(data: MortalityData, years: np.ndarray, exposure: xr.DataArray | None = None) -> xr.DataArray:
    """The data's exposure, or this one, `in_years`. At zero, series weigh by size, and ages as in a life table."""
    filled, grid = in_years(known_exposure(data) if exposure is None else exposure, years), AgeGrid.of(data.age_widths)
    typical = xr.DataArray(np.exp(-np.exp((grid.midpoints - 88) / 10)) * np.minimum(grid.widths, 10), dims="age")
    return filled + 1e-16 * (1 + filled.sum(["age", "year"])) * typical


def total_data(data: MortalityData, labels: np.ndarray, sexes: bool) -> MortalityData:
    """A population for each of the populations' `labels`, in order of appearance. A cell is masked where a part is.

    It keeps the groupings in which these nest.
    """
    # Rates alone cannot be summed.
    data = data.masked(np.array(data.rates_alone))
    members = {name: labels == name for name in labels.tolist()}
    both = sexes and data.arrays.labels["sex"].size > 1

    def summed(counts: np.ndarray) -> np.ndarray:
        counts = np.stack([counts[own].sum(axis=0) for own in members.values()])
        return counts.sum(axis=1, keepdims=True) if both else counts

    of_members = pd.DataFrame(data.arrays.own_groups(), range(labels.size)).groupby(labels)
    groups = of_members.first().loc[:, (of_members.nunique() == 1).all()].to_dict()
    sex = np.array([TOTAL]) if both else data.arrays.labels["sex"]
    arrays = data.arrays.mapped(summed, population=np.array(list(members)), sex=sex)
    return panel_of(arrays.but(groups=groups, covariates={}, balanced=False, reference=None))
