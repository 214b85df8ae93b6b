"""Summing ages into wider groups, years into periods, and the two sexes."""

from functools import partial
from numbers import Real

import numpy as np

from bayesmort._dimensions import CELL_DIMS, as_list, runs
from bayesmort._errors import BayesmortError, warn, whole_number
from bayesmort.data.arrays import PanelArrays
from bayesmort.demography import periods
from bayesmort.io import limits


def by_ages(arrays: PanelArrays, groups: object, open_age: int | None, skip_masked: bool) -> PanelArrays:
    """As `MortalityData.group_ages` describes."""
    ages = arrays.labels["age"]
    first = np.searchsorted(ages, _starts(ages, arrays.widths, groups, open_age))
    widths = np.add.reduceat(arrays.widths, first)
    if open_age is not None:
        widths[-1] = np.inf
    mend = "Group before summing the sexes or clipping cohorts, or pass skip_masked=True to sum the other ages."
    return _summed(arrays, "age", first, ages[first], mend, skip_masked).but(widths=widths)


def by_periods(arrays: PanelArrays, width: int) -> PanelArrays:
    """From data that have every year."""
    years = arrays.labels["year"]
    spans = [(year, min(year + width - 1, years[-1])) for year in years[::width]]
    middles = np.array([periods.middle(*span) for span in spans])
    summed = _summed(arrays, "year", np.arange(0, years.size, width), middles, "Group before clipping.")
    return summed.but(periods=periods.checked_periods(spans))


def both_sexes(arrays: PanelArrays) -> PanelArrays:
    """Masked where either is."""
    # In a count of individual lives, a cell with nobody in it is known to be empty.
    lacking = ((arrays.exposure == 0).sum(axis=1, keepdims=True) == 1) & (not arrays.from_records)
    return arrays.mapped(lambda own: np.where(lacking, np.nan, own.sum(axis=1, keepdims=True)), sex=np.array(["total"]))


def _summed(
    arrays: PanelArrays, dim: str, first: np.ndarray, labels: np.ndarray, mend: str, skip_masked: bool = False
) -> PanelArrays:
    """Over the runs of ages or years that begin at the positions `first`."""
    total = partial(np.add.reduceat, indices=first, axis=CELL_DIMS.index(dim))

    def of_the_known(counts: np.ndarray) -> np.ndarray:
        return np.where(total(~np.isnan(counts)), total(np.nan_to_num(counts)), np.nan)

    summed = arrays.mapped(of_the_known if skip_masked else total, **{dim: labels})
    if lost := np.sum(np.isnan(summed.exposure) & (total(arrays.exposure > 0) > 0)):
        warn(f"{lost:,} of the new cells are masked because one of their {dim}s is. {mend}")
    return summed


def _starts(ages: np.ndarray, widths: np.ndarray, groups: object, open_age: int | None) -> np.ndarray:
    """The lower bounds of the new groups, each of them one of `ages`."""
    if groups is None and open_age is None:
        raise BayesmortError("Say how to group: a width such as 5, lower bounds such as [0, 1, 5, 10], or open_age=.")
    if open_age is not None:
        open_age = whole_number("open_age", open_age, 0, limits.MAX_AGE)
    elif np.isinf(widths[-1]) and isinstance(groups, Real):
        open_age = int(ages[-1])
    if groups is None:
        starts = ages.tolist()
    elif isinstance(groups, Real):
        starts = list(range(ages[0], ages[-1] + 1, whole_number("The width of the groups", groups, 1)))
    else:
        starts = sorted(whole_number("Each lower bound", start, 0) for start in as_list("age", groups))
        if open_age is not None and starts[-1] > open_age:
            warn(f"The lower bounds above open_age={open_age} start no group: those ages are in the open one.")
        if starts[0] > ages[0]:
            raise BayesmortError(
                f"The first group starts at {starts[0]}, which would lose younger ages. Drop them with sel first."
            )
    if open_age is not None:
        starts = [*(start for start in starts if start < open_age), open_age]
    for start in starts:
        if start not in ages:
            raise BayesmortError(f"No group can start at age {start}: the data's ages start at {runs(ages, 30)}.")
    breaks = ages[1:][ages[1:] != ages[:-1] + widths[:-1]]
    if inside := [int(age) for age in breaks if age not in starts]:
        raise BayesmortError(
            f"The data lack the ages just below {inside[0]}, so a group across them would be incomplete."
        )
    return np.array(starts)
