"""In a table that lists one thing a row, which column is which, and which rows are things."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from bayesmort._errors import BayesmortError, unknown
from bayesmort.io.readers import labels, numerals, vocabulary
from bayesmort.io.readers.blocks import Block
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.sheet import Sheet

# Each column's name, and the other headings that mean it, best first.
type Synonyms = Mapping[str, Sequence[str]]

_SUM = r"(?i)^((grand|sub)[ -]?)?(totals?|sum|summe|insgesamt|[合总小共][计計]):?$"


@dataclass(frozen=True)
class Listing:
    """One table's rows. `found` gives the position of each column that the caller knows."""

    body: Sheet
    headings: list[str]
    found: dict[str, int]
    # The columns that the user said to ignore, and what the user said of others, which may give a unit.
    told: Mapping[int, str | None] = field(default_factory=dict)
    titles: Sequence[str] = ()

    def with_column(self, name: str, texts: pa.Array) -> "Listing":
        """The same rows, with a column that the sheet gives in some other way."""
        body = replace(self.body, columns=[*self.body.columns, texts])
        return replace(self, body=body, headings=[*self.headings, name], found={**self.found, name: len(self.headings)})

    def unit(self, name: str) -> float | None:
        """The factor that `columns=` or else the heading puts on a column's numbers."""
        said = (self.told.get(self.found[name]) or "", self.headings[self.found[name]]) if name in self.found else ()
        return next((unit["scale"] for unit in map(vocabulary.scale, said) if unit), None)


def ranks(cell: str, columns: Synonyms) -> list[tuple[int, str]]:
    """The columns that a heading may be. Its own name outranks a synonym, and a synonym the readers' vocabulary."""
    forms, found = (labels.squashed(cell), vocabulary.without_unit(cell[:100])), []
    for name, synonyms in columns.items():
        words = [labels.squashed(word) for word in (name, *synonyms)]
        found += [(100 * level + words.index(form), name) for level, form in enumerate(forms) if form and form in words]
        if name in ("sex", "age", "year") and vocabulary.heading(cell).get("key") == name:
            found.append((200 + (len(cell) == 1), name))
    return found


def listing_of(block: Block, columns: Synonyms, options: Options) -> Listing:
    """The block with its known columns found, by `columns=`, else by their whole heading, else by a cell of it."""
    told, claims, names = block.told(options), [], block.names
    for column, cells in enumerate(block.headings):
        if (said := told.get(column)) and not ranks(said, columns):
            raise unknown("name in columns=:", said, columns)
        calls = {-1000: [said] if said else []} if column in told else {0: [names[column]], 1000: cells}
        claims += [
            (level + rank, column, name)
            for level, own in calls.items()
            for cell in own
            for rank, name in ranks(cell, columns)
        ]
    found: dict[str, tuple[int, int]] = {}
    for rank, column, name in sorted(claims):
        if column in (own for _, own in found.values()):
            continue
        if found.setdefault(name, (rank, column))[1] != column and found[name][0] == rank:
            raise BayesmortError(
                f"In {block.body.where}, the column {name!r} comes twice. Say what the second is, or leave it out with "
                f"columns={{'column {column + 1}': None}}."
            )
    return Listing(block.body, names, {name: column for name, (_, column) in found.items()}, told, block.titles)


def by_sections(block: Block) -> list[Block]:
    """A table with rows such as "Males" and "Females" as one for each, which has that as its last title."""
    body = block.body
    alone = np.flatnonzero((body.filled().sum(axis=0) == 1) & (len(body.columns) > 1))[:5000]
    marks = [at for at in alone if labels.SEX_WORDS.get(labels.squashed(body.line(at))) in ("female", "male")]
    return [
        replace(
            block,
            body=body.take(np.arange(start + 1, end)),
            titles=vocabulary.continued(block.titles, [body.line(start)]) if start >= 0 else block.titles,
        )
        for start, end in zip([-1, *marks], [*marks, len(body)], strict=True)
        if start + 1 < end or not marks
    ]


def sums(listing: Listing, required: Sequence[str]) -> np.ndarray:
    """The rows that say Total and lack something that a real row has, since "total" is also a sex."""
    says, filled = np.array([numerals.matches(column, _SUM) for column in listing.body.columns]), listing.body.filled()
    always = filled[:, ~says.any(axis=0)].all(axis=1) & ~says.any(axis=0).all()
    known = {name: column for name, column in listing.found.items() if name not in ("sex", "population", "id")}
    needed = [column for name, column in known.items() if name in required or always[column]]
    return np.asarray(says.any(axis=0) & (says[needed] | ~filled[needed]).any(axis=0))
