"""A published basis: a base table of q, and a scale of yearly improvements."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import CELL_DIMS, DRAW_DIMS, runs
from bayesmort._errors import BayesmortError, whole_number
from bayesmort.demography.ages import OLDEST_AGE
from bayesmort.demography.old_age import fading
from bayesmort.forecast.base_columns import Column, columns_by_age
from bayesmort.forecast.base_tables import BaseTable, Percent, ScaledTable, TableFile, as_frame, by_sex
from bayesmort.forecast.blocks import in_blocks
from bayesmort.forecast.projection import Projection
from bayesmort.io.readers import labels
from bayesmort.io.readers.options import Options

type Improvements = float | Mapping[str, object] | BaseTable

# No scale's typical rate is this large, though a pandemic year's may be.
_MOST_TYPICAL = 0.08


class Published(Projection):
    """One draw, in which q(x, t) = q(x, t - 1) (1 - improvement(x, t)). The table's year counts as fitted."""

    def __init__(self, base: TableFile, improvements: Improvements, year: int, percent: Percent, name: str) -> None:
        self.name, self.seed, year = str(name), 0, whole_number("The table's year", year, 1, 9000)
        scales, named = _scales(improvements, year), {column.sex for column in base.columns} - {None, "total"}
        sexes = sorted(filter(None, named or scales.keys() - {"total"})) or ["total"]
        ones = xr.DataArray(np.ones((1, len(sexes), 1)), {"population": ["all"], "sex": sexes, "age": [0]})
        self._table = ScaledTable(base, ones, year, percent)
        own = scales["total"] if [*scales] == ["total"] else {sex: scales[sex] for sex in sexes if sex in scales}
        self._scales = [_at_ages(scale, self._table.ages) for scale in by_sex("improvements", own, sexes)]
        self.data = self._table.cells(np.array([year]))

    def fitted_rates(self) -> xr.DataArray:
        return self._rates(0)

    def future_rates(self, horizon: int) -> xr.DataArray:
        return self._rates(horizon).isel(year=slice(1, None))

    def assumptions(self) -> dict[str, str]:
        last = self._table.year + max(scale.shape[1] for scale in self._scales)
        held = {"improvements": f"as given; those of {last} hold in every later year"}
        return super().assumptions() | self._table.assumptions("", *self._scales) | held

    def _rates(self, horizon: int) -> xr.DataArray:
        """From the table's year."""
        rates, cells = [], {dim: self._table.q[dim].values for dim in CELL_DIMS[:3]}
        for sex, scale in zip(cells["sex"], self._scales, strict=True):
            yearly = np.insert(1 - scale[:, np.minimum(np.arange(horizon), scale.shape[1] - 1)], 0, 1, axis=1)
            rates.append(self._table.improved(yearly.cumprod(axis=1), {"population": "all", "sex": sex}))
        cells["year"] = self._table.year + np.arange(horizon + 1)
        return in_blocks(xr.DataArray([rates], cells, name="rates").expand_dims({dim: [0] for dim in DRAW_DIMS}))


def _scales(given: Improvements, year: int) -> dict[str, pd.DataFrame]:
    """By sex, or "total" for all: the rates by age, in each year from the one after `year`."""
    if isinstance(given, Mapping) and given and all(labels.sex(str(key)) for key in given):
        parts = {str(labels.sex(str(key))): _scales(own, year) for key, own in given.items()}
        return {sex: own[key] for sex, own in parts.items() for key in ("total", sex) if key in own}
    if isinstance(given, Real):
        scales = {"total": pd.DataFrame({year + 1: float(given)}, [0, OLDEST_AGE])}
    else:
        table = given.to_dataframe("improvement").reset_index() if isinstance(given, xr.DataArray) else given
        columns = columns_by_age(as_frame(table, "improvement"), "the improvements", Options())
        sexes = {column.sex or "total" for column in columns}
        scales = {sex: _scale([one for one in columns if (one.sex or "total") == sex], year) for sex in sexes}
    for scale in scales.values():
        sizes = scale.abs().to_numpy()
        if not (sizes < 1).all() or (sizes.any() and np.median(sizes[sizes > 0]) > _MOST_TYPICAL):
            raise BayesmortError(
                "The improvements must be yearly falls in q, with no blanks, written as in 0.015 or 1.5%. Divide "
                "percentages by 100, and turn cumulative factors f into 1 - f(t) / f(t - 1)."
            )
    return scales


def _scale(columns: list[Column], year: int) -> pd.DataFrame:
    """A column for a span of years serves each of them. One with no year must be alone, and serves all."""
    by_year: dict[int, pd.Series] = {}
    for column in columns:
        series, (first, last) = column.series, column.years or (year + 1, year + 1)
        values, unit = series.numbers("improvement")
        ages = [span.start if (span := labels.age(key)) else np.nan for key in series.keys()]  # noqa: SIM118
        own = pd.Series(values * (unit or 1), ages).loc[lambda rates: rates.index.notna()].sort_index()
        if own.index.has_duplicates or by_year.keys() & range(first, last + 1) or (columns[1:] and not column.years):
            raise BayesmortError(
                f"{series.block.where}: the improvements need one rate for each sex, age and year, and "
                f"{series.name!r} gives another. Give one scale alone."
            )
        by_year |= dict.fromkeys(range(first, last + 1), own)
    years = range(min(year + 1, max(by_year)), max(by_year) + 1)
    if lacking := [one for one in years if one not in by_year]:
        raise BayesmortError(f"The improvements lack {runs(lacking)}. Give every year from {year + 1} to their last.")
    return pd.DataFrame({one: by_year[one] for one in years})


def _at_ages(scale: pd.DataFrame, ages: np.ndarray) -> np.ndarray:
    """Younger ages take the first one's rates. Above the last, its rates fade as they do in `Rebased`."""
    rows = (np.searchsorted(scale.index, ages, side="right") - 1).clip(0)
    return scale.to_numpy()[rows] * fading(ages, scale.index[-1])[:, None]
