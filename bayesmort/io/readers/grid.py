"""Records laid out by population, sex, age span and year, each remembering the row it came from."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort._dimensions import SEXES
from bayesmort._errors import BayesmortError
from bayesmort.io import limits
from bayesmort.io.readers.tables import CountTable, files
from bayesmort.io.readers.vocabulary import MEASURES

FEMALE, MALE, TOTAL = range(len(SEXES))


def span_name(start: float, end: float) -> str:
    """Ages from `start` up to but not including `end`, as people write them."""
    return f"{start:.0f}+" if np.isinf(end) else f"{start:.0f}" if end == start + 1 else f"{start:.0f}-{end - 1:.0f}"


@dataclass
class Measured:
    """One measure. `origin` is the number of each cell's record, or -1 where the source has no such row."""

    values: np.ndarray
    origin: np.ndarray

    def __getitem__(self, cells: tuple[slice | int | list[int], ...]) -> "Measured":
        return Measured(self.values[cells], self.origin[cells])

    @property
    def present(self) -> np.ndarray:
        """Where the source has a row, with or without a value."""
        return self.origin >= 0

    def drop(self, cells: np.ndarray) -> None:
        """Forget these cells, as if the source had no rows for them."""
        cells = np.broadcast_to(cells, self.values.shape)
        self.values[cells], self.origin[cells] = np.nan, -1


class RecordGrid:
    """The axes that all records share. Age spans may still overlap, as a subtotal does its parts."""

    def __init__(self, records: pd.DataFrame, populations: list[str], tables: list[CountTable]) -> None:
        self.records, self.populations, self.tables, self.options = records, populations, tables, tables[0].options
        age, width = records["age"].to_numpy(np.int64), records["width"].to_numpy()
        span, spans = pd.factorize(age * 1000 + np.minimum(width, 999).astype(np.int64), sort=True)
        year, self.years = pd.factorize(records["year"].to_numpy(np.int64), sort=True)
        self.starts = spans // 1000
        self.ends = np.where(spans % 1000 == 999, np.inf, self.starts + spans % 1000)
        sizes = {"population": len(populations), "sex": 2, "age": spans.size, "year": self.years.size}
        limits.check_cells(sizes, files(tables))
        self.shape = (len(populations), len(SEXES), spans.size, self.years.size)
        self.cells = np.ravel_multi_index((records["population"], records["sex"], span, year), self.shape)

    def layer(self, chosen: np.ndarray) -> Measured:
        """The chosen records on the grid, of which no two may share a cell."""
        numbers = np.flatnonzero(chosen)
        values, origin = np.full(self.shape, np.nan), np.full(self.shape, -1, np.int32)
        cells = self.cells[numbers]
        origin.flat[cells[::-1]] = numbers[::-1]
        first = origin.ravel()[cells]
        for repeat in np.flatnonzero(first != numbers)[:1]:
            raise self._duplicate(first[repeat], numbers[repeat])
        values.flat[cells] = self.records["value"].to_numpy()[numbers]
        return Measured(values, origin)

    def table(self, record: int) -> CountTable:
        """The table that a record came from."""
        return self.tables[self.records["table"].iat[record]]

    def place(self, *records: int) -> str:
        """The files and rows of some records."""
        rows = defaultdict[str, list[str]](list)
        for record in (record for record in records if record >= 0):
            rows[self.table(record).where].append(f"row {self.records['row'].iat[record]}")
        return " and ".join(f"{where}, {' and '.join(dict.fromkeys(own))}" for where, own in rows.items())

    def cell(self, record: int) -> str:
        """A record's labels in words."""
        population, sex, span, year = np.unravel_index(self.cells[record], self.shape)
        ages = span_name(float(self.starts[span]), float(self.ends[span]))
        return f"{self.populations[population]}, {SEXES[sex]}, age {ages}, year {self.years[year]}"

    def at(self, index: np.ndarray, *layers: Measured) -> str:
        """One cell of these layers, by its rows and its labels."""
        return f"{self.place(*(own.origin[*index] for own in layers))} ({self.cell(layers[0].origin[*index])})"

    def refuse(self, faulty: np.ndarray, cause: str, *layers: Measured) -> None:
        """Raise for the first faulty cell, if there is one. The layers' values there fill the `cause`'s braces."""
        for index in np.argwhere(faulty)[:1]:
            raise BayesmortError(f"{self.at(index, *layers)}: {cause.format(*(own.values[*index] for own in layers))}")

    def note(self, cells: np.ndarray, step: str, *layers: Measured) -> None:
        """Warn at the first of these cells, if there is one. Their number fills the `step`'s braces."""
        for index in np.argwhere(cells)[:1]:
            self.options.note(step.format(f"{cells.sum():,}"), self.at(index, *layers))

    def overlap(self, first: int, second: int) -> BayesmortError:
        """The error for two records whose ages overlap."""
        return BayesmortError(
            f"{self.place(first, second)}: the ages overlap ({self.cell(first)}; {self.cell(second)}), so some people "
            "would count twice. Correct one, or leave it out, as in ages={'65+': None}."
        )

    def _duplicate(self, first: int, second: int) -> BayesmortError:
        table = self.table(second)
        if table is not self.table(first):
            mend = (
                "Read only one of them (sheet= chooses sheets), or label each, as in "
                "bm.read({'male': path, 'female': path})."
            )
        elif unused := table.unread:
            mend = (
                f"Remove one. If a column that was not read tells them apart, keep its labels apart with "
                f"columns={{{unused[0]!r}: 'population'}}; or sum with columns={dict.fromkeys(unused, 'sum')}; or "
                f"keep one label with only={{{unused[0]!r}: 'label'}}."
            )
        else:
            mend = "Remove one, or add the column (sex or population) that tells them apart."
        measure = MEASURES[self.records["measure"].iat[second]]
        return BayesmortError(f"{self.place(first, second)}: duplicate {measure} for {self.cell(second)}. {mend}")
