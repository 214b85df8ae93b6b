"""Writing a forecast's probabilities of death to CSV and Excel."""

import codecs
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError, whole_number
from bayesmort._files import atomic_path
from bayesmort.actuarial.life_tables import death_probabilities
from bayesmort.demography import tables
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
_LONGEST_CELL, _LONGEST_SHEET_NAME = 32_767, 31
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
    quantiles = [] if quantiles is None else as_list(quantiles)
    levels = sorted({number_between("A quantile", level, 0, 1, "0.975") for level in quantiles})
    excel = path.suffix.lower() == ".xlsx"
    paths = [path] if excel else [path, path.with_name(f"{path.stem}_assumptions{path.suffix}")]
    to_age = 0
    if scenarios is not None:
        draws = projection.noise()["family"].size
        scenarios = whole_number("scenarios, at most one for each draw,", scenarios, 1, draws)
        paths.append(path.with_name(f"{path.stem}_scenarios.csv"))
        extend, to_age = extend or True, _END_OF_LIFE
        horizon = max(horizon, to_age - int(age_grid(projection).ages[0]) + _LATER_VALUATIONS)
    with ExitStack() as stack:
        # Claimed first, so a bad path is refused before the work, and neither file is replaced until both are whole.
        scratch = {target: stack.enter_context(atomic_path(target)) for target in reversed(paths)}
        columns, notes, q = _tabulate(
            projection, horizon, best_estimate, levels, extend, to_age, fitted_years, base_year
        )
        if scenarios:
            _write_scenarios(scratch[paths[-1]], q, scenarios)
            notes["scenarios"] = f"{scenarios:,} equally likely paths of q, in {paths[-1].name}"
        caveats = {f"caveat {number}": caveat for number, caveat in enumerate(projection.caveats, 1)}
        assumptions = {"model": projection.name, **caveats, **notes, **projection.assumptions()}
        if excel:
            with _workbook(scratch[path]) as book:
                _write_sheets(book, columns, assumptions, plain_sheets=bool(scenarios))
        else:
            write_csv(scratch[path], columns.to_dataframe(CELL_DIMS).reset_index())
            write_csv(scratch[paths[1]], pd.DataFrame(assumptions.items(), columns=["item", "value"]))
    return paths


