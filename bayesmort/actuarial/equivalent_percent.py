"""The percentage of a standard table that gives a book's annuities."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.actuarial.valuation import Basis, RatesMet, annuity, streams_of
from bayesmort.demography.annuities import Payments
from bayesmort.demography.streams import Mortality, Valuer
from bayesmort.forecast.base_tables import PERCENT_RANGE
from bayesmort.forecast.blocks import SeriesLabel
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import age_grid

# Straight lines between these, on log scales, are within 0.02 of a percentage point near 100.
_PERCENTS = np.geomspace(*PERCENT_RANGE, 101)


def percent_of_table(
    book: Basis, table: Projection, age: int, nations: Mapping[tuple[int, int], SeriesLabel]
) -> xr.DataArray:
    """(chain, draw, population, sex). The `table` has the same national draws, and `nations` each group's series."""
    values, age = annuity(book, age, Payments()), age_grid(table).starting_age(age)
    met = RatesMet(replace(book, projection=table), [(age, None)])
    valuer = Valuer(streams_of(Payments()), met.curve)

    def at_each_percent(life: Mortality) -> np.ndarray:
        return np.array([valuer.value(life.times(percent / 100)) for percent in _PERCENTS])

    curves, found = met.map(at_each_percent, age, {"percent": _PERCENTS}), np.empty(values.shape)
    for (row, column), (population, sex) in nations.items():
        curve, target = (
            np.log(curves.sel(population=population, sex=sex).values),
            np.log(values.values[..., row, column, None]),
        )
        above = (curve > target).sum(axis=-1, keepdims=True)
        if above.min() == 0 or above.max() == _PERCENTS.size:
            raise BayesmortError(
                f"No percentage of this table from {PERCENT_RANGE[0]} to {PERCENT_RANGE[1]} gives the book's annuity "
                f"at age {age}. Check the table's unit, or choose a lower age."
            )
        high, low = (np.take_along_axis(curve, at, -1) for at in (above - 1, above))
        position = above - (target - low) / (high - low)
        found[..., row, column] = np.exp(np.interp(position[..., 0], np.arange(_PERCENTS.size), np.log(_PERCENTS)))
    return values.copy(data=found).rename("percent")
