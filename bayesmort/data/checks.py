"""What makes two labelled arrays a valid panel."""

from collections.abc import Callable, Mapping
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort._dimensions import CELL_DIMS, SEXES, implied_widths, runs
from bayesmort._errors import BayesmortError, whole_number
from bayesmort.data.arrays import CellLabels, PanelArrays
from bayesmort.io import limits
from bayesmort.io.readers.grid import RecordGrid

_LONGEST_USUAL_GAP = 25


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
    check_values(died, lived, lambda index: describe_cell(labels, index))
    died[lived == 0] = 0
    missing = np.isnan(died + lived)
    died[missing] = lived[missing] = np.nan
    return PanelArrays(labels, _widths(labels["age"], age_widths, open_age), died, lived)


def covered(grid: RecordGrid, held: np.ndarray, what: str) -> tuple[np.ndarray, np.ndarray]:
    """The populations and years to keep, of those (population, year) that have `what` is needed."""
    years, options = held.any(axis=0), grid.options
    if options.year is not None:
        if options.year not in grid.years[years]:
            raise BayesmortError(f"The source has no year {options.year}. Its years are {runs(grid.years[years])}.")
        years = grid.years == options.year
    if np.diff(grid.years[years]).max(initial=0) > _LONGEST_USUAL_GAP:
        options.note(f"The years are {runs(grid.years[years])}. If that gap is a surprise, look for a mistyped year.")
    for population in np.flatnonzero(~(kept := held[:, years].any(axis=1))):
        options.note(f"Left out for lack of {what} in the sexes and years read.", grid.populations[population])
    return kept, years


def check_values(deaths: np.ndarray, exposure: np.ndarray, place: Callable[[np.ndarray], str]) -> None:
    """Refuse counts that cannot be, naming the first through `place`."""
    faults = {
        "deaths must be finite and not negative": (deaths < 0) | np.isinf(deaths),
        "exposure must be finite and not negative": (exposure < 0) | np.isinf(exposure),
        "there are deaths but no exposure": (deaths > 0) & (exposure == 0),
    }
    for cause, faulty in faults.items():
        if faulty.any():
            index = np.argwhere(faulty)[0]
            raise BayesmortError(
                f"{place(index)}: {cause} (deaths {deaths[*index]:g}, exposure {exposure[*index]:g}). "
                "Correct the cell, or leave it empty to mask it."
            )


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
    given = array[dim].values
    if dim in ("age", "year"):
        lowest, highest = (0, limits.MAX_AGE) if dim == "age" else (limits.FIRST_YEAR, limits.LAST_YEAR)
        for label in given.tolist():
            if not (isinstance(label, Real) and lowest <= float(label) <= highest and float(label).is_integer()):
                raise BayesmortError(f"Each {dim} must be a whole number from {lowest} to {highest}, not {label!r}.")
        labels = given.astype(np.int64)
    else:
        labels = np.array([str(label) for label in given])
    distinct, counts = np.unique(labels, return_counts=True)
    if (counts > 1).any():
        raise BayesmortError(f"{name} has the {dim} {distinct[counts > 1][0].item()!r} twice. Keep one of them.")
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
    overlapping = np.flatnonzero(widths[:-1] > np.diff(ages))
    if overlapping.size:
        first = overlapping[0]
        raise BayesmortError(
            f"The group from age {ages[first]} is {widths[first]:g} years wide, so it overlaps the one from age "
            f"{ages[first + 1]}. Correct age_widths."
        )
    return widths
