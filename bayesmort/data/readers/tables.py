"""From one file to its values, each with its measure, population, sex, age, year and row."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort._errors import BayesmortError
from bayesmort.data.checks import SEXES
from bayesmort.data.periods import Periods
from bayesmort.data.readers import labels, measures, numerals, parts, registry, vocabulary
from bayesmort.data.readers.context import Context
from bayesmort.data.readers.headings import name_of
from bayesmort.data.readers.layout import Layout, find_layout
from bayesmort.data.readers.measures import DEATHS, EXPOSURE, MEASURES, POPULATION, RATE, START
from bayesmort.data.readers.options import Options, listed
from bayesmort.data.readers.registry import Format
from bayesmort.data.readers.roles import holds_counts, settled
from bayesmort.data.readers.rows import UNSTATED_SEX, Rows, labelled_rows
from bayesmort.data.readers.sheet import NoTableError, Sheet
from bayesmort.data.readers.sources import Source
from bayesmort.data.readers.spans import by_middle_years, counts_people
from bayesmort.data.readers.unread import note_unread
from bayesmort.data.readers.widths import with_true_widths

_TYPES = {"measure": "i1", "population": "i4", "sex": "i1", "age": "i2", "width": "f4", "year": "i2", "side": "i1"}


@dataclass
class Table:
    """The values of one table, one record each.

    Besides its labels a record has `value`, `row`, `nil` (a dash, which may be zero or missing) and `side` (the sign
    of an HMD year such as 1959-). Its `population` indexes `populations`.
    """

    file: str
    where: str
    records: pd.DataFrame
    populations: list[str | None]
    # True if the name was only inferred from a file, sheet or folder.
    guessed: bool
    folder: str
    publisher: Format
    # The headings of the columns that were not read: those of labels, then those of numbers.
    unused_labels: list[str]
    unused_numbers: list[str]
    # The last of the columns that split the first column of places further, which may be a breakdown and no place.
    split_by: str | None
    periods: Periods = ()


def files(of: list[Table]) -> str:
    """The files that these tables came from."""
    return listed(list(dict.fromkeys(table.file for table in of)))


def tables(source: Source, sheets: list[Sheet], options: Options) -> Iterator[Table]:
    """Every table in a file's sheets. Cover sheets and notes are passed over."""
    found, failures = [], []
    for sheet in sheets:
        for kind in registry.formats():
            sheet = kind.prepare(sheet, options)
        try:
            found.append((sheet, find_layout(sheet, options)))
        except NoTableError as error:
            failures.append((sum(int(numerals.numeric(column).sum()) for column in sheet.columns), sheet, error))
    if not found:
        raise (
            max(failures, key=lambda failure: failure[0])[2] if failures else NoTableError(f"{source.where} is empty.")
        )
    for numbers, sheet, _ in failures:
        if numbers > 20:
            options.note("Not read, because no table by age was found in it.", sheet.where)
    for sheet, layout in found:
        for part, part_layout, titles in _stacked(sheet, layout, options):
            yield _table(source, part, part_layout, titles, options, len(found) > 1)


def _stacked(sheet: Sheet, layout: Layout, options: Options) -> Iterator[tuple[Sheet, Layout, list[str]]]:
    """The tables that stand one under another, each under a repeat of the header."""
    index = (layout.keys("age") or layout.keys("year") or [0])[0]
    header = tuple(filter(None, sheet.columns[index][layout.top : layout.first_data].to_pylist()))
    repeats = np.flatnonzero(numerals.among(sheet.columns[index], header[:1]))
    repeats = repeats[repeats >= layout.first_data]
    first_titles = [*sheet.titles, *(sheet.line(position) for position in range(layout.top))]
    if not repeats.size:
        yield sheet, layout, first_titles
        return
    numbers = np.sum([numerals.numeric(column) for column in sheet.columns], axis=0)
    full_rows = np.flatnonzero(numbers > 1)
    starts = [0, *(int(full_rows[full_rows < repeat].max(initial=0)) + 1 for repeat in repeats), len(sheet)]
    for start, end in pairwise(starts):
        if start < end:
            part = sheet.take(np.arange(start, end))
            part_layout = find_layout(part, options)
            titles = [part.line(position) for position in range(part_layout.top)]
            # A continuation, such as 续表, keeps the first table's title.
            yield part, part_layout, titles if vocabulary.from_titles(titles).keys() - {"scale"} else first_titles


