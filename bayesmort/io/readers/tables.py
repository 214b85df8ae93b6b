"""From one file to its values, each with its measure, population, sex, age, year and row."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError
from bayesmort.io.readers import accounting, labelling, labels, numerals, vocabulary
from bayesmort.io.readers.blocks import find_blocks, side_by_side, with_sections
from bayesmort.io.readers.columns import TableLayout
from bayesmort.io.readers.layout import describe, holds_counts, settle
from bayesmort.io.readers.options import listed
from bayesmort.io.readers.registry import FORMATS, ORDINARY
from bayesmort.io.readers.sheet import Coded, NoTableError, Sheet, Source
from bayesmort.io.readers.vocabulary import DEATHS, END, EXPOSURE, NOT_READ, POPULATION, RATE, START

_LABELS = ("measure", "sex", "age", "year", "side", "season", "period")
_MOST_LABELS = 500


def files(of: list["CountTable"]) -> str:
    """The files that these tables came from."""
    return listed(list(dict.fromkeys(table.file for table in of)))


def tables(source: Source, sheets: list[Sheet]) -> list["CountTable"]:
    """Every table in a file's sheets. Cover sheets and notes are passed over."""
    found, failures = [], []
    for block in (part for sheet in sheets for whole in find_blocks(sheet) for part in side_by_side(whole)):
        try:
            if not len(block.body):
                raise NoTableError(f"{block.where} has a header but no rows of data under it.")
            describe(layout := with_sections(block))
            found.append(layout)
        except NoTableError as error:
            failures.append((sum(int(numerals.numeric(column).sum()) for column in block.body.columns), block, error))
    for numbers, block, failure in sorted(failures, key=lambda failure: -failure[0]):
        # A table whose header is all but that of one that was read is no cover sheet.
        twins = (len({*block.names} ^ {*other.names}) == 2 < len(block.names) for other in found)
        if not found or (numbers and any(twins)):
            raise BayesmortError(f"{failure} sheet= chooses the sheets to read.") if found else failure
        if numbers > 20:
            block.source.note("Not read, because no table by age was found in it.")
    if not found:
        raise NoTableError(f"{source.where} is empty.")
    return [CountTable(layout, source.where, len({one.body.name for one in found}) > 1) for layout in found]


