"""From one file to its values, each with its measure, population, sex, age, year and row."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError
from bayesmort.io.readers import accounting, labelling, labels, measures, numerals, registry, vocabulary
from bayesmort.io.readers.blocks import Block, find_blocks
from bayesmort.io.readers.context import Context
from bayesmort.io.readers.layout import Layout, find_layout, holds_counts, settle
from bayesmort.io.readers.measures import DEATHS, END, EXPOSURE, MEASURES, NOT_READ, POPULATION, START
from bayesmort.io.readers.options import Options, listed
from bayesmort.io.readers.sheet import NoTableError, Sheet
from bayesmort.io.readers.sources import Source

_LABELS = ("measure", "sex", "age", "year", "side", "season", "period")
_MOST_LABELS = 500
# For each column or row of a table an index into some texts, and those texts.
type Coded = tuple[np.ndarray, list[str]]


def files(of: list["CountTable"]) -> str:
    """The files that these tables came from."""
    return listed(list(dict.fromkeys(table.context.source.where for table in of)))


def tables(source: Source, sheets: list[Sheet], options: Options) -> Iterator["CountTable"]:
    """Every table in a file's sheets. Cover sheets and notes are passed over."""
    found, failures = [], []
    blocks = (whole for sheet in sheets for whole in find_blocks(sheet, options))
    for block in (part for whole in blocks for part in labelling.side_by_side(whole)):
        try:
            if not len(block.body):
                raise NoTableError(f"{block.body.where} has a header but no rows of data under it.")
            found.append((block := labelling.with_sections(block, options), find_layout(block, options)))
        except NoTableError as error:
            failures.append((sum(int(numerals.numeric(column).sum()) for column in block.body.columns), block, error))
    for numbers, block, failure in sorted(failures, key=lambda failure: -failure[0]):
        # A table whose header is all but that of one that was read is no cover sheet.
        twins = (len({*block.names} ^ {*other.names}) == 2 < len(block.names) for other, _ in found)
        if not found or (numbers and any(twins)):
            raise BayesmortError(f"{failure} sheet= chooses the sheets to read.") if found else failure
        if numbers > 20:
            options.note("Not read, because no table by age was found in it.", block.body.where)
    if not found:
        raise NoTableError(f"{source.where} is empty.")
    for block, layout in found:
        yield CountTable(source, block, layout, options, len({block.body.name for block, _ in found}) > 1)


