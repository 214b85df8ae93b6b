"""Exports of deaths, and of population estimates, from CDC WONDER."""

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.io.readers import labels, numerals
from bayesmort.io.readers.layout import Layout
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.registry import Format
from bayesmort.io.readers.sheet import Sheet

_YEARS = {
    "partial": "A year marked partial was left out: it sets some months' deaths against a whole year's population.",
    "provisional": "Some years are provisional: their deaths may be incomplete, and their populations a year old.",
}


class Wonder(Format):
    population_measure = "exposure"
    central_exposures = True
    decimal_point = True

    def recognises(self, sheet: Sheet, layout: Layout) -> bool:
        names = [labels.squashed(name) for name in layout.names]
        counts = "deaths" in names or (names[0] == "notes" and "population" in names)
        return counts and any(f"{name}code" in names for name in names if "age" in name)

    def rows(self, body: Sheet, layout: Layout, options: Options) -> Sheet:
        """The export without its totals, its footer and any year that is not yet complete."""
        keep = np.cumsum(numerals.among(body.columns[0], ("---",))) == 0
        if labels.squashed(layout.names[0]) == "notes":
            keep &= ~numerals.among(body.columns[0], ("Total",))
        for column in layout.keys("year"):
            for word, doubt in _YEARS.items():
                if (keep & numerals.matches(body.columns[column], f"(?i){word}")).any():
                    options.note(doubt, body.where)
                keep &= ~numerals.matches(body.columns[column], "(?i)partial")
        body = body.take(np.flatnonzero(keep))
        if options.blank_deaths != "missing" and _withholds(body, layout):
            raise BayesmortError(
                f"{body.where} suppresses or omits cells with fewer than ten deaths, and the rest alone overstate "
                "mortality. Export wider age groups or areas, or pass blank_deaths='missing' to mask those cells."
            )
        return body


def _withholds(body: Sheet, layout: Layout) -> bool:
    """Whether a series lacks the deaths of some of its years, unless it has no population either."""
    cells = pd.DataFrame(dict(enumerate(body.columns))).set_axis([*map(labels.squashed, layout.names)], axis=1)
    cells = cells[~cells.isin(["Not Applicable", "Not Stated"]).any(axis=1)]
    years = cells.value_counts([name for name in cells if name.endswith("code") and name != "yearcode"])
    return "deaths" in cells and bool((cells["deaths"] == "Suppressed").any() or years.nunique() > 1)
