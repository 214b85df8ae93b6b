"""The dimensions that every layer shares, and their labels."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort._errors import BayesmortError

SERIES_DIMS = ("population", "sex")
CELL_DIMS = (*SERIES_DIMS, "age", "year")
DRAW_DIMS = ("chain", "draw")
SEXES = ("female", "male", "total")


def runs(values: ArrayLike, most: int = 8) -> str:
    """Whole numbers as ranges, such as `1990-1994, 1996`."""
    numbers = np.unique(np.asarray(values, dtype=int))
    if not numbers.size:
        return "none"
    parts = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    words = [f"{part[0]}-{part[-1]}" if part.size > 1 else f"{part[0]}" for part in parts]
    return ", ".join(words if len(words) <= most else [*words[: most - 1], "...", words[-1]])


def as_list(dim: str, wanted: Any) -> list[Any]:
    """One label or several, as a list of plain values without repeats."""
    if isinstance(wanted, xr.DataArray | np.ndarray):
        wanted = np.asarray(wanted).ravel()
    given = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str | bytes) else [wanted]
    labels = [label.item() if isinstance(label, np.generic) else label for label in given]
    if not labels:
        raise BayesmortError(f"The selection of {dim} is empty. Give at least one label.")
    for position, label in enumerate(labels):
        if not isinstance(label, str | Real) or isinstance(label, bool):
            raise BayesmortError(f"Select {dim} by a label, a list of labels or a slice, not by {label!r}.")
        if label in labels[:position]:
            raise BayesmortError(f"The {dim} {label!r} is selected twice, and would count twice. List it once.")
    return sorted(labels, key=str) if isinstance(wanted, set | frozenset) else labels


def implied_widths(ages: np.ndarray) -> np.ndarray:
    """Widths for bare lower bounds: a run of regular steps such as 0, 1, 5, 10 is groups, and any other step a gap."""
    steps = np.diff(ages)
    if steps.size < 2:
        return np.ones(ages.size)
    regular = ((ages[:-1] % 5 == 0) & (steps % 5 == 0)) | ((ages[:-1] == 1) & (steps == 4)) | (np.ptp(steps) == 0)
    grouped = regular & (np.append(regular[1:], False) | np.append(False, regular[:-1]))
    widths = np.where(grouped, steps, 1)
    return np.append(widths, widths[-1]).astype(float)
