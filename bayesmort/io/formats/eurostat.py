"""Eurostat's bulk TSV and workbooks, and what its SDMX-CSV does not share with other publishers'."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort._errors import BayesmortError
from bayesmort.io.readers import labels, numerals
from bayesmort.io.readers.columns import TableLayout
from bayesmort.io.readers.registry import BREAK, Format, note_breaks
from bayesmort.io.readers.sheet import Sheet
from bayesmort.io.readers.vocabulary import Facts

_CORNER = re.compile(r"(?i)(\w+(?:,\w+)+)[\\/]time(?:[_ ]period)?")
_DATASET = re.compile(r"(?i)\[demo_\w+")
# Areas with two definitions. Regions are found by their codes, which begin with that of the area around them.
_TWINS = ("DE(_TOT)?|Germany.*", "FR|FX|(Metropolitan )?France( .metropolitan.)?")


class Eurostat(Format):
    signature = _CORNER.pattern.encode() + b"\t"
    separator = "\t"
    lists_absent_rows = True
    aggregates = r"(EU|EA|EEA)\d*(_\d{4}|_[A-Z]+)?|EFTA|(European (Union|Economic Area|Free Trade)|Euro area).*"

    def prepare(self, sheet: Sheet) -> Sheet:
        """The TSV as an ordinary wide table: its first field split at the commas, and its flags set aside."""
        top = (_CORNER.fullmatch(text) for text in (sheet.columns[0][:50].to_pylist() if len(sheet) else []))
        header, corner = next(((position, found) for position, found in enumerate(top) if found), (0, None))
        if corner is None:
            return sheet
        below = np.arange(header + 1, len(sheet))
        sheet = sheet.take(np.append(header, below[sheet.filled()[1:, below].any(axis=0)]))
        names = corner[1].lower().split(",")
        series = pc.split_pattern(sheet.columns[0][1:], ",")
        for position in np.flatnonzero(series.value_lengths().to_numpy() != len(names))[:1]:
            raise sheet.fault(position + 1, f"the first field should hold {len(names)} codes ({corner[1]}).")
        keys = [pc.utf8_trim_whitespace(pc.list_element(series, at)) for at in range(len(names))]
        years, cells = sheet.row(0)[1:], [column[1:] for column in sheet.columns[1:]]
        areas = keys[names.index("geo")] if "geo" in names else pa.repeat("", len(series))
        flagged = (areas.filter(numerals.matches(column, r"\d +[a-z]*b")).unique().to_pylist() for column in cells)
        note_breaks(((a, year) for year, own in zip(years, flagged, strict=True) for a in own), sheet.source)
        values = [pc.replace_substring_regex(column, r"^(:|[-\d.]+) *[a-zA-Z@|]+$", r"\1") for column in cells]
        return replace(sheet.with_header(0, [*names, *years], [*keys, *values]), decimal=".")

    def conventions(self, layout: TableLayout) -> Facts | None:
        """People are counted on 1 January, and only the dataset's code tells the measure."""
        body, titles, names = layout.body, layout.titles, [labels.squashed(name) for name in layout.names]
        if not (any(map(_DATASET.search, titles)) or ("geo" in names and {"unit", "freq"} & {*names})):
            return None
        dataset = " ".join([layout.source.stem, *titles, *body.row(0)[:2]]).lower()
        if "mager" in dataset:
            raise BayesmortError(f"{layout.where} goes by age reached in the year. Use demo_magec, by age at death.")
        if "unit" in names:
            units = body.distinct(names.index("unit"))[1]
            if stray := [unit for unit in units if unit and not re.match(r"(?i)nr\b|n[uo]mb|anzahl|per$|person", unit)]:
                raise BayesmortError(f"{layout.where} has the unit {stray[0]!r}, and the models need counts (unit NR).")
        facts: Facts = {"day": 101}
        if found := re.search("(magec)|pjan|d2jan", dataset):
            facts["measure"] = "deaths" if found[1] else "start"
        # A workbook has each year's flags in an unheaded column beside it.
        flags = (c for c in layout.values() if layout.names[c + 1 : c + 2] == [""])
        broken = (layout.names[c] for c in flags if numerals.matches(body.columns[c + 1], BREAK).any())
        note_breaks((("", year) for year in broken), layout.source)
        # A workbook has a sheet for each area, which it names above the table.
        areas = (re.fullmatch(r"Geopolitical entity \(reporting\)(?: \[GEO\])? (.+?)(?: \[\w+\])?", t) for t in titles)
        area = next(filter(None, areas), None)
        return facts | ({"population": area[1]} if area else {})

    def overlaps(self, populations: list[str]) -> list[tuple[str, str]]:
        codes = {name for name in populations if re.fullmatch(r"(?!E[UA]|EEA)[A-Z]{2}[A-Z\d]{0,3}", name)}
        nested = [(code[:size], code) for code in sorted(codes) for size in range(2, len(code)) if code[:size] in codes]
        twins = ([name for name in populations if re.fullmatch(area, name)] for area in _TWINS)
        return [*(pair for names in twins for pair in combinations(names, 2)), *nested]
