"""What the notebooks share: where the data are, how much to sample, and two kinds of table."""

import contextlib
import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import bayesmort as bm

type Source = str | Path | None

# Keywords for `Model.fit`, `bm.fit_many` and `bm.backtest`.
SAMPLING: dict[str, Any] = {"method": "nuts", "draws": 1000, "chains": 4, "seed": 1, "progressbar": False}
APPROXIMATE = SAMPLING | {"method": "laplace", "draws": 250}
if os.environ.get("BAYESMORT_QUICK") == "1":
    # Only enough to show that a notebook still runs.
    SAMPLING = APPROXIMATE = APPROXIMATE | {"draws": 50, "chains": 2}


def tidy_output() -> None:
    """Print tables with few digits, and every warning without the name of the file that raised it."""

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        print(f"{category.__name__}: {message}", file=sys.stderr)

    warnings.showwarning = show
    pd.set_option("display.precision", 3, "display.max_columns", 30, "display.width", 160)


def read(source: Source, populations: list[str], file: str = "panel.csv.gz") -> bm.MortalityData:
    """These populations, from a folder of HMD files or a tidy file; by default from the folder BAYESMORT_DATA."""
    if source is None:
        tidy = _data_folder() / file
        source = tidy if tidy.exists() else _data_folder()
    path = Path(source).expanduser().resolve()
    # The data show where they were read from, and a notebook that is shared should not name its author's folders.
    with contextlib.chdir(path.parent):
        return bm.read(path.name, population=populations).sel(population=populations)


def data_file(source: Source, name: str) -> Path:
    """The user's file; by default the one of this name in the folder BAYESMORT_DATA."""
    return _data_folder() / name if source is None else Path(source)


def diagnostics(fits: Mapping[str, bm.Fit]) -> pd.DataFrame:
    """A row for each fit. An overdispersion well above 1 means that its likelihood allows too little noise."""
    columns = ["method", "ok", "max_rhat", "min_ess", "divergences", "overdispersion"]
    rows = [[getattr(fit.diagnostics(), column) for column in columns] for fit in fits.values()]
    return pd.DataFrame(rows, list(fits), columns).round({"min_ess": 0, "overdispersion": 2})


def errors(forecasts: Mapping[str, bm.Forecast], held_out: bm.MortalityData) -> pd.DataFrame:
    """A row for each forecast and held-out cell, with columns that are named for their means.

    `mape` is the median's absolute error and `bias` the observed rate less the median, both in per cent of the
    observed rate. `coverage` is 100 if that rate lies in the 95% interval, which includes the noise in the deaths.
    """
    cell = ["population", "sex", "age", "year"]
    observed = held_out.rates.to_series().reorder_levels(cell).dropna()
    tables = {}
    for label, forecast in forecasts.items():
        median = forecast.interval().set_index(cell)["median"].reindex(observed.index)
        band = forecast.interval(0.95, exposure=held_out).set_index(cell).reindex(observed.index)
        error = 100 * (observed - median) / observed.where(observed > 0)
        inside = observed.between(band["lower"], band["upper"])
        tables[label] = pd.DataFrame({"mape": error.abs(), "bias": error, "coverage": 100.0 * inside})
    return pd.concat(tables, names=["model"])


def _data_folder() -> Path:
    folder = os.environ.get("BAYESMORT_DATA")
    if not folder:
        raise bm.BayesmortError("Name your data in the notebook's first cell, or set BAYESMORT_DATA to their folder.")
    return Path(folder).expanduser()
