"""The labels of each number in a table, from its column's headings, the labels of its row, or else its surroundings."""

import difflib
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from bayesmort._dimensions import SEXES
from bayesmort._errors import BayesmortError
from bayesmort.io.readers import dates, labels, numerals, vocabulary
from bayesmort.io.readers.columns import TableLayout, meanings, why_not
from bayesmort.io.readers.options import listed
from bayesmort.io.readers.sheet import Coded, NoTableError, Sheet
from bayesmort.io.readers.vocabulary import DEATHS, END, EXPOSURE, MEASURES, NOT_READ, POPULATION, RATE, START, Facts

# Each label by name, as numbers that broadcast to (column, row), NaN where the table does not give it.
type Fields = dict[str, np.ndarray]

SEX_CODES = (*SEXES, "unstated", "left out")
_CODES = {"sex": SEX_CODES, "measure": MEASURES}
_PLAIN = ("year", "day", "side", "season", "seasons", "period", "scale", "width")
_ON_THE_DAY = {dates.FIRST_DAY: START, dates.MID_YEAR: EXPOSURE, dates.LAST_DAY: END}


def data_rows(layout: TableLayout) -> Sheet:
    """The rows that `only=` keeps, with merged cells filled, and without those that sum others and lack a label."""
    body, columns, filled, options = layout.body, list(layout.body.columns), layout.body.filled(), layout.options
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
                raise NoTableError(f"{layout.where} has no rows of data that only= keeps: its {name!r} are {has}.")
            dropped |= ~kept
            options.used.add(("only", name))
            options.leave_out(f"the rows whose {name!r} is not {wanted!r}", layout.where)
    for codes, texts in map(body.distinct, layout.contents()):
        shares = np.array([vocabulary.scale(text) == {"scale": 0.01} for text in texts])[codes] & ~dropped
        if shares.any() and not (shares | dropped).all():
            layout.source.note(f"The rows of {texts[codes[shares.argmax()]]!r} were not read, as per cents.")
            dropped |= shares
    if (dropped := dropped | (blank & (summing | ~filled[layout.values()].any(axis=0)))).all():
        raise NoTableError(f"{layout.where} has no rows of data{' that only= keeps' * bool(options.only)}.")
    return body.take(~dropped)


def fields_of(layout: TableLayout) -> Fields:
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
        said = meanings(key, texts, layout.options)
        known = [text for text, facts in zip(texts, said, strict=True) if facts]
        for text, rows in ((text, (codes == code) & valued) for code, text in enumerate(texts) if not said[code]):
            if key == "measure" and text and not difflib.get_close_matches(text, known, 1, 0.8):
                layout.source.note(f"The rows of {text!r} were not read: that is not deaths, exposure or a rate.")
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