def _table(source: Source, sheet: Sheet, layout: Layout, titles: list[str], options: Options, several: bool) -> Table:
    publisher = registry.publisher_of(sheet, layout)
    body = sheet.take(np.arange(layout.first_data, len(sheet)))
    published = publisher.facts(source, titles, body, layout)
    body = publisher.rows(body, layout, options)
    layout = settled(parts.with_parts_found(layout, body, options), body, "measure" in source.given, options)
    if not layout.has_ages():
        raise BayesmortError(
            f"{sheet.where} has years across the top but no ages down the side. Add a column 'age'; "
            "if a DataFrame's index holds the ages, name it with rename_axis('age')."
        )
    body, periods = by_middle_years(body, layout, options)
    rows = labelled_rows(body, layout, options)
    if not len(rows.sheet):
        raise NoTableError(f"{sheet.where} has a header but no rows of data under it.")
    context = Context(source, sheet, titles, published, several, rows.footer)
    records = _records(rows, layout, context, options, publisher)
    if periods and (counts_people(layout) or not records["measure"].isin([DEATHS, EXPOSURE, RATE]).all()):
        raise BayesmortError(
            f"{sheet.where} goes by periods of several years, whose deaths need the person-years of the whole period "
            "and not a count of people. If that is what it holds, say so with columns={'heading': 'exposure'}."
        )
    if "part" in records:
        records = parts.summed(records, RATE, sheet.where, options)
    records = with_true_widths(_without_unstated(records, sheet.where, options), sheet.where, options)
    _note_conflicts(records, layout, titles, context, options)
    named = source.given.get("population")
    if named is not None and len(rows.populations) > 1:
        raise BayesmortError(f"{sheet.where} was given as the population {named!r}, but it holds several populations.")
    unused = {name: column for column, name in enumerate(layout.names) if name and not layout.facts[column]}
    numbers = [name for name, column in unused.items() if holds_counts(rows.sheet, column)]
    if publisher is registry.ORDINARY:
        note_unread(unused, rows.sheet, layout, options)
    places = [column for column in layout.keys("population") if not column or _varies(rows.sheet, column)]
    return Table(
        file=source.where,
        where=sheet.where,
        records=records,
        populations=list(rows.populations) if rows.populations and named is None else [context.population()],
        guessed=not rows.populations and named is None,
        folder=published.get("folder", ""),
        publisher=publisher,
        unused_labels=[name for name, column in unused.items() if name not in numbers and _varies(rows.sheet, column)],
        unused_numbers=numbers,
        split_by=name_of(layout.names, places[-1])
        if places and any("/" in name for name in rows.populations)
        else None,
        periods=periods,
    )


def _varies(sheet: Sheet, column: int) -> bool:
    return len(sheet.columns[column].unique()) > 1


def _note_conflicts(
    records: pd.DataFrame, layout: Layout, titles: list[str], context: Context, options: Options
) -> None:
    """Note what the table says of itself that the caller, or the models, take otherwise."""
    said = [
        context.source.stem,
        *titles,
        *(name for name, facts in zip(layout.names, layout.facts, strict=True) if facts),
    ]
    lexis = any("lexis" in facts for facts in layout.facts)
    flows = records["measure"].isin([DEATHS, EXPOSURE, POPULATION, RATE]).any()
    if flows and not lexis and any(map(vocabulary.by_birth_year, said)):
        options.note(
            "This table goes by year of birth, and was read as if by exact age and calendar year. People are then "
            "about half a year younger than their label, and age 0 spans half a year, which doubles its rate. Use the "
            "table by age at death or at the last birthday.",
            context.where,
        )
    given = context.source.given
    own = {"sex": [SEXES[code] for code in records["sex"].unique()], "year": records["year"].unique().tolist()}
    for name in (name for name in own if name in given and set(own[name]) - {given[name]}):
        options.note(
            f"It was given as the {name} {given[name]}, but has {name}s of its own, which were read.", context.where
        )


