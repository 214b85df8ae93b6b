"""Stata's .dta files."""

import io
import re
from collections.abc import Iterator

import pandas as pd

from bayesmort.io.readers import vocabulary
from bayesmort.io.readers.registry import Format
from bayesmort.io.readers.sheet import Sheet, Source, frame_sheet


class Stata(Format):
    # Before Stata 13 a file began with its version, its byte order and its type.
    signature = rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00"
    endings = ("dta",)

    def sheets(self, source: Source, data: bytes) -> Iterator[Sheet]:
        with pd.read_stata(io.BytesIO(data), iterator=True) as file:
            stored, about = file.read(convert_dates=False, convert_categoricals=False), file.variable_labels()
        try:
            # Value labels, such as "male" for 1, say more than the codes.
            frame = pd.read_stata(io.BytesIO(data))
        except ValueError:
            frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
            source.note("Its value labels repeat, so the codes were read in their place.")
        # pandas makes a year (%ty) into its 1 January.
        years = [name for name in frame.select_dtypes("datetime") if not (frame[name].dt.year - stored[name]).any()]
        frame[years] = stored[years]
        units = {name: f"{name} ({re.sub('[()]', '', said)})" for name, said in about.items() if vocabulary.scale(said)}
        yield frame_sheet(source, frame.rename(columns=units))
