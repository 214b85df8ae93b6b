"""What a table's surroundings say about it: the caller, its sheet, its file, its folders and its titles."""

from bayesmort._errors import BayesmortError
from bayesmort.data.readers import labels, vocabulary
from bayesmort.data.readers.options import Options
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.readers.sources import Source
from bayesmort.data.readers.vocabulary import Facts


class Context:
    """The facts that a table's own rows and columns may leave out."""

    def __init__(
        self, source: Source, sheet: Sheet, titles: list[str], published: Facts, one_of_several: bool, footer: list[str]
    ) -> None:
        self.where = sheet.where
        self.source = source
        self.published = published
        self.title = vocabulary.from_titles(titles)
        self.day = source.given.get("day") or published.get("day") or vocabulary.counting_day(titles, footer)
        self.sheet = vocabulary.from_name(sheet.name)
        if (sex := labels.SEX_WORDS.get(labels.squashed(sheet.name))) is not None:
            self.sheet = {"sex": sex}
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
            return named if titled == "total" or name in self.sheet else titled
        raise BayesmortError(
            f"{self.where}: its name says the {name} is {named}, but its title says {titled}. "
            f"Say which is right, as in bm.read({{{titled!r}: path}})."
        )

    def year(self, options: Options) -> int:
        """The year of a table that has none of its own."""
        year = self.source.given.get("year") or options.year or self.fact("year")
        if "year" not in self.source.given and options.year and self.title.get("year", year) != year:
            options.note(f"Its title says {self.title['year']}, but it was read as year={year}.", self.where)
        if not isinstance(year, int):
            raise BayesmortError(
                f"{self.where} has no year: not as a column, nor in its title or name. Pass year=2010, or for several "
                "files bm.read({2010: path, 2015: path}); if a column holds it, name that, as in "
                "columns={'heading': 'year'}."
            )
        return year

    def says_population(self) -> bool:
        """Whether a title or name says that the numbers are head counts."""
        return any(
            facts.get("measure") in ("population", "start", "end") for facts in (self.title, self.sheet, self.file)
        )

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
