"""Writing a forecast's probabilities of death to CSV and Excel."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError, whole_number
from bayesmort._files import atomic_path
from bayesmort.actuarial.life_tables import death_probabilities
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import as_list, number_between, one_of, plain
from bayesmort.demography.kannisto import Kannisto
from bayesmort.forecast.blocks import CELL_DIMS, SERIES_DIMS, computed, summarise
from bayesmort.forecast.checking import find_faults, warn_of, warn_of_faults
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import (
    ProjectedClosure,
    age_grid,
    first_comparable_year,
    last_fitted_year,
    passing_years,
    rates_in,
    underlying,
)

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_LONGEST_SHEET_NAME = 31
# Scenarios reach this age, and serve a valuation up to so many years after the data.
_END_OF_LIFE, _LATER_VALUATIONS = 120, 10


def export(
    projection: Projection,
    horizon: int,
    path: str | os.PathLike[str],
    best_estimate: str,
    quantiles: object,
    extend: bool | Kannisto,
    fitted_years: bool = False,
    base_year: int | None = None,
    scenarios: int | None = None,
) -> list[Path]:
    """Write the files of `Forecast.export`, and list them."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".csv", ".xlsx"):
        raise BayesmortError(f"Cannot tell the format of {path!s}. End the file's name in .csv or .xlsx.")
    path, best_estimate = Path(path).expanduser(), one_of("best_estimate", best_estimate, ("mean", "median"))
    wanted = [] if quantiles is None else as_list(quantiles)
    levels = sorted({number_between("A quantile", level, 0, 1, "0.975") for level in wanted})
    if not isinstance(extend, bool | Kannisto):
        raise BayesmortError(f"extend must be True, False or bm.Kannisto(...), not {extend!r}.")
    excel, to_age = path.suffix.lower() == ".xlsx", 0
    paths = [path] if excel else [path, path.with_name(f"{path.stem}_assumptions{path.suffix}")]
    if scenarios is not None:
        draws = projection.noise()["family"].size
        scenarios = whole_number("scenarios, at most one for each draw,", scenarios, 1, draws)
        paths.append(path.with_name(f"{path.stem}_scenarios.csv"))
        extend, to_age = extend or True, _END_OF_LIFE
        horizon = max(horizon, to_age - int(age_grid(projection).ages[0]) + _LATER_VALUATIONS)
    with ExitStack() as stack:
        # Claimed first, so a bad path is refused before the work, and neither file is replaced until both are whole.
        scratch = {target: stack.enter_context(atomic_path(target)) for target in reversed(paths)}
        years, first, base_year = _years(projection, horizon, fitted_years, base_year)
        q, about = _probabilities(projection, years, extend, to_age, checked=True)
        # Neither the passing of a shock nor the step to observed rates is improvement.
        last, trend = last_fitted_year(projection), None
        if passing_years(projection) & set(years) or (projection.observed_jump_off and years[0] <= last):
            trend = _probabilities(underlying(projection), years, extend, to_age, checked=False)[0]
        columns, notes = _columns(q, trend, best_estimate, levels, base_year)
        columns, notes = columns.sel(year=slice(first, None)), about | notes
        notes["forecast_years"] = f"{last + 1}-{last + horizon}"
        notes |= {"fitted_years": f"{first}-{last}"} if first <= last else {}
        if scenarios:
            _write_scenarios(scratch[paths[-1]], q.sel(year=slice(first, None)), scenarios)
            notes["scenarios"] = f"{scenarios:,} equally likely paths of q, in {paths[-1].name}"
        caveats = {f"caveat {number}": caveat for number, caveat in enumerate(projection.caveats, 1)}
        stated = {"model": projection.name, **caveats, **notes, **projection.assumptions()}
        assumptions = pd.DataFrame(stated.items(), columns=["item", "value"])
        if excel:
            _write_workbook(scratch[path], [*_sheets(columns, bool(scenarios)), ("assumptions", assumptions)])
        else:
            write_csv(scratch[path], columns.to_dataframe(CELL_DIMS).reset_index())
            write_csv(scratch[paths[1]], assumptions)
    return paths


