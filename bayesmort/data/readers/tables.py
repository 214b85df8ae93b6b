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
from bayesmort.data.checks import SEXES, implied_widths
from bayesmort.data.readers import labels, numerals, publishers, vocabulary
from bayesmort.data.readers.context import Context
from bayesmort.data.readers.layout import Layout, find_layout
from bayesmort.data.readers.options import Options, listed
from bayesmort.data.readers.roles import settled
from bayesmort.data.readers.rows import UNSTATED_SEX, Rows, labelled_rows
from bayesmort.data.readers.sheet import NoTableError, Sheet
from bayesmort.data.readers.sources import Source

# "population" is a head count of unstated date; "start" and "end" are those on 1 January and 31 December.
MEASURES = ("deaths", "exposure", "population", "initial", "start", "end", "rate", "probability")
DEATHS, EXPOSURE, POPULATION, INITIAL, START, END, RATE, PROBABILITY = range(len(MEASURES))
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
    publisher: str
    unused: list[str]


def files(of: list[Table]) -> str:
    """The files that these tables came from."""
    return listed(list(dict.fromkeys(table.file for table in of)))


def tables(source: Source, sheets: list[Sheet], options: Options) -> Iterator[Table]:
    """Every table in a file's sheets. Cover sheets and notes are passed over."""
    found, failures = [], []
    for sheet in sheets:
        sheet = publishers.eurostat_columns(sheet, options)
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
    first_titles = [sheet.line(position) for position in range(layout.top)]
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
    publisher = publishers.publisher(sheet, layout)
    body = sheet.take(np.arange(layout.first_data, len(sheet)))
    published = publishers.hmd_facts(source, titles) if publisher == "hmd" else {}
    if publisher == "eurostat":
        published = publishers.eurostat_facts(source, body, layout)
    if publisher == "wonder":
        body = publishers.wonder_rows(body, layout, options)
    layout = settled(layout, body)
    if not layout.keys("age") and not layout.keys("year"):
        raise BayesmortError(
            f"{sheet.where} has years across the top but no ages down the side. Add a column 'age'; "
            "if a DataFrame's index holds the ages, name it with rename_axis('age')."
        )
    rows = labelled_rows(body, layout, options)
    if not len(rows.sheet):
        raise NoTableError(f"{sheet.where} has a header but no rows of data under it.")
    context = Context(source, sheet, titles, published, several)
    records = _records(rows, layout, context, options, publisher)
    records = _with_true_widths(_without_unstated(records, sheet.where, options), sheet.where, options)
    named = source.given.get("population")
    if named is not None and len(rows.populations) > 1:
        raise BayesmortError(f"{sheet.where} was given as the population {named!r}, but it holds several populations.")
    return Table(
        file=source.where,
        where=sheet.where,
        records=records,
        populations=list(rows.populations) if rows.populations and named is None else [context.population()],
        guessed=not rows.populations and named is None,
        folder=published.get("folder", ""),
        publisher=publisher,
        unused=[name for name, facts in zip(layout.names, layout.facts, strict=True) if name and not facts],
    )


def _records(rows: Rows, layout: Layout, context: Context, options: Options, publisher: str) -> pd.DataFrame:
    sheet, columns = rows.sheet, layout.values()
    shape = (len(columns), len(sheet))
    facts = [layout.facts[column] for column in columns]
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
    scales = by_column([known.get("scale", np.nan) for known in facts])
    if layout.keys("measure"):
        fields["measure"], scales = _measure_column(sheet, layout.keys("measure")[0], options)
    else:
        fields["measure"] = by_column([MEASURES.index(known.get("measure") or _measure(context)) for known in facts])
    if publisher in ("wonder", "eurostat"):
        # WONDER's populations are for 1 July and Eurostat's for 1 January.
        dated = EXPOSURE if publisher == "wonder" else START
        fields["measure"] = np.where(np.isin(fields["measure"], [POPULATION, EXPOSURE]), dated, fields["measure"])

    def fault(position: int, cause: str) -> BayesmortError:
        return sheet.fault(
            position % len(sheet), f"in the column {layout.names[columns[position // len(sheet)]]!r}, {cause}"
        )

    texts = pa.concat_arrays([sheet.columns[column] for column in columns])
    # These two publishers write a decimal point whatever the separator, as a comma-separated file does.
    separator = "," if publisher in ("wonder", "eurostat") and sheet.separator == "\t" else sheet.separator
    records = pd.DataFrame(
        {name: np.broadcast_to(fields[name], shape).astype(kind).ravel() for name, kind in _TYPES.items()}
    )
    wanted = records["measure"].to_numpy() >= 0
    if not wanted.all():
        texts = pc.if_else(wanted, texts, "")
    values = numerals.parse(texts, options.decimal, separator, fault)
    if (impossible := (values < 0) | np.isinf(values)).any():
        position = int(impossible.argmax())
        cause = "negative" if values[position] < 0 else "not finite"
        raise fault(position, f"{values[position]:g} is {cause}. Correct it, or leave it empty to mask the cell.")
    records["value"] = (values.reshape(shape) * _scales(scales, fields["measure"], context, options)).ravel()
    records["row"] = np.tile(sheet.rows, len(columns)).astype("i4")
    # Chinese tables leave a cell blank for no deaths, as others put a dash.
    chinese = any(re.search("死亡", name) for name in layout.names)
    records["nil"] = numerals.among(texts, (*numerals.DASHES, *([""] if chinese or options.blank_deaths else [])))
    if publisher == "wonder" and numerals.among(texts, ("Suppressed",)).any():
        options.note(
            "Suppressed counts are masked. They are the small ones, so mortality is overstated where they occur.",
            sheet.where,
        )
    if publisher == "eurostat":
        wanted &= ~np.isnan(values)
    return records if wanted.all() else records[wanted]


