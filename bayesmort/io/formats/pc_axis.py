"""PC-Axis (.px) files, in which PxWeb and many statistical offices keep a table as a labelled cube."""

import re
from collections.abc import Iterator
from dataclasses import replace

from bayesmort._errors import BayesmortError
from bayesmort.io import limits
from bayesmort.io.readers import vocabulary
from bayesmort.io.readers.registry import Format
from bayesmort.io.readers.sheet import Sheet, Source, from_cube
from bayesmort.io.readers.text import decoded

_DATA = r"(?<=;)\s*DATA\s*="
_ENTRY = re.compile(
    r'(?<![^;])\s*+([A-Z][A-Z\d_-]*+)(?:\[([\w-]+)\])?(?:\(((?:"[^"]*+"|[^";)])*+)\))?\s*=((?:"[^"]*+"|[^";]++)*+);'
)


class PcAxis(Format):
    signature = (
        rb"\s*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|CREATION-DATE|DECIMALS|MATRIX|SUBJECT-\w+|TITLE|STUB)\s*=.*;"
    )
    endings = ("px",)

    def sheets(self, source: Source, data: bytes) -> Iterator[Sheet]:
        where, (about, *cells) = source.where, re.split(_DATA, decoded(source, data, _encoding(data)), maxsplit=1)
        limits.check_bytes(len(about), limits.MAX_MARKUP_BYTES, f"The description of {where}")
        # A long text is cut into quoted pieces with no comma between them.
        entries = {
            (keyword, language, of.strip('"').split('","')[-1]): re.findall(
                '"([^"]*)"', re.sub(r'"\s*\n\s*"', "", texts)
            )
            for keyword, language, of, texts in _ENTRY.findall(about)
        }
        if any(keyword == "KEYS" for keyword, _, _ in entries):
            raise BayesmortError(f"{where} is a sparse PC-Axis file, with KEYS. Export the table from PxWeb as CSV.")
        language = "en" if ("STUB", "en", "") in entries or ("HEADING", "en", "") in entries else ""

        def said(keyword: str, variable: str = "") -> list[str]:
            return entries.get((keyword, language, variable), entries.get((keyword, "", variable), []))

        def asides(content: str) -> str:
            """Its unit and day of counting, or else the whole table's."""
            return "".join(f" ({text})" for key in ("UNITS", "REFPERIOD") for text in said(key, content) or said(key))

        axes = [(variable, said("VALUES", variable)) for variable in said("STUB") + said("HEADING")]
        if not (cells and axes and all(names for _, names in axes)):
            raise BayesmortError(f"{where} is a PC-Axis file that is cut short, or lacks some VALUES. Fetch it again.")
        for at, (variable, names) in enumerate(axes):
            if [variable] == said("CONTVARIABLE"):
                axes[at] = ("contents", [name + asides(name) for name in names])
            elif vocabulary.heading(variable).get("key") not in ("population", "year"):
                # The value that stands for a variable when it is left out is the sum of its others.
                axes[at] = (variable, ["Total" if [name] == said("ELIMINATION", variable) else name for name in names])
        titles = said("TITLE") or said("DESCRIPTION") or said("CONTENTS")
        if not said("CONTVARIABLE"):
            titles += [f"({unit})" for unit in said("UNITS")] + [f"Reference time: {day}" for day in said("REFPERIOD")]
        cube = from_cube(replace(source, where=f"{where} (PC-Axis)"), axes, _values(where, cells[0]))
        yield replace(cube, titles=tuple(titles))


def _encoding(data: bytes) -> str | None:
    """The one stated, or that of DOS if there is no CHARSET. But a file saved again as UTF-8 keeps its CODEPAGE."""
    if data.decode(errors="replace").encode() == data:
        return "utf-8"
    stated = re.search(rb'(?i)CODEPAGE\s*=\s*"(?!utf)([\w-]+)"', data[:2000])
    return stated[1].decode() if stated else None if b"CHARSET" in data[:2000] else "cp850"


def _values(where: str, text: str) -> Iterator[str]:
    limits.check_count(sum(map(text.count, " \t\n,;")), limits.MAX_VALUES, f"values in {where}")
    # The format defines a dash as nil, and runs of dots as kinds of missing value.
    for cell in re.finditer(r'[^\s",;\x1a]+', text):
        yield "0" if cell[0] == "-" else cell[0] if cell[0].strip(".") else ".."
