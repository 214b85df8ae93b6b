"""A grid of cells, which is what every kind of file becomes first."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import batched, islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort._errors import BayesmortError
from bayesmort.io import limits

_PADDING = " \t\r\n\0\x1a\u00a0\u2007\u200b\u202f\u3000\ufeff"
# For each column or row of a table an index into some texts, and those texts.
type Coded = tuple[np.ndarray, list[str]]


class NoTableError(BayesmortError):
    """The file or sheet holds no table by age, which is no fault in a cover sheet or a folder's other files."""


@dataclass(frozen=True)
class Sheet:
    """What each cell shows, trimmed and by column, without the empty rows."""

    where: str
    columns: list[pa.Array]
    # What the user calls each row: its line in the file, or its position in a DataFrame.
    rows: np.ndarray
    # How many fields each row had before padding.
    lengths: np.ndarray
    separator: str | None = None
    name: str = ""
    # What the file says of the table outside its grid.
    titles: tuple[str, ...] = ()
    # The decimal mark that the format states.
    decimal: str | None = None
    # By column, the numbers that were stored as numbers and so need no parsing; NaN in the other cells.
    stored: dict[int, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.rows.size

    def row(self, position: int) -> list[str]:
        """The cells of one row."""
        return [column[int(position)].as_py() for column in self.columns]

    def line(self, position: int) -> str:
        """One row as running text."""
        return f"{self.separator if self.separator == ',' else ''} ".join(filter(None, self.row(position)))

    def take(self, positions: np.ndarray) -> "Sheet":
        """These rows alone."""
        columns = [column.take(positions) for column in self.columns]
        stored = {column: numbers[positions] for column, numbers in self.stored.items()}
        return replace(self, columns=columns, stored=stored, rows=self.rows[positions], lengths=self.lengths[positions])

    def only(self, chosen: np.ndarray) -> "Sheet":
        """The rows for which `chosen` is true."""
        return self if chosen.all() else self.take(np.flatnonzero(chosen))

    def with_header(self, position: int, headings: Sequence[str], columns: Sequence[pa.Array]) -> "Sheet":
        """The rows under `position`, rewritten as these columns under these headings."""
        headed = [pa.concat_arrays([pa.array([name]), column]) for name, column in zip(headings, columns, strict=True)]
        lengths = self.lengths[position:] + len(columns) - self.lengths[position]
        titles = (*self.titles, *(self.line(above) for above in range(position)))
        decimal = "." if self.stored else self.decimal
        return Sheet(self.where, headed, self.rows[position:], lengths, self.separator, self.name, titles, decimal)

    def distinct(self, column: int) -> Coded:
        """For each row an index into the column's distinct texts, and those texts."""
        encoded = self.columns[column].dictionary_encode()
        return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()

    def filled(self) -> np.ndarray:
        """Whether each cell (column, row) holds anything."""
        sizes = [pc.binary_length(column).to_numpy() > 0 for column in self.columns]
        return np.array(sizes).reshape(len(self.columns), len(self))

    def fault(self, position: int, cause: str) -> BayesmortError:
        """The error for one row."""
        return BayesmortError(f"{self.where}, row {self.rows[position]}: {cause}")


def cell_text(value: object) -> str:
    """What a stored value shows."""
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if not math.isnan(number := _number(value)):
        return str(int(number)) if number.is_integer() else repr(number)
    return "" if pd.isna(value) is True else str(value)


def _number(value: object) -> float:
    return float(value) if isinstance(value, Real | Decimal) and not isinstance(value, bool) else math.nan


def _cells(values: Any) -> tuple[pa.Array, np.ndarray]:
    """The text of each value, and its number or NaN."""
    if hasattr(values, "dtype") and values.dtype.kind in "iuf":
        return pa.array(values, from_pandas=True).cast(pa.string()).fill_null(""), np.asarray(values.astype(float))
    try:
        return pa.array(list(values), pa.string()).fill_null(""), np.broadcast_to(np.nan, len(values))
    except (pa.ArrowException, UnicodeError):
        return pa.array(map(cell_text, values), pa.string()), np.fromiter(map(_number, values), float)


def from_fields(where: str, fields: pa.Array, lengths: np.ndarray, separator: str | None, numbers: Any = ()) -> Sheet:
    """A sheet from all its fields, row after row, and perhaps their stored `numbers` with a NaN after the last."""
    limits.check_table(lengths.size, width := lengths.max(initial=0), where)
    starts, fields = np.cumsum(lengths) - lengths, pa.concat_arrays([pc.utf8_trim(fields, _PADDING), pa.array([""])])
    sheet = Sheet(where, [], np.arange(1, lengths.size + 1), lengths, separator)
    for column in range(width):
        own = np.where(column < lengths, starts + column, len(fields) - 1)
        sheet.columns.append(fields.take(own))
        sheet.stored.update({column: numbers[own]} if len(numbers) > 1 else {})
    return sheet.only(sheet.filled().any(axis=0))


def from_rows(where: str, rows: Iterable[tuple[int, Sequence[object]]], separator: str | None = None) -> Sheet:
    """A sheet from numbered rows of any lengths, packed a batch at a time to keep memory near the file's size."""
    labels, lengths, packed, width = [], [], [_cells([])], 0
    for batch in batched(rows, 250):
        labels += [number for number, _ in batch]
        lengths += [len(cells) for _, cells in batch]
        limits.check_table(len(labels), width := max(width, *lengths[-250:]), where)
        packed.append(_cells([cell for _, cells in batch for cell in cells]))
    typed = not all(np.isnan(own).all() for _, own in packed)
    fields, numbers = pa.concat_arrays([texts for texts, _ in packed]), [own for _, own in packed] * typed
    sheet = from_fields(where, fields, np.array(lengths, int), separator, np.concatenate([*numbers, [np.nan]]))
    return replace(sheet, rows=np.array(labels, int)[sheet.rows - 1])


def frame_sheet(where: str, frame: pd.DataFrame) -> Sheet:
    """A DataFrame under its column names, with rows numbered by position."""
    limits.check_table(len(frame), len(frame.columns), where)
    index, depth = frame.index, frame.columns.nlevels
    named = [level for level, name in enumerate(index.names) if name is not None and name not in frame.columns]
    # An unnamed index may hold the ages of a wide table, unless it merely counts the rows.
    levels = named or ([] if index.nlevels > 1 or (isinstance(index, pd.RangeIndex) and index.start == 0) else [0])
    parts = [([*[""] * (depth - 1), index.names[level]], index.get_level_values(level)) for level in levels]
    parts += [(name if depth > 1 else [name], frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    sheet = Sheet(where, [], np.arange(-depth, len(frame)), np.full(depth + len(frame), len(parts)))
    for column, (name, values) in enumerate(parts):
        texts, numbers = _cells(pd.Series(values))
        sheet.columns.append(pc.utf8_trim(pa.concat_arrays([_cells(name)[0], texts]), _PADDING))
        sheet.stored[column] = np.append(np.full(depth, np.nan), numbers)
    return sheet.only(sheet.filled().any(axis=0))


def from_cube(where: str, axes: Sequence[tuple[str, Sequence[str]]], values: Iterable[object]) -> Sheet:
    """A long table from a value for each combination of the axes' labels, the last axis varying fastest."""
    cells = math.prod(len(names) for _, names in axes)
    limits.check_table(cells, len(axes) + 1, where)
    # In a long table each label is repeated.
    size = sum(len("".join(names).encode()) * cells // max(len(names), 1) for _, names in axes)
    limits.check_bytes(size, limits.MAX_FILE_BYTES, f"{where}, with a row for each value,")
    if len(column := np.fromiter(islice(values, cells + 1), object)) != cells:
        raise BayesmortError(f"{where} does not have the {cells:,} values that its labels make. Fetch it again.")
    index = pd.MultiIndex.from_product([names for _, names in axes], names=[heading for heading, _ in axes])
    sheet = frame_sheet(where, pd.DataFrame({"value": column}, index))
    return replace(sheet, rows=sheet.rows + 1, decimal=".")
