"""From one file to its values, each with its measure, population, sex, age, year and row."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError
from bayesmort.io.readers import accounting, labelling, labels, numerals, vocabulary
from bayesmort.io.readers.blocks import find_blocks
from bayesmort.io.readers.context import Context
from bayesmort.io.readers.layout import TableLayout, find_layout, holds_counts, settle
from bayesmort.io.readers.options import Options, listed
from bayesmort.io.readers.registry import FORMATS, ORDINARY, Source
from bayesmort.io.readers.sheet import Coded, NoTableError, Sheet
from bayesmort.io.readers.vocabulary import DEATHS, END, EXPOSURE, NOT_READ, POPULATION, RATE, START

_LABELS = ("measure", "sex", "age", "year", "side", "season", "period")
_MOST_LABELS = 500


def files(of: list["CountTable"]) -> str:
    """The files that these tables came from."""
    return listed(list(dict.fromkeys(table.context.source.where for table in of)))


def tables(source: Source, sheets: list[Sheet], options: Options) -> list["CountTable"]:
    """Every table in a file's sheets. Cover sheets and notes are passed over."""
    found, failures = [], []
    blocks = (whole for sheet in sheets for whole in find_blocks(sheet, options))
    for block in (part for whole in blocks for part in labelling.side_by_side(whole)):
        try:
            if not len(block.body):
                raise NoTableError(f"{block.body.where} has a header but no rows of data under it.")
            found.append(find_layout(labelling.with_sections(block, options), options))
        except NoTableError as error:
            failures.append((sum(int(numerals.numeric(column).sum()) for column in block.body.columns), block, error))
    for numbers, block, failure in sorted(failures, key=lambda failure: -failure[0]):
        # A table whose header is all but that of one that was read is no cover sheet.
        twins = (len({*block.names} ^ {*other.names}) == 2 < len(block.names) for other in found)
        if not found or (numbers and any(twins)):
            raise BayesmortError(f"{failure} sheet= chooses the sheets to read.") if found else failure
        if numbers > 20:
            options.note("Not read, because no table by age was found in it.", block.body.where)
    if not found:
        raise NoTableError(f"{source.where} is empty.")
    return [CountTable(source, layout, options, len({one.body.name for one in found}) > 1) for layout in found]


