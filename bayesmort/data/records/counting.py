"""Lives' time and deaths, split at each birthday and each new year."""

from calendar import isleap
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmort._dimensions import CELL_DIMS
from bayesmort.data.arrays import PanelArrays
from bayesmort.io import limits

DAY = np.timedelta64(1, "D")
# Counting from 0.
_LEAP_DAY = 59


@dataclass(frozen=True)
class Spells:
    """When each life was `born`, and was seen from `begin` up to but not including `stop`, in calendar years.

    `birthdays` say how far into a common year, and into a leap year, each falls. A life that `died` did so just before
    `stop`. Exposure is measured by the `clock`, which runs slow while some deaths are still to be reported.
    """

    born: np.ndarray
    birthdays: np.ndarray
    begin: np.ndarray
    stop: np.ndarray
    died: np.ndarray
    clock: Callable[[np.ndarray], np.ndarray] = np.asarray

    def __getitem__(self, rows: np.ndarray) -> "Spells":
        return replace(self, **{name: own[..., rows] for name, own in vars(self).items() if name != "clock"})

    def between(self, start: float, end: float) -> "Spells":
        return replace(
            self, begin=self.begin.clip(start), stop=self.stop.clip(max=end), died=self.died & (self.stop <= end)
        )


def in_years(dates: np.ndarray) -> np.ndarray:
    """The time at which each day begins, a day being 1/365 of its year, or 1/366 of a leap year. NaT is NaN."""
    year = dates.astype("M8[Y]")
    first, following = year.astype("M8[D]"), (year + np.timedelta64(1, "Y")).astype("M8[D]")
    return np.asarray(1970 + year.astype(np.int64) + (dates - first) / (following - first))


def birthdays_of(born: np.ndarray) -> np.ndarray:
    """On the same day of the same month. That of 29 February falls on 1 March in other years."""
    dates = pd.DatetimeIndex(born)
    in_leap_year = dates.day_of_year - 1 + ((dates.month > 2) & ~dates.is_leap_year)
    return np.array([(in_leap_year - (in_leap_year > _LEAP_DAY)) / 365, in_leap_year / 366])


def counted(
    spells: Spells, populations: pd.Categorical, sexes: pd.Categorical, amounts: np.ndarray | None
) -> PanelArrays:
    """The deaths and exposure, by lives or by their `amounts`, over the ages and years at which any were seen."""
    first_years, last_years = np.floor(spells.begin).astype(int), np.ceil(spells.stop).astype(int) - 1
    years, birth_years = np.arange(first_years.min(), last_years.max() + 1), spells.born.astype(int)
    ages = np.arange(max((first_years - birth_years).min() - 1, 0), (last_years - birth_years).max() + 1)
    names = [np.array(own.categories, str) for own in (populations, sexes)]
    labels = dict(zip(CELL_DIMS, (*names, ages, years), strict=True))
    limits.check_cells(sizes := {dim: own.size for dim, own in labels.items()}, "The records")
    series = populations.codes.astype(int) * sizes["sex"] + sexes.codes
    sums = np.zeros((2 if amounts is None else 5, *sizes.values()))
    for column, year in enumerate(years.tolist()):
        own = spells[seen := np.flatnonzero((first_years <= year) & (year <= last_years))]
        birthday, age_reached = year + own.birthdays[int(isleap(year))], year - birth_years[seen]
        for age, opens, closes in ((age_reached - 1, year, birthday), (age_reached, birthday, year + 1)):
            time = (own.clock(np.minimum(own.stop, closes)) - own.clock(np.maximum(own.begin, opens))).clip(0)
            cell, dies = (
                series[seen] * ages.size + (age - ages[0]).clip(0),
                own.died & (time > 0) & (own.stop <= closes),
            )
            weighted = () if amounts is None else ((w := amounts[seen]) * dies, w * time, w**2 * time)
            for total, each in zip(sums[..., column], (*weighted, dies, time), strict=True):
                total += np.bincount(cell, each, total.size).reshape(total.shape)
    lived = np.flatnonzero(sums[1].any(axis=(0, 1, 3)))
    deaths, exposure, *more = sums[..., lived[0] : lived[-1] + 1, :]
    labels["age"], squares = ages[lived[0] : lived[-1] + 1], next(iter(more), None)
    return PanelArrays(labels, np.ones(labels["age"].size), deaths, exposure, squares=squares, lives=tuple(more[1:]))