def _probabilities(
    projection: Projection, years: np.ndarray, extend: bool | Kannisto, to_age: int, checked: bool
) -> tuple[xr.DataArray, dict[str, str]]:
    """The lazy draws of q, and what they mean."""
    grid, rates, closure = age_grid(projection), rates_in(projection, years), "none: the ages are those of the rates"
    if extend:
        plan = ProjectedClosure(projection, None if extend is True else extend, single_years=True)
        grid, closure = AgeGrid.single_years(grid.ages[0], max(plan.grid.closed_end, to_age)), plan.describe()
        # As in a valuation, the closed table's last rate holds at any later age.
        rates = plan.closed(rates).reindex(age=grid.ages, method="ffill")
        if checked:
            warn_of_faults(plan, grid.ages[:1], years, "period")
    elif checked:
        warn_of(projection, list(find_faults(projection, int(years[-1]) - last_fitted_year(projection))))
    grouped = (grid.widths[: grid.n_closed] > 1).any()
    return death_probabilities(rates, grid), {
        "q": f"the underlying probability of dying within the {'age group' if grouped else 'year of age'}"
        + f"; 1 in the open group {grid.label(-1)}" * grid.is_open,
        "ages": f"{grid.label(0)} to {grid.label(-1)}" + ", each group by its first age" * bool(grouped),
        "closure": closure,
    }


def _columns(
    q: xr.DataArray, trend: xr.DataArray | None, best: str, levels: list[float], base_year: int
) -> tuple[xr.Dataset, dict[str, str]]:
    """And what they mean. Improvement is that of the `trend`, if there is one."""

    def summarised(draws: xr.DataArray) -> list[xr.DataArray]:
        mean, quantiles = summarise(draws, [0.5, *levels])
        median, *others = quantiles.drop_vars("quantile").transpose("quantile", ...)
        return [mean if best == "mean" else median, *others]

    names = [f"q_{best}", *(f"q_{100 * level:.10g}%" for level in levels)]
    columns = xr.Dataset(dict(zip(names, summarised(q), strict=True)))
    own = columns[names[0]] if trend is None else summarised(trend)[0]
    columns["improvement_factor"] = own / own.sel(year=base_year, drop=True)
    columns["annual_improvement"] = 1 - own / own.assign_coords(year=own["year"] + 1).reindex_like(own)
    measured = ", both without any passing excess or step at the jump-off" * (trend is not None)
    return columns, {
        "best_estimate": f"the {best} of q over {q.sizes['chain'] * q.sizes['draw']:,} draws",
        "quantiles": "taken cell by cell, so a sheet of them is not a scenario for valuation",
        "improvement_factor": f"best-estimate q over that of {base_year}{measured}",
        "annual_improvement": f"1 - best-estimate q over that of the year before{measured}",
    }


def _years(projection: Projection, horizon: int, fitted: bool, base_year: int | None) -> tuple[np.ndarray, int, int]:
    """The years to work on, the first to show, and that from which improvement is measured."""
    if not isinstance(fitted, bool | np.bool_):
        raise BayesmortError(f"fitted_years must be True or False, not {fitted!r}. To start in a year, give base_year.")
    last, base = last_fitted_year(projection), first_comparable_year(projection)
    years = np.append(projection.fitted_rates()["year"].values, last + 1 + np.arange(horizon))
    first, earliest = int(years[0]) if fitted else last + 1, base
    if base_year is not None:
        if (base := whole_number("base_year", plain(base_year), int(years[0]), int(years[-1]))) not in years:
            raise BayesmortError(f"There are no rates for the base_year {base}. Choose a year that was fitted.")
        first = min(first, base)
    return years[years >= min(first, earliest)], first, base