class Context:
    """What the caller and a table's sheet, file, folders and titles say, where its rows and columns do not."""

    def __init__(self, layout: TableLayout, published: Facts, several: bool) -> None:
        self.where, self.source, self.published, self.options = layout.where, layout.source, published, layout.options
        self.layout, self.title = layout, vocabulary.from_titles(layout.titles)
        # What the caller and the publisher say outranks names and titles.
        self.told = {**published, **self.source.given}
        self.sheet = vocabulary.from_name(layout.body.name, of_sheet=True)
        if not several:
            self.sheet.pop("population", None)
        self.file = vocabulary.from_name(self.source.stem)
        self.folders = [vocabulary.from_name(folder) for folder in self.source.folders]

    def fact(self, name: str) -> object:
        """The measure, sex or year. A name and a title that disagree are not guessed between."""
        if name in self.told:
            return self.told[name]
        named = next((facts[name] for facts in (self.sheet, self.file, *self.folders) if name in facts), None)
        titled = self.title.get(name)
        if named is None or titled is None or named == titled:
            return titled if named is None else named
        if name == "measure":
            # A name such as "deaths" or "population" is loose talk beside a title that is more exact.
            vague = named == "population" and titled in ("start", "end", "exposure")
            return titled if vague or (titled in ("rate", "probability") and name not in self.sheet) else named
        if name == "sex" and "total" in (named, titled):
            return named if titled == "total" else titled
        raise BayesmortError(
            f"{self.where}: its name says the {name} is {named}, but its title says {titled}. "
            f"Say which is right, as in bm.read({{{titled!r}: path}})."
        )

    def years(self, years: np.ndarray) -> np.ndarray:
        """The table's own, with one for the numbers that have none."""
        given = self.source.given.get("year")
        year = given or self.options.year
        if np.isnan(years).any() and not (year := year or self.fact("year")):
            raise BayesmortError(
                f"{self.where} has no year in a column, title or name. Pass year=2010, or for several files "
                "bm.read({2010: path, 2015: path}), or name its column, as in columns={'heading': 'year'}."
            )
        if np.any(np.abs(years - (given or np.nan)) > 0):
            self.source.note("It was given as of one year, but has others of its own, which were read.")
        elif np.isnan(years).all() and not given and self.title.get("year", year) != year:
            self.source.note(f"Its title says {self.title['year']}, but it was read as year={year}.")
        return np.asarray(np.nan_to_num(years, nan=year or 0), int)

    def sexes(self, sexes: np.ndarray) -> np.ndarray:
        """The table's own, with one for the numbers that have none."""
        named = {sex for code, sex in enumerate(SEXES[:2]) if np.any(sexes == code)}
        if "sex" in self.source.given and named - {self.source.given["sex"]}:
            self.source.note("It was given as of one sex, but has others of its own, which were read.")
        # In a table of one sex, "total deaths" are of that sex. Beside both sexes, numbers with none are their total.
        sexes = np.array(np.nan) if not named and not self.layout.keys("sex") and self.fact("sex") else sexes
        sex = "total" if len(named) == 2 else self.fact("sex") or self.options.sex or "total"
        if np.isnan(sexes).any() and len(named) == 1 and sex in (*named, "total"):
            raise self.source.fault("some numbers name no sex. Say it: columns={'heading': 'male'}.")
        return np.asarray(np.nan_to_num(sexes, nan=SEXES.index(str(sex))))

    def measures(self, fields: Fields) -> np.ndarray:
        """What each number counts, with each head count made that of its day."""
        measures, layout = np.nan_to_num(fields["measure"], nan=NOT_READ), self.layout
        days, people = np.nan_to_num(fields["day"]).astype(int), measures == POPULATION
        if not layout.has("measure"):
            if not (measure := self.fact("measure")):
                raise BayesmortError(
                    f"{self.where} does not say whether it holds deaths, exposures or rates. Pass "
                    "bm.read({'deaths': path, 'exposure': path}), or bm.read({'rate': path})."
                )
            measures = np.array(MEASURES.index(str(measure)))
            # A population on a date stays one, even if the caller or the file's name calls it the exposure.
            central = "exposure" in (self.title.get("measure"), self.published.get("measure"))
            people = np.isin(measures, [POPULATION, *[EXPOSURE] * (not central)])
        died = np.unique((fields["year"] * 10_000 + days) * (measures == DEATHS)) if days.any() else np.zeros(0)
        if np.unique(died // 10_000).size < died.size:
            raise BayesmortError(f"{self.where} has deaths for several dates in a year: sum the deaths to years first.")
        said = {facts.get("measure") for facts in (self.title, self.sheet, self.file)}
        of_people = (measures == POPULATION).any() or said & {"population", "start", "end"}
        # Programs also write a date such as 2019-01-01 for a whole year.
        written = " ".join([*layout.names, *(layout.body.row(0)[column] for column in layout.keys("year"))])
        if re.search(r"\d{4}-\d\d-\d\d", written) and ((measures == DEATHS).any() or not of_people):
            if not of_people and self.options.exposure is None and (people & np.isin(days, [101, 1231])).any():
                mend = "If they are populations on those dates, pass exposure='start_of_year' or 'end_of_year'."
                self.source.note(f"The exposures have dates, and were read as of the whole year. {mend}")
            days = np.zeros_like(days)
        day = self.told.get("day") or vocabulary.counting_day(layout.titles, layout.footer)
        if day == dates.START_OF_QUARTER:
            days = np.nan_to_num(fields.pop("season", np.nan) * 300 - 199).astype(int)
        days = np.where(people, np.where(days > 0, days, day), 0)
        usual = np.isin(days, list(_ON_THE_DAY))
        measures = np.select([days == day for day in _ON_THE_DAY], list(_ON_THE_DAY.values()), measures)
        if usual.any() and ((days > 0) & ~usual).any():
            self.source.note("Populations on days other than 1 January, 1 July and 31 December were not read.")
        return np.where((days > 0) & ~usual, NOT_READ if usual.any() else POPULATION, measures)

    def scales(self, stated: np.ndarray, measures: np.ndarray) -> np.ndarray:
        """The factor on each value, from `rates_per`, else its heading, else the title."""
        is_rate, is_count = measures >= RATE, (measures < RATE) & (measures != NOT_READ)
        stated = np.where(np.isnan(stated), self.told.get("scale", np.nan), stated)
        titled = self.title.get("scale", 1.0)
        # A unit in the title of deaths and people together is taken for neither, unless their own headings settle it.
        if titled > 1 and np.unique(measures[is_count] == DEATHS).size > 1:
            if np.isnan(stated).all():
                raise BayesmortError(
                    f"{self.where}: the title gives a unit of {titled:,.0f}, but not of what. Say which columns, as in "
                    "columns={'heading': 'exposure (thousands)'}."
                )
            titled = 1.0
        factors = np.where(np.isnan(stated), np.where(is_rate, min(titled, 1), max(titled, 1)), stated)
        if ((factors < 1) & is_count).any():
            raise BayesmortError(f"{self.where} has deaths or people per so many. Call that column 'rate' in columns=.")
        return np.where(is_rate, 1 / self.options.rates_per, factors) if self.options.rates_per else factors

    def population(self) -> str | None:
        """The population's name, if anything suggests one."""
        # A file that the caller labelled singly may have any name, and an HMD title is surer than a free-form one.
        by_file = [] if self.source.given.get("alone") or "titled" in self.published else [self.file]
        places = (self.told, self.sheet, *by_file, *self.folders)
        return next((facts["population"] for facts in places if "population" in facts), self.published.get("titled"))
