"""The labels of each number in a table, from its column's headings and from the labels of its row."""

import difflib
import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort._dimensions import SEXES
from bayesmort._errors import BayesmortError
from bayesmort.io.readers import dates, labels, numerals, vocabulary
from bayesmort.io.readers.blocks import Block
from bayesmort.io.readers.layout import TableLayout
from bayesmort.io.readers.meanings import meanings, why_not
from bayesmort.io.readers.options import Options, listed
from bayesmort.io.readers.sheet import Coded, NoTableError, Sheet
from bayesmort.io.readers.vocabulary import MEASURES, Facts

# Each label by name, as numbers that broadcast to (column, row), NaN where the table does not give it.
type Fields = dict[str, np.ndarray]

SEX_CODES = (*SEXES, "unstated", "left out")
_CODES = {"sex": SEX_CODES, "measure": MEASURES}
_PLAIN = ("year", "day", "side", "season", "seasons", "period", "scale", "width")


def side_by_side(block: Block) -> list[Block]:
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
        parts.append(
            replace(block, body=body.only(body.filled().any(axis=0)), header=[r[start:end] for r in block.header])
        )
    return parts


def with_sections(block: Block, options: Options) -> Block:
    """The table with the labels that head runs of rows, such as "Males", as columns of the rows under them."""
    body, filled, columns = block.body, block.body.filled(), list(block.body.columns)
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
    return replace(block, body=replace(body, columns=columns).only(~alone), header=header)


def data_rows(layout: TableLayout, options: Options) -> Sheet:
    """The rows that `only=` keeps, with merged cells filled, and without those that sum others and lack a label."""
    body, columns, filled = layout.body, list(layout.body.columns), layout.body.filled()
    keys = [column for column in layout.stubs() if column < body.lengths.max()]
    labelled = np.flatnonzero(filled[last := max((c for c in keys if c < layout.values()[0]), default=0)])
    # Merged cells and pivot tables write a label only where it changes.
    for column in range(last):
        written, origins = filled[column, labelled], np.arange(len(body))
        if written[:1].any() and (written.mean() <= 0.5 or layout.facts[column].get("stub")):
            origins[labelled] = labelled[written][np.cumsum(written) - 1]
            columns[column] = columns[column].take(origins)
    body = replace(body, columns=columns)
    dropped, blank, summing = np.zeros((3, len(body)), bool)
    for column in keys:
        codes, texts = body.distinct(column)
        totals, empty = np.array([*map(labels.is_total, texts)]), np.array([not text for text in texts])
        blank |= empty[codes]
        summing |= totals[codes] & (~totals & ~empty).any()
        dropped |= totals[codes] & (column in layout.keys("year"))
        dropped |= np.array([options.said_of(text) == [None] for text in texts])[codes]
    for name, wanted in (options.only or {}).items():
        for column in (c for c in range(len(columns)) if labels.code(layout.call(c)) == labels.code(str(name))):
            if not (kept := numerals.among(columns[column], tuple(map(str, np.ravel(wanted))))).any():
                has = listed([*map(repr, body.distinct(column)[1])], 8)
                raise NoTableError(f"{body.where} has no rows of data that only= keeps: its {name!r} are {has}.")
            dropped |= ~kept
            options.used.add(("only", name))
            options.leave_out(f"the rows whose {name!r} is not {wanted!r}", body.where)
    for codes, texts in map(body.distinct, layout.contents()):
        shares = np.array([vocabulary.scale(text) == {"scale": 0.01} for text in texts])[codes] & ~dropped
        if shares.any() and not (shares | dropped).all():
            options.note(f"The rows of {texts[codes[shares.argmax()]]!r} were not read, as per cents.", body.where)
            dropped |= shares
    if (dropped := dropped | (blank & (summing | ~filled[layout.values()].any(axis=0)))).all():
        raise NoTableError(f"{body.where} has no rows of data{' that only= keeps' * bool(options.only)}.")
    return body.only(~dropped)


def fields_of(layout: TableLayout, options: Options) -> Fields:
    """Every label that the table gives. One that is not understood is refused, if it has a number beside it."""
    fields: Fields = defaultdict(lambda: np.array(np.nan))
    body, columns = layout.body, layout.values()

    def add(said: list[Facts], codes: np.ndarray) -> None:
        coded = [
            {name: facts[name] for name in _PLAIN if facts.get(name)}
            | {name: kinds.index(facts[name]) for name, kinds in _CODES.items() if name in facts}
            | dict(zip(("age", "width"), facts.get("age", ()), strict=False))
            for facts in said
        ]
        for name in {name for facts in coded for name in facts}:
            own = np.array([facts.get(name, np.nan) for facts in coded], float)[codes]
            fields[name] = np.where(np.isnan(own), fields[name], own)

    alike = len(columns) == 1 or "measure" not in layout.facts[columns[0]]
    for codes, texts in map(body.distinct, layout.contents() * alike):
        add([vocabulary.scale(" ".join(re.findall(r"\(.*\)", text))) for text in texts], codes)
    for codes, texts in map(body.distinct, layout.keys("unit") * alike):
        add([*map(vocabulary.scale, texts)], codes)
    add([layout.facts[column] for column in columns], np.arange(len(columns))[:, None])
    valued = body.filled()[columns].any(axis=0)
    for column in (*layout.keys("age_width"), *layout.keys("age", "year", "sex", "measure")):
        (codes, texts), key = body.distinct(column), layout.facts[column]["key"]
        said = meanings(key, texts, options)
        known = [text for text, facts in zip(texts, said, strict=True) if facts]
        for text, rows in ((text, (codes == code) & valued) for code, text in enumerate(texts) if not said[code]):
            if key == "measure" and text and not difflib.get_close_matches(text, known, 1, 0.8):
                options.note(f"The rows of {text!r} were not read: that is not deaths, exposure or a rate.", body.where)
            # The rows above the first section, such as "Males", take their label from the title.
            elif rows.any() and (text or column < body.lengths.max()):
                raise body.fault(int(rows.argmax()), why_not(key, text))
        add([own | {"day": own.get("day") or layout.facts[column].get("day")} for own in said], codes)
    # A unit such as "Rate" overrules the measure "Deaths".
    for codes, texts in map(body.distinct, layout.keys("unit") * layout.has("measure")):
        add([{"measure": "rate"} if labels.squashed(text) == "rate" else {} for text in texts], codes)
    return fields


def populations(places: list[Coded], where: str) -> Coded:
    """Each number's population, and their names. A further column joins the name only if it splits those so far."""
    codes, names = np.array(0), [""]
    for inner, texts in places:
        distinct, merged = np.unique([labels.population(text) for text in texts], return_inverse=True)
        pairs, joined = np.unique(codes * distinct.size + merged[inner], return_inverse=True)
        if pairs.size > len(names) or names == [""]:
            parts = [(names[pair // distinct.size], str(distinct[pair % distinct.size])) for pair in pairs]
            codes, names = joined, ["/".join(filter(None, part)) for part in parts]
    spellings = {labels.code(name): name for name in reversed(names)}
    for name in (name for name in names if len(names) > 1 and (not name or spellings[labels.code(name)] != name)):
        cause = f"{name!r} is also spelt {spellings[labels.code(name)]!r}" if name else "is empty in some rows"
        raise BayesmortError(f"{where}: the population {cause}. Write it in one way in every row.")
    return codes, names * (names != [""])
