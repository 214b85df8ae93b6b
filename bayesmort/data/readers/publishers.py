"""What is peculiar to the Human Mortality Database, Eurostat and CDC WONDER."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort._errors import BayesmortError
from bayesmort.data.readers import labels, numerals
from bayesmort.data.readers.layout import Layout
from bayesmort.data.readers.options import Options
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.readers.sources import Source
from bayesmort.data.readers.vocabulary import Facts

_HMD_NAME = re.compile(
    r"(?i)(?:(?P<code>.+?)[._ -])?(?P<kind>c?deaths|c?exposures|c?mx|population|births|"
    r"[fmb]lt(?:per|coh)|e0(?:per|coh)?)(?:_?(?P<shape>\d+x\d+|lexis|5))?(?:[._ -](?P<suffix>.*))?"
)
_HMD_TITLE = re.compile(
    r"(?i)(?P<name>.+?),\s*(?P<kind>deaths|exposures?(?: to risk)?|death rates|population size)\s*"
    r"(?:\((?P<view>period|cohort|lexis|abridged|1-year|5-year)|,?\s*last modified)"
)
_HMD_MEASURES = {"deaths": "deaths", "exposure": "exposure", "death r": "rate", "mx": "rate", "population": "start"}
_HMD_CODE = re.compile(r"(?i)(?!hmd|tmp|raw)[a-z]{3}(?:_[a-z]{2,3}|[tc]np|[tc]enw|te|tw)?")
_EUROSTAT_CORNER = re.compile(r"(?i)(\w+(?:,\w+)+)[\\/]time(?:[_ ]period)?")
EUROSTAT_AGGREGATE = re.compile(r"(EU|EA|EEA)\d*(_\d{4})?|EFTA")


def hmd_choice(sources: list[Source], populations: list[str] | None) -> list[Source]:
    """Of the many files in an HMD download, those that give each population's finest annual counts."""
    families: dict[object, dict[int, tuple[str, str]]] = defaultdict(dict)
    for position, source in enumerate(sources):
        if source.found and (name := _HMD_NAME.fullmatch(source.stem)):
            family = name["code"].casefold() if name["code"] else (source.parents, name["suffix"])
            families[family][position] = (name["kind"].lower(), (name["shape"] or "").lower())
    dropped: set[int] = set()
    wanted = {name.casefold() for name in populations or []}
    for code, family in families.items():
        if not any("x" in shape for _, shape in family.values()):
            continue
        if wanted and wanted <= families.keys() and isinstance(code, str) and code not in wanted:
            dropped |= family.keys()
        held = set(family.values())
        plans = [
            {(first, shape), (second, other)}
            for first, second in (
                ("deaths", "exposures"),
                ("deaths", "mx"),
                ("exposures", "mx"),
                ("deaths", "population"),
            )
            for shape in ("1x1", "5x1")
            for other in (("", "5") if second == "population" else (shape,) if second == "mx" else ("1x1", "5x1"))
        ]
        annual = {
            (kind, shape)
            for kind, shape in held
            if kind in ("deaths", "exposures", "mx") and shape in ("1x1", "5x1", "")
        }
        plan = next((plan for plan in plans if plan <= held), annual or held)
        dropped |= {position for position, file in family.items() if file not in plan}
    return [source for position, source in enumerate(sources) if position not in dropped]


def publisher(sheet: Sheet, layout: Layout) -> str:
    """Whose layout this is: "hmd", "eurostat", "wonder" or ""."""
    names = [labels.squashed(name) for name in layout.names if name]
    if "geo" in names and ({"unit", "freq"} & set(names)):
        return "eurostat"
    if "deaths" in names and any(f"{name}code" in names for name in names if "age" in name):
        return "wonder"
    titled = any(_HMD_TITLE.match(sheet.line(position)) for position in range(layout.top))
    return "hmd" if titled or (names == ["year", "age", "female", "male", "total"] and sheet.separator == " ") else ""


