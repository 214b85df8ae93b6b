"""Excel workbooks, Parquet files and DataFrames as sheets of text."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort._errors import BayesmortError, unknown
from bayesmort.data import limits
from bayesmort.data.readers.options import Options
from bayesmort.data.readers.sheet import Sheet, from_rows, tidied
from bayesmort.data.readers.text import text_sheet

# A stored fraction is written with an exponent, so that 1.234 is never mistaken for a thousands mark.
EXACT = "e0"


def sheets(where: str, data: bytes, options: Options) -> list[Sheet]:
    """The sheets of a file, whose kind is told by its first bytes and not by its name."""
    if data.startswith((b"\x89HDF", b"CDF\1", b"CDF\2")):
        raise BayesmortError(
            f"{where} is a netCDF file. Use bm.load for a saved fit, or bm.read(xarray.load_dataset(path))."
        )
    kinds = {b"PK\3\4": ("Excel", _xlsx), b"\xd0\xcf\x11\xe0": ("Excel", _xls), b"PAR1": ("Parquet", _parquet)}
    if data[:4] not in kinds:
        return [text_sheet(where, data, options.encoding)]
    kind, reader = kinds[data[:4]]
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(reader(where, data, options))
    except (BayesmortError, MemoryError):
        raise
    except Exception as error:  # These libraries raise errors of every type on a damaged file.
        raise BayesmortError(
            f"Cannot read {where} as {kind}: it is damaged, cut short or locked by a password ({error})."
        ) from None


def frame_sheet(where: str, frame: pd.DataFrame) -> Sheet:
    """A DataFrame under its column names, with rows numbered by position."""
    limits.check_table(len(frame), len(frame.columns), where)
    index = frame.index
    named = [level for level, name in enumerate(index.names) if name is not None and name not in frame.columns]
    # An unnamed index may hold the ages of a wide table, unless it merely counts the rows.
    levels = named or ([] if index.nlevels > 1 or (isinstance(index, pd.RangeIndex) and index.start == 0) else [0])
    depth = frame.columns.nlevels
    parts = [([*[""] * (depth - 1), index.names[level]], index.get_level_values(level)) for level in levels]
    parts += [(name if depth > 1 else [name], frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    columns = [
        pa.concat_arrays([pa.array([_text(part) for part in name], pa.string()), _texts(pd.Series(values))])
        for name, values in parts
    ]
    rows = np.arange(-depth, len(frame))
    return tidied(Sheet(where, columns, rows, np.full(rows.size, len(columns))))


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isnan(number):
            return ""
        text = str(int(number)) if number.is_integer() else repr(number)
        return text + EXACT if "." in text and "e" not in text else text
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def _texts(values: pd.Series) -> pa.Array:
    if values.dtype.kind in "iuf":
        text = pa.array(values.to_numpy(dtype=float, na_value=np.nan), from_pandas=True).cast(pa.string())
        return pc.replace_substring_regex(text, r"^(-?\d+\.\d+)$", rf"\1{EXACT}").fill_null("")
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:
        codes, distinct = np.arange(values.size), values
    return pa.array([_text(value) for value in distinct], pa.string()).take(codes)


def _chosen(where: str, names: list[str], options: Options) -> list[str]:
    for name in options.sheet or []:
        if name not in names:
            raise unknown(f"sheet of {where}:", name, names)
    return list(options.sheet or names)


def _worksheet(where: str, name: str, rows: Iterable[Iterable[Any]]) -> Sheet:
    def cells(row: Iterable[Any]) -> list[str]:
        texts = [_text(value) for value in row]
        # Formatting alone can stretch a row over thousands of empty columns.
        while texts and not texts[-1]:
            texts.pop()
        return texts

    return replace(from_rows(f"{where}, sheet {name!r}", enumerate(map(cells, rows), 1)), name=name)


def _xlsx(where: str, data: bytes, options: Options) -> Iterator[Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_bytes(unpacked, limits.MAX_FILE_BYTES, f"{where}, unpacked,")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    try:
        for name in _chosen(where, [sheet.title for sheet in book.worksheets], options):
            # Some programs state a wrong size, which would cut rows off.
            book[name].reset_dimensions()
            yield _worksheet(where, name, book[name].iter_rows(values_only=True))
    finally:
        book.close()


def _xls(where: str, data: bytes, options: Options) -> Iterator[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return xlrd.xldate_as_datetime(cell.value, book.datemode) if cell.ctype == xlrd.XL_CELL_DATE else cell.value

    for name in _chosen(where, book.sheet_names(), options):
        yield _worksheet(where, name, (map(value, row) for row in book.sheet_by_name(name).get_rows()))


def _parquet(where: str, data: bytes, options: Options) -> Iterator[Sheet]:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    about = file.metadata
    limits.check_table(about.num_rows, about.num_columns, where)
    unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    limits.check_bytes(unpacked, limits.MAX_FILE_BYTES, f"{where}, unpacked,")
    yield frame_sheet(where, file.read(use_threads=False).to_pandas(use_threads=False))
