"""Where a sheet's header is, and what each column holds."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from bayesmort._errors import BayesmortError
from bayesmort.data.readers import labels, numerals, vocabulary
from bayesmort.data.readers.options import Options, listed
from bayesmort.data.readers.sheet import NoTableError, Sheet
from bayesmort.data.readers.vocabulary import Facts

_SEARCHED_ROWS = 200
_HEADER_ROWS = 6
_DESCRIBING = ("measure", "sex", "year", "age")
_CENSUS_COLUMNS = [
    "age",
    *(f"{m} {sex}" for m in ("exposure", "deaths", "rate") for sex in ("total", "male", "female")),
]


@dataclass(frozen=True)
class Layout:
    """A header as understood. `names` and `facts` have one entry a column."""

    top: int
    first_data: int
    names: list[str]
    facts: list[Facts]

    def keys(self, key: str) -> list[int]:
        """The columns that hold this label."""
        return [column for column, facts in enumerate(self.facts) if facts.get("key") == key]

    def values(self) -> list[int]:
        """The columns that hold numbers."""
        return [column for column, facts in enumerate(self.facts) if facts and "key" not in facts]


def find_layout(sheet: Sheet, options: Options) -> Layout:
    """The first table in the sheet."""
    rows = [sheet.row(position) for position in range(min(len(sheet), _SEARCHED_ROWS))]
    if not rows:
        raise NoTableError(f"{sheet.where} is empty.")
    if isinstance(options.columns, list | tuple):
        return _listed_columns(sheet, rows, list(options.columns))
    anchor, index = None, 0
    headings: list[list[Facts]] = []
    for position, row in enumerate(rows):
        if anchor is not None and position - anchor <= _HEADER_ROWS and _is_data(row, index):
            return _layout(sheet, rows, headings, anchor, position, options)
        headings.append(_headings(row, options))
        column = _index_column(row, headings[-1])
        # Counts of about 2,000 look like years, but do not displace a header that has as many.
        if column is not None and (anchor is None or not 1 < _years(headings[-1]) <= _years(headings[anchor])):
            anchor, index = position, column
    if anchor is not None:
        after = next((position for position in range(anchor + 1, len(rows)) if _has_counts(rows[position])), None)
        if after is not None:
            return _layout(sheet, rows, headings, anchor, after, options)
        raise NoTableError(f"{sheet.where} has a header in row {sheet.rows[anchor]} but no rows of data under it.")
    if _is_census(sheet):
        return _listed_columns(sheet, rows, _CENSUS_COLUMNS)
    widest = max(rows, key=lambda row: sum(map(bool, row)))
    raise NoTableError(
        f"{sheet.where} has no header that names an age column; I see "
        f"{listed([repr(c[:30]) for c in widest if c], 10)}. "
        "Name the columns, as in columns={'Alter': 'age'}, or list them all if the file has no header, as in "
        "columns=['year', 'age', 'deaths', 'exposure']."
    )


def _meaning(name: Any) -> Facts:
    """What a name given in `columns=` stands for. It outranks the file's own headings."""
    facts = {} if name is None else vocabulary.heading(str(name))
    if name is not None and not facts:
        raise BayesmortError(
            f"columns= does not know {name!r}. Map each column to population, sex, age, year, deaths, exposure, rate, "
            "a measure and a sex such as 'deaths male', or None to ignore it."
        )
    return {**({"key": facts["key"]} if "key" in facts else facts), "told": True} if facts else {}


def _headings(row: list[str], options: Options) -> list[Facts]:
    facts = [vocabulary.heading(cell) for cell in row]
    names = [labels.plain(cell) for cell in row]
    for key, value in (options.columns or {}).items():
        old, new = key, value
        # {"deaths": "Tote"} can only mean {"Tote": "deaths"}.
        backwards = labels.plain(str(key)) not in names or not vocabulary.heading(str(value))
        if backwards and value is not None and labels.plain(str(value)) in names and vocabulary.heading(str(key)):
            old, new = value, key
        for column in (column for column, name in enumerate(names) if name == labels.plain(str(old))):
            facts[column] = _meaning(new)
            options.renamed.add(key)
    if "t" in names and {"m", "f"} <= set(names):
        facts[names.index("t")] = {"sex": "total"}
    # Years by ages may have a blank corner, as a transposed matrix does.
    starts = [span.start if (span := labels.age(cell)) else -9 for cell in row[1:5]]
    if not row[0] and len(starts) > 2 and all(b == a + 1 for a, b in pairwise(starts)):
        facts[0] = {"key": "year"}
    keys = {column.get("key") for column in facts}
    ages = {column: labels.age(cell) for column, cell in enumerate(row) if cell and not facts[column]}
    if "year" in keys and "age" not in keys and sum(age is not None for age in ages.values()) > 1:
        for column, age in ages.items():
            facts[column] = {"age": age} if age else {}
    return facts


