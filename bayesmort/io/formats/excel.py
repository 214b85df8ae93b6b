"""Excel workbooks, old and new."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Any

from bayesmort.io import limits
from bayesmort.io.readers.registry import Format
from bayesmort.io.readers.sheet import Sheet, Source, from_rows

# Each sheet's name, whether it is shown, and its rows of values with their number formats.
type Worksheets = Iterator[tuple[str, tuple[bool, Iterable[Iterable[tuple[Any, str]]]]]]

_FORMULA = re.compile(rb"<((?:\w+:)?)c\b([^>]*)>\s*<\1f\b[^>]*>([^<]*)(?:</\1f>)?\s*(<\1v ?/>|<\1v>0?</\1v>)?\s*</\1c>")


class Excel(Format):
    signature = rb"PK\x03\x04|\xd0\xcf\x11\xe0"
    endings = ("xls", "xlsx", "xlsm")

    def sheets(self, source: Source, data: bytes) -> Iterator[Sheet]:
        book = dict(_xlsx(source.where, data) if data.startswith(b"PK") else _xls(data))
        for name, part in source.parts("sheet", book).items():
            shown, rows = book[name]
            if shown or source.options.sheet:
                yield replace(from_rows(part, enumerate(map(_cells, rows), 1)), name=name)
            else:
                part.note("Not read, because it is hidden. To read it, name it in sheet=.")


def _cells(row: Iterable[tuple[Any, str]]) -> list[Any]:
    """The cells in full precision, but as per cents and years where that is how they are shown."""
    cells = []
    for value, form in row:
        if type(value) in (int, float) and "%" in form.replace("_%", ""):
            # A quoted sign is only printed, and any other also multiplies by 100.
            power = 2 * ("%" in re.sub(r'"[^"]*"|\\.', "", form))
            value = f"{Decimal(repr(value)).scaleb(power):f}e0%"
        cells.append(value.year if isinstance(value, date) and re.match("(?i)y+($|;)", form) else value)
    # Formatting alone can stretch a row over thousands of empty columns.
    while cells and cells[-1] in (None, ""):
        cells.pop()
    return cells


def _xlsx(where: str, data: bytes) -> Worksheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(copy := io.BytesIO(), "w") as mended:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(unpacked, limits.MAX_FILE_BYTES, f"{where}, unpacked,")
        stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        for name in archive.namelist():
            # Strict Open XML differs from the usual kind by its namespaces.
            part = re.sub(rb"purl\.oclc\.org/ooxml/(\w+)/", rb"schemas.openxmlformats.org/\1/2006/", archive.read(name))
            mended.writestr(name, _FORMULA.sub(lambda cell: _calculated(cell, stale), part))
    for sheet in openpyxl.load_workbook(copy, read_only=True, data_only=True).worksheets:
        # Some programs state a wrong size, which would cut rows off.
        sheet.reset_dimensions()
        rows = ([(cell.value, cell.number_format or "") for cell in row] for row in sheet.rows)
        yield sheet.title, (sheet.sheet_state == "visible", rows)


def _calculated(cell: re.Match[bytes], stale: bool) -> bytes:
    """A formula that no program has worked out, and that would pass for a blank or a zero, as its own text."""
    prefix, attributes, formula, value = cell.groups(b"")
    if value and not stale and (b"0" in value or b't="str"' in attributes):
        return cell[0]
    attributes = re.sub(rb' t="\w+"', b"", attributes)
    return b'<%bc%b t="str"><%bv>=%b</%bv></%bc>' % (prefix, attributes, prefix, formula, prefix, prefix)


def _xls(data: bytes) -> Worksheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), formatting_info=True)

    def stored(cell: Any) -> tuple[Any, str]:
        value = xlrd.xldate_as_datetime(cell.value, book.datemode) if cell.ctype == xlrd.XL_CELL_DATE else cell.value
        form = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
        return xlrd.error_text_from_code[value] if cell.ctype == xlrd.XL_CELL_ERROR else value, form

    for sheet in book.sheets():
        yield sheet.name, (not sheet.visibility, (map(stored, row) for row in sheet.get_rows()))
