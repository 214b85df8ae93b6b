"""The CSV files of the United Nations' World Population Prospects."""

import re

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.data.readers.layout import Layout
from bayesmort.data.readers.options import Options
from bayesmort.data.readers.registry import Format
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.readers.sources import Source
from bayesmort.data.readers.vocabulary import Facts

# A file does not mark its projections. They begin in the year of its revision, which only its name gives.
_LATEST_REVISION = 2024


class WorldPopulationProspects(Format):
    name = "World Population Prospects"

    def recognises(self, sheet: Sheet, layout: Layout) -> bool:
        return {"LocID", "Variant", "Time", "AgeGrp"} <= set(layout.names)

    def facts(self, source: Source, titles: list[str], body: Sheet, layout: Layout) -> Facts:
        """Counts are in thousands."""
        return {"scale": 1000, "day": 101 if _on_1_january(body, layout) else 701}

    def rows(self, body: Sheet, layout: Layout, options: Options) -> Sheet:
        """The estimates for countries: not the projected years, nor regions, unless they are asked for or alone."""
        table = pd.DataFrame({name: body.columns[layout.names.index(name)] for name in ("LocID", "Time")})
        revision = int([_LATEST_REVISION, *re.findall(r"WPP_?(20\d\d)", body.where)][-1])
        # The population on 1 January of the revision's year closes the last estimated year.
        estimated = pd.to_numeric(table["Time"], "coerce").fillna(0) < revision + _on_1_january(body, layout)
        if not estimated.any():
            raise BayesmortError(f"{body.where} holds only the UN's projections. Give the years before {revision}.")
        regions = pd.to_numeric(table["LocID"], "coerce") >= 900
        regions &= not (options.population or regions.all())
        for out, what in ((~estimated, f"the projections from {revision}"), (regions, "the sums of countries")):
            if out.any():
                options.leave_out(what, body.where)
        options.note("These are the UN's estimates, which are smoother than registered counts.", body.where)
        return body.take(np.flatnonzero(estimated & ~regions))


def _on_1_january(body: Sheet, layout: Layout) -> bool:
    first = dict(zip(layout.names, body.row(0), strict=False))
    return "1January" in body.where or (first.get("MidPeriod", "").isdigit() and "PopMale" in first)


FORMAT = WorldPopulationProspects()
