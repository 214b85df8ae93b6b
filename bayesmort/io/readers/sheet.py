"""A source, and the grid of cells that every kind of source becomes first."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import batched, chain, islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort._errors import BayesmortError, unknown
from bayesmort.io import limits
from bayesmort.io.readers.options import Options

_PADDING = " \t\r\n\0\x1a\u00a0\u2007\u200b\u202f\u3000\ufeff"
# For each column or row of a table an index into some texts, and those texts.
type Coded = tuple[np.ndarray, list[str]]


class NoTableError(BayesmortError):
    """The file or sheet holds no table by age, which is no fault in a cover sheet or a folder's other files."""


@dataclass(frozen=True)
class Source:
    """One file or in-memory table, or a part of one, with the options under which it is read."""

    where: str
    options: Options
    stem: str = ""
    content: Callable[[], bytes] | None = None
    frame: pd.DataFrame | None = None
    size: int = 0
    # The folders between what the caller named and the file, then all those above it; innermost first.
    folders: tuple[str, ...] = ()
    parents: tuple[str, ...] = ()
    # True for a file found in a folder or archive, which need not be data at all.
    found: bool = False
    # What the key of a dict says that it holds.
    given: Mapping[str, Any] = field(default_factory=dict)

    def parts(self, kind: str, names: Iterable[str]) -> dict[str, "Source"]:
        """By name, those of its sheets or other `kind` of part that `sheet=` asks for, or else all."""
        own, asked = {name: replace(self, where=f"{self.where}, {kind} {name!r}") for name in names}, self.options.sheet
        if asked and not (own.keys() & asked):
            raise unknown(f"sheet of {self.where}:", asked[0], own)
        self.options.used |= {"sheet", *(("sheet", name) for name in own)}
        return {name: own[name] for name in asked or own if name in own}

    def fault(self, cause: str, row: int | None = None) -> BayesmortError:
        """The error for it, or for one of its rows."""
        return BayesmortError(f"{self.where}{'' if row is None else f', row {row}'}: {cause}")

    def note(self, step: str) -> None:
        """Record a step of reading it that deserves a warning."""
        self.options.note(step, self.where)


@dataclass(frozen=True)
class Sheet:
    """What each cell shows, trimmed and by column, without the empty rows."""

    source: Source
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

    def take(self, rows: np.ndarray | slice) -> "Sheet":
        """These rows alone: by their positions, or those that are flagged."""
        if np.array_equal(at := np.arange(len(self))[rows], np.arange(len(self))):
            return self
        columns, stored = [own.take(at) for own in self.columns], {c: own[at] for c, own in self.stored.items()}
        return replace(self, columns=columns, stored=stored, rows=self.rows[at], lengths=self.lengths[at])

    def with_header(self, position: int, headings: Sequence[str], columns: Sequence[pa.Array]) -> "Sheet":
        """The rows under `position`, rewritten as these columns under these headings."""
        headed = [pa.concat_arrays([pa.array([name]), column]) for name, column in zip(headings, columns, strict=True)]
        lengths = self.lengths[position:] + len(columns) - self.lengths[position]
        titles = (*self.titles, *(self.line(above) for above in range(position)))
        decimal = "." if self.stored else self.decimal
        return Sheet(self.source, headed, self.rows[position:], lengths, self.separator, self.name, titles, decimal)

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
        return self.source.fault(cause, self.rows[position])


def _cell(value: object) -> tuple[str, float]:
    """What a stored value shows, and its number or NaN."""
    if isinstance(value, str):
        return value.encode(errors="replace").decode(), math.nan
    if isinstance(value, Real | Decimal) and not isinstance(value, bool) and not math.isnan(number := float(value)):
        return str(int(number)) if number.is_integer() else repr(number), number
    return "" if pd.isna(value) is True else str(value), math.nan


def _cells(values: Any) -> tuple[pa.Array, np.ndarray]:
    """The text of each value, and its number or NaN."""
    if hasattr(values, "dtype") and values.dtype.kind in "iuf":
        return pa.array(values, from_pandas=True).cast(pa.string()).fill_null(""), np.asarray(values.astype(float))
    try:
        return pa.array(list(values), pa.string()).fill_null(""), np.broadcast_to(np.nan, len(values))
    except (pa.ArrowException, UnicodeError):
        texts, numbers = zip(*map(_cell, values), strict=True)
        return pa.array(texts, pa.string()), np.array(numbers)