class CountTable:
    """The values of one table, one of its `records` each.

    Besides its labels a record has `value`, `row`, `suppressed`, `nil` (a dash: zero or missing), `side` (the sign of
    an HMD year such as 1959-) and `period` (its length, if over a year). Its `population` indexes `populations`.
    """

    def __init__(self, layout: TableLayout, file: str, several: bool) -> None:
        self.layout, self.file, source = layout, file, layout.source
        self.where, self.options = layout.where, layout.options
        known = ((kind, kind.conventions(layout)) for kind in FORMATS.values())
        self.publisher, published = next(((kind, own) for kind, own in known if own is not None), (ORDINARY, {}))
        self.context = labelling.Context(layout, published, several)
        settle(layout)
        layout.body = body = labelling.data_rows(layout)
        layout.check_lengths(layout.values()[-1] + 1)
        # The columns that were not read, with those of counts last.
        unread = sorted(accounting.unread_columns(layout), key=lambda column: holds_counts(body, column))
        self.unread = [*map(layout.call, unread)]
        places, further = self._places_and_breakdowns()
        population, names = labelling.populations(list(places.values()), self.where)
        self.records = self._records(labelling.fields_of(layout), population)
        if not further:
            accounting.check_labels(self.records, names, source)
        # The causes of death but for their total, by their `cause`; and whether it is their sum that gives some cells.
        self.causes, self.sums_causes = dict[int, str](), False
        records = accounting.with_sexes_stated(self._whole(self.records, further), source)
        self.records, self.by_cause = records[records["cause"] == 0], records[records["cause"] > 0]
        if self.unread and self.publisher is ORDINARY:
            mend = f"Say what one holds, or leave it out in silence, as in columns={{{self.unread[0]!r}: None}}."
            source.note(f"Columns not read: {listed([*map(repr, self.unread)], 8)}. {mend}")
        named = source.given.get("population")
        if named is not None and len(names) > 1:
            raise BayesmortError(f"{self.where} was given as the population {named!r}, but it holds several.")
        self.populations: list[str | None] = [*names] if names and named is None else [self.context.population()]
        # Whether the name was only inferred from a file, sheet or folder.
        self.guessed, self.folder = not names and named is None, str(published.get("folder", ""))
        # The last of the columns that split the first column of places further, which may be a breakdown and no place.
        self.split_by = [*places][-1] if any("/" in name for name in names) else None
        # Each label of a grouping, beside the index of a population that has it.
        owners, grouping = np.broadcast_arrays(population, body.rows)[0], layout.keys("population")
        groups = {layout.facts[column].get("group"): body.columns[column] for column in grouping}
        self.groups = {group: pd.Series(own.to_pylist(), owners) for group, own in groups.items() if group}

    def says(self) -> list[str]:
        """The file's name, the titles and the headings that were read."""
        read = (name for name, facts in zip(self.layout.names, self.layout.facts, strict=True) if facts)
        return [self.layout.source.stem, *self.layout.titles, *read]

    def _places_and_breakdowns(self) -> tuple[dict[str, Coded], dict[str, tuple[str, Coded]]]:
        """By name, the labels that name populations; and the kind and labels of any others that may split the cells."""
        layout, body, facts = self.layout, self.layout.body, self.layout.facts
        grouping = [column for column in layout.keys("population") if "group" in facts[column]]
        naming = [column for column in layout.keys("population") if column not in grouping]
        naming.sort(key=lambda column: layout.names[column].casefold() != "population")
        # A group's label joins the name only where it parts places of one name, or there is no other.
        keys = {column: body.distinct(column)[0] for column in layout.stubs() if grouping and column not in grouping}
        naming += grouping * bool(not naming or pd.DataFrame(keys).duplicated().any())
        places = {layout.call(column): body.distinct(column) for column in naming}
        further = {
            layout.call(c): (facts[c].get("key", ""), body.distinct(c))
            for c in (*layout.keys("part", "week", "birth_year"), *layout.keys("cause"), *layout.free())
            if 1 < len(body.columns[c].unique()) <= (len(body) if facts[c] else _MOST_LABELS)
        }
        described = [repr(sorted((facts[column] | {"under": ""}).items())) for column in layout.values()]
        if len(set(described)) < len(described):
            codes, texts = pd.factorize(np.array([facts[column]["under"] for column in layout.values()]))
            if (summing := layout.options.said_of("header") == ["sum"]) or any(map(labels.is_total, texts)):
                further["header"] = "part" * summing, (codes[:, None], texts.tolist())
            else:
                places["header"] = codes[:, None], texts.tolist()
        # A total must not be given the name of one of its parts, whether with its code or without.
        asked = set(map(labels.squashed, layout.options.population or [])) - {""}
        for name, (key, (_, own)) in list(further.items()):
            forms = (re.findall(form, labels.squashed(text)) for text in own for form in (".+", r"\D+", r"^\d{3,}"))
            if key in ("", "cause") and any(asked & set(found) for found in forms):
                places[name], self.unread = further.pop(name)[1], [other for other in self.unread if other != name]
        return places, further

    def _records(self, fields: labelling.Fields, population: np.ndarray) -> pd.DataFrame:
        """One record a number, with whatever labels the table does not give from its surroundings."""
        layout, body, context, options = self.layout, self.layout.body, self.context, self.layout.options
        for column in layout.keys("birth_year") * (not layout.has("year")):
            # Years of birth beside the ages of one calendar year say nothing new.
            years = np.array([*map(labels.year, body.columns[column].to_pylist())], float) + fields["age"]
            if np.nanmax(years) - np.nanmin(years) > 1 or not (options.year or context.fact("year")):
                raise BayesmortError(f"{self.where} is a cohort file, by year of birth. Models need calendar years.")
        if any(re.search(r"(?i)\bnext.birthday", text) for text in self.says()):
            fields["age"] -= (fields["age"] > 0) & (options.age_basis is None)
        fields["year"], fields["sex"] = context.years(fields["year"]), context.sexes(fields["sex"])
        fields["measure"] = measure = np.where(np.isnan(fields["age"]), NOT_READ, context.measures(fields)).astype("i1")
        self._seasons = np.nan_to_num(fields["seasons"] * (fields["season"] > 0)).max()
        own = {name: np.nan_to_num(fields[name]).astype("i2") for name in _LABELS}
        own |= {"width": fields["width"].astype("f4"), "row": body.rows.astype("i4")}
        own |= {"population": population.astype("i4"), "part": np.array(0, "i1"), "cause": np.array(0, "i1")}
        columns = {column: f"in the column {layout.call(column)!r}," for column in layout.values()}
        shape = len(columns), len(body)
        records = pd.DataFrame({name: np.broadcast_to(own[name], shape).ravel() for name in own})
        wanted = records["measure"].to_numpy() != NOT_READ
        texts = pa.concat_arrays([body.columns[column] for column in columns])
        records["suppressed"] = hidden = numerals.matches(texts, numerals.SUPPRESSED) & (records["measure"] == DEATHS)
        values, percent = numerals.parse(body, columns, wanted & ~hidden.to_numpy(), least=0)
        stated = np.where(percent.reshape(shape) if percent.any() else False, 0.01, fields["scale"])
        factors = context.scales(stated, measure)
        records["value"] = (values.reshape(shape) * factors).ravel()
        # Chinese tables leave a cell blank for no deaths, as others put a dash.
        signs = (*numerals.DASHES, *[""] * bool(options.blank_deaths or "死亡" in " ".join(layout.names)))
        records["nil"] = numerals.among(texts, signs)
        self._show(np.broadcast_to(measure, shape), np.broadcast_to(factors, shape))
        return records[wanted & ~(np.isnan(values) & self.publisher.lists_absent_rows)]

    def _show(self, measure: np.ndarray, factors: np.ndarray) -> None:
        """Record which columns gave what."""
        layout, steps = self.layout, []
        for code in np.unique(measure[measure != NOT_READ]):
            names = [repr(layout.call(c)) for c in np.array(layout.values())[(measure == code).any(axis=1)]]
            unit = "".join(f" times {factor:g}" for factor in pd.unique(factors[measure == code]) if factor != 1)
            steps.append(f"{[*vocabulary.DESCRIPTIONS.values()][code]} from {listed(names, 3)}{unit}")
        for column in layout.keys("population", *_LABELS):
            facts = layout.facts[column]
            steps.append(f"{facts.get('group', facts['key'])} from {layout.call(column)!r}")
        layout.options.show(f"{'; '.join(steps)}.", self.where)
        if layout.ignored:
            layout.options.leave_out(listed([repr(layout.call(c)) for c in sorted(layout.ignored)], 8), self.where)

    def _whole(self, records: pd.DataFrame, further: dict[str, tuple[str, Coded]]) -> pd.DataFrame:
        """One record a cell: of a further breakdown its total, or else its sum if that is asked for or plainly due."""
        where, options, seasons, source = self.where, self.options, self._seasons, self.layout.source
        said = {vocabulary.heading(word).get("measure") for word in re.findall(r"[\w-]+", " ".join(self.says()))}
        timed = "exposure" in said or any(own.get("told") and "exposure" in own.values() for own in self.layout.facts)
        counts = [POPULATION, START, END]
        for name, (key, (codes, texts)) in further.items():
            cell = records.groupby([*accounting.CELL, "season"], sort=False, dropna=False).ngroup().to_numpy()
            own = np.broadcast_to(codes, (len(self.layout.values()), len(self.layout.body))).ravel()[records.index]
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
            total = None if lexis else accounting.total_of(records, cell, own, texts)
            whole = (own == total) | (np.bincount(cell, own == total) == 0)[cell]
            if key == "cause":
                self.causes = {code + 1: text for code, text in enumerate(texts) if code != total}
                of_one = (records["measure"] == DEATHS) & (own != total)
                self.sums_causes = bool((whole & of_one).any())
                # Each cause's own deaths go on beside those of all. A blank among them is none.
                known = records["value"].fillna(0).mask(records["suppressed"])
                each = records.assign(cause=own + 1, value=known, nil=False, suppressed=False)[of_one]
                records = pd.concat([accounting.as_parts(records[whole], cell[whole], own[whole], True, source), each])
            elif total is not None:
                records = records[whole]
                source.note(f"Of {name!r}, only the rows of {texts[total]!r} were read, as the others' total.")
            elif key == "week":
                raise BayesmortError(f"{where} goes by week or month. To sum them, pass columns={{{name!r}: 'sum'}}.")
            elif key and vocabulary.heading(name).get("key") == "week":
                records, seasons = records.assign(season=own + 1), min(len(texts), 52)
            elif key:
                records = accounting.as_parts(records, cell, own, False, source)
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
            return accounting.summed(records, False, source) if records["part"].any() else records
        short = records["season"].groupby(records["year"]).transform("nunique") < seasons
        if short.all():
            raise BayesmortError(f"{where} holds weeks, months or quarters, and none of its years has all of them.")
        if short.any():
            source.note(f"Left out for lack of some weeks, months or quarters: {runs(records['year'][short])}.")
        options.show("Over each year's weeks, months or quarters, deaths were summed and head counts averaged.", where)
        counted = records["measure"].isin([*counts, *[EXPOSURE] * (not timed)])
        averaged = counted | ((records["measure"] == RATE) & ("annual_rates" in self.context.published))
        records = records.assign(measure=records["measure"].mask(counted, EXPOSURE))
        return accounting.summed(records[~short], averaged[~short].to_numpy(), source)
