"""From one file to its values, each with its measure, population, sex, age, year and row."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesmort._errors import BayesmortError
from bayesmort.data import periods
from bayesmort.data.checks import SEXES, runs
from bayesmort.data.readers import accounting, labelling, labels, measures, numerals, registry, vocabulary
from bayesmort.data.readers.blocks import Block, find_blocks
from bayesmort.data.readers.context import Context
from bayesmort.data.readers.layout import Layout, find_layout, holds_counts, settled
from bayesmort.data.readers.measures import DEATHS, END, EXPOSURE, MEASURES, NOT_READ, POPULATION, START
from bayesmort.data.readers.options import Options, listed
from bayesmort.data.readers.registry import Format
from bayesmort.data.readers.sheet import NoTableError, Sheet
from bayesmort.data.readers.sources import Source

_TYPES = {
    "measure": "i1",
    "population": "i4",
    "sex": "i1",
    "age": "i2",
    "width": "f4",
    "year": "i2",
    "side": "i1",
    "season": "i2",
}
_MOST_LABELS = 500
# For each column or row of a table an index into some texts, and those texts.
type Coded = tuple[np.ndarray, list[str]]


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
    periods: periods.Periods
    # True if it says that its ages are those at the nearest birthday, or go by year of birth, which comes to the same.
    nearest: bool


def files(of: list[Table]) -> str:
    """The files that these tables came from."""
    return listed(list(dict.fromkeys(table.file for table in of)))


def tables(source: Source, sheets: list[Sheet], options: Options) -> Iterator[Table]:
    """Every table in a file's sheets. Cover sheets and notes are passed over."""
    found, failures = [], []
    for block in (block for sheet in sheets for block in find_blocks(registry.prepared(sheet, options), options)):
        try:
            if not len(block.body):
                raise NoTableError(f"{block.body.where} has a header but no rows of data under it.")
            found.append((block := labelling.with_sections(block, options), find_layout(block, options)))
        except NoTableError as error:
            failures.append((sum(int(numerals.numeric(column).sum()) for column in block.body.columns), block, error))
    for numbers, block, failure in sorted(failures, key=lambda failure: -failure[0]):
        # A table whose header is like that of one that was read is no cover sheet.
        twins = (np.equal(block.names, other.names) for other, _ in found if len(other.names) == len(block.names))
        if not found or (numbers and any(same.size - 1 == same.sum() for same in twins)):
            raise failure if not found else BayesmortError(f"{failure} sheet= chooses the sheets to read.")
        if numbers > 20:
            options.note("Not read, because no table by age was found in it.", block.body.where)
    if not found:
        raise NoTableError(f"{source.where} is empty.")
    for block, layout in found:
        yield _table(source, block, layout, options, len({block.body.name for block, _ in found}) > 1)


def _table(source: Source, block: Block, layout: Layout, options: Options, several: bool) -> Table:
    publisher, where = registry.publisher_of(block.body, layout), block.body.where
    published = publisher.facts(source, layout.titles, block.body, layout)
    context = Context(source, block.body, layout.titles, published, several, layout.footer)
    body = publisher.rows(block.body, layout, options)
    layout = settled(layout, body, "measure" in source.given, options)
    if not len(body := labelling.data_rows(body, layout, options)):
        raise NoTableError(f"{where} has no rows of data{' that only= keeps' * bool(options.only)}.")
    Block(body, block.header, [], []).check_lengths(
        max(c + 1 for c, own in enumerate(layout.facts) if own and layout.names[c]) if any(layout.names) else 0
    )
    unread = accounting.unread_columns(body, layout, block.body.rows[0] - 1)
    found = labelling.labels_of(body, layout, options)
    places, further = _places_and_breakdowns(body, layout, options)
    found.fields["population"], names = labelling.populations(list(places.values()), where)
    records = _records(body, layout, found, context, options, publisher)
    if not further:
        accounting.check_labels(records, names, where)
    split: list[str] = []
    records = _whole(split, records, body, layout, further, found, context, options)
    unread = [column for column in unread if layout.call(column) not in split]
    if unread and publisher is registry.ORDINARY:
        options.note(accounting.unread_warning([*map(layout.call, unread)]), where)
    records = accounting.with_sexes_stated(records, where, options)
    named = source.given.get("population")
    if named is not None and len(names) > 1:
        raise BayesmortError(f"{where} was given as the population {named!r}, but it holds several populations.")
    own = {"sex": [SEXES[code] for code in records["sex"].unique()], "year": records["year"].unique().tolist()}
    for name in (name for name in own if name in source.given and set(own[name]) - {source.given[name]}):
        options.note(
            f"It was given as the {name} {source.given[name]}, but has {name}s of its own, which were read.", where
        )
    said = [
        source.stem,
        *layout.titles,
        *(name for name, facts in zip(layout.names, layout.facts, strict=True) if facts),
    ]
    try:
        spans = periods.checked_periods(found.periods)
    except BayesmortError as error:
        raise BayesmortError(f"{where}: {error}") from None
    numbers = [column for column in unread if holds_counts(body, column)]
    return Table(
        file=source.where,
        where=where,
        records=records.drop(columns=["season", "part"], errors="ignore"),
        populations=[*names] if names and named is None else [context.population()],
        guessed=not names and named is None,
        folder=published.get("folder", ""),
        publisher=publisher,
        unused_labels=[layout.call(column) for column in unread if column not in numbers],
        unused_numbers=[*map(layout.call, numbers)],
        split_by=[*places][-1] if any("/" in name for name in names) else None,
        periods=spans,
        nearest=not layout.keys("birth_year") and any(map(vocabulary.by_birth_year, said)),
    )


