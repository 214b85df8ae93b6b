"""XTbML, the XML in which the Society of Actuaries publishes tables of rates, and its CSV and Excel forms."""

import re
from dataclasses import replace
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.io import limits
from bayesmort.io.readers.registry import Format
from bayesmort.io.readers.sheet import Sheet, Source, from_rows


class _Table(NamedTuple):
    description: str
    axes: list[str]
    # Values are stored multiplied by this power of ten.
    power: str
    values: dict[tuple[int, ...], float]


class XTbML(Format):
    signature = rb"(?is)[^<]{0,50}(<[?!].{0,4000}?>\s*)?<(\w+:)?XTbML\b"
    refusal = (
        "is an XTbML table of rates, with no deaths or exposures to fit a model to. To use it as a base table, pass "
        "it to forecast.rebase."
    )

    def sheets(self, source: Source, data: bytes) -> list[Sheet]:
        limits.check_bytes(len(data), limits.MAX_MARKUP_BYTES, where := source.where)
        # An entity can expand without limit, and the standard uses none.
        if b"<!ENTITY" in data.replace(b"\0", b""):
            raise BayesmortError(f"{where} declares XML entities, which XTbML does not use. Fetch the table again.")
        root, tables = ElementTree.fromstring(data.lstrip()), []
        for table in root.iterfind("{*}Table"):
            values: dict[tuple[int, ...], float] = {}
            for axis in table.iterfind("{*}Values/{*}Axis"):
                outer = [int(axis.attrib["t"])] if "t" in axis.attrib else []
                given = (y for y in axis.iterfind(".//{*}Y") if (y.text or "").strip())
                values |= {(*outer, int(y.attrib["t"])): float(y.text or "") for y in given}
            axes = [axis.findtext("{*}AxisName") or axis.get("id", "") for axis in table.iterfind(".//{*}AxisDef")]
            about, power = (table.findtext(f".//{{*}}{name}", "") for name in ("TableDescription", "ScalingFactor"))
            tables.append(_Table(about, axes, power, values))
        names = ("ContentType", "TableName", "TableDescription")
        return [_sheet(source, [root.findtext(f"*/{{*}}{name}", "") for name in names], tables)]

    def prepare(self, sheet: Sheet) -> Sheet:
        if not len(sheet) or len(sheet.columns) < 2 or sheet.row(0)[0] != "Table Name:":
            return sheet
        said: dict[str, list[str]] = {}
        tables: list[_Table] = []
        for first, *cells in map(sheet.row, range(len(sheet))):
            if first == "Row\\Column":
                axes, columns = [*filter(None, said.get("AxisName", said.get("id", [])))], cells
                tables.append(_Table(said.get("Table Description", [""])[0], axes, said["Scaling Factor"][0], {}))
            elif first.isdigit() and tables:
                given = {(int(first), int(c)): float(cell) for c, cell in zip(columns, cells, strict=True) if cell}
                tables[-1].values.update({cell[: 1 + any(columns[1:])]: q for cell, q in given.items()})
            else:
                said[first.split("->")[-1].rstrip(":")] = cells
        return _sheet(sheet.source, [said.get("Content Type", [""])[0], said["Table Name"][0]], tables)


def _sheet(source: Source, about: list[str], tables: list[_Table]) -> Sheet:
    """The rates by attained age, under the file's name and descriptions."""
    where, (content, name, *more) = source.where, about
    if content and not re.search(r"(?i)mortality|cso|group life|life table", content):
        raise BayesmortError(f"{where} is a table of the kind {content!r}, not of probabilities of death.")
    select = [t for t in tables if re.match("(?i)du", "".join(t.axes[1:])) and len(next(iter(t.values), ())) > 1]
    select += [t for t in tables[:-1] if re.match("(?i)(?!.*ultimate).*select", t.description)]
    by_age = {str(n): t for n, t in enumerate(tables, 1) if t not in select and re.match("(?i)age|$", "".join(t.axes))}
    if not by_age:
        raise BayesmortError(f"{where} has no table by attained age. Use the file with its ultimate rates.")
    if select:
        source.options.leave_out("the select rates", where)
    chosen = {number: by_age[number] for number in source.parts("table", by_age)}
    values = {cell: q / 10 ** float(t.power.strip() or 0) for t in chosen.values() for cell, q in t.values.items()}
    if len(values) < sum(len(table.values) for table in chosen.values()):
        listing = "; ".join(f"{number}: {table.description[-100:]}" for number, table in chosen.items())
        raise BayesmortError(f"{where} holds several tables for the same ages ({listing}). Choose one with sheet=.")
    later = _select_period(select[-1].values, values) if select else 0
    heading = "lx" if "Life Table" in content and max(values.values(), default=0) > 1 else "q"
    rows: list[list[object]] = [["age", *["year"] * (len(next(iter(values), ())) - 1), heading]]
    rows += [[age + later, *year, value] for (age, *year), value in values.items()]
    # The name is the surest, so it stands nearest the table.
    said = filter(None, (*more, *(table.description for table in chosen.values()), name))
    titles = (re.sub("(?i)(basis: )?age last", "Basis: age last", title) for title in said)
    return replace(from_rows(source, enumerate(rows)), titles=tuple(titles))


def _select_period(select: dict[tuple[int, ...], float], ultimate: dict[tuple[int, ...], float]) -> int:
    """The years to add to the ultimate table's ages, if they are ages at issue: its rates then continue each row."""
    last = {(cell[0],): q for cell, q in select.items() if len(cell) > 1}
    period = len({cell[1:] for cell in select})
    if not last or (min(last), max(last)) != (min(ultimate), max(ultimate)):
        return 0
    ratios = [
        [ultimate[age + n,] / q for (age,), q in last.items() if q and (age + n,) in ultimate] for n in (0, period)
    ]
    return period if abs(np.log(np.median(ratios[0]))) < abs(np.log(np.median(ratios[1]))) else 0
