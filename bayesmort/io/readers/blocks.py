"""The one table finder: in any sheet, each table's titles, header, rows and footer, told apart by their structure."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort._dimensions import SEXES
from bayesmort.io.readers import dates, labels, numerals, vocabulary
from bayesmort.io.readers.columns import TableLayout
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.sheet import Sheet

_SEARCHED_ROWS, _NEAR, _HEADER_ROWS = 200, 30, 6
_UNIT = re.compile(
    r"(?i)[(\[]?([-–=:]*|[$£€¥%‰]|years?|yrs|months|per \w+|[$£€] ?'?000s?|thousands|"
    r"usd|eur|gbp|[dmy]{2,4}([-/.][dmy]{2,4}){2})[)\]]?"
)
# A hash starts a comment, unless it is a spreadsheet's error such as #REF!.
_NOTE = r"(?i)^(#+ |[*©]|(data )?sources?\b|(foot)?notes?\b|last (updated|modified)|注|(资料|数据)来源)"


def labels_across(row: list[str], options: Options) -> str | None:
    """Whether this row lists each "year" or each "age". Bare numbers must prove by their steps not to be counts."""
    spans = labels.ages([cell for cell in row if cell], options.age_of)
    ages = {c: span.start for c, cell in enumerate(row) if (span := spans.get(cell)) and labels.is_age(span)}
    times = dates.years([cell for cell in row if re.search(r"\d{4}", cell)])
    years = {c: times[cell]["year"] for c, cell in enumerate(row) if cell in times}
    worded = labels.worded_ages(spans)
    for kind, run in (("age", ages), ("year", years)):
        if len(run) < 2:
            continue
        corner, rest = [*filter(None, row[: min(run)])], [c for c in range(min(run), len(row)) if row[c]]
        keys = [vocabulary.heading(cell).get("key") for cell in corner if not labels.is_total(cell) or cell == row[0]]
        steps = np.diff(list(dict.fromkeys(run.values())))[2 * ([*run.values()][:3] == [0, 1, 5]) :]
        regular = set(steps) in ({1}, {-1}, {5}, {10})
        if kind == "year":
            ordered = regular or abs(np.sign(steps).sum()) == steps.size > 2 or not numerals.is_value(row[min(run)])
            mostly = len(run) > len(rest) / 2 if min(run) else len(run) == len(rest) and ordered
            found = mostly and not any(c < min(run) for c in ages) and (all(keys) or ordered)
        elif any(numerals.is_value(cell) for c, cell in enumerate(row) if c not in run):
            continue
        else:
            # Headings such as r1 to r15 may number anything.
            aged = any(options.age_of(row[c]) or not 0 < run[c] <= 53 for c in run)
            bare = regular and (len(run) > 5 or (len(run) > 2 and min(run) and all(keys)))
            by_year = "year" in keys and "age" not in keys and "T" not in corner and (steps > 0).all()
            found = worded > max(1, len(set(run.values())) / 2) or (aged and (bare or by_year))
        if found and not any(map(numerals.is_value, set(corner) - {"x"})):
            return kind
    return None


class _Finder:
    """`known` says whether the caller knows a heading, and `across` whether ages and years may be headings."""

    def __init__(self, sheet: Sheet, known: Callable[[str], object], across: bool) -> None:
        options = sheet.source.options
        self.sheet, self.options, self.across = sheet, options, across and not isinstance(options.columns, list | tuple)
        self.known = cache(lambda cell: bool(cell and (options.said_of(cell) or known(cell))))
        self.row = cache(lambda at: [re.sub(r"^Unnamed: \d+(_level_\d+)?$", "", cell) for cell in sheet.row(at)])
        self.run = cache(lambda at: self.across and labels_across(self.row(at), options))
        self.width = cache(lambda at: sum(map(bool, self.row(at))))
        self.score = cache(lambda at: self.width(at) if self.run(at) else sum(map(self.known, self.row(at))))
        self.is_data = cache(self._is_data)

    def _is_data(self, at: int) -> bool:
        """Whether a row has numbers that are not headings."""
        cells = [*filter(None, self.row(at))]
        values = [c for c in cells if numerals.is_value(c) and c != "x" and labels.code(c) not in self.options.sexes]
        if (
            self.sheet.rows[at] < 0
            or all(map(_UNIT.fullmatch, cells))
            or (self.across and self._words_over_numbers(at))
        ):
            return False
        if self.run(at):
            # Counts of about 2,000 look like years, but a header has only one row of those.
            return bool(at and values) and self.run(at) == self.run(at - 1) and not self.is_data(at - 1)
        prose = self.sheet.separator == " " and self.across and len(values) < len(cells) / 3
        return bool(values) and not prose and not (self.across and len(values) == 1 and labels.year(values[0]))

    def _words_over_numbers(self, at: int) -> bool:
        """Whether a row such as "Age, 1, 2, 3" has a word over a column of numbers, and no header above it."""
        below = [self.row(b) for b in range(at + 1, min(at + 4, len(self.sheet)))]
        cells = (
            c for c, cell in enumerate(self.row(at)) if re.match(r"[^\W\d]{2}", cell) and not self.options.age_of(cell)
        )
        over = any(all(re.match(r"\d[\d.,]*$|\d\d? \w+ \d+$", row[c]) for row in below) for c in cells)
        return over and len(below) > 1 and all(2 * self.width(a) < self.width(at) for a in range(max(at - 6, 0), at))

    def blocks(self) -> Iterator[TableLayout]:
        """The tables that stand one under another, each under a repeat of the header."""
        top, anchor, first = self._header(0, len(self.sheet), self.options.header)
        cells = {c: cell for c, cell in enumerate(self.row(anchor)) if cell} if top < first else {}
        words = [c for c, cell in cells.items() if not numerals.is_value(cell)][: 1 if self.across else 2] or [*cells]
        same = np.all([numerals.among(self.sheet.columns[c], (cells[c],)) for c in words], axis=0) & bool(cells)
        start = 0
        for repeat in (at for at in np.flatnonzero(same) if at > first and not self.is_data(at)):
            end = next((at for at in range(repeat, first, -1) if self.is_data(at - 1)), first)
            if end > first:
                yield self._block(start, top, first, end)
                start, (top, _, first) = end, self._header(end, len(self.sheet), None)
        yield self._block(start, top, first, len(self.sheet))

    def _header(self, start: int, end: int, told: tuple[int, int] | None) -> tuple[int, int, int]:
        """The header's first row, its most telling row, and the first row under it."""
        if told and self.sheet.rows[0] >= 0:
            top, first = np.searchsorted(self.sheet.rows, (told[0], told[1] + 1)).tolist()
            return top, min(top, end - 1), first
        searched = range(start, min(end, start + _SEARCHED_ROWS))
        first = next((at for at in searched if self.is_data(at) and not self._is_preamble(at, start)), None)
        if first is None:
            return (best := max(searched, key=self.score)), best, best + 1
        numeric = self._numeric(first)
        # A lone label under the header, such as "Males", starts a section of the data.
        while self._is_section(first - 1, start, numeric):
            first -= 1
        tops = range(first - 1, max(start, first - _HEADER_ROWS) - 1, -1)
        tops = tops[: next((n for n, at in enumerate(tops) if self.is_data(at)), None)]
        if not tops:
            return first, first, first
        # Rows above belong to the header if it needs them to tell its columns apart, or if they are plainly headings.
        names = {top: [*zip(*self._spread(top, first, numeric), strict=True)] for top in tops}
        headed = {top: [names[top][c] for c in numeric if any(names[top][c])] for top in tops}
        covering = [top for top in tops if len(headed[top]) >= len(numeric) / 2] or [tops[0]]
        top = next((top for top in covering if len(set(headed[top])) == len(headed[top])), covering[0])
        while top - 1 in tops and self._adds_headings(top - 1, first, numeric):
            top -= 1
        anchor = max(range(top, first), key=self.score)
        # A first row that is mistyped must be refused as data, not absorbed into the header.
        return top, anchor, next((at for at in range(anchor + 1, first) if not self._may_head(at, numeric)), first)

    def _is_preamble(self, at: int, start: int) -> bool:
        """Whether a row with numbers is a remark above the table, because a better header follows with wider rows."""
        above = max(((self.score(a), self.width(a)) for a in range(start, at) if not self.is_data(a)), default=(0, 0))
        near = range(at + 1, min(at + _NEAR, len(self.sheet)))
        # Rows that fill the header above them are a table, whatever follows.
        fits = above[1] >= self.width(at) - 1 and (self.width(at) > 2 or all(map(self.is_data, near[:3])))
        if (
            (above[0] or self.width(at) > 2)
            and (fits or max(map(self.width, near), default=0) <= self.width(at))
            and above[1] > 1
        ):
            return False
        better = (a for a in near if not self.is_data(a) and (self.score(a), self.width(a)) > max(above, (0, 1)))
        under = near[next(better, near.stop) - at :]
        return any(self.is_data(a) and (self.width(a) > self.width(at) or not above[0]) for a in under)

    def _numeric(self, first: int) -> list[int]:
        rows = [self.row(at) for at in range(first, min(first + 8, len(self.sheet))) if at == first or self.is_data(at)]
        return [c for c, cells in enumerate(zip(*rows, strict=True)) if any(map(numerals.is_value, cells))]

    def _is_section(self, at: int, start: int, numeric: list[int]) -> bool:
        if at <= start or self.width(at) > 1 or not any(self.row(a)[numeric[-1]] for a in range(start, at)):
            return False
        column, cell = next((column, cell) for column, cell in enumerate(self.row(at)) if cell)
        aside = column not in numeric[1:] and column < numeric[-1]
        return bool(aside or labels.sex(cell) or dates.period(cell)) and "key" not in vocabulary.heading(cell)

    def _adds_headings(self, at: int, first: int, numeric: list[int]) -> bool:
        cells, best = self.row(at), max(map(self.score, range(at + 1, first)))
        across, beyond = [cell for cell in cells[1:] if cell], cells[self.sheet.lengths[at + 1 : first + 2].max() :]
        better = self.score(at) > best and self.width(at) > 1 and (not best or self.score(at) > self.width(at) / 2)
        # In a text file a title's commas also cut it into cells, but from the first column.
        covers = self.across and all(cells[c] for c in numeric[1:]) and not (cells[0] and self.sheet.separator)
        corner = self.known(cells[0]) and not any(self.row(below)[0] for below in range(at + 1, first))
        headings = len(across) > 1 and (covers or corner or all(map(self.known, across)))
        return not any(beyond) and bool(self.run(at) or better or headings or any(map(self.options.said_of, across)))

    def _may_head(self, at: int, numeric: list[int]) -> bool:
        row = self.row(at)
        if self.score(at) or not row[0] or all(map(_UNIT.fullmatch, row)):
            return True
        return self.across and any(row[c] for c in numeric if c) and not any(map(self.options.age_of, row))

    def _spread(self, top: int, first: int, numeric: list[int]) -> list[list[str]]:
        """The header's rows, with each heading extended over the columns that its merged cell covered."""
        rows = [list(self.row(at)) for at in range(top, first)]
        if len(rows) > 1 and all(map(_UNIT.fullmatch, rows[-1])):
            units = [unit.strip("()[]-–=:") for unit in rows.pop()]
            rows[-1] = [f"{name} ({unit})" if unit else name for name, unit in zip(rows[-1], units, strict=True)]
        for level, row in enumerate(rows[:-1]):
            below = ["".join(cells) for cells in zip(*rows[level + 1 :], strict=True)]
            counts, groups = Counter(below), [dict[str, int]()]
            # A centred heading stands over the middle of its group, so repeats in the rows below mark the groups best.
            for column in (c for c, text in enumerate(below) if text and counts[text] > 1):
                groups += [{}] * (below[column] in groups[-1])
                groups[-1][below[column]] = column
            owners = [[row[c] for c in group.values() if row[c]] for group in groups]
            if all(len(owner) == 1 for owner in owners):
                for column, owner in ((c, o[0]) for g, o in zip(groups, owners, strict=True) for c in g.values()):
                    row[column] = owner
            for column in (c for c in numeric if c > 1 and below[c] and not row[c] and c - 1 in numeric):
                row[column] = "" if vocabulary.heading(row[column - 1]).keys() == {"key"} else row[column - 1]
        return rows

    def _block(self, start: int, top: int, first: int, end: int) -> TableLayout:
        sheet, blank = self.sheet, [""] * len(self.sheet.columns)
        numeric = self._numeric(first) if first < end else []
        header, body = self._spread(top, first, numeric) or [blank], sheet.take(slice(first, end))
        # R writes one heading fewer than there are fields.
        if sheet.separator and top < first < end and (body.lengths == sheet.lengths[first - 1] + 1).all():
            counted = body.columns[0][:100].to_pylist() == [str(n + 1) for n in range(min(len(body), 100))]
            if (counted or self.run(first - 1)) and self.row(first)[body.lengths[0] - 1]:
                header = [["", *row[:-1]] for row in header]
        if isinstance(self.options.columns, list | tuple):
            if not len(blank) >= len(self.options.columns) > np.flatnonzero(body.filled().any(axis=1)).max(initial=0):
                cause = f"columns= lists {len(self.options.columns)} columns, but it has {len(blank)}"
                raise sheet.source.fault(f"{cause}. List every column in order, with None for those to ignore.")
            header = [[*map(str, self.options.columns), *blank][: len(blank)]]
        # Some offices number the columns in a row under the header.
        cells = [*filter(None, self.row(first))] if top < first < end and self.across else []
        numbers = [cell for cell in cells if cell.upper() not in ("A", "B", "А", "Б")]
        if len(cells) > 3 and numbers == [str(n + 1) for n in range(len(numbers))]:
            body = body.take(slice(1, len(body)))
        body, footer = _without_notes(body, [c for c in numeric if c] or numeric)
        return TableLayout(body, header, [*sheet.titles, *map(sheet.line, range(start, top))], footer)


