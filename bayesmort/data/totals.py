"""The counts of populations or sexes taken together."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import CELL_DIMS
from bayesmort.data.panel import MortalityData

TOTAL = "total"


def known_exposure(data: MortalityData) -> xr.DataArray:
    """Like `data.exposure`, but zero where nobody was alive: only what is missing is NaN."""
    return data.exposure if data.rates_alone else xr.DataArray(data._exposure, data._labels, CELL_DIMS)


def in_years(exposure: xr.DataArray, years: np.ndarray) -> xr.DataArray:
    """In any years. One that is missing takes the last known before it, or else the first; with none it is zero."""
    rows = pd.DataFrame(exposure.values.reshape(-1, exposure.sizes["year"])).ffill(axis=1).bfill(axis=1).fillna(0)
    filled = exposure.copy(data=rows.to_numpy().reshape(exposure.shape))
    return filled.sel(year=years, method="nearest").assign_coords(year=years)


def total_data(data: MortalityData, labels: np.ndarray, sexes: bool) -> MortalityData:
    """A population for each of the populations' `labels`, in order of appearance. A cell is masked where a part is.

    It keeps the groupings in which these nest.
    """
    # Rates alone cannot be summed.
    data = data.masked(np.array(data.rates_alone))
    members = {name: labels == name for name in labels.tolist()}
    both = sexes and data._labels["sex"].size > 1

    def summed(counts: np.ndarray) -> np.ndarray:
        counts = np.stack([counts[own].sum(axis=0) for own in members.values()])
        return counts.sum(axis=1, keepdims=True) if both else counts

    groups = {
        grouping: {name: str(of.values[own][0]) for name, own in members.items()}
        for grouping, of in data.groups.items()
        if all(np.unique(of.values[own]).size == 1 for own in members.values())
    }
    own = data._labels | {"population": np.array(list(members))} | ({"sex": np.array([TOTAL])} if both else {})
    return data._mapped(summed)._replace(_labels=own, _groups=groups, _covariates={}, _balanced=False, _reference=None)