def _index_column(row: list[str], facts: list[Facts]) -> int | None:
    """If this row is a header, the column whose labels run down the table."""
    keys = [column.get("key") for column in facts]
    if "age" in keys:
        return keys.index("age")
    if any("age" in column for column in facts):
        return keys.index("year")
    years = [column for column, known in enumerate(facts) if "year" in known]
    if (
        len(years) > 1
        and len(years) > sum(map(bool, row[years[0] :])) / 2
        and not any(map(labels.age, row[: years[0]]))
    ):
        return max(years[0] - 1, 0)
    return None


def _years(facts: list[Facts]) -> int:
    return sum("year" in column for column in facts)


def _has_counts(row: list[str], years_seen: bool = False) -> bool:
    """Whether a row holds numbers, other than the years of a header."""
    numbers = [cell for cell in row if numerals.is_value(cell) and any(map(str.isdigit, cell))]
    years = [labels.year(cell) or 0 for cell in numbers]
    return bool(numbers) and (years_seen or not (all(years) and all(abs(b - a) <= 10 for a, b in pairwise(years))))


def _is_data(row: list[str], index: int) -> bool:
    # R writes one heading fewer than there are fields, so the label may be one column on.
    labelled = any(labels.age(cell) for cell in row[index : index + 2] if not labels.is_total(cell))
    labelled = (
        labelled
        or labels.is_total(row[index])
        or bool(labels.year(row[index]) and not all(map(labels.year, filter(None, row))))
    )
    return labelled and any(numerals.is_value(cell) for column, cell in enumerate(row) if column != index)


def _layout(
    sheet: Sheet, rows: list[list[str]], headings: list[list[Facts]], anchor: int, first_data: int, options: Options
) -> Layout:
    # A first row whose age is mistyped must be refused as data, not absorbed into the header.
    years_seen = _years(headings[anchor]) > 1
    first_data = next((at for at in range(anchor + 1, first_data) if _has_counts(rows[at], years_seen)), first_data)
    # A lone label under the header, such as "Males", starts a section of the data.
    while first_data - 1 > anchor and sum(map(bool, rows[first_data - 1])) == 1 and rows[first_data - 1][0]:
        first_data -= 1
    # Rows above belong to the header only if it needs them to tell its columns apart; otherwise they are titles.
    candidates = []
    for top in range(anchor, max(anchor - 3, -1), -1):
        facts = _merged(rows[top:first_data], headings[top:first_data], anchor - top)
        names = [" ".join(filter(None, cells)) for cells in zip(*rows[top:first_data], strict=True)]
        candidates.append(Layout(top, first_data, names, facts))
    layout = next(filter(_is_distinct, candidates), candidates[0])
    if _has_row_names(sheet, layout, anchor):
        layout = replace(layout, names=["", *layout.names[:-1]], facts=[{}, *layout.facts[:-1]])
    _check_header(sheet, layout, rows[anchor], options)
    return _with_year_columns(sheet, layout, options)


def _is_distinct(layout: Layout) -> bool:
    """Whether there are columns of numbers, and the header tells them apart."""
    meanings = [tuple(layout.facts[column].get(name) for name in _DESCRIBING) for column in layout.values()]
    return 0 < len(set(meanings)) == len(meanings)


def _merged(rows: list[list[str]], headings: list[list[Facts]], anchor: int) -> list[Facts]:
    """One set of facts a column, from a header of several rows."""
    spread = [_spread(rows[level:], facts) for level, facts in enumerate(headings)]
    merged = []
    for cells in zip(*spread, strict=True):
        ranked = [cells[anchor], *cells]
        key = next((cell for cell in ranked if "key" in cell and "measure" not in cell), None)
        facts = {name: value for cell in reversed(ranked) for name, value in cell.items()}
        if "key" in facts and facts.keys() & {"sex", "year", "age"} and "measure" in facts:
            del facts["key"]
        elif key is not None and (key is cells[anchor] or not cells[anchor]):
            facts = key
        elif "key" not in cells[anchor]:
            facts.pop("key", None)
        merged.append(facts if facts.keys() - {"scale"} else {})
    return merged


def _spread(rows: list[list[str]], facts: list[Facts]) -> list[Facts]:
    """A row's headings, each extended over the columns that its merged cell covered."""
    texts = ["" if cell.startswith("Unnamed: ") else cell for cell in rows[0]]
    below = ["".join(cells) for cells in zip(*rows[1:], strict=True)] or [""] * len(texts)
    columns = [c for c, text in enumerate(below) if text and "key" not in vocabulary.heading(text)]
    groups: list[list[int]] = []
    for column in columns:
        if not groups or below[column] in (below[other] for other in groups[-1]):
            groups.append([])
        groups[-1].append(column)
    spread = list(facts)
    # A centred heading stands over the middle of its group, so repeats in the row below mark the groups best.
    if len(groups) > 1 and all(sum(bool(texts[column]) for column in group) == 1 for group in groups):
        for group in groups:
            owner = next(column for column in group if texts[column])
            for column in group:
                spread[column] = facts[owner]
        return spread
    for column in columns:
        if column and not texts[column] and ("key" not in spread[column - 1] or "measure" in spread[column - 1]):
            spread[column] = spread[column - 1]
    return spread


