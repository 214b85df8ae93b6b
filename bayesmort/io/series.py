"""A file as series of numbers by one key, such as q by age or interest by maturity, for the caller to choose among."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.io.readers import labels, numerals, vocabulary
from bayesmort.io.readers.columns import TableLayout, best_of
from bayesmort.io.readers.options import Options, listed
from bayesmort.io.readers.sheet import Sheet
from bayesmort.io.user_table import read_blocks

# How surely a column with this heading and these texts holds the key: 0 for not at all.
type KeyTest = Callable[[str, list[str]], int]

_LABELS = ("population", "sex", "year", "birth_year")
_LONGEST_LABEL = 60


@dataclass(frozen=True)
class TableSeries:
    """A column in a group of rows or, where the keys run across the top, a row."""

    block: TableLayout
    rows: np.ndarray
    columns: tuple[int, ...]
    # The column of the keys, or None if the headings are the keys.
    key: int | None
    heading: tuple[str, ...]
    # What its rows have in common, each with what kind of label that is, if its column says.
    shared: tuple[tuple[str, str], ...]
    # What columns= calls it.
    said: str = ""

    @property
    def cells(self) -> tuple[str, ...]:
        """All that tells it from the others in its table."""
        return (*(text for _, text in self.shared), *self.heading)

    @property
    def around(self) -> tuple[str, ...]:
        """The names of its file and its sheet, then its titles."""
        return (re.split(r"[/\\]", self.block.where.split(", ")[0])[-1], self.block.body.name, *self.block.titles)

    @property
    def name(self) -> str:
        return " ".join(self.cells) or f"column {self.columns[0] + 1}"

    @property
    def key_heading(self) -> str:
        return "" if self.key is None else self.block.names[self.key]

    def keys(self) -> list[str]:
        if self.key is None:
            return [self.block.headings[column][-1] for column in self.columns]
        return list(self.block.body.columns[self.key].take(self.rows).to_pylist())

    def fault(self, position: int, cause: str) -> BayesmortError:
        """The error for one of its numbers."""
        return self.block.body.fault(self.rows[position % self.rows.size], cause)

    def numbers(self, name: str) -> tuple[np.ndarray, float | None]:
        """The numbers, NaN where blank, and the unit that columns=, their heading or they themselves state."""
        body = self.block.body.take(self.rows)
        values, percent = numerals.parse(body, dict.fromkeys(self.columns, f"the {name}"))
        return np.where(percent, values / 100, values), 1 if percent.any() else unit_in([self.said, *self.cells])


def unit_in(texts: Sequence[str]) -> float | None:
    """The first unit, such as per cent. "1000 qx" has one, and "80% male" none."""
    plain = (re.sub(r"\b(1[ ,.]?0+)\W*(?=q)", r"per \1 ", re.sub(r"\d ?%", "", text)) for text in texts)
    return next((facts["scale"] for facts in map(vocabulary.scale, plain) if facts.get("scale", 1) < 1), None)


def read_series(source: Any, what: str, key: str, is_key: KeyTest, options: Options) -> list[TableSeries]:
    """Every series in the source, less those that columns= maps to None.

    A key of `columns` is a cell of a heading, a label of rows, a title, a file's name, "column 3", or else words from
    several cells and labels.
    """
    blocks = [block for block, _ in read_blocks(source, what, options) if len(block.body)]
    if not blocks:
        raise BayesmortError(f"There are no rows in {what}.")
    found = [one for block in blocks for one in _series(block, key, is_key)]
    if not found:
        largest = max(blocks, key=lambda block: len(block.body))
        raise BayesmortError(
            f"{largest.where}: {what} needs a filled column {key!r} and one of numbers; it has {largest.shown()}. "
            f"Say which it is, as in columns={{'column 1': {key!r}}}, or in which row the headings are, with header=."
        )
    columns = (column for block in blocks for column in enumerate(block.headings))
    calls = {labels.code(call) for at, cells in columns for call in (f"column {at + 1}", " ".join(cells), *cells)}
    for words, name in options.columns.items() if isinstance(options.columns, Mapping) else ():
        if labels.code(str(words)) not in calls:
            found = _renamed(found, str(words), name, what)
            options.used.add(("columns", words))
    options.check_keys(what)
    return found


def _renamed(found: list[TableSeries], words: str, name: str | None, what: str) -> list[TableSeries]:
    exact = [labels.code(words) in map(labels.code, (*one.cells, *one.around)) for one in found]
    loose = [_words(words) <= _words(one.name) for one in found]
    if not any(hits := exact if any(exact) else loose):
        raise BayesmortError(f"columns= names {words!r}, but {what} has only {names(found)}. Check its spelling.")
    kept = ((one, hit) for one, hit in zip(found, hits, strict=True) if name or not hit)
    return [replace(one, said=f"{one.said} {name}".strip()) if hit else one for one, hit in kept]


def names(series: Sequence[TableSeries]) -> str:
    """The first few, for a message."""
    return listed([*dict.fromkeys(repr(one.name[:60]) for one in series)], 8)


def the_one(series: Sequence[TableSeries], what: str, value: str) -> TableSeries:
    """The only one of these, or else an error that says how to choose."""
    if len(series) == 1:
        return series[0]
    first, sheets = series[0], [*dict.fromkeys(one.block.body.name for one in series)]
    ways = [f"a sheet among {listed([*map(repr, sheets)], 8)}, as in sheet={sheets[0]!r}"] * (len(sheets) > 1)
    if len(own := [one for one in series if one.block.body.name == sheets[0]]) > 1:
        keys = [_key_for(one, own) for one in own[:8]]
        more = f" and {len(own) - 8} more" * (len(own) > 8)
        ways.append(f"among {', '.join(map(repr, keys))}{more}, as in columns={{{keys[0]!r}: {value!r}}}")
    raise BayesmortError(f"{first.block.where}: there is more than one {what}. Choose {'; and '.join(ways)}.")


def _key_for(one: TableSeries, among: list[TableSeries]) -> str:
    """The least that columns= can say to name it alone."""
    counts = Counter(text for other in among for text in {*other.cells, *other.around})
    alone = next((text for text in (*one.cells, *one.around) if counts[text] == 1), None)
    return alone or " ".join(cell for cell in one.cells if counts[cell] < len(among)) or f"column {one.columns[0] + 1}"


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", labels.plain(text)))


def _series(block: TableLayout, key: str, is_key: KeyTest) -> Iterator[TableSeries]:
    block.check_lengths()
    body, told, headings, titled = block.body, block.told, block.headings, block.names
    filled = [c for c in np.flatnonzero(body.filled().any(axis=1)).tolist() if told.get(c, "") is not None]
    kinds = {column: told.get(column) or vocabulary.heading(titled[column]).get("key", "") for column in filled}
    sure = {column: is_key(titled[column], body.columns[column][:500].to_pylist()) for column in filled}
    sure |= {column: 9 * (told[column] == key) for column in filled if column in told}
    keys = best_of(sure)
    values = [column for column in filled if column not in keys and sure[column] < 2 and _holds_numbers(body, column)]
    # A heading such as 5Y is a key even over a blank or mistyped cell, which must not pass for a label.
    numbered = {c for c, cells in enumerate(headings) if cells and cells[-1][:1].isdigit() and told.get(c, "") == ""}
    across = tuple(c for c in sorted({*values, *numbered}) if headings[c] and kinds.get(c) not in _LABELS)
    if keys:
        frame = _labels(body, {column: kinds[column] for column in filled if column not in keys}, values, keys[0])
        for rows in frame.groupby([*frame], sort=False).indices.values() if [*frame] else [np.arange(len(body))]:
            shared = tuple((kinds[column], text) for column, text in frame.iloc[rows[0]].items() if text)
            for column in (column for column in values if column not in frame):
                beside = max((other for other in keys if other < column), default=keys[0])
                yield TableSeries(block, rows, (column,), beside, (*headings[column],), shared, told.get(column) or "")
    elif is_key("(across)", [headings[column][-1] for column in across]):
        for row in range(len(body)):
            shared = tuple((kinds[c], body.columns[c][row].as_py()) for c in filled if c not in across)
            yield TableSeries(block, np.array([row]), across, None, tuple(headings[across[0]][:-1]), shared)


def _holds_numbers(body: Sheet, column: int) -> bool:
    """Mostly, so that a mistyped one is refused by its row."""
    numbers = numerals.matches(body.columns[column], r"^=|^[-−+(]?[\d.,]*\d[\d.,'eE+\p{Zs}-]*\)? ?%?$").sum()
    return bool(2 * numbers >= max((~numerals.blank(body.columns[column])).sum(), 1))


def _labels(body: Sheet, kinds: dict[int, str], values: list[int], key: int) -> pd.DataFrame:
    """The columns that label rows: those known, words that never change, and any that part rows with the same key."""
    keys, frame = body.distinct(key)[0], pd.DataFrame(index=range(len(body)))

    def repeats(columns: list[Any]) -> int:
        return int(pd.Series(keys).groupby([*columns, keys]).size().max())

    for column in sorted(kinds, key=lambda column: kinds[column] not in _LABELS):
        (codes, texts), first = body.distinct(column), dict[str, str]()
        spelt = np.array([first.setdefault(labels.code(text).strip("*"), text) or None for text in texts], object)
        # A label may be written only in the first of its rows.
        own, words = pd.Series(spelt[codes]).ffill().fillna(""), column not in values
        known = kinds[column] == "sex" or (kinds[column] in _LABELS and (words or re.match(r"[12]\d{3}\b", texts[0])))
        constant = words and len(first) == 1 and len(texts[0]) <= _LONGEST_LABEL
        coded = words or (column != values[-1] and "".join(texts).isdigit())
        few, held = own.nunique() <= np.bincount(keys).max(), [frame[other] for other in frame]
        if known or constant or (coded and few and repeats([*held, own]) < repeats(held)):
            frame[column] = own
    return frame
