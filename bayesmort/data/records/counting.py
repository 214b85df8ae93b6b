"""Lives' time and deaths, split at each birthday and each new year."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmort.io import limits


@dataclass(frozen=True)
class Spells:
    """When each life was born, and was seen from `begin` up to but not including `stop`, in calendar years.

    `birthday` gives the time of the chosen lives' birthdays in a year. A life that `died` did so just before `stop`.
    Exposure is measured by the `clock`, which runs slow while some deaths are still to be reported.
    """

    birth_year: np.ndarray
    birthday: Callable[[int, np.ndarray], np.ndarray]
    begin: np.ndarray
    stop: np.ndarray
    died: np.ndarray
    clock: Callable[[np.ndarray], np.ndarray] = np.asarray


def in_years(dates: np.ndarray) -> np.ndarray:
    """The time at which each day begins, a day being 1/365 of its year, or 1/366 of a leap year. NaT is NaN."""
    year = dates.astype("M8[Y]")
    first, following = year.astype("M8[D]"), (year + np.timedelta64(1, "Y")).astype("M8[D]")
    return np.asarray(1970 + year.astype(np.int64) + (dates - first) / (following - first))


def birthdays_of_dates(born: np.ndarray) -> Callable[[int, np.ndarray], np.ndarray]:
    """Birthdays on the same day of the same month. That of 29 February falls on 1 March in other years."""
    month = born.astype("M8[M]")
    slot = month.astype(np.int64) % 12 * 31 + (born - month.astype("M8[D]")).astype(np.int64)

    def birthday(year: int, chosen: np.ndarray) -> np.ndarray:
        months = np.datetime64(f"{year}-01") + np.arange(12).astype("m8[M]")
        return in_years((months.astype("M8[D]")[:, None] + np.arange(31).astype("m8[D]")).ravel())[slot[chosen]]

    return birthday


def birthdays_of_times(born: np.ndarray) -> Callable[[int, np.ndarray], np.ndarray]:
    """Birthdays at whole years from a time of birth."""
    return lambda year, chosen: year + born[chosen] % 1


def counts(
    spells: Spells, series: np.ndarray, size: int, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ages, the years, and by series, age and year the deaths and exposure.

    With `weights`, those sums of weights come first, and then the exposure by squared weights.
    """
    first_years, last_years = np.floor(spells.begin).astype(int), np.ceil(spells.stop).astype(int) - 1
    years = np.arange(first_years.min(), last_years.max() + 1)
    youngest = max((first_years - spells.birth_year).min() - 1, 0)
    ages = np.arange(youngest, (last_years - spells.birth_year).max() + 1)
    limits.check_cells({"group and sex": size, "age": ages.size, "year": years.size}, "The records")
    sums = np.zeros((2 if weights is None else 5, size * ages.size, years.size))
    for column, year in enumerate(years.tolist()):
        seen = np.flatnonzero((first_years <= year) & (year <= last_years))
        begin, stop, died = spells.begin[seen], spells.stop[seen], spells.died[seen]
        weight = None if weights is None else weights[seen]
        birthday, age_reached = spells.birthday(year, seen), year - spells.birth_year[seen]
        for age, opens, closes in ((age_reached - 1, year, birthday), (age_reached, birthday, year + 1)):
            time = (spells.clock(np.minimum(stop, closes)) - spells.clock(np.maximum(begin, opens))).clip(0)
            cell = series[seen] * ages.size + (age - youngest).clip(0)
            dies = died & (time > 0) & (stop <= closes)
            weighted = () if weight is None else (weight * dies, weight * time, weight**2 * time)
            for total, each in zip(sums, (*weighted, dies, time), strict=True):
                total[:, column] += np.bincount(cell, each, len(total))
    by_age = sums.reshape(-1, size, ages.size, years.size)
    lived = np.flatnonzero(by_age[1].any(axis=(0, 2)))
    used = slice(lived.min(initial=ages.size - 1), lived.max(initial=0) + 1)
    return ages[used], years, by_age[:, :, used]
