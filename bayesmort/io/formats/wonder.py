"""Exports of deaths, and of population estimates, from CDC WONDER."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.io.readers import labels, numerals
from bayesmort.io.readers.columns import TableLayout
from bayesmort.io.readers.registry import Format
from bayesmort.io.readers.vocabulary import Facts

_YEARS = {
    "partial": "A year marked partial was left out: it sets some months' deaths against a whole year's population.",
    "provisional": "Some years are provisional: their deaths may be incomplete, and their populations a year old.",
}


class Wonder(Format):
    central_exposures = True

    def conventions(self, layout: TableLayout) -> Facts | None:
        """The export without its totals, its footer and any year that is not yet complete."""
        body, names = layout.body, [labels.squashed(name) for name in layout.names]
        counts = "deaths" in names or (names[0] == "notes" and "population" in names)
        if not counts or not any(f"{name}code" in names for name in names if "age" in name):
            return None
        keep = np.cumsum(numerals.among(body.columns[0], ("---",))) == 0
        if names[0] == "notes":
            keep &= ~numerals.among(body.columns[0], ("Total",))
        for column in layout.keys("year"):
            for word, caveat in _YEARS.items():
                if (keep & numerals.matches(body.columns[column], f"(?i){word}")).any():
                    layout.source.note(caveat)
                keep &= ~numerals.matches(body.columns[column], "(?i)partial")
        layout.body = replace(body.take(keep), decimal="." if body.separator == "\t" else body.decimal)
        cells = pd.DataFrame(dict(enumerate(layout.body.columns))).set_axis(names, axis=1)
        if "deaths" not in cells:
            # Beside deaths the population is their exposure, and alone it only fills the ages that have none.
            return {"day": 0}
        if layout.options.blank_deaths != "missing" and _omits_rows(cells):
            raise BayesmortError(
                f"{layout.where} omits cells with fewer than ten deaths, and the rest overstate mortality. Export "
                "it with Show Zero Values and Show Suppressed Values, or pass blank_deaths='missing' to mask them."
            )
        # Some of its databases hide zeros too.
        return {"day": 701, "suppressed": (int((cells["deaths"] == "0").any()), 9)}


def _omits_rows(cells: pd.DataFrame) -> bool:
    """Whether a series lacks the deaths of some of its years, unless it has no population either."""
    cells = cells[~cells.isin(["Not Applicable", "Not Stated"]).any(axis=1)]
    years = cells.value_counts([name for name in cells if name.endswith("code") and name != "yearcode"])
    return bool(years.nunique() > 1)