def _without_notes(body: Sheet, numeric: list[int]) -> tuple[Sheet, list[str]]:
    """The rows without comments, down to the first line of text after the last number; and the lines from there on."""
    widths = body.filled().sum(axis=0)
    valued = np.any([numerals.numeric(body.columns[c]) for c in numeric] or [widths > 1], axis=0)
    remark = numerals.matches(body.columns[0], r"^#+ " if body.separator != " " else _NOTE)
    remark |= numerals.matches(body.columns[0], _NOTE) & ~valued
    valued &= ~remark & ~(numerals.matches(body.columns[0], r"\pL:$") & (widths < 3))
    valued &= ~(numerals.matches(body.columns[numeric[-1] if numeric else 0], r"^\pL") & (body.separator == " "))
    after = int(np.flatnonzero(valued).max(initial=len(body) * (len(body.columns) < 2) - 1)) + 1

    def is_text(row: list[str]) -> bool:
        cells = [cell for cell in row if cell]
        aged = labels.age(cells[0]) and not cells[0].isdigit()
        wordy = not aged and any(re.search(r"\w\W* \W*\w|:$|^\W{3}", cell) for cell in cells)
        return (wordy and len(cells) < 3) or (body.separator == " " and sum(map(str.isalpha, cells)) > 2)

    tail = range(after, min(len(body), after + 5000))
    end = next((at for at in tail if remark[at] or is_text(body.row(at))), len(body))
    return body.take(~remark & (np.arange(len(body)) < end)), [*map(body.line, range(end, min(len(body), end + 300)))]