def _tabulate(
    projection: Projection,
    horizon: int,
    best_estimate: str,
    levels: list[float],
    extend: bool | Kannisto,
    to_age: int,
    fitted_years: bool,
    base_year: int | None,
) -> tuple[xr.Dataset, dict[str, str], xr.DataArray]:
    """The columns, what they mean, and the lazy draws of q."""
    last, grid = last_fitted_year(projection), age_grid(projection)
    years, first_shown, base_year = _years(projection, horizon, fitted_years, base_year)
    plan = None
    if extend is False:
        closure = "none: the ages are those of the rates"
        warn_of(projection, list(find_faults(projection, horizon)))
    else:
        if extend is not True and not isinstance(extend, Kannisto):
            raise BayesmortError(f"extend must be True, False or bm.Kannisto(...), not {extend!r}.")
        first, method = int(grid.ages[0]), None if extend is True else extend
        plan = ProjectedClosure(projection, method, single_years=True)
        warn_of_faults(plan, [first], years, "period")
        grid, closure = AgeGrid.single_years(first, max(plan.grid.closed_end, to_age)), plan.describe()

    def q_of(own: Projection) -> xr.DataArray:
        if plan is None:
            return death_probabilities(rates_in(own, years), grid)
        # As in a valuation, the closed table's last rate holds at any later age.
        rows = np.minimum(grid.ages, plan.grid.closed_end) - grid.ages[0]
        return ProjectedClosure(own, method, single_years=True).map(
            lambda block, series: tables.death_probabilities(block[rows], grid, series["sex"]),
            rates_in(own, years),
            {"age": grid.ages, "year": years},
        )

    def summarised(q: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        mean, quantiles = summarise(q, [0.5, *levels])
        return mean if best_estimate == "mean" else quantiles.isel(quantile=0, drop=True), quantiles

    best, quantiles = summarised(q := q_of(projection))
    # Neither the passing of a shock nor the step to observed rates is improvement.
    apart = bool(passing_years(projection) & set(years)) or (projection.observed_jump_off and years[0] <= last)
    trend = summarised(q_of(underlying(projection)))[0] if apart else best
    measured = ", both without any passing excess or step at the jump-off" * bool(apart)
    columns = xr.Dataset(
        {
            f"q_{best_estimate}": best,
            **{f"q_{100 * level:.10g}%": quantiles.isel(quantile=i, drop=True) for i, level in enumerate(levels, 1)},
            "improvement_factor": trend / trend.sel(year=base_year, drop=True),
            "annual_improvement": 1 - trend / trend.assign_coords(year=years + 1).reindex(year=years),
        }
    )
    grouped = (grid.widths[: grid.n_closed] > 1).any()
    notes = {
        "best_estimate": f"the {best_estimate} of q over {q.sizes['chain'] * q.sizes['draw']:,} draws",
        "q": f"the underlying probability of dying within the {'age group' if grouped else 'year of age'}"
        + f"; 1 in the open group {grid.label(-1)}" * grid.is_open,
        "quantiles": "taken cell by cell, so a sheet of them is not a scenario for valuation",
        "improvement_factor": f"best-estimate q over that of {base_year}{measured}",
        "annual_improvement": f"1 - best-estimate q over that of the year before{measured}",
        "ages": f"{grid.label(0)} to {grid.label(-1)}" + ", each group by its first age" * bool(grouped),
        "forecast_years": f"{last + 1}-{last + horizon}",
        **({"fitted_years": f"{first_shown}-{last}"} if first_shown <= last else {}),
        "closure": closure,
    }
    return columns.sel(year=slice(first_shown, None)), notes, q.sel(year=slice(first_shown, None))


def _years(projection: Projection, horizon: int, fitted: bool, base_year: int | None) -> tuple[np.ndarray, int, int]:
    """The years to work on, the first to show, and that from which improvement is measured."""
    if not isinstance(fitted, bool | np.bool_):
        raise BayesmortError(f"fitted_years must be True or False, not {fitted!r}. To start in a year, give base_year.")
    last, comparable = last_fitted_year(projection), first_comparable_year(projection)
    past = projection.fitted_rates()["year"].values
    years = np.append(past, last + 1 + np.arange(horizon))
    first = int(years[0]) if fitted else last + 1
    if base_year is None:
        return years[years >= min(first, comparable)], first, comparable
    base_year = whole_number("base_year", plain(base_year), int(years[0]), int(years[-1]))
    if base_year not in years:
        raise BayesmortError(f"There are no rates for the base_year {base_year}. Choose a year that was fitted.")
    first = min(first, base_year)
    return years[years >= min(first, comparable)], first, base_year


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


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    from openpyxl import Workbook

    book, image = Workbook(write_only=True), io.BytesIO()
    try:
        yield book
        book.save(image)
    except OSError:
        # Each sheet streams to a temporary file. Left open on a full disk, it prints tracebacks when it is collected.
        streams = [stream for sheet in book for stream in (sheet._rows, sheet._writer)]  # noqa: SLF001
        for stream in filter(None, streams):
            with suppress(OSError, ValueError):
                stream.close()
        raise
    path.write_bytes(image.getvalue())


def _write_sheets(book: Any, columns: xr.Dataset, assumptions: Mapping[str, str], plain_sheets: bool) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font

    def cells(sheet: Any, values: Iterable[object], **look: object) -> list[Any]:
        row = []
        for value in values:
            cell = WriteOnlyCell(sheet)
            if isinstance(value, str):
                cell.value = _NOT_IN_XML.sub("\ufffd", value)[:_LONGEST_CELL]
                cell.data_type, cell.quotePrefix = "s", value.startswith(_FORMULA_STARTS)
            else:
                cell.value = value
            for name, setting in look.items():
                setattr(cell, name, setting)
            row.append(cell)
        return row

    sheets = [(str(name), values) for name, values in columns.items()]
    best = sheets[0][1]
    for series in product(*(best[dim].values for dim in SERIES_DIMS)) if plain_sheets else ():
        # The sex comes first, since a long name is cut. Room is left for the number that tells two such apart.
        name = re.sub(r"\W+", " ", f"q {series[1]} {series[0]}")[: _LONGEST_SHEET_NAME - 3].strip()
        sheets.append((name, best.loc[series]))
    for name, values in sheets:
        sheet, dims = book.create_sheet(name), [dim for dim in CELL_DIMS[:3] if dim in values.dims]
        sheet.freeze_panes = f"{'ABCD'[len(dims)]}2"
        sheet.column_dimensions["A"].width = 14
        sheet.append(cells(sheet, [*dims, *values["year"].values.tolist()], font=Font(bold=True)))
        labels = pd.MultiIndex.from_product([values[dim].values.tolist() for dim in dims])
        for label, row in zip(labels, values.transpose(*dims, "year").values.reshape(len(labels), -1), strict=True):
            sheet.append([*cells(sheet, label), *np.where(np.isfinite(row), row, None).tolist()])  # type: ignore[call-overload]
    sheet = book.create_sheet("assumptions")
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 30, 110
    sheet.append(cells(sheet, ["item", "value"], font=Font(bold=True)))
    for item in assumptions.items():
        sheet.append(cells(sheet, map(str, item), alignment=Alignment(wrap_text=True, vertical="top")))
