"""What a table's surroundings say about it: the caller, its sheet, its file, its folders and its titles."""

import numpy as np

from bayesmort._dimensions import SEXES
from bayesmort._errors import BayesmortError
from bayesmort.io.readers import vocabulary
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.sheet import Sheet
from bayesmort.io.readers.sources import Source
from bayesmort.io.readers.vocabulary import Facts


class Context:
    """The facts that a table's own rows and columns may leave out."""

    def __init__(
        self, source: Source, sheet: Sheet, titles: list[str], published: Facts, one_of_several: bool, footer: list[str]
    ) -> None:
        self.where, self.source, self.published = sheet.where, source, published
        self.title = vocabulary.from_titles(titles)
        self.day = source.given.get("day") or published.get("day") or vocabulary.counting_day(titles, footer)
        self.sheet = vocabulary.from_sheet(sheet.name)
        if not one_of_several:
            self.sheet.pop("population", None)
        self.file = vocabulary.from_name(source.stem)
        self.folders = [vocabulary.from_name(folder) for folder in source.folders]

    def fact(self, name: str) -> object:
        """The measure, sex or year. A name and a title that disagree are not guessed between."""
        # A population on 1 January stays one, even if the caller passes it as the exposure.
        if name == "measure" and self.published.get(name) == "start" and self.source.given.get(name) != "deaths":
            return "start"
        for told in (self.source.given, self.published):
            if name in told:
                return told[name]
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

    def measure(self) -> str:
        """The measure of a table whose header does not give it."""
        if (measure := self.fact("measure")) is None:
            raise BayesmortError(
                f"{self.where} does not say whether it holds deaths or exposures. If it is a life table or holds rates "
                "alone, it lacks the counts that models need; if not, pass bm.read({'deaths': path, 'exposure': path})."
            )
        return str(measure)

    def completed(self, fields: dict[str, np.ndarray], sex_column: bool, options: Options) -> dict[str, np.ndarray]:
        """A table's labels, with a year and a sex for the numbers that have none."""
        given, years, sexes = self.source.given, fields.get("year", np.nan), fields.get("sex", np.nan)
        year, named = (
            given.get("year") or options.year,
            {n for code, n in enumerate(SEXES[:2]) if np.any(sexes == code)},
        )
        if np.isnan(years).any() and not (year := year or self.fact("year")):
            raise BayesmortError(
                f"{self.where} has no year in a column, title or name. Pass year=2010, or for several files "
                "bm.read({2010: path, 2015: path}), or name its column, as in columns={'heading': 'year'}."
            )
        if np.any(np.abs(years - given.get("year", np.nan)) > 0) or ("sex" in given and named - {given["sex"]}):
            options.note("It was given as of one sex or year, but has others of its own, which were read.", self.where)
        elif np.isnan(years).all() and "year" not in given and self.title.get("year", year) != year:
            options.note(f"Its title says {self.title['year']}, but it was read as year={year}.", self.where)
        # In a table of one sex, "total deaths" are of that sex. Beside both sexes, numbers with none are their total.
        sexes = np.nan if not named and not sex_column and self.fact("sex") else sexes
        sex = "total" if len(named) == 2 else self.fact("sex") or options.sex or "total"
        if np.isnan(sexes).any() and len(named) == 1 and sex in (*named, "total"):
            raise BayesmortError(
                f"{self.where}: some numbers name no sex. Say it, as in columns={{'heading': 'male'}}."
            )
        filled = {"year": np.nan_to_num(years, nan=year or 0), "sex": np.nan_to_num(sexes, nan=SEXES.index(str(sex)))}
        return fields | filled

    def population(self) -> str | None:
        """The population's name, if anything suggests one."""
        for told in (self.source.given, self.published):
            if "population" in told:
                return str(told["population"])
        # A file that the caller labelled singly may have any name, and an HMD title is surer than a free-form one.
        by_file = [] if self.source.given.get("alone") or "titled" in self.published else [self.file]
        for facts in (self.sheet, *by_file, *self.folders):
            if "population" in facts:
                return str(facts["population"])
        return self.published.get("titled")
