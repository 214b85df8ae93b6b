"""A scheme's own table of q: reading it, checking it, graduating it if it is crude, and scaling it."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError, unknown, warn
from bayesmort.data.panel import MortalityData
from bayesmort.demography import tables
from bayesmort.demography.ages import OLDEST_AGE, by_age
from bayesmort.demography.arguments import number_between
from bayesmort.demography.graduation import graduate, roughness
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.base_columns import column_for, read_columns
from bayesmort.forecast.base_rates import one_year_q
from bayesmort.forecast.blocks import CELL_DIMS, SERIES_DIMS
from bayesmort.forecast.projection import unobserved
from bayesmort.io.readers import labels
from bayesmort.io.readers.options import Options

type BaseTable = (
    pd.Series | pd.DataFrame | xr.DataArray | Mapping[Cell, object] | str | os.PathLike[str] | Sequence[object]
)
type Percent = float | Mapping[str, float]
# What a file's cell holds. A mapping's keys are invariant, so nothing narrower takes both {1: ...} and {"M": ...}.
type Cell = Any
type ColumnRoles = Mapping[Cell, str | None] | Sequence[str | None] | None


class FileOptions(TypedDict, total=False):
    """How to read one table, as for `bm.read`."""

    columns: ColumnRoles
    sexes: Mapping[Cell, str] | None
    sheet: str | Sequence[str] | None
    header: int | tuple[int, int] | None
    separator: str | None
    decimal: str | None
    encoding: str | None


PERCENT_RANGE = (5, 2000)
_MOST_ROUGHNESS = 0.03
_GRADUATE = "Pass smooth=True to graduate it, or fit the scheme's own experience with fit.book."


def by_sex[T](name: str, value: T | Mapping[str, T], sexes: list[str]) -> list[T]:
    """An argument's value for each sex, from one value or one for each."""
    if not isinstance(value, Mapping):
        return [value] * len(sexes)
    given = {labels.sex(str(sex)) or sex: own for sex, own in value.items()}
    for sex in given:
        if sex not in sexes:
            raise unknown(f"sex in {name}:", sex, sexes)
    if lacking := [sex for sex in sexes if sex not in given]:
        raise BayesmortError(f"{name} gives nothing for {lacking[0]!r}. Give every sex its own.")
    return [given[sex] for sex in sexes]


def percent_by_sex(percent: Percent, sexes: list[str]) -> np.ndarray:
    """The percentage of a table for each sex."""
    each = by_sex("percent", percent, sexes)
    return np.array([number_between("percent", own, *PERCENT_RANGE, "90 for nine tenths of the table") for own in each])


class TableFile:
    """The tables of mortality in a user's source, with the arguments of the `method` that say how to read it."""

    def __init__(
        self, source: BaseTable, method: str, age_basis: str | None, age_width: int | None, reading: FileOptions
    ) -> None:
        for name in reading.keys() - FileOptions.__annotations__.keys():
            raise unknown(f"argument of {method}:", name, FileOptions.__annotations__)
        self._options, self._age_basis = Options(age_width=age_width, **reading), age_basis
        self.columns, self._exposures = read_columns(as_frame(source), self._options)

    def read(self, reference: xr.DataArray, year: int, smooth: bool = False) -> tuple[xr.DataArray, str]:
        """Single-year q (population, sex, age) from the first age of the `reference` q on; and how it was read."""
        populations, sexes = (reference[dim].values.tolist() for dim in SERIES_DIMS)
        first, frames, account = int(reference["age"][0]), {}, {}
        for population, sex in product(populations, sexes):
            column = column_for(self.columns, population, sex, year, populations)
            where = f"The base table for {population} {sex}"
            frame, steps = one_year_q(column, self._exposures, self._age_basis, where)
            frames[where] = frame.loc[first:OLDEST_AGE]
            account[", ".join([f"{column.series.name!r} of {Path(column.series.block.where).name}", *steps])] = True
            if len(frames[where]) < 2:
                raise BayesmortError(f"The base table needs at least two ages from {first}, the first fitted age.")
        result = reference.transpose(*CELL_DIMS[:3]).reindex(age=(ages := _common_ages(frames)), method="ffill")
        q = result.values.reshape(-1, ages.size).astype(float)
        for own, (where, frame) in zip(q, frames.items(), strict=True):
            own[:] = _graduated(frame.reindex(ages), own, where) if smooth else _as_given(frame.q.reindex(ages), where)
        if not smooth and (noise := max(roughness(ages, own) for own in q)) > _MOST_ROUGHNESS:
            warn(
                f"The base table's q jumps about by some {noise:.0%} from age to age, as crude rates from few deaths "
                f"do. Every forecast year inherits that noise, and no interval allows for it. {_GRADUATE}"
            )
        left_out = [step for step in self._options.account if step.startswith("Left out")]
        self._options.warn("sheet", "encoding")
        ended = np.flatnonzero((q == 1).all(axis=0))
        result = result.copy(data=q.reshape(result.shape)).isel(age=slice(ended[0] + 1 if ended.size else None))
        return result, " ".join(["; ".join(account) + ".", *left_out])