def hmd_facts(source: Source, titles: list[str]) -> Facts:
    """The measure and population of an HMD file, from its name, its folder and its title."""
    name = _HMD_NAME.fullmatch(source.stem)
    title = next(filter(None, map(_HMD_TITLE.match, titles)), None)
    if (title and (title["view"] or "").lower() == "cohort") or (name and name["kind"][0] in "cC"):
        raise BayesmortError(
            f"{source.where} is by year of birth. The models need the period files, such as Deaths_1x1."
        )
    said = [
        measure
        for found in filter(None, (name, title))
        for start, measure in _HMD_MEASURES.items()
        if found["kind"].lower().startswith(start)
    ]
    if name and title and len(set(said)) > 1:
        raise BayesmortError(
            f"{source.where} is named as {name['kind']!r} but its title says {title['kind']!r}. Rename it, or "
            "fetch it again."
        )
    facts: Facts = {"measure": said[0]} if said else {}
    if title:
        facts["titled"] = labels.population(title["name"]).strip('"')
    code = name and (name["code"] or (name["suffix"] if _HMD_CODE.fullmatch(name["suffix"] or "") else None))
    if code:
        facts["population"] = code.upper() if _HMD_CODE.fullmatch(code) else labels.population(code)
    elif name:
        folder = next((part for part in source.parents[:2] if part.casefold() != "stats"), "")
        # A folder in lower case may be anything, unless the download's own layout shows that it is a country's.
        if _HMD_CODE.fullmatch(folder) and (
            folder.isupper() or folder in source.folders or folder != source.parents[0]
        ):
            facts["population"] = folder.upper()
        facts["folder"] = folder
    return facts


def eurostat_columns(sheet: Sheet, options: Options) -> Sheet:
    """Eurostat's TSV as an ordinary wide table: its first field split at the commas, and its flags set aside."""
    top = (_EUROSTAT_CORNER.fullmatch(text) for text in (sheet.columns[0][:50].to_pylist() if len(sheet) else []))
    header, corner = next(((position, found) for position, found in enumerate(top) if found), (0, None))
    if corner is None:
        return sheet
    below = np.arange(header + 1, len(sheet))
    sheet = sheet.take(np.append(header, below[sheet.filled()[1:, below].any(axis=0)]))
    names = corner[1].lower().split(",")
    series = [text.split(",") for text in sheet.columns[0][1:].to_pylist()]
    for position, codes in enumerate(series, 1):
        if len(codes) != len(names):
            raise sheet.fault(position, f"the first field should hold {len(names)} codes ({corner[1]}).")
    keys = [pa.array([name, *(codes[i].strip() for codes in series)]) for i, name in enumerate(names)]
    values = [pc.replace_substring_regex(column, r"^(:|[-\d.]+) *[a-zA-Z@|]+$", r"\1") for column in sheet.columns[1:]]
    if any(numerals.matches(column, r"\d +[a-z]*b").any() for column in sheet.columns[1:]):
        options.note(
            "Eurostat flags a break in the series (b) for some values. They are read as they stand.", sheet.where
        )
    return replace(sheet, columns=[*keys, *values], lengths=sheet.lengths + len(names) - 1)


def eurostat_facts(source: Source, body: Sheet, layout: Layout) -> Facts:
    """The measure of a Eurostat table, which only its dataset's code tells."""
    names = [labels.squashed(name) for name in layout.names]
    dataset = " ".join([source.stem, *body.row(0)[:2]]).lower()
    if "mager" in dataset:
        raise BayesmortError(
            f"{body.where} counts deaths by age reached during the year. Use demo_magec, by age at death."
        )
    if "unit" in names:
        units = body.distinct(names.index("unit"))[1]
        if stray := [unit for unit in units if unit and not re.match(r"(?i)nr\b|number|per$|person", unit)]:
            raise BayesmortError(f"{body.where} has the unit {stray[0]!r}, and the models need counts (unit NR).")
    return (
        {"measure": "deaths"}
        if "magec" in dataset
        else {"measure": "start"}
        if re.search("pjan|d2jan", dataset)
        else {}
    )


def wonder_rows(body: Sheet, layout: Layout, options: Options) -> Sheet:
    """A WONDER export without its totals, its footer and any year that is not yet complete."""
    first = body.columns[0]
    rules = np.flatnonzero(numerals.among(first, ("---",)))
    end = rules[0] if rules.size else len(body)
    footer = " ".join(first[end:].to_pylist())
    keep = np.arange(len(body)) < end
    if labels.squashed(layout.names[0]) == "notes":
        keep &= ~numerals.among(first, ("Total",))
    for column in layout.keys("year"):
        partial = keep & numerals.matches(body.columns[column], "(?i)partial")
        keep &= ~partial
        if partial.any():
            options.note(
                "A year marked partial was left out: it sets some months' deaths against a whole year's population.",
                body.where,
            )
        if (keep & numerals.matches(body.columns[column], "(?i)provisional")).any():
            options.note(
                "Some years are provisional: their deaths may be incomplete and their populations those of an "
                "earlier year.",
                body.where,
            )
    if re.search(r"Show (Zero Values|Suppressed): False", footer):
        options.note(
            "This export omits rows with zero or suppressed deaths. Any such cell is masked, which overstates "
            "mortality where deaths are few; export with Show Zero Values and Show Suppressed.",
            body.where,
        )
    return body.take(np.flatnonzero(keep))