def _records(rows: Rows, layout: Layout, context: Context, options: Options, publisher: Format) -> pd.DataFrame:
    sheet, columns = rows.sheet, layout.values()
    shape = (len(columns), len(sheet))
    fields, stated = _fields(rows, layout, context, options, publisher)

    def fault(position: int, cause: str) -> BayesmortError:
        return sheet.fault(
            position % len(sheet), f"in the column {layout.names[columns[position // len(sheet)]]!r}, {cause}"
        )

    texts = pa.concat_arrays([sheet.columns[column] for column in columns])
    # Some publishers write a decimal point whatever the separator, as a comma-separated file does.
    separator = "," if publisher.decimal_point and sheet.separator == "\t" else sheet.separator
    types = _TYPES | ({"part": "i4"} if "part" in fields else {})
    records = pd.DataFrame(
        {name: np.broadcast_to(fields[name], shape).astype(kind).ravel() for name, kind in types.items()}
    )
    wanted = records["measure"].to_numpy() >= 0
    if not wanted.all():
        texts = pc.if_else(wanted, texts, "")
    decimal = options.decimal
    if decimal is None and separator not in (",", " ", None) and numerals.shown_mark(texts) is None:
        decimal = numerals.mark_of_whole_numbers([sheet.columns[column] for column in columns])
    values = numerals.parse(texts, decimal, separator, fault)
    if (impossible := (values < 0) | np.isinf(values)).any():
        position = int(impossible.argmax())
        cause = "negative" if values[position] < 0 else "not finite"
        raise fault(position, f"{values[position]:g} is {cause}. Correct it, or leave it empty to mask the cell.")
    records["value"] = (values.reshape(shape) * measures.scales(stated, fields["measure"], context, options)).ravel()
    records["row"] = np.tile(sheet.rows, len(columns)).astype("i4")
    # Chinese tables leave a cell blank for no deaths, as others put a dash.
    chinese = any(re.search("死亡", name) for name in layout.names)
    records["nil"] = numerals.among(texts, (*numerals.DASHES, *([""] if chinese or options.blank_deaths else [])))
    if publisher.lists_absent_rows:
        wanted &= ~np.isnan(values)
    return records if wanted.all() else records[wanted]


def _fields(
    rows: Rows, layout: Layout, context: Context, options: Options, publisher: Format
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each value's labels and stated scale, as arrays that broadcast to (column, row)."""
    facts = [layout.facts[column] for column in layout.values()]
    fields = {"population": np.array(0), "side": np.array(0), **rows.fields}

    def by_column(values: list[object]) -> np.ndarray:
        return np.array(values)[:, None]

    if "age" not in fields:
        fields["age"], fields["width"] = (by_column([known["age"][part] for known in facts]) for part in (0, 1))
    if "year" not in fields:
        fields["year"] = by_column([known.get("year") or _year(context, options) for known in facts])
    if "sex" not in fields:
        # Beside columns for males and females, one that names no sex is their total.
        default = "total" if any("sex" in known for known in facts) else context.fact("sex") or options.sex or "total"
        fields["sex"] = by_column([SEXES.index(known.get("sex", default)) for known in facts])
    stated = by_column([known.get("scale", np.nan) for known in facts])
    days = np.maximum(by_column([known.get("day", 0) for known in facts]), fields.get("day", 0))
    if layout.keys("measure"):
        measure, stated, own_days = measures.from_column(rows.sheet, layout.keys("measure")[0], options)
        days = np.maximum(days, own_days)
    else:
        measure = by_column([MEASURES.index(known.get("measure") or measures.from_context(context)) for known in facts])
    if days.any():
        measure, days, years = np.broadcast_arrays(measure, days, fields["year"])
        parts.check_whole_years(days[measure == DEATHS], years[measure == DEATHS], context.where)
    headed = bool(layout.keys("measure")) or all("measure" in known for known in facts)
    dates_written = [text for column in layout.keys("year") for text in rows.sheet.row(0)[column : column + 1]]
    stamped = any(re.match(r"\d{4}-\d\d-\d\d", text) for text in (*dates_written, *layout.names))
    measure = measures.dated(measure, days, headed, stamped, context, options)
    if publisher.population_measure == "start":
        measure = np.where(np.isin(measure, [POPULATION, EXPOSURE]), START, measure)
    elif publisher.population_measure and (measure == DEATHS).any():
        measure = np.where(measure == POPULATION, EXPOSURE, measure)
    for wording in {known["wording"].strip() for known in facts if "wording" in known}:
        options.note(f"The columns headed {wording!r} were read as {MEASURES[measure.max()]}.", context.where)
    stated = measures.with_unit_columns(stated, rows.sheet, layout) if len(facts) == 1 or not headed else stated
    return {**fields, "measure": measure}, stated


def _year(context: Context, options: Options) -> object:
    year = context.source.given.get("year") or options.year or context.fact("year")
    if "year" not in context.source.given and options.year and context.title.get("year", year) != year:
        options.note(f"Its title says {context.title['year']}, but it was read as year={year}.", context.where)
    if year is None:
        raise BayesmortError(
            f"{context.where} has no year: not as a column, nor in its title or name. Pass year=2010, or for several "
            "files bm.read({2010: path, 2015: path}); if a column holds it, name that, as in "
            "columns={'heading': 'year'}."
        )
    return year


def _without_unstated(records: pd.DataFrame, where: str, options: Options) -> pd.DataFrame:
    unstated = (records["age"] == labels.NOT_STATED.start) | (records["sex"] == UNSTATED_SEX)
    if not unstated.any():
        return records
    if (records["value"][unstated & (records["measure"] == DEATHS)] > 0).any():
        options.note("Deaths of unstated age or sex were left out, so the rates are that much too low.", where)
    return records[~unstated]
