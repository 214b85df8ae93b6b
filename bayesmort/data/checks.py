"""What makes two labelled arrays a valid panel."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort._dimensions import CELL_DIMS, SEXES, implied_widths, runs
from bayesmort._errors import BayesmortError, whole_number
from bayesmort.data.arrays import CellLabels, PanelArrays
from bayesmort.io import limits
from bayesmort.io.readers.grid import RecordGrid

CORRECT_IT = "Correct the cell, or leave it empty to mask it."
_LONGEST_USUAL_GAP = 25
_RANGES = {"age": (0, limits.MAX_AGE), "year": (limits.FIRST_YEAR, limits.LAST_YEAR)}


def describe_cell(labels: CellLabels, index: ArrayLike) -> str:
    """A cell in words, such as `DNK, male, age 60, year 2000`."""
    population, sex, age, year = (labels[dim][i] for dim, i in zip(CELL_DIMS, np.asarray(index), strict=True))
    return f"{population}, {sex}, age {age}, year {year}"


def checked_counts(
    deaths: xr.DataArray, exposure: xr.DataArray, age_widths: object, open_age: object = None
) -> PanelArrays:
    """Fresh arrays, with ages and years ascending. The level of the rates is not questioned."""
    deaths, exposure = _checked("deaths", deaths).sortby(["age", "year"]), _checked("exposure", exposure)
    labels = {dim: deaths[dim].values for dim in CELL_DIMS}
    for dim in CELL_DIMS:
        if stray := sorted(set(labels[dim].tolist()) ^ set(exposure[dim].values.tolist())):
            raise BayesmortError(
                f"Deaths and exposure must have the same {dim} labels, but only one of them has {stray[:8]}. "
                "Select the shared labels, or fill the other with NaN."
            )
    died, lived = (np.array(own, float, order="C") for own in (deaths, exposure.reindex_like(deaths, copy=False)))
    faults = {
        "deaths must be finite and not negative": (died < 0) | np.isinf(died),
        "exposure must be finite and not negative": (lived < 0) | np.isinf(lived),
        "there are deaths but no exposure": (died > 0) & (lived == 0),
    }
    for cause, faulty in faults.items():
        for index in np.argwhere(faulty)[:1]:
            counts = f"deaths {died[*index]:g}, exposure {lived[*index]:g}"
            raise BayesmortError(f"{describe_cell(labels, index)}: {cause} ({counts}). {CORRECT_IT}")
    died[lived == 0] = 0
    missing = np.isnan(died + lived)
    died[missing] = lived[missing] = np.nan
    return PanelArrays(labels, _widths(labels["age"], age_widths, open_age), died, lived)


def covered(
    grid: RecordGrid, held: np.ndarray, what: str, sexes: list[int], ages: np.ndarray
) -> Callable[[np.ndarray], xr.DataArray]:
    """What labels a layer's values, without the (population, year) that lack `what` is needed or are not asked for."""
    years, options = held.any(axis=0), grid.options
    if options.year is not None:
        if options.year not in grid.years[years]:
            raise BayesmortError(f"The source has no year {options.year}. Its years are {runs(grid.years[years])}.")
        years = grid.years == options.year
    if np.diff(grid.years[years]).max(initial=0) > _LONGEST_USUAL_GAP:
        options.note(f"The years are {runs(grid.years[years])}. If that gap is a surprise, look for a mistyped year.")
    for population in np.flatnonzero(~(kept := held[:, years].any(axis=1))):
        options.note(f"Left out for lack of {what} in the sexes and years read.", grid.populations[population])
    coords = [np.array(grid.populations)[kept], np.array(SEXES)[sexes], ages, grid.years[years]]
    return lambda values: xr.DataArray(values[kept][..., years], coords, CELL_DIMS)


def _checked(name: str, array: xr.DataArray) -> xr.DataArray:
    if not isinstance(array, xr.DataArray) or set(array.dims) != set(CELL_DIMS):
        found = f"dimensions {array.dims}" if isinstance(array, xr.DataArray) else f"a {type(array).__name__}"
        raise BayesmortError(
            f"{name} must be a DataArray with dimensions {CELL_DIMS}; got {found}. bm.read takes tables and Datasets."
        )
    limits.check_cells({dim: array.sizes[dim] for dim in CELL_DIMS})
    if array.dtype.kind not in "fiu":
        raise BayesmortError(f"{name} must hold numbers, not {array.dtype}.")
    return xr.DataArray(array.transpose(*CELL_DIMS).values, [(dim, _labels(name, array, dim)) for dim in CELL_DIMS])


def _labels(name: str, array: xr.DataArray, dim: str) -> np.ndarray:
    if dim not in array.coords or not array.sizes[dim]:
        raise BayesmortError(f"{name} has no {dim} labels. Give it a {dim} coordinate with at least one label.")
    given = array[dim].values.tolist()
    labels = np.array(
        [whole_number(f"Each {dim}", one, *_RANGES[dim]) if dim in _RANGES else str(one) for one in given]
    )
    for label in labels[pd.Index(labels).duplicated()].tolist():
        raise BayesmortError(f"{name} has the {dim} {label!r} twice. Keep one of them.")
    if dim == "sex" and (not set(labels) <= set(SEXES) or ("total" in labels and labels.size > 1)):
        raise BayesmortError(
            f"The sexes must be 'female', 'male' or both, or else 'total' alone, so that nobody counts twice; "
            f"got {labels.tolist()}."
        )
    return labels


def _widths(ages: np.ndarray, age_widths: object, open_age: object) -> np.ndarray:
    """One width per age, infinite for the open group."""
    if isinstance(age_widths, xr.DataArray) and "age" in age_widths.coords:
        age_widths = age_widths.to_series()
    if isinstance(age_widths, Mapping | pd.Series):
        age_widths = [age_widths.get(age, np.nan) for age in ages.tolist()]
    try:
        given = implied_widths(ages) if age_widths is None else np.asarray(age_widths, dtype=float)
        widths = np.broadcast_to(given, ages.shape).copy()
    except (TypeError, ValueError):
        raise BayesmortError(f"age_widths must be one number, or one for each of the {ages.size} ages.") from None
    if open_age is not None:
        if whole_number("open_age", open_age, 0, limits.MAX_AGE) != ages[-1]:
            raise BayesmortError(
                f"open_age={open_age} must be the top age, which is {ages[-1]}. "
                "To fold the oldest ages into an open group, use data.group_ages(open_age=...)."
            )
        widths[-1] = np.inf
    if not ((widths >= 1) & (widths == np.floor(widths))).all():
        raise BayesmortError("age_widths must give each age a whole number of years, at least 1.")
    for first in np.flatnonzero(widths[:-1] > np.diff(ages)):
        raise BayesmortError(
            f"The group from age {ages[first]} is {widths[first]:g} years wide, so it overlaps the one from age "
            f"{ages[first + 1]}. Correct age_widths."
        )
    return widths
