"""Statistics Denmark's StatBank, whose populations are labelled by the quarter that they begin."""

import re
from dataclasses import replace

import pyarrow.compute as pc

from bayesmort.io.readers.options import Options
from bayesmort.io.readers.registry import Format
from bayesmort.io.readers.sheet import Sheet


class StatBank(Format):
    def prepare(self, sheet: Sheet, options: Options) -> Sheet:
        """Quarters as the dates on which they begin."""
        titles = " ".join([*sheet.titles, *(sheet.line(position) for position in range(min(len(sheet), 3)))])
        if not re.search(r"first day of the quarter|den 1\. i kvartalet", titles):
            return sheet
        columns = sheet.columns
        for quarter, month in enumerate(("January", "April", "July", "October"), 1):
            columns = [pc.replace_substring_regex(c, rf"^(\d{{4}})[QK]{quarter}$", rf"1 {month} \1") for c in columns]
        return replace(sheet, columns=columns)