def _places_and_breakdowns(
    body: Sheet, layout: Layout, options: Options
) -> tuple[dict[str, Coded], dict[str, tuple[str, Coded]]]:
    """By name, the labels that name populations; and the kind and labels of any others that may split the cells."""
    ranked = sorted(layout.keys("population"), key=lambda column: layout.names[column].casefold() != "population")
    places = {layout.call(column): body.distinct(column) for column in ranked}
    further = {
        layout.call(column): (facts.get("key", ""), coded)
        for column, facts in enumerate(layout.facts)
        if facts.get("key") in ("part", "week", "birth_year") or (not facts and column not in layout.ignored)
        if len((coded := body.distinct(column))[1]) > 1 and (facts or len(coded[1]) <= _MOST_LABELS)
    }
    described = [{**layout.facts[column], "under": None} for column in layout.values()]
    if any(described.count(one) > 1 for one in described):
        codes, texts = pd.factorize(np.array([layout.facts[column].get("under", "") for column in layout.values()]))
        if (summing := options.said_of("header") == ["sum"]) or any(map(labels.is_total, texts)):
            further["header"] = "part" * summing, (codes[:, None], texts.tolist())
        else:
            places["header"] = codes[:, None], texts.tolist()
    return places, further


def _records(
    body: Sheet, layout: Layout, found: labelling.Labels, context: Context, options: Options, publisher: Format
) -> pd.DataFrame:
    """One record a number, with whatever labels the table does not give from its surroundings."""
    columns, given = layout.values(), dict(found.fields)
    if "year" not in given or np.isnan(given["year"]).any():
        # Years of birth beside the ages of one calendar year say nothing new.
        for column in layout.keys("birth_year"):
            years = np.array([*map(labels.year, body.columns[column].to_pylist())], float) + given["age"]
            if np.nanmax(years) - np.nanmin(years) > 1 or not (options.year or context.fact("year")):
                raise BayesmortError(
                    f"{body.where} is a cohort file, by year of birth. The models need calendar years."
                )
        found.fields["year"] = found.get("year", context.year(options))
    sexes = {sex for code, sex in enumerate(SEXES[:2]) if np.any(given.get("sex") == code)}
    # In a table of one sex, "total deaths" are those of that sex.
    if not sexes and not layout.keys("sex") and context.fact("sex"):
        found.fields.pop("sex", None)
    if np.isnan(found.fields.get("sex", np.nan)).any():
        # Beside numbers for males and for females, those that name no sex are their total.
        sex = "total" if len(sexes) == 2 else context.fact("sex") or options.sex or "total"
        if len(sexes) == 1 and sex in (*sexes, "total"):
            raise BayesmortError(
                f"{body.where}: some numbers name their sex and others do not. Give each its sex, as in "
                "columns={'heading': 'deaths male'}."
            )
        found.fields["sex"] = found.get("sex", SEXES.index(str(sex)))
    headed = "measure" in given
    measure = found.get("measure", NOT_READ if headed else MEASURES.index(measures.from_context(context))).astype(int)
    measure = np.where(np.isnan(given["age"]), NOT_READ, measure)
    written = [*layout.names, *(body.row(0)[column] for column in layout.keys("year"))]
    stamped = any(re.search(r"\d{4}-\d\d-\d\d", text) for text in written)
    measure = measures.dated(measure, found.get("day"), found.get("year"), headed, stamped, context, options)
    if publisher.population_measure == "start":
        measure = np.where(np.isin(measure, [POPULATION, EXPOSURE]), START, measure)
    elif publisher.population_measure and (measure == DEATHS).any():
        measure = np.where(measure == POPULATION, EXPOSURE, measure)
    shape, fields = (len(columns), len(body)), {name: found.get(name) for name in _TYPES}
    fields |= {"measure": measure, "width": given["width"], "row": body.rows}
    records = pd.DataFrame(
        {name: np.broadcast_to(own.astype(_TYPES.get(name, "i4")), shape).ravel() for name, own in fields.items()}
    )

    def fault(position: int, cause: str) -> BayesmortError:
        return body.fault(
            position % len(body), f"in the column {layout.call(columns[position // len(body)])!r}, {cause}"
        )

    wanted = records["measure"].to_numpy() != NOT_READ
    stating = body if not publisher.decimal_point or body.separator != "\t" else replace(body, decimal=".")
    values, percent = numerals.parse(stating, columns, options.decimal, fault, wanted)
    for position in np.flatnonzero((values < 0) | np.isinf(values))[:1]:
        raise fault(
            position, f"{values[position]:g} is negative or infinite. Correct it, or leave it empty to mask the cell."
        )
    stated = found.get("scale", np.nan)
    factors = measures.scales(
        np.where(percent.reshape(shape), 0.01, stated) if percent.any() else stated, measure, context, options
    )
    records["value"] = (values.reshape(shape) * factors).ravel()
    # Chinese tables leave a cell blank for no deaths, as others put a dash.
    signs = (*numerals.DASHES, *[""] * bool(options.blank_deaths or any("死亡" in name for name in layout.names)))
    records["nil"] = numerals.among(pa.concat_arrays([body.columns[column] for column in columns]), signs)
    _show(layout, np.broadcast_to(measure, shape), np.broadcast_to(factors, shape), body.where, options)
    return records[wanted & ~(np.isnan(values) & publisher.lists_absent_rows)]