def as_csv_cells(frame: pd.DataFrame) -> pd.DataFrame:
    """With labels that no spreadsheet will run as formulas when it opens a CSV file."""

    def as_text(label: str) -> str:
        return f"'{label}" if label.startswith(_FORMULA_STARTS) or label.lstrip().startswith(_FORMULA_STARTS) else label

    labels = frame.select_dtypes(exclude="number")
    return frame.assign(**{name: own.map({x: as_text(str(x)) for x in own.unique()}) for name, own in labels.items()})


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    frame = as_csv_cells(frame)
    # Excel needs a byte-order mark to read anything but ASCII, and other programs are better off without one.
    ascii_only = all(
        label.isascii() for name in frame.select_dtypes(exclude="number") for label in frame[name].unique()
    )
    frame.to_csv(path, index=False, encoding="utf-8" if ascii_only else "utf-8-sig")


def _write_scenarios(path: Path, q: xr.DataArray, count: int) -> None:
    """Draws spread evenly over the chains, with a row for each series and age, and a column for each year."""
    import pyarrow as pa
    from pyarrow import csv

    chains, draws = np.divmod(np.arange(count) * (q.sizes["chain"] * q.sizes["draw"]) // count, q.sizes["draw"])
    with path.open("wb") as file:
        file.write(b"" if "".join(q["population"].values).isascii() else codecs.BOM_UTF8)
        for chain in np.unique(chains):
            own = computed(q.isel(chain=[chain], draw=draws[chains == chain]))
            labels = pd.MultiIndex.from_product([own.indexes[dim] for dim in own.dims[:-1]]).to_frame(index=False)
            labels.insert(0, "scenario", np.repeat(np.flatnonzero(chains == chain) + 1, own[0, 0, ..., 0].size))
            # Single precision halves the file, and moves a value by under one part in ten million.
            values = pd.DataFrame(own.values.reshape(len(labels), -1), columns=own["year"].values, dtype="float32")
            table = pa.Table.from_pandas(as_csv_cells(labels).join(values.rename(columns=str)))
            csv.write_csv(table, file, csv.WriteOptions(include_header=not chain))


def _sheets(columns: xr.Dataset, by_series: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    """A table of ages by years for each column, and perhaps one of the best estimate for each series."""
    sheets = [(str(name), values) for name, values in columns.items()]
    for series in product(*(columns[dim].values for dim in SERIES_DIMS)) if by_series else ():
        # The sex comes first, since a long name is cut. Room is left for the number that tells two such apart.
        name = re.sub(r"\W+", " ", f"q {series[1]} {series[0]}")[: _LONGEST_SHEET_NAME - 3].strip()
        sheets.append((name, sheets[0][1].loc[series]))
    for name, values in sheets:
        yield name, pd.DataFrame(values.stack(row=values.dims[:-1]).T.to_pandas()).reset_index()


def _write_workbook(path: Path, tables: list[tuple[str, pd.DataFrame]]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font

    def cell(value: object) -> Any:
        own = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value) if isinstance(value, str) else value)
        if isinstance(value, str):
            own.data_type, own.quotePrefix, own.alignment = "s", value.startswith(_FORMULA_STARTS), wrapped
        return own

    book, image, wrapped = Workbook(write_only=True), io.BytesIO(), Alignment(wrap_text=True, vertical="top")
    for name, table in tables:
        # Each sheet streams to a temporary file. Left open on a full disk, it prints tracebacks when it is collected.
        with closing(book.create_sheet(name)) as sheet:
            sheet.freeze_panes = f"{'ABCD'[table.columns.isin([*CELL_DIMS, 'item']).sum()]}2"
            for letter, width in {"A": 30, "B": 110}.items() if "item" in table else [("A", 14)]:
                sheet.column_dimensions[letter].width = width
            for heading in (headings := [*map(cell, table.columns)]):
                heading.font = Font(bold=True)
            sheet.append(headings)
            for row in table.replace([np.nan, np.inf], None).to_numpy(object):
                sheet.append([cell(value) if isinstance(value, str) else value for value in row])
    book.save(image)
    path.write_bytes(image.getvalue())
