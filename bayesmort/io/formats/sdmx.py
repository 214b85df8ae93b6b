"""SDMX-CSV, which Eurostat, the OECD and many national offices give, with codes, labels or both."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort.io.readers import numerals, vocabulary
from bayesmort.io.readers.registry import BREAK, Format, note_breaks
from bayesmort.io.readers.sheet import Sheet

_ABOUT_THE_DATASET = ("DATAFLOW", "STRUCTURE", "STRUCTURE_ID", "STRUCTURE_NAME")
_ABOUT_THE_ROW = ("ACTION", "LAST UPDATE", "SERIES_KEY", "OBS_KEY")
_CODED = r"^[\w.@$-]+: ?"


class Sdmx(Format):
    def prepare(self, sheet: Sheet) -> Sheet:
        """One column for each dimension: an area's code, and for any other its label where the file has one."""
        rows = [[re.split(r"[:\[]", cell)[0] for cell in sheet.row(at)] for at in range(min(len(sheet) - 1, 10))]
        header = next((at for at, ids in enumerate(rows) if {"TIME_PERIOD", "OBS_VALUE"} <= set(ids)), None)
        if header is None:
            return sheet
        ids = rows[header]
        sheet = sheet.take(np.append(np.arange(header + 1), _observations(sheet, header, ids)))
        cells = [column[header + 1 :] for column in sheet.columns]
        first = max((at for at, name in enumerate(ids) if name in _ABOUT_THE_DATASET + _ABOUT_THE_ROW), default=-1) + 1
        # With both, each dimension's column of labels follows its column of codes.
        paired = "STRUCTURE_NAME" in ids and ids[ids.index("TIME_PERIOD") + 1] != "OBS_VALUE"
        columns: dict[str, pa.Array] = {}
        for at in range(first, len(ids), 1 + paired):
            codes = texts = cells[at]
            if paired and at + 1 < len(ids):
                texts = pc.if_else(pc.equal(cells[at + 1], ""), codes, cells[at + 1])
            elif numerals.matches(codes[:1], _CODED + r"\S").all():
                codes, texts = (pc.replace_substring_regex(codes, part, "") for part in (":.*", _CODED))
            area = vocabulary.heading(ids[at]).get("key") == "population" and not numerals.numeric(codes[:1]).all()
            columns[ids[at] or f" {at}"] = codes if area or ids[at] in ("TIME_PERIOD", "UNIT_MULT") else texts
        # The decimal mark follows the locale, as the separator does, and thousands are never marked.
        if sheet.separator != ",":
            columns["OBS_VALUE"] = pc.replace_substring(columns["OBS_VALUE"], ",", ".")
        if "UNIT_MULT" in columns:
            value, power = (pd.to_numeric(columns[n].to_pandas(), "coerce") for n in ("OBS_VALUE", "UNIT_MULT"))
            scaled = pa.array(value * 10.0**power, from_pandas=True).cast(pa.string())
            columns["OBS_VALUE"] = pc.coalesce(scaled, columns["OBS_VALUE"])
            del columns["UNIT_MULT"]
        areas = next((columns[n] for n in ("geo", "GEO", "REF_AREA") if n in columns), pa.repeat("", len(cells[0])))
        for broken in (numerals.matches(columns[n], BREAK) for n in ("OBS_FLAG", "OBS_STATUS") if n in columns):
            places = (column.filter(broken).to_pylist() for column in (areas, columns["TIME_PERIOD"]))
            note_breaks(zip(*places, strict=True), sheet.source)
        about = [text for at in range(first) if ids[at] in _ABOUT_THE_DATASET for text in cells[at][:1].to_pylist()]
        prepared = sheet.with_header(header, list(columns), list(columns.values()))
        return replace(prepared, titles=(*prepared.titles, *filter(None, about)), decimal=".")


def _observations(sheet: Sheet, header: int, ids: list[str]) -> np.ndarray:
    """The rows that give an observation which no later row deletes. In a deletion, a blank stands for any label."""
    rows, time = np.arange(header + 1, len(sheet)), ids.index("TIME_PERIOD")
    keep = ~numerals.among(sheet.columns[time], ("",))
    if "ACTION" in ids and (deletes := numerals.among(sheet.columns[ids.index("ACTION")], ("D",))).any():
        sheet.source.options.leave_out("the observations that its ACTION deletes", sheet.source.where)
        keys = pd.DataFrame({at: sheet.columns[at] for at in range(time + 1) if ids[at] not in _ABOUT_THE_ROW})
        for given, own in keys[deletes].groupby((keys[deletes] != "").apply(tuple, axis=1)):
            named = list(keys.columns[list(given)])
            last = keys.merge(own[named].reset_index().drop_duplicates(named, keep="last"), how="left")["index"]
            keep &= ~(last >= keys.index).to_numpy()
    return rows[keep[rows]]
