"""The flat CSV of GENESIS, the database of the German statistical offices, in its older and its newer form."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from bayesmort.io.readers import vocabulary
from bayesmort.io.readers.registry import Format
from bayesmort.io.readers.sheet import Sheet

_PLACES = "^(Deutschland|Germany|Länder|Kreise).*"
_HEADINGS = {"zeit": "year", "time": "year", "value": "value", "value_unit": "unit", "value_variable_label": "measure"}


class Genesis(Format):
    def prepare(self, sheet: Sheet) -> Sheet:
        """Head each numbered column of labels by the name of its variable, which the file gives in the rows."""
        row = sheet.row(0) if len(sheet) > 1 else [""]
        if row[0].lower() not in ("statistik_code", "statistics_code"):
            return sheet
        cells = {name: column[1:] for name, column in zip(row, sheet.columns, strict=True)}
        columns: dict[str, pa.Array] = {}
        for name, texts in cells.items():
            if name.lower() in _HEADINGS:
                columns[_HEADINGS[name.lower()]] = texts
            elif found := re.fullmatch(r"(\d+_)(?:Auspraegung_Label|variable_attribute_label)", name):
                said = cells.get(f"{found[1]}Merkmal_Label", cells.get(f"{found[1]}variable_label", texts))[0].as_py()
                heading = "age" if vocabulary.mentions(said, "age") else re.sub(_PLACES, "region", said)
                columns[heading] = pc.if_else(pc.equal(texts, ""), "Insgesamt", texts)
            elif (found := re.fullmatch(r"[^_]+__(.+)__(.+)", name)) and found[2] != "q":
                columns[f"{found[1].replace('_', ' ')} ({found[2]})"] = texts
        return sheet.with_header(0, list(columns), list(columns.values()))
