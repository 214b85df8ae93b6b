"""Real data that ship with the package."""

from functools import cache as _cache
from pathlib import Path as _Path

import pandas as _pd

from bayesmort.data import panel as _panel
from bayesmort.data import reading as _reading

__all__ = ["denmark"]

_BUNDLE = _Path(__file__).parent / "bundle"


@_cache
def denmark() -> _panel.MortalityData:
    """Denmark by sex, 1974-2012, ages 0-98 and 99+, with real GDP per head as the covariate `"gdp"`.

    The counts are from Statistics Denmark, as compiled in the R package Epi 2.47. GDP per head, in 2011 US dollars
    and up to 2017, is from the Penn World Table 9.1 (University of Groningen). Credit both where you show them.
    """
    # As frames, the files need no search for their encoding and separator, whose libraries are slow to import.
    counts, gdp = (_pd.read_csv(_BUNDLE / f"denmark{name}.csv") for name in ("", "_gdp"))
    return _panel.changed(_reading.read(counts, open_age=99), source="", reading=()).with_covariate("gdp", gdp)
