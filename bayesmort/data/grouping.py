"""Summing ages into wider groups."""

from numbers import Real

import numpy as np

from bayesmort._dimensions import as_list, runs
from bayesmort._errors import BayesmortError, warn, whole_number
from bayesmort.io import limits


def group_starts(ages: np.ndarray, widths: np.ndarray, groups: object, open_age: int | None) -> np.ndarray:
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


def summed(counts: np.ndarray, first: np.ndarray, skip_missing: bool) -> np.ndarray:
    """Counts (population, sex, age, year) summed over the runs of ages that begin at the positions `first`."""
    if not skip_missing:
        return np.add.reduceat(counts, first, axis=2)
    any_given = np.logical_or.reduceat(~np.isnan(counts), first, axis=2)
    return np.where(any_given, np.add.reduceat(np.nan_to_num(counts), first, axis=2), np.nan)
