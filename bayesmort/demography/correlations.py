"""How closely each age's mortality moves with life expectancy."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError

_FEWEST_YEARS = 3


def correlation_table(table: xr.Dataset, life_expectancy: object = None, *, log: bool = False) -> pd.DataFrame:
    """Correlations over the years of a period life table's m, q and d with life expectancy at its first age."""
    expectancy = table["ex"].isel(age=0, drop=True) if life_expectancy is None else _published(life_expectancy, table)
    correlations = {}
    for name in ("mx", "qx", "dx"):
        column, other = xr.broadcast(table[name].drop_vars("width"), expectancy)
        if log:
            column, other = (xr.apply_ufunc(np.log, x.where(x > 0)) for x in (column, other))
        both = column.notnull() & other.notnull()
        # A column that never varies, such as q in the open group, has no correlation.
        usable = (both.sum("year") >= _FEWEST_YEARS) & (
            column.fillna(-np.inf).max("year") > column.fillna(np.inf).min("year")
        )
        correlations[name] = xr.corr(column.where(usable), other.where(usable), "year")
    return xr.Dataset(correlations).to_dataframe(("population", "sex", "age")).reset_index()


def _published(values: object, table: xr.Dataset) -> xr.DataArray:
    if isinstance(values, pd.Series) and values.index.is_unique:
        values = (values if values.index.nlevels > 1 else values.rename_axis("year")).to_xarray()
    if not (isinstance(values, xr.DataArray) and "year" in values.indexes and values.dtype.kind in "iuf"):
        raise BayesmortError("life_expectancy must be a pandas Series or an xarray DataArray with one number a year.")
    for dim in set(values.dims) - {"year"}:
        if dim not in ("population", "sex") or not np.isin(table[dim], values[dim]).all():
            raise BayesmortError(f"life_expectancy's {dim} does not match the data's. Give it for the same series.")
    if np.isin(table["year"], values["year"]).sum() < _FEWEST_YEARS:
        raise BayesmortError(f"life_expectancy must share at least {_FEWEST_YEARS} years with the data.")
    return values.reset_coords(drop=True).reindex({dim: table[dim] for dim in values.dims})
