"""Real data that ship with the package."""

from functools import cache as _cache
from pathlib import Path as _Path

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
    data = _reading.read(_BUNDLE / "denmark.csv", open_age=99)._replace(_reading=())
    return data.with_covariate("gdp", _BUNDLE / "denmark_gdp.csv")
