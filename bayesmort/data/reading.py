"""`read`: from files, tables and Datasets to a panel."""

from typing import Any

import pandas as pd

from bayesmort.data.checks import DIMS
from bayesmort.data.panel import MortalityData


def read(source: Any, *, open_age: int | None = None) -> MortalityData:
    """Read a tidy table with columns population, sex, year, age, deaths and exposure."""
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    frame = frame.assign(**{k: v for k, v in {"population": "population", "sex": "total"}.items() if k not in frame})
    if {"female", "male"} <= set(frame["sex"]):
        frame = frame[frame["sex"] != "total"]
    counts = frame.set_index(list(DIMS))[["deaths", "exposure"]].sort_index().to_xarray()
    return MortalityData(counts["deaths"], counts["exposure"], open_age=open_age)