class CountTable:
    """The values of one table, one of its `records` each.

    Besides its labels a record has `value`, `row`, `suppressed`, `nil` (a dash: zero or missing), `side` (the sign of
    an HMD year such as 1959-) and `period` (its length, if over a year). Its `population` indexes `populations`.
    """

    def __init__(self, source: Source, layout: TableLayout, options: Options, several: bool) -> None:
        self.where, self.layout, self.options = layout.body.where, layout, options
        known = ((kind, kind.conventions(source, layout, options)) for kind in FORMATS.values())
        self.publisher, published = next(((kind, own) for kind, own in known if own is not None), (ORDINARY, {}))
        self.context = Context(source, layout, published, several, options)
        settle(layout, "measure" in source.given, options)
        layout.body = body = labelling.data_rows(layout, options)
        layout.check_lengths(layout.values()[-1] + 1)
        # The columns that were not read, with those of counts last.
        self.unread = [
            *map(layout.call, sorted(accounting.unread_columns(layout), key=lambda c: holds_counts(body, c)))
        ]
        places, further = self._places_and_breakdowns()
        population, names = labelling.populations(list(places.values()), self.where)
        self.records = self._records(labelling.fields_of(layout, options), population)
        # The causes of death, but for their total, each with its code in their column.
        self.causes: dict[str, int] = {}
        if not further:
            accounting.check_labels(self.records, names, self.where)
        self._parts, self._further = self.records, further
        whole = self._whole(self.records, further, options)
        self.records = accounting.with_sexes_stated(whole, self.where, options)
        if self.unread and self.publisher is ORDINARY:
            mend = f"Say what one holds, or leave it out in silence, as in columns={{{self.unread[0]!r}: None}}."
            options.note(f"Columns not read: {listed([*map(repr, self.unread)], 8)}. {mend}", self.where)
        named = source.given.get("population")
        if named is not None and len(names) > 1:
            raise BayesmortError(f"{self.where} was given as the population {named!r}, but it holds several.")
        self.populations: list[str | None] = [*names] if names and named is None else [self.context.population()]
        # Whether the name was only inferred from a file, sheet or folder.
        self.guessed, self.folder = not names and named is None, str(published.get("folder", ""))
        # The last of the columns that split the first column of places further, which may be a breakdown and no place.
        self.split_by = [*places][-1] if any("/" in name for name in names) else None
        # A column of populations, or any beside the deaths, is meant as their exposure. An office's table need not be.
        headed = any("measure" in layout.facts[c] and "year" not in layout.facts[c] for c in layout.values())
        self.meant_as_exposure = (
            headed or source.given.get("measure") == "exposure" or self.records["measure"].nunique() > 1
        )
        # Each label of a grouping, beside the index of a population that has it.
        self.groups = {
            facts["group"]: pd.Series(body.columns[column].to_pylist(), np.broadcast_arrays(population, body.rows)[0])
            for column, facts in enumerate(layout.facts)
            if "group" in facts
        }

    def says(self) -> list[str]:
        """The file's name, the titles and the headings that were read."""
        read = (name for name, facts in zip(self.layout.names, self.layout.facts, strict=True) if facts)
        return [self.context.source.stem, *self.layout.titles, *read]

    def of_cause(self, name: str, options: Options) -> pd.DataFrame | None:
        """The records of one cause's deaths, or None if they are suppressed or by season. A blank is none."""
        others = dict(self._further)
        _, (codes, _) = others.pop(next(column for column, (key, _) in others.items() if key == "cause"))
        own = self._parts[self._codes(codes)[self._parts.index] == self.causes[name]]
        own = own[own["measure"] == DEATHS]
        if own["suppressed"].any() or self._seasons or any(key == "week" for key, _ in others.values()):
            return None
        own = own.assign(value=own["value"].fillna(0), nil=False)
        return accounting.with_sexes_stated(self._whole(own, others, options), self.where, options) if len(own) else own

    def _codes(self, codes: np.ndarray) -> np.ndarray:
        """A column's codes, for each number in the table."""
        return np.broadcast_to(codes, (len(self.layout.values()), len(self.layout.body))).ravel()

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
            if (summing := self.options.said_of("header") == ["sum"]) or any(map(labels.is_total, texts)):
                further["header"] = "part" * summing, (codes[:, None], texts.tolist())
            else:
                places["header"] = codes[:, None], texts.tolist()
        # A total must not be given the name of one of its parts, whether with its code or without.
        asked = set(map(labels.squashed, self.options.population or [])) - {""}
        for name, (key, (_, own)) in list(further.items()):
            forms = (re.findall(form, labels.squashed(text)) for text in own for form in (".+", r"\D+", r"^\d{3,}"))
            if key in ("", "cause") and any(asked & set(found) for found in forms):
                places[name], self.unread = further.pop(name)[1], [other for other in self.unread if other != name]
        return places, further

    def _records(self, fields: labelling.Fields, population: np.ndarray) -> pd.DataFrame:
        """One record a number, with whatever labels the table does not give from its surroundings."""
        layout, body, context, options = self.layout, self.layout.body, self.context, self.options
        for column in layout.keys("birth_year") * (not layout.has("year")):
            # Years of birth beside the ages of one calendar year say nothing new.
            years = np.array([*map(labels.year, body.columns[column].to_pylist())], float) + fields["age"]
            if np.nanmax(years) - np.nanmin(years) > 1 or not (options.year or context.fact("year")):
                raise BayesmortError(f"{body.where} is a cohort file, by year of birth. Models need calendar years.")
        if any(re.search(r"(?i)\bnext.birthday", text) for text in self.says()):
            fields["age"] -= (fields["age"] > 0) & (options.age_basis is None)
        fields["year"], fields["sex"] = context.years(fields["year"]), context.sexes(fields["sex"])
        fields["measure"] = measure = np.where(np.isnan(fields["age"]), NOT_READ, context.measures(fields)).astype("i1")
        self._seasons = np.nan_to_num(fields["seasons"] * (fields["season"] > 0)).max()
        own = {name: np.nan_to_num(fields[name]).astype("i2") for name in _LABELS}
        own |= {"width": fields["width"].astype("f4"), "row": body.rows.astype("i4")}
        own |= {"population": population.astype("i4"), "part": np.array(0, "i1")}
        columns = {column: f"in the column {layout.call(column)!r}," for column in layout.values()}
        shape = len(columns), len(body)
        records = pd.DataFrame({name: np.broadcast_to(own[name], shape).ravel() for name in own})
        wanted = records["measure"].to_numpy() != NOT_READ
        texts = pa.concat_arrays([body.columns[column] for column in columns])
        records["suppressed"] = hidden = numerals.matches(texts, numerals.SUPPRESSED) & (records["measure"] == DEATHS)
        values, percent = numerals.parse(body, columns, options.decimal, wanted & ~hidden.to_numpy(), least=0)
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
            steps.append(
                f"{layout.facts[column].get('group', layout.facts[column]['key'])} from {layout.call(column)!r}"
            )
        self.options.show(f"{'; '.join(steps)}.", self.where)
        if layout.ignored:
            self.options.leave_out(listed([repr(layout.call(c)) for c in sorted(layout.ignored)], 8), self.where)

    def _whole(self, records: pd.DataFrame, further: dict[str, tuple[str, Coded]], options: Options) -> pd.DataFrame:
        """One record a cell: of a further breakdown its total, or else its sum if that is asked for or plainly due."""
        where, seasons = self.where, self._seasons
        said = {vocabulary.heading(word).get("measure") for word in re.findall(r"[\w-]+", " ".join(self.says()))}
        timed = "exposure" in said or any(own.get("told") and "exposure" in own.values() for own in self.layout.facts)
        counts = [POPULATION, START, END]
        for name, (key, (codes, texts)) in further.items():
            cell = records.groupby([*accounting.CELL, "season"], sort=False, dropna=False).ngroup().to_numpy()
            own = self._codes(codes)[records.index]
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
            if key == "cause":
                self.causes = self.causes or {text: code for code, text in enumerate(texts) if code != total}
                records = accounting.of_all_causes(records, cell, own, total, where)
            elif total is not None:
                records = records[(own == total) | (np.bincount(cell, own == total) == 0)[cell]]
                options.note(f"Of {name!r}, only the rows of {texts[total]!r} were read, as the others' total.", where)
            elif key == "week":
                raise BayesmortError(f"{where} goes by week or month. To sum them, pass columns={{{name!r}: 'sum'}}.")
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
        averaged = counted | ((records["measure"] == RATE) & ("annual_rates" in self.context.published))
        records = records.assign(measure=records["measure"].mask(counted, EXPOSURE))
        return accounting.summed(records[~short], averaged[~short].to_numpy(), where, options)