def side_by_side(block: TableLayout) -> list[TableLayout]:
    """The tables that stand beside one another, each with its own column of ages."""
    lasts = [cells[-1] if cells else "" for cells in block.headings]
    ages = [c for c, last in enumerate(lasts) if vocabulary.heading(last).get("key") == "age"]
    starts = [column - ages[0] for column in ages if lasts[column] == lasts[ages[0]]]
    if len(starts) < 2 or starts[1] < 2:
        return [block]
    parts = []
    for start, end in pairwise([*starts, len(lasts)]):
        stored = {c - start: numbers for c, numbers in block.body.stored.items() if start <= c < end}
        body = replace(block.body, columns=block.body.columns[start:end], stored=stored)
        header = [row[start:end] for row in block.header]
        parts.append(replace(block, body=body.take(body.filled().any(axis=0)), header=header))
    return parts


def with_sections(block: TableLayout) -> TableLayout:
    """The table with the labels that head runs of rows, such as "Males", as columns of the rows under them."""
    body, filled, columns, options = block.body, block.body.filled(), list(block.body.columns), block.options
    alone = (filled.sum(axis=0) == 1) & (filled.sum(axis=0) > 1).any()
    aged = (column for column, name in enumerate(block.names) if vocabulary.mentions(name, "age"))
    codes, texts = body.distinct(index := next(aged, int(filled[:, alone.argmin()].argmax())))
    marks = {at: (min(int(filled[:, at].argmax()), 7), body.line(at)) for at in np.flatnonzero(alone)[:50_000]}
    # Among ages, a sex or a year with numbers heads a section too, and the numbers are its total.
    if len(texts) < 2000 and sum(map(labels.is_age, labels.ages(texts, options.age_of).values())) > len(texts) / 3:
        heads = np.array([bool(labels.sex(t) in SEXES[:2] or labels.year(t)) and not options.age_of(t) for t in texts])
        heading = heads[codes] & ~alone & (heads[codes].sum() > 1)
        both = np.array([labels.sex(text) == "total" and not labels.is_total(text) for text in texts])[codes]
        heading |= both & heading.any() & ~alone
        marks |= {at: (index, texts[codes[at]]) for at in np.flatnonzero(heading)}
        columns[index] = pc.if_else(heading, "Total", columns[index])
    sexed = any(labels.sex(text) in SEXES[:2] for _, text in marks.values())

    def kind(text: str) -> int:
        age = options.age_of(text) and not labels.is_total(text)
        tests = (sexed and labels.sex(text), dates.is_time(text), age, "measure" in vocabulary.heading(text), True)
        return [*map(bool, tests)].index(True)

    # The kinds of label in each column's other rows. An age or a year among its own kind is a row with no values.
    others = [{*map(kind, filter(None, own.filter(~alone)[:20].to_pylist()))} for own in columns[: max(8, index + 1)]]
    levels = dict[tuple[int, bool], list[int]]()
    for at, (column, text) in sorted(marks.items()):
        if kind(text) in others[column] & {1, 2}:
            alone[at] = False
        else:
            levels.setdefault((kind(text), False) if others[column] else (column, True), []).append(at)
    data = np.flatnonzero(~alone)
    for (level, in_place), rows in levels.items():
        own = pa.array(["", *(marks[at][1] for at in rows)]).take(np.searchsorted(rows, np.arange(len(body)), "right"))
        if in_place:
            columns[level] = own
        # Other words are places if the same labels start again under each; "Children" and "Adults" are not.
        elif level < 4 or np.unique(codes[data[np.searchsorted(data[:-1], rows)]]).size == 1 < len(rows):
            columns.append(own)
    header = [[*row, *[""] * (len(columns) - len(row))] for row in block.header]
    return TableLayout(replace(body, columns=columns).take(~alone), header, [*block.titles], block.footer)


def by_sexes(block: TableLayout) -> Iterator[TableLayout]:
    """A list with rows such as "Males" and "Females" as one for each, which has that as its last title."""
    body = block.body
    alone = np.flatnonzero((body.filled().sum(axis=0) == 1) & (len(body.columns) > 1))[:5000]
    marks = [at for at in alone if labels.SEX_WORDS.get(labels.squashed(body.line(at))) in SEXES[:2]]
    for start, end in (ends for ends in pairwise([-1, *marks, len(body)]) if ends[0] + 1 < ends[1] or not marks):
        titles = vocabulary.continued(block.titles, [body.line(start)]) if start >= 0 else block.titles
        yield replace(block, body=body.take(slice(start + 1, end)), titles=titles)


def find_blocks(sheet: Sheet, known: Callable[[str], object] | None = None) -> list[TableLayout]:
    """A sheet's tables. Given which headings are `known`, they are lists of things, and never have labels across."""
    blocks = list(_Finder(sheet, known or vocabulary.heading, known is None).blocks()) if len(sheet) else []
    # A continuation, such as 续表 or "Females", keeps what the first title says and its own does not.
    return [replace(block, titles=vocabulary.continued(blocks[0].titles, block.titles)) for block in blocks]