class CountTable:
    """The values of one table, one of its `records` each.

    Besides its labels a record has `value`, `row`, `nil` (a dash, which may be zero or missing), `side` (the sign of an
    HMD year such as 1959-) and `period` (its length, if over a year). Its `population` indexes `populations`.
    """

    def __init__(self, source: Source, block: Block, layout: Layout, options: Options, several: bool) -> None:
        self.where, self.layout, self.options = block.body.where, layout, options
        self.publisher = registry.publisher_of(block.body, layout)
        published = self.publisher.facts(source, layout.titles, block.body, layout)
        self.context = Context(source, block.body, layout.titles, published, several, block.footer)
        body = self.publisher.rows(block.body, layout, options)
        settle(layout, body, "measure" in source.given, options)
        if not len(body := labelling.data_rows(body, layout, options)):
            raise NoTableError(f"{self.where} has no rows of data{' that only= keeps' * bool(options.only)}.")
        replace(block, body=body).check_lengths(layout.values()[-1] + 1)
        # The columns that were not read, with those of counts last.
        unread = sorted(accounting.unread_columns(body, layout), key=lambda column: holds_counts(body, column))
        self.unread = [*map(layout.call, unread)]
        places, further = self._places_and_breakdowns(body)
        population, names = labelling.populations(list(places.values()), self.where)
        self.records = self._records(body, labelling.fields_of(body, layout, options), population)
        # Each population's label, in each grouping.
        self.groups = labelling.groups_of(body, layout, places, population, self.records)
        if not further:
            accounting.check_labels(self.records, names, self.where)
        self.records = accounting.with_sexes_stated(self._whole(body, further), self.where, options)
        if self.unread and self.publisher is registry.ORDINARY:
            mend = (
                f"Say what one holds, or leave it out without this warning, as in columns={{{self.unread[0]!r}: None}}."
            )
            options.note(f"Columns not read: {listed([*map(repr, self.unread)], 8)}. {mend}", self.where)
        named = source.given.get("population")
        if named is not None and len(names) > 1:
            raise BayesmortError(f"{self.where} was given as the population {named!r}, but it holds several.")
        self.populations: list[str | None] = [*names] if names and named is None else [self.context.population()]
        # Whether the name was only inferred from a file, sheet or folder.
        self.guessed, self.folder = not names and named is None, str(published.get("folder", ""))
        # The last of the columns that split the first column of places further, which may be a breakdown and no place.
        self.split_by = [*places][-1] if any("/" in name for name in names) else None

    def says(self) -> list[str]:
        """The file's name, the titles and the headings that were read."""
        read = (name for name, facts in zip(self.layout.names, self.layout.facts, strict=True) if facts)
        return [self.context.source.stem, *self.layout.titles, *read]

    def _places_and_breakdowns(self, body: Sheet) -> tuple[dict[str, Coded], dict[str, tuple[str, Coded]]]:
        """By name, the labels that name populations; and the kind and labels of any others that may split the cells."""
        layout, facts = self.layout, self.layout.facts
        ranked = sorted(
            layout.keys("population"), key=lambda c: ("group" in facts[c], layout.names[c].casefold() != "population")
        )
        places = {layout.call(column): body.distinct(column) for column in ranked}
        splitting = [*layout.keys("part", "week", "birth_year"), *layout.free()]
        most = {c: len(body) if facts[c] else _MOST_LABELS for c in splitting}
        further = {
            layout.call(c): (facts[c].get("key", ""), body.distinct(c))
            for c in most
            if 1 < len(body.columns[c].unique()) <= most[c]
        }
        described = [repr(sorted((facts[column] | {"under": ""}).items())) for column in layout.values()]
        if len(set(described)) < len(described):
            codes, texts = pd.factorize(np.array([facts[column]["under"] for column in layout.values()]))
            if (summing := self.options.said_of("header") == ["sum"]) or any(map(labels.is_total, texts)):
                further["header"] = "part" * summing, (codes[:, None], texts.tolist())
            else:
                places["header"] = codes[:, None], texts.tolist()
        # A total must not be given the name of one of its parts, whether with its code or without.
        asked = set(map(labels.squashed, self.options.population or [])) - {""}
        for name, (key, coded) in list(further.items()):
            forms = (
                re.findall(form, labels.squashed(text)) for text in coded[1] for form in (".+", r"\D+", r"^\d{3,}")
            )
            if not key and any(asked & set(own) for own in forms):
                places[name], self.unread = further.pop(name)[1], [other for other in self.unread if other != name]
        return places, further

    def _records(self, body: Sheet, fields: labelling.Fields, population: np.ndarray) -> pd.DataFrame:
        """One record a number, with whatever labels the table does not give from its surroundings."""
        layout, context, options, columns = self.layout, self.context, self.options, self.layout.values()
        for column in layout.keys("birth_year") * ("year" not in fields):
            # Years of birth beside the ages of one calendar year say nothing new.
            years = np.array([*map(labels.year, body.columns[column].to_pylist())], float) + fields["age"]
            if np.nanmax(years) - np.nanmin(years) > 1 or not (options.year or context.fact("year")):
                raise BayesmortError(f"{body.where} is a cohort file, by year of birth. Models need calendar years.")
        if any(re.search(r"(?i)\bnext.birthday", text) for text in self.says()):
            fields["age"] -= (fields["age"] > 0) & (options.age_basis is None)
        headed, shape = "measure" in fields, (len(columns), len(body))
        fields = context.completed(fields, bool(layout.keys("sex")), options)
        own = {name: np.nan_to_num(fields.get(name, 0)).astype("i2") for name in (*_LABELS, "day", "seasons")}
        default = NOT_READ if headed else MEASURES.index(context.measure())
        measure = np.where(np.isnan(fields.get("measure", np.nan) + fields["age"]), default, own["measure"])
        written = " ".join([*layout.names, *(body.row(0)[column] for column in layout.keys("year"))])
        measure = measures.dated(measure, own["day"], own["year"], headed, written, context, options)
        if self.publisher.population_measure == "start":
            measure = np.where(np.isin(measure, [POPULATION, EXPOSURE]), START, measure)
        elif self.publisher.population_measure and (measure == DEATHS).any():
            measure = np.where(measure == POPULATION, EXPOSURE, measure)
        self._seasons, measure = own.pop("seasons").max(), np.where(np.isnan(fields["age"]), NOT_READ, measure)
        own |= {"measure": measure.astype("i1"), "width": fields["width"].astype("f4"), "row": body.rows.astype("i4")}
        own |= {"population": population.astype("i4"), "part": np.array(0, "i1")}
        records = pd.DataFrame({name: np.broadcast_to(own[name], shape).ravel() for name in own.keys() - {"day"}})

        def fault(position: int, cause: str) -> BayesmortError:
            column, row = divmod(position, len(body))
            return body.fault(row, f"in the column {layout.call(columns[column])!r}, {cause}")

        wanted = records["measure"].to_numpy() != NOT_READ
        stating = replace(body, decimal=".") if self.publisher.decimal_point and body.separator == "\t" else body
        values, percent = numerals.parse(stating, columns, options.decimal, fault, wanted)
        for at in np.flatnonzero((values < 0) | np.isinf(values))[:1]:
            raise fault(at, f"{values[at]:g} is negative or infinite. Correct it, or leave it empty to mask the cell.")
        stated = np.where(percent.reshape(shape) if percent.any() else False, 0.01, fields.get("scale", np.nan))
        factors = measures.scales(stated, measure, context, options)
        records["value"] = (values.reshape(shape) * factors).ravel()
        # Chinese tables leave a cell blank for no deaths, as others put a dash.
        signs = (*numerals.DASHES, *[""] * bool(options.blank_deaths or "死亡" in written))
        records["nil"] = numerals.among(pa.concat_arrays([body.columns[column] for column in columns]), signs)
        self._show(np.broadcast_to(measure, shape), np.broadcast_to(factors, shape))
        return records[wanted & ~(np.isnan(values) & self.publisher.lists_absent_rows)]

    def _show(self, measure: np.ndarray, factors: np.ndarray) -> None:
        """Record which columns gave what."""
        layout, steps = self.layout, []
        for code in np.unique(measure[measure != NOT_READ]):
            names = [repr(layout.call(c)) for c in np.array(layout.values())[(measure == code).any(axis=1)]]
            unit = "".join(f" times {factor:g}" for factor in pd.unique(factors[measure == code]) if factor != 1)
            steps.append(f"{measures.DESCRIPTIONS[code]} from {listed(names, 3)}{unit}")
        steps += [
            f"{layout.facts[c].get('group', layout.facts[c]['key'])} from {layout.call(c)!r}"
            for c in layout.keys("population", *_LABELS)
        ]
        self.options.show(f"{'; '.join(steps)}.", self.where)
        if layout.ignored:
            self.options.leave_out(listed([repr(layout.call(c)) for c in sorted(layout.ignored)], 8), self.where)

    def _whole(self, body: Sheet, further: dict[str, tuple[str, Coded]]) -> pd.DataFrame:
        """One record a cell: of a further breakdown its total, or else its sum if that is asked for or plainly due."""
        records, where, seasons, options = self.records, self.where, self._seasons, self.options
        said = {vocabulary.heading(word).get("measure") for word in re.findall(r"[\w-]+", " ".join(self.says()))}
        timed = "exposure" in said or any(own.get("told") and "exposure" in own.values() for own in self.layout.facts)
        counts = [POPULATION, START, END]
        for name, (key, (codes, texts)) in further.items():
            cell = records.groupby([*accounting.CELL, "season"], sort=False, dropna=False).ngroup().to_numpy()
            own = np.broadcast_to(codes, (len(self.layout.values()), len(body))).ravel()[records.index]
            if np.unique(cell * len(texts) + own).size == cell.max() + 1:
                continue
            # An insurer's study splits each age by when its policies began.
            key = key or "part" * bool(re.fullmatch(r"(?i)(issue|entry)\W?_?(age|year)", name))
            lexis = key == "birth_year" or (key and re.search("(?i)triang|lexis", name))
            if lexis and records["measure"].isin(counts).any():
                raise BayesmortError(
                    f"{where}: its Lexis triangles count the same people twice, so they cannot be summed. Leave the "
                    "head counts out, as in columns={'Population': None}, and add a file of exposures."
                )
            if not lexis and (total := accounting.total_of(records, cell, own, texts)) is not None:
                records = records[(own == total) | (np.bincount(cell, own == total) == 0)[cell]]
                options.note(f"Of {name!r}, only the rows of {texts[total]!r} were read, as the others' total.", where)
            elif key == "week":
                raise BayesmortError(
                    f"{where} holds weekly or monthly data. To sum them, pass columns={{{name!r}: 'sum'}}."
                )
            elif key and vocabulary.heading(name).get("key") == "week":
                records, seasons = records.assign(season=own + 1), min(len(texts), 52)
            elif key:
                records = records.assign(part=pd.factorize(records["part"].astype(int) * len(texts) + own)[0])
                options.show(f"Summed over {name!r}.", where)
            else:
                continue
            self.unread = [other for other in self.unread if other != name]
        if records["period"].any() and (records["measure"].isin(counts).any() or ("population" in said and not timed)):
            raise BayesmortError(
                f"{where} goes by periods of several years, whose deaths need the person-years of the whole period "
                "and not a count of people. If that is what it holds, say so with columns={'heading': 'exposure'}."
            )
        if not seasons:
            return accounting.summed(records, False, where, options) if records["part"].any() else records
        short = records["season"].groupby(records["year"]).transform("nunique") < seasons
        if short.all():
            raise BayesmortError(f"{where} holds weeks, months or quarters, and none of its years has all of them.")
        if short.any():
            options.note(f"Left out for lack of some weeks, months or quarters: {runs(records['year'][short])}.", where)
        options.show("Over each year's weeks, months or quarters, deaths were summed and head counts averaged.", where)
        counted = records["measure"].isin([*counts, *[EXPOSURE] * (not timed)])
        records = records.assign(measure=records["measure"].mask(counted, EXPOSURE))
        return accounting.summed(records[~short], counted[~short].to_numpy(), where, options)
