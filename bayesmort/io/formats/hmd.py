"""The Human Mortality Database and its sister databases."""

import re
from collections import defaultdict
from collections.abc import Iterable

from bayesmort._errors import BayesmortError
from bayesmort.io.readers import labels
from bayesmort.io.readers.columns import TableLayout, role_of
from bayesmort.io.readers.registry import Format
from bayesmort.io.readers.sheet import Source
from bayesmort.io.readers.vocabulary import Facts

# A file's statistic and its shape, as in ("deaths", "1x1").
type Kind = tuple[str, str]

_KINDS = r"c?deaths|c?exposures|c?mx|population|births|[fmb]lt(?:per|coh)|e0(?:per|coh)?"
_SHAPES = r"\d+x\d+|lexis|5"
_ANNUAL = ("1x1", "lexis", "5x1")
_NAME = re.compile(
    rf"(?i)(?:(?P<code>.+?)[._ -])?(?P<kind>{_KINDS})(?:_?(?P<shape>{_SHAPES}))?(?:[._ -](?P<suffix>.*))?"
)
# The download by statistic has a folder for each statistic, and in it one for each shape.
_STATISTIC_FOLDER = re.compile(rf"(?i)(c_)?({_KINDS}|death_rates|lt_(fe)?male|lt_both|e0_per)(_?({_SHAPES}))?")
_TITLE = re.compile(
    r"(?i)(?:(?P<name>.+?),\s*)?(?P<kind>deaths|exposures?(?: to risk)?|death rates|population size|life tables)\s*"
    r"(?:\((?P<view>period|cohort|lexis|abridged|1-year|5-year)|,?\s*last modified)"
)
_MEASURES = {"deaths": "^deaths", "exposure": "^exposure", "rate": "^(death r|mx)", "start": "^population"}
_CODE = re.compile(r"(?i)(?!hmd|tmp|raw)[a-z]{3}(?:_[a-z]{2,3}|[tc]np|[tc]enw|te|tw)?")
_PARTS = {
    "DEUTNP": ("DEUTE", "DEUTW"),
    "FRATNP": ("FRACNP",),
    "GBR_NP": ("GBRTENW", "GBRCENW", "GBR_SCO", "GBR_NIR"),
    "GBRTENW": ("GBRCENW",),
    "NZL_NP": ("NZL_MA", "NZL_NM"),
}


class HumanMortalityDatabase(Format):
    central_exposures = True

    def choose(self, sources: list[Source]) -> list[Source]:
        """Of the many files in a download, those that give each population's finest annual counts."""
        families: dict[object, dict[int, Kind]] = defaultdict(dict)
        for position, source in enumerate(sources):
            if source.found and (name := _NAME.fullmatch(source.stem)):
                place = tuple(folder for folder in source.parents if not _STATISTIC_FOLDER.fullmatch(folder))
                family = name["code"].casefold() if name["code"] else (place, name["suffix"])
                families[family][position] = (name["kind"].lower(), (name["shape"] or "").lower())
        dropped: set[int] = set()
        wanted = {name.casefold() for name in sources[0].options.population or []} if sources else set()
        plans = {code: _plan(set(files.values())) for code, files in families.items()}
        for code, files in families.items():
            if not any("x" in shape for _, shape in files.values()):
                continue
            if wanted and wanted <= families.keys() and isinstance(code, str) and code not in wanted:
                dropped |= files.keys()
            elif plans[code]:
                dropped |= {position for position, kind in files.items() if kind not in plans[code]}
            elif any(plans.values()) and code not in wanted:
                dropped |= files.keys()
                sources[min(files)].note("Not read: it has only cohort files, life tables or periods of several years.")
        return [source for position, source in enumerate(sources) if position not in dropped]

    def conventions(self, layout: TableLayout) -> Facts | None:
        """The measure and population, from the file's name, its folder and its title."""
        names = [word for word in map(labels.squashed, layout.names) if word not in ("", "popname", "cohort")]
        if names[:4] == ["countrycode", "year", "week", "sex"] and "total" in names:
            # The Short-term Mortality Fluctuations have each age's deaths, then its rate for a year, then some flags.
            for column in layout.values():
                layout.facts[column] |= {"measure": "deaths" if column <= names.index("total") else "rate"}
            layout.ignored |= {*layout.free()}
            return {"annual_rates": True}
        source, name = layout.source, _NAME.fullmatch(layout.source.stem)
        title = next(filter(None, map(_TITLE.match, layout.titles)), None)
        if not title and (names != ["year", "age", "female", "male", "total"] or layout.body.separator != " "):
            return None
        if (title and (title["view"] or "").lower() == "cohort") or (name and name["kind"][0] in "cC"):
            raise BayesmortError(
                f"{source.where} is a cohort file: its rows are by year of birth. The models need the period files, "
                "such as Deaths_1x1 and Exposures_1x1."
            )
        said = [measure for found in (name, title) if found and (measure := role_of(found["kind"], _MEASURES))]
        if name and title and len(set(said)) > 1:
            raise source.fault(f"it is named as {name['kind']!r} but its title says {title['kind']!r}. Fetch it again.")
        facts: Facts = {"measure": said[0], "day": 101 * (said[0] == "start")} if said else {}
        if title and (sex := re.search(r"\), (?:(Female|Male)s|Total)", title.string)):
            facts["sex"] = (sex[1] or "total").lower()
        if title and title["name"]:
            facts["titled"] = labels.population(title["name"]).strip('"')
        code = name and (name["code"] or (name["suffix"] if _CODE.fullmatch(name["suffix"] or "") else None))
        if code:
            facts["population"] = code.upper() if _CODE.fullmatch(code) else labels.population(code)
        elif name:
            folder = next((part for part in source.parents[:2] if part.casefold() != "stats"), "")
            # A folder in lower case may be anything, unless the download's own layout shows that it is a country's.
            shown = folder.isupper() or folder in source.folders or folder != source.parents[0]
            if _CODE.fullmatch(folder) and shown:
                facts["population"] = folder.upper()
            facts["folder"] = "" if _STATISTIC_FOLDER.fullmatch(folder) else folder
        return facts

    def overlaps(self, populations: list[str]) -> list[tuple[str, str]]:
        return [(whole, part) for whole in populations for part in _PARTS.get(whole, ()) if part in populations]


def _plan(held: set[Kind]) -> set[Kind]:
    """The best annual period files among those held."""

    def best(kind: str, shapes: Iterable[str]) -> set[Kind]:
        return next(({(kind, shape)} for shape in shapes if (kind, shape) in held), set())

    counts = best("deaths", _ANNUAL) | best("exposures", _ANNUAL)
    if len(counts) == 2:
        return counts
    counts |= best("mx", [shape for _, shape in counts] or _ANNUAL)
    # Where there are no deaths a rate gives no exposure, so the populations are wanted too.
    return counts | best("population", ("", "5")) if counts and not best("exposures", _ANNUAL) else counts
