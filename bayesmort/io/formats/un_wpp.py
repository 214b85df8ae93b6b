"""The CSV files and workbooks of the United Nations' World Population Prospects."""

import re

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.io.readers import numerals
from bayesmort.io.readers.columns import TableLayout
from bayesmort.io.readers.registry import Format
from bayesmort.io.readers.sheet import Sheet
from bayesmort.io.readers.vocabulary import Facts

# A CSV file does not mark its projections. They begin in the year of its revision, which only its name gives.
_LATEST_REVISION = 2024


class WorldPopulationProspects(Format):
    def prepare(self, sheet: Sheet) -> Sheet:
        """A workbook's sheet as places, years and ages. One of projections has no row left."""
        rows = [sheet.row(at) for at in range(min(len(sheet), 20))]
        top = next((at for at, row in enumerate(rows) if {"Variant", "Location code", "Year"} <= set(row)), None)
        if top is None:
            return sheet
        variant, code, year = map(rows[top].index, ("Variant", "Location code", "Year"))
        estimated = numerals.among(sheet.columns[variant], ("Estimates",))
        kept = _kept(sheet, code, estimated | (np.arange(len(sheet)) <= top))
        sheet = sheet.take(kept & estimated.any())
        columns = [column[top + 1 :] for column in (sheet.columns[variant + 1], *sheet.columns[year:])]
        return sheet.with_header(top, ["country", *rows[top][year:]], columns) if len(sheet) else sheet

    def conventions(self, layout: TableLayout) -> Facts | None:
        """A CSV file, whose counts are in thousands, without its projections."""
        if not {"LocID", "Variant", "Time", "AgeGrp"} <= set(layout.names):
            return None
        body, first = layout.body, dict(zip(layout.names, layout.body.row(0), strict=False))
        january = "1January" in layout.where or (first.get("MidPeriod", "").isdigit() and "PopMale" in first)
        revision = int([_LATEST_REVISION, *re.findall(r"WPP_?(20\d\d)", layout.where)][-1])
        years = pd.to_numeric(body.columns[layout.names.index("Time")].to_pandas(), "coerce")
        # The population on 1 January of the revision's year closes the last estimated year.
        if (projected := (years >= revision + january).to_numpy()).all():
            raise BayesmortError(f"{layout.where} holds only the UN's projections. Give the years before {revision}.")
        layout.body = body.take(_kept(body, layout.names.index("LocID"), ~projected))
        return {"scale": 1000, "day": 101 if january else 701}


def _kept(sheet: Sheet, code: int, estimated: np.ndarray) -> np.ndarray:
    """The rows of estimates, less those of regions, unless regions are asked for or alone."""
    codes, options = pd.to_numeric(sheet.columns[code].to_pandas(), "coerce").to_numpy(), sheet.source.options
    regions = (codes >= 900) & (codes < 900).any() & (not options.population)
    for out, what in ((~estimated, "the UN's projections"), (regions, "the sums of countries")):
        if out.any():
            options.leave_out(what, sheet.source.where)
    options.note("These are the UN's estimates, which are smoother than registered counts.")
    return np.asarray(estimated & ~regions)
