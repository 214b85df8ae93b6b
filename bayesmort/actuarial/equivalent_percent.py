"""The percentage of a standard table that gives a book's annuities."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.actuarial.annuities import annuity, streams_of, to_each_life
from bayesmort.actuarial.valuation import Basis
from bayesmort.demography.annuities import Payments
from bayesmort.forecast.base_tables import PERCENT_RANGE
from bayesmort.forecast.blocks import SeriesLabel
from bayesmort.forecast.projection import Projection

# Straight lines between these, on log scales, are within 0.02 of a percentage point near 100.
_PERCENTS = np.geomspace(*PERCENT_RANGE, 101)


def percent_of_table(
    book: Basis, table: Projection, age: int, nations: Mapping[tuple[int, int], SeriesLabel]
) -> xr.DataArray:
    """(chain, draw, population, sex). The `table` has the same national draws, and `nations` each group's series."""
    values = annuity(book, age, Payments())
    curves = to_each_life(replace(book, projection=table), streams_of(Payments()), [age], _PERCENTS).isel(age=0)
    found, interpolated = np.empty(values.shape), np.vectorize(np.interp, signature="(),(n),(n),(),()->()")
    for group, series in nations.items():
        own, curve = -np.log(values.values[..., *group]), -np.log(curves.loc[:, :, *series].values)
        found[..., *group] = np.exp(interpolated(own, curve, np.log(_PERCENTS), np.nan, np.nan))
    if np.isnan(found).any():
        raise BayesmortError(
            f"No percentage of this table from {PERCENT_RANGE[0]} to {PERCENT_RANGE[1]} gives the book's annuity "
            f"at age {age}. Check the table's unit, or choose a lower age."
        )
    return values.copy(data=found).rename("percent")