def _year(context: Context, options: Options) -> object:
    year = context.source.given.get("year") or options.year or context.fact("year")
    if year is None:
        raise BayesmortError(
            f"{context.where} has no year: not as a column, nor in its title or name. Pass year=2010, or for several "
            "files bm.read({2010: path, 2015: path}); if a column holds it, name that, as in columns={'Jahr': 'year'}."
        )
    return year


def _measure(context: Context) -> str:
    measure = context.fact("measure")
    if measure is None:
        raise BayesmortError(
            f"{context.where} does not say whether it holds deaths or exposures. Put that in the name of the file or "
            "sheet, or pass bm.read({'deaths': path, 'exposure': path})."
        )
    return str(measure)


def _measure_column(sheet: Sheet, column: int, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Each row's measure (-1 for one that is not mortality data) and stated scale."""
    codes, texts = sheet.distinct(column)
    facts = [vocabulary.heading(text) for text in texts]
    for text in (text for text, known in zip(texts, facts, strict=True) if "measure" not in known):
        options.note(f"The rows of {text!r} were not read: that is not deaths, exposure or a rate.", sheet.where)
    measures = np.array([MEASURES.index(known["measure"]) if "measure" in known else -1 for known in facts])
    return measures[codes], np.array([known.get("scale", np.nan) for known in facts])[codes]


def _scales(stated: np.ndarray, measures: np.ndarray, context: Context, options: Options) -> np.ndarray:
    """The factor on each value, from `rates_per`, else its heading, else the title."""
    is_rate = measures >= RATE
    titled = context.title.get("scale", 1.0)
    counts_titled = titled > 1 and (np.isnan(stated) & ~is_rate).any()
    if counts_titled and np.unique(measures[~is_rate]).size > 1:
        options.note(
            f"The title gives a unit of {titled:,.0f} but not for which columns, so none was scaled.", context.where
        )
        titled = 1.0
    elif counts_titled:
        options.note(f"The numbers were multiplied by {titled:,.0f}, the unit in the title.", context.where)
    scales = np.where(np.isnan(stated), np.where(is_rate, min(titled, 1), max(titled, 1)), stated)
    if ((scales < 1) & ~is_rate).any():
        raise BayesmortError(
            f"{context.where} has a column of deaths or people per so many, which is a rate and not a count. "
            "Head it 'rate', and supply the deaths or the exposures."
        )
    return np.where(is_rate, 1 / options.rates_per, scales) if options.rates_per else scales


def _without_unstated(records: pd.DataFrame, where: str, options: Options) -> pd.DataFrame:
    unstated = (records["age"] == labels.NOT_STATED.start) | (records["sex"] == UNSTATED_SEX)
    if not unstated.any():
        return records
    if (records["value"][unstated & (records["measure"] == DEATHS)] > 0).any():
        options.note("Deaths of unstated age or sex were left out, so the rates are that much too low.", where)
    return records[~unstated]


def _with_true_widths(records: pd.DataFrame, where: str, options: Options) -> pd.DataFrame:
    """Give a width to each bare age, and a lower bound to Eurostat's open group."""
    age, width = records["age"].to_numpy().copy(), records["width"].to_numpy().copy()
    bare = np.isnan(width)
    if options.age_width:
        width[bare] = options.age_width
    elif (np.isfinite(width) & (width > 1)).any():
        width[bare] = 1
    elif bare.any():
        width[bare] = _bare_widths(records)[bare]
        if (width[bare] > 1).any():
            options.note(
                "The ages go up in steps, and were read as the lower bounds of age groups. "
                "If they are single ages, pass age_width=1.",
                where,
            )
    remaining = age == labels.REMAINING_AGES.start
    if not remaining.any():
        return records.assign(width=width)
    ends = pd.Series(np.where(np.isfinite(width) & records["value"].notna(), age + width, np.nan), records.index)
    start = (
        ends.groupby([records[name] for name in ("measure", "population", "sex", "year")]).transform("max").to_numpy()
    )
    if np.nanmax(ends, initial=0) < 85:
        options.note(
            "The open group was taken to start after the last single age, which is wrong if ages were filtered out.",
            where,
        )
    age[remaining] = np.nan_to_num(start[remaining], nan=-1)
    return records.assign(age=age, width=width)[age >= 0]


def _bare_widths(records: pd.DataFrame) -> np.ndarray:
    """Widths from the table's ages as a whole, but for a population and year that is plainly in five-year groups."""
    age = records["age"].to_numpy().clip(0)
    counted = (records["age"] >= 0).to_numpy() & ~((age == 0) & np.isinf(records["width"].to_numpy()))
    ages = np.flatnonzero(np.bincount(age[counted]))
    by_age = np.ones(age.max() + 1)
    by_age[ages] = implied_widths(ages)
    widths = by_age[age]
    slices = pd.factorize(records["population"].to_numpy(np.int64) * 10_000 + records["year"].to_numpy())[0]
    irregular = np.bincount(slices, (age > 5) & (age % 5 != 0))
    for grouped in np.flatnonzero((irregular == 0) & (irregular.any()) & (np.bincount(slices, age >= 5) >= 4)):
        members = counted & (slices == grouped)
        own, positions = np.unique(age[members], return_inverse=True)
        widths[members] = implied_widths(own)[positions]
    return widths