def _has_row_names(sheet: Sheet, layout: Layout, anchor: int) -> bool:
    if sheet.separator is None or not (sheet.lengths[layout.first_data :] == sheet.lengths[anchor] + 1).all():
        return False
    first = sheet.columns[0][layout.first_data :].to_pylist()
    return "year" in layout.facts[0] or first == [str(number + 1) for number in range(len(first))]


def _check_header(sheet: Sheet, layout: Layout, header: list[str], options: Options) -> None:
    names = {labels.squashed(cell) for cell in header}
    if {"lx", "dx"} <= names and names & {"qx", "tx", "ax"} and not options.columns:
        raise NoTableError(
            f"{sheet.where} is a life table: its dx and lx describe a notional cohort, not real deaths and people. "
            "The models need observed counts, so read the deaths and exposures that it was made from."
        )
    if any(
        "year of birth" in name.casefold() or "birth year" in name.casefold() for name in header
    ) and not layout.keys("year"):
        raise BayesmortError(f"{sheet.where} is arranged by year of birth. The models need counts by calendar year.")


def _with_year_columns(sheet: Sheet, layout: Layout, options: Options) -> Layout:
    """In a table of ages by years, find the ages under a blank corner and let no year's column go unread."""
    facts = list(layout.facts)
    years = [column for column, known in enumerate(facts) if "year" in known]
    if not years or (layout.keys("year") and layout.keys("age")):
        return layout
    for previous, column in pairwise(range(max(years[0] - 1, 0), len(facts))):
        name = layout.names[column]
        if facts[column] or sum(map(str.isdigit, name)) < 3 or name in map(str, options.columns or {}):
            continue
        year = labels.year(name[:4])
        if not (name.isdigit() and year and abs(year - facts[previous].get("year", 0)) == 1 and name[4:5] != "0"):
            raise sheet.fault(
                layout.first_data - 1,
                f"the heading {name!r} stands among years but is not one. Correct it, or ignore its column with "
                f"columns={{{name!r}: None}}.",
            )
        facts[column] = {"year": year}
        options.note("A digit after a year in the header, as in 19621, was read as a footnote mark.", sheet.where)
    if not layout.keys("age") and years[0]:
        facts[years[0] - 1] = {"key": "age"}
    return replace(layout, facts=facts)


def _listed_columns(sheet: Sheet, rows: list[list[str]], names: list[Any]) -> Layout:
    facts = [_meaning(name) for name in names]
    keys = [column.get("key") for column in facts]
    if "age" not in keys:
        raise BayesmortError("The list in columns= must include 'age'.")
    width = int(sheet.filled().any(axis=1).nonzero()[0].max()) + 1
    # The data start at the first row that is mostly numbers, even if its age is mistyped.
    numbers = (sum(map(numerals.is_value, row)) if sheet.rows[at] >= 0 else 0 for at, row in enumerate(rows))
    first = next((at for at, count in enumerate(numbers) if count >= max(2, len(names) / 3)), None)
    if first is None or len(names) > width:
        raise BayesmortError(
            f"columns= lists {len(names)} columns, but {sheet.where} has no rows of numbers that wide (its widest has "
            f"{width}). List every column in order, with None for those to ignore."
        )
    padding = len(sheet.columns) - len(names)
    return Layout(first, first, [*map(str, names), *[""] * padding], [*facts, *({} for _ in range(padding))])


def _is_census(sheet: Sheet) -> bool:
    """Whether a table without a header proves by its own arithmetic to be in the Chinese census layout."""
    if len(sheet.columns) < len(_CENSUS_COLUMNS) or sheet.filled()[len(_CENSUS_COLUMNS) :].any():
        return False
    columns = sheet.columns[1 : len(_CENSUS_COLUMNS)]
    complete = np.all([numerals.numeric(column) for column in columns], axis=0)
    if complete.sum() < 10:
        return False
    try:
        texts = pa.concat_arrays([column.filter(complete) for column in columns])
        numbers = numerals.parse(texts, None, sheet.separator, lambda _, cause: BayesmortError(cause))
    except BayesmortError:
        return False
    people, deaths, rates = numbers.reshape(3, 3, -1)
    adds_up = all(np.allclose(counts[0], counts[1] + counts[2], atol=1.01) for counts in (people, deaths))
    per_thousand = np.all(np.abs(rates * people / 1000 - deaths) <= 1 + people * 1e-5)
    # The order of the sexes is the yearbooks' own, and is accepted only if the first has the higher mortality.
    return bool(adds_up and per_thousand and np.mean(rates[1] > rates[2]) > 0.7)
