"""What a table's surroundings say about it: the caller, its sheet, its file, its folders and its titles."""

import re

import numpy as np

from bayesmort._dimensions import SEXES
from bayesmort._errors import BayesmortError
from bayesmort.io.readers import dates, vocabulary
from bayesmort.io.readers.labelling import Fields
from bayesmort.io.readers.layout import TableLayout
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.registry import Source
from bayesmort.io.readers.vocabulary import DEATHS, END, EXPOSURE, MEASURES, NOT_READ, POPULATION, RATE, START, Facts

_ON_THE_DAY = {dates.FIRST_DAY: START, dates.MID_YEAR: EXPOSURE, dates.LAST_DAY: END}


class Context:
    """The facts that a table's own rows and columns may leave out."""

    def __init__(self, source: Source, layout: TableLayout, published: Facts, several: bool, options: Options) -> None:
        self.where, self.source, self.published, self.options = layout.body.where, source, published, options
        self.layout, self.title = layout, vocabulary.from_titles(layout.titles)
        # What the caller and the publisher say outranks names and titles.
        self.told = published | source.given
        self.sheet = vocabulary.from_sheet(layout.body.name)
        if not several:
            self.sheet.pop("population", None)
        self.file = vocabulary.from_name(source.stem)
        self.folders = [vocabulary.from_name(folder) for folder in source.folders]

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
            self.options.note("It was given as of one year, but has others of its own, which were read.", self.where)
        elif np.isnan(years).all() and not given and self.title.get("year", year) != year:
            self.options.note(f"Its title says {self.title['year']}, but it was read as year={year}.", self.where)
        return np.asarray(np.nan_to_num(years, nan=year or 0), int)

    def sexes(self, sexes: np.ndarray) -> np.ndarray:
        """The table's own, with one for the numbers that have none."""
        named = {sex for code, sex in enumerate(SEXES[:2]) if np.any(sexes == code)}
        if "sex" in self.source.given and named - {self.source.given["sex"]}:
            self.options.note("It was given as of one sex, but has others of its own, which were read.", self.where)
        # In a table of one sex, "total deaths" are of that sex. Beside both sexes, numbers with none are their total.
        sexes = np.array(np.nan) if not named and not self.layout.keys("sex") and self.fact("sex") else sexes
        sex = "total" if len(named) == 2 else self.fact("sex") or self.options.sex or "total"
        if np.isnan(sexes).any() and len(named) == 1 and sex in (*named, "total"):
            raise BayesmortError(f"{self.where}: some numbers name no sex. Say it: columns={{'heading': 'male'}}.")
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
                self.options.note(f"The exposures have dates, and were read as of the whole year. {mend}", self.where)
            days = np.zeros_like(days)
        day = self.told.get("day") or vocabulary.counting_day(layout.titles, layout.footer)
        if day == dates.START_OF_QUARTER:
            days = np.nan_to_num(fields.pop("season", np.nan) * 300 - 199).astype(int)
        days = np.where(people, np.where(days > 0, days, day), 0)
        usual = np.isin(days, list(_ON_THE_DAY))
        measures = np.select([days == day for day in _ON_THE_DAY], list(_ON_THE_DAY.values()), measures)
        if usual.any() and ((days > 0) & ~usual).any():
            self.options.note(
                "Populations on days other than 1 January, 1 July and 31 December were not read.", self.where
            )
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
