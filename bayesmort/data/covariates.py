"""Covariates by population and year."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def covariate_array(name: str, source: Any, populations: np.ndarray) -> xr.DataArray:
    """The covariate over (population, year), NaN where the source has no value."""
    frame = pd.DataFrame(source).pivot(index="population", columns="year", values=name).reindex(populations)
    coords = {"population": populations, "year": frame.columns.to_numpy(dtype=np.int64)}
    return xr.DataArray(frame.to_numpy(dtype=float), coords, ("population", "year"), name)