class ScaledTable:
    """A percentage of a table for a year: `q`, where the file has `given`. Its last q of 1 stays."""

    def __init__(
        self, file: TableFile, reference: xr.DataArray, year: int, percent: Percent, smooth: bool = False
    ) -> None:
        shares = xr.DataArray(percent_by_sex(percent, reference["sex"].values.tolist()), [reference["sex"]])
        self.percent = shares.to_series().to_dict() if np.ptp(shares.values) else shares.values[0]
        self.given, self._source = file.read(reference, year, smooth)
        self.q = self.given.where(self.given == 1, np.minimum(self.given * shares / 100, 1))
        self.year, self.ages = year, self.q["age"].values

    def cells(self, years: np.ndarray) -> MortalityData:
        """The `data` of a projection on its ages, which has no deaths of its own."""
        widths = np.append(np.ones(self.ages.size - 1), np.inf if (self.q[..., -1] == 1).all() else 1)
        return unobserved({dim: self.q[dim].values for dim in CELL_DIMS[:3]} | {"year": years}, widths)

    def improved(self, factors: np.ndarray, series: dict[str, str]) -> np.ndarray:
        """One series' central rates, once its q is multiplied by the `factors` (age, ...)."""
        base = by_age(self.q.sel(series).values, factors)
        q = np.where(base < 1, np.minimum(base * factors, 1), 1)
        return tables.rates_from_probabilities(q, self.ages[0], series["sex"])

    def assumptions(self, remark: str, *others: np.ndarray) -> dict[str, str]:
        """The hash covers the `others` too."""
        each = self.percent.items() if isinstance(self.percent, dict) else ()
        share = " and ".join(f"{own:g}% ({sex})" for sex, own in each) or f"{self.percent:g}%"
        numbers = np.concatenate([self.q.values, *others], axis=None).astype("<f8")
        return {
            "base_table": f"{share} of a table of q for {self.year}, ages {self.ages[0]}-{self.ages[-1]}{remark}",
            "base_table_source": self._source,
            "base_table_hash": hashlib.sha256(numbers.tobytes()).hexdigest(),
        }


def _common_ages(frames: dict[str, pd.DataFrame]) -> np.ndarray:
    """Each series' table may begin and end at an age of its own."""
    unended = [frame.index[-1] for frame in frames.values() if frame["q"].iloc[-1] < 1]
    last = min(unended, default=max(frame.index[-1] for frame in frames.values()))
    if (ages := np.arange(max(frame.index[0] for frame in frames.values()), last + 1)).size < 2:
        raise BayesmortError("The base table's sexes or populations have no two ages in common. Give each the same.")
    return ages


def _as_given(given: pd.Series, where: str) -> np.ndarray:
    ages, q = given.index.to_numpy(), given.to_numpy(copy=True)
    ended = np.cumsum(q == 1) > 0
    if (q == 0).any():
        raise BayesmortError(f"{where} has q = 0 at age {ages[q == 0][0]}, where nobody would ever die. {_GRADUATE}")
    if (q[ended] < 1).any():
        raise BayesmortError(
            f"{where} has q = 1 at age {ages[ended][0]} and less after it. Only its end may be 1. {_GRADUATE}"
        )
    q[ended] = 1
    if np.isnan(q).any():
        raise BayesmortError(
            f"{where} lacks the ages {listed(ages[np.isnan(q)].tolist())}. Give q at every single age."
        )
    return q


def _graduated(given: pd.DataFrame, reference: np.ndarray, where: str) -> np.ndarray:
    """A q of 1 below age 105 is a crude rate like any other; from there a last one ends the table."""
    q = given["q"].to_numpy()
    ended = np.cumsum((q == 1) & (given.index >= 105) & (np.fmin.accumulate(q[::-1])[::-1] == 1)) > 0
    # Without exposures, the table is taken to be of a population that its own mortality thins out.
    exposure = given["exposure"].to_numpy() if "exposure" in given else np.cumprod(np.append(1, 1 - reference[:-1]))
    seen = ~ended & ~np.isnan(q) & (exposure > 0)
    if (q[seen] > 0).sum() < 5:
        raise BayesmortError(f"{where} has deaths at fewer than five ages, too few to graduate. Use fit.book.")
    ages = given.index.to_numpy()
    ratio = np.interp(ages, ages[seen], graduate(q[seen], reference[seen], exposure[seen]) / reference[seen])
    return np.where(ended, 1, np.minimum(ratio * reference, 0.999))


def as_frame(table: BaseTable, column: str = "q") -> BaseTable:
    if isinstance(table, xr.DataArray):
        if "age" not in table.indexes or not set(table.dims) <= {*SERIES_DIMS, "age"}:
            raise BayesmortError(
                f"The base table has the dims {table.dims}; it must be labelled by age, and may also be by population "
                "and sex. Select one year, and average any draws."
            )
        frame = table.to_dataframe("q").reset_index()
        return frame[[name for name in (*SERIES_DIMS, "age", "q") if name in frame]]
    if isinstance(table, Mapping) and all(isinstance(age, Real) for age in table):
        table = pd.Series(table)
    if isinstance(table, pd.Series):
        # Row numbers and ages from 0 look alike.
        if table.index.names == [None] and table.index[:1].tolist() == [0]:
            raise BayesmortError(f"The table of {column} does not say its ages. Name its index 'age'.")
        return table.to_frame(column)
    return table
