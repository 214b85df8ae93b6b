"""In a table that lists one thing a row, which column is which, and which rows are things."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesmort._errors import BayesmortError, unknown
from bayesmort.io.readers import labels, numerals, vocabulary
from bayesmort.io.readers.blocks import Block
from bayesmort.io.readers.layout import TableLayout
from bayesmort.io.readers.options import Options

# Each column's name, and the other headings that mean it, best first.
type Synonyms = Mapping[str, Sequence[str]]

_SUM = r"(?i)^((grand|sub)[ -]?)?(totals?|sum|summe|insgesamt|[合总小共][计計]):?$"


def ranks(cell: str, columns: Synonyms) -> list[tuple[int, str]]:
    """The columns that a heading may be. Its own name outranks a synonym, and a synonym the readers' vocabulary."""
    forms, found = (labels.squashed(cell), vocabulary.without_unit(cell[:100])), []
    for name, synonyms in columns.items():
        words = [labels.squashed(word) for word in (name, *synonyms)]
        found += [(100 * level + words.index(form), name) for level, form in enumerate(forms) if form and form in words]
        if name in ("sex", "age", "year") and vocabulary.heading(cell).get("key") == name:
            found.append((200 + (len(cell) == 1), name))
    return found


def layout_of(block: Block, columns: Synonyms, options: Options) -> TableLayout:
    """The block with its known columns found, by `columns=`, else by their whole heading, else by a cell of it."""
    told, claims = block.told(options), []
    for column, (name, cells) in enumerate(zip(block.names, block.headings, strict=True)):
        if (said := told.get(column)) and not ranks(said, columns):
            raise unknown("name in columns=:", said, columns)
        calls = [(0, said or "")] if column in told else [(1, name), *((2, cell) for cell in cells)]
        claims += [((level, rank), column, key) for level, cell in calls for rank, key in ranks(cell, columns)]
    ignored = {column for column in told if told[column] is None}
    layout = TableLayout(block.body, block.header, block.titles, block.footer, [{} for _ in block.names], ignored)
    for rank, column, key in (claim for claim in sorted(claims) if not layout.facts[claim[1]]):
        if not layout.keys(key):
            unit = vocabulary.scale(told.get(column) or "") or vocabulary.scale(block.names[column])
            layout.facts[column] = {"key": key, "rank": rank, "told": column in told} | unit
        elif layout.facts[layout.keys(key)[0]]["rank"] == rank:
            raise BayesmortError(
                f"In {block.body.where}, the column {key!r} comes twice. Say what the second is, or leave it out with "
                f"columns={{'column {column + 1}': None}}."
            )
    return layout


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


def sums(layout: TableLayout, required: Sequence[str]) -> np.ndarray:
    """The rows that say Total and lack something that a real row has, since "total" is also a sex."""
    says, filled = np.array([numerals.matches(column, _SUM) for column in layout.body.columns]), layout.body.filled()
    always = filled[:, ~says.any(axis=0)].all(axis=1) & ~says.any(axis=0).all()
    needed = [column for column in layout.stubs() if column in layout.keys(*required) or always[column]]
    summed = [column for column in needed if column not in layout.keys("sex", "population", "id")]
    return np.asarray(says.any(axis=0) & (says[summed].any(axis=0) | ~filled[needed].all(axis=0)))