def _show(layout: Layout, measure: np.ndarray, factors: np.ndarray, where: str, options: Options) -> None:
    """Record which columns gave what."""
    steps, columns = [], np.array(layout.values())
    for code, name in enumerate(measures.DESCRIPTIONS):
        if (own := measure == code).any():
            unit = "".join(f" times {factor:g}" for factor in pd.unique(factors[own]) if factor != 1)
            steps.append(f"{name} from {listed([repr(layout.call(c)) for c in columns[own.any(axis=1)]], 3)}{unit}")
    steps += [
        f"{own['key']} from {layout.call(c)!r}"
        for c, own in enumerate(layout.facts)
        if own.get("key") in ("population", "sex", "age", "year")
    ]
    options.show(f"{'; '.join(steps)}.", where)
    if layout.ignored:
        options.leave_out(f"the columns {listed([repr(layout.call(c)) for c in sorted(layout.ignored)], 8)}", where)


def _whole(
    split: list[str],
    records: pd.DataFrame,
    body: Sheet,
    layout: Layout,
    further: dict[str, tuple[str, Coded]],
    found: labelling.Labels,
    context: Context,
    options: Options,
) -> pd.DataFrame:
    """One record a cell: of a further breakdown its total, or else its sum if that was asked for or is plainly due."""
    where, seasons, lexis = body.where, found.get("seasons").max(), False
    for name, (key, (codes, texts)) in (
        further.items() if records.duplicated([*accounting.CELL, "season"]).any() else ()
    ):
        own = np.broadcast_to(codes, (len(layout.values()), len(body))).ravel()[records.index]
        total = None if key == "birth_year" else accounting.totals_alone(records, own, texts)
        if total is not None:
            records = records[total[0]]
            split.append(name)
            options.note(f"Of {name!r}, only the rows of {total[1]!r} were read, as the total of the others.", where)
        elif key == "part" and vocabulary.heading(name).get("key") == "week":
            records, seasons = records.assign(season=own + 1), min(len(texts), 52)
        elif key in ("part", "birth_year"):
            records = records.assign(part=pd.factorize(records.get("part", 0) * len(texts) + own)[0])
            lexis |= key == "birth_year" or bool(re.search("(?i)triang|lexis", name))
            options.show(f"Summed over {name!r}.", where)
    if seasons:
        short = records["season"].groupby(records["year"]).transform("nunique") < seasons
        if short.all():
            raise BayesmortError(f"{where} holds weeks, months or quarters, and none of its years has all of them.")
        if short.any():
            options.note(f"Left out for lack of some weeks, months or quarters: {runs(records['year'][short])}.", where)
        options.show("Over each year's weeks, months or quarters, deaths were summed and head counts averaged.", where)
        records = records[~short]
    words = re.findall(r"[\w-]+", " ".join([*layout.names, *layout.titles, context.source.stem]))
    said = {vocabulary.heading(word).get("measure") for word in words}
    timed = "exposure" in said or any(own.get("measure") == "exposure" and "told" in own for own in layout.facts)
    counted = records["measure"].isin([POPULATION, START, END, *[EXPOSURE] * (not timed)]).to_numpy()
    if found.periods and ((records["measure"][counted] != EXPOSURE).any() or (counted.any() and "population" in said)):
        raise BayesmortError(
            f"{where} goes by periods of several years, whose deaths need the person-years of the whole period and "
            "not a count of people. If that is what it holds, say so with columns={'heading': 'exposure'}."
        )
    if not seasons and "part" not in records:
        return records
    return accounting.summed(records.assign(part=records.get("part", 0)), counted, lexis, where, options)
