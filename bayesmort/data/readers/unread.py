"""The warning about a table's columns that were not read."""

import numpy as np

from bayesmort.data.readers import numerals
from bayesmort.data.readers.headings import is_ignored
from bayesmort.data.readers.layout import Layout
from bayesmort.data.readers.options import Options, listed
from bayesmort.data.readers.roles import holds_counts
from bayesmort.data.readers.sheet import Sheet


def note_unread(unused: dict[str, int], body: Sheet, layout: Layout, options: Options) -> None:
    """Name those of the `unused` columns that say something of their own about the rows."""
    if isinstance(options.columns, list | tuple):
        return
    labels = [column for column, facts in enumerate(layout.facts) if "key" in facts]
    names = [name for name, at in unused.items() if not (is_ignored(name, options) or _adds_nothing(body, at, labels))]
    if names:
        options.note(
            f"Columns not read: {listed([repr(name) for name in names], 8)}. Say in columns= what one holds, or "
            f"leave it out without this warning, as in columns={{{names[0]!r}: None}}.",
            body.where,
        )


def _adds_nothing(body: Sheet, column: int, labels: list[int]) -> bool:
    """Whether it has the same words in every row, as a unit does, or is a code for one of the columns of labels."""
    own, texts = body.distinct(column)
    if len(texts) == 1:
        return not numerals.numeric(body.columns[column][:1]).any()
    # Texts are numbered as they first appear, so columns that match one to one have the same numbers.
    return not holds_counts(body, column) and any(np.array_equal(own, body.distinct(label)[0]) for label in labels)