def from_fields(source: Source, fields: pa.Array, lengths: np.ndarray, separator: str | None, stored: Any) -> Sheet:
    """A sheet from all its fields, row after row, and perhaps their `stored` numbers with a NaN after the last."""
    limits.check_table(lengths.size, width := lengths.max(initial=0), source.where)
    starts, fields = np.cumsum(lengths) - lengths, pa.concat_arrays([pc.utf8_trim(fields, _PADDING), pa.array([""])])
    sheet = Sheet(source, [], np.arange(1, lengths.size + 1), lengths, separator)
    for column in range(width):
        own = np.where(column < lengths, starts + column, len(fields) - 1)
        sheet.columns.append(fields.take(own))
        sheet.stored.update({column: stored[own]} if len(stored) else {})
    return sheet.take(sheet.filled().any(axis=0))


def from_rows(source: Source, rows: Iterable[tuple[int, Sequence[object]]], separator: str | None = None) -> Sheet:
    """A sheet from numbered rows of any lengths, packed a batch at a time to keep memory near the file's size."""
    labels, lengths, packed, width = list[int](), list[int](), [_cells([])], 0
    for numbers, cells in (zip(*batch, strict=True) for batch in batched(rows, 250)):
        labels += numbers
        lengths += map(len, cells)
        limits.check_table(len(labels), width := max(width, *lengths[-250:]), source.where)
        packed.append(_cells([*chain(*cells)]))
    stored = () if separator else np.concatenate([*(own for _, own in packed), [np.nan]])
    sheet = from_fields(source, pa.concat_arrays([own for own, _ in packed]), np.array(lengths, int), separator, stored)
    return replace(sheet, rows=np.array(labels, int)[sheet.rows - 1])


def frame_sheet(source: Source, frame: pd.DataFrame) -> Sheet:
    """A DataFrame under its column names, with rows numbered by position."""
    limits.check_table(len(frame), len(frame.columns), source.where)
    index, depth = frame.index, frame.columns.nlevels
    named = [level for level, name in enumerate(index.names) if name is not None and name not in frame.columns]
    # An unnamed index may hold the ages of a wide table, unless it merely counts the rows.
    levels = named or ([] if index.nlevels > 1 or (isinstance(index, pd.RangeIndex) and index.start == 0) else [0])
    parts = [([*[""] * (depth - 1), index.names[level]], index.get_level_values(level)) for level in levels]
    parts += [(name if depth > 1 else [name], frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    sheet = Sheet(source, [], np.arange(-depth, len(frame)), np.full(depth + len(frame), len(parts)))
    for column, (name, values) in enumerate(parts):
        texts, numbers = _cells(pd.Series(values))
        sheet.columns.append(pc.utf8_trim(pa.concat_arrays([_cells(name)[0], texts]), _PADDING))
        sheet.stored[column] = np.append(np.full(depth, np.nan), numbers)
    return sheet.take(sheet.filled().any(axis=0))


def from_cube(source: Source, axes: Sequence[tuple[str, Sequence[str]]], values: Iterable[object]) -> Sheet:
    """A long table from a value for each combination of the axes' labels, the last axis varying fastest."""
    cells = math.prod(len(names) for _, names in axes)
    limits.check_table(cells, len(axes) + 1, source.where)
    # In a long table each label is repeated.
    size = sum(len("".join(names).encode()) * cells // max(len(names), 1) for _, names in axes)
    limits.check_bytes(size, limits.MAX_FILE_BYTES, f"{source.where}, with a row for each value,")
    if len(column := np.fromiter(islice(values, cells + 1), object)) != cells:
        raise BayesmortError(f"{source.where} does not have the {cells:,} values of its labels. Fetch it again.")
    index = pd.MultiIndex.from_product([names for _, names in axes], names=[heading for heading, _ in axes])
    sheet = frame_sheet(source, pd.DataFrame({"value": column}, index))
    return replace(sheet, rows=sheet.rows + 1, decimal=".")
