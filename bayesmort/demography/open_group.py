"""An open group that begins early holds many ages, and is not one of them. Age is the first axis of every array."""

import numpy as np
from scipy.special import expit

from bayesmort.demography import tables
from bayesmort.demography.ages import AgeGrid, by_age
from bayesmort.demography.kannisto import Kannisto, spread_open_group

# Lives in a later group are short and few enough for it to pass for one age.
_LAST_WIDE_START = 95
# An earlier one is not of old age.
_FIRST_WIDE_START = 65
# The usual yearly rise of the logit of the hazard in old age. No result here is sensitive to it.
_SLOPE = 0.13
# The closed ages that stand for the group's threshold, enough to even out age heaping.
_THRESHOLD_AGES = 5
# The years over which the group's growth is measured, and the fall in rates that its members have lived through.
_GROWTH_YEARS, _PACE_YEARS = 7, 15
# Counts that imply more are not those of one population.
_IMPOSSIBLE_GROWTH = 0.25

ALLOWING_FOR_GROWTH = "; the open group's m is that of a stationary population, allowing for the group's growth"


def is_wide(grid: AgeGrid) -> bool:
    return grid.is_open and grid.n_closed > 0 and _FIRST_WIDE_START <= grid.closed_end <= _LAST_WIDE_START


def threshold_rows(grid: AgeGrid) -> slice:
    """The closed ages just below the group."""
    return slice(min(int(np.searchsorted(grid.ages, grid.closed_end - _THRESHOLD_AGES)), len(grid) - 2), len(grid) - 1)


def single_ages(grid: AgeGrid) -> AgeGrid:
    return AgeGrid.single_years(grid.closed_end, Kannisto.to_age)


def change_of_rate(rate: np.ndarray, changes: np.ndarray, grid: AgeGrid) -> np.ndarray:
    """The change in the group's log rate, 1 / e, from the `changes` in those of its `single_ages`."""
    ages = single_ages(grid)
    tail = spread_open_group(rate, np.full(rate.shape, _SLOPE), len(ages))
    return -np.log(tables.life_expectancy(tail * np.exp(changes), ages, "total") * rate)


def stationary_factors(deaths: np.ndarray, exposure: np.ndarray, grid: AgeGrid) -> np.ndarray:
    """(year, ...): what turns the group's own rate into a life table's, from counts in consecutive years.

    A group that has been growing is younger than a life table's, so its rate is lower. The factor is 1 where the
    counts do not show the growth.
    """
    if not is_wide(grid) or grid.ages[-2] + grid.widths[-2] != grid.closed_end:
        return np.ones(deaths.shape[1:])
    rows = threshold_rows(grid)
    with np.errstate(all="ignore"):
        rate, lived = deaths[-1] / exposure[-1], exposure[rows].sum(axis=0)
        below = deaths[rows].sum(axis=0) / lived
        growth = _growth(rate, below, lived / exposure[-1], grid[rows])
        # Equal exposures are the nominal ones of a table of rates.
        known = (np.abs(growth) < _IMPOSSIBLE_GROWTH) & (below > 0) & (exposure[-1] != exposure[-2])
        rate, growth = (_recent_mean(yearly, known, _GROWTH_YEARS) for yearly in (rate, growth))
        pace = _recent_fall(np.log(below), known)
    usable = (rate > 0) & (rate < 0.5)
    growth, pace = (np.clip(np.where(usable, one, 0), -most, most) for one, most in ((growth, 0.1), (pace, 0.04)))
    return np.where(usable, _stable_factor(np.where(usable, rate, 0.1), growth, pace, len(single_ages(grid))), 1.0)


def _growth(rate: np.ndarray, rate_below: np.ndarray, size_below: np.ndarray, below: AgeGrid) -> np.ndarray:
    """Entrants less deaths, per head. One year's counts give it, so samples and gaps between years do no harm."""
    width = below.closed_end - below.ages[0]
    dying, years = tables.interval(rate_below, below.ages[0], width, "total")
    growth = np.zeros(rate.shape)
    for _ in range(6):
        # Those now entering were born before the rest of the ages below, when cohorts were smaller by the growth.
        entry = size_below * (1 - dying) / years * np.exp(-growth * width / 2)
        growth = growth + (entry - rate - growth) / (1 + entry * width / 2)
    return growth


def _recent_mean(yearly: np.ndarray, known: np.ndarray, span: int) -> np.ndarray:
    """Over the `span` that ends in each year. A year that is not `known` takes the last such mean, or the first."""
    years = np.arange(len(yearly))
    recent = (years <= years[:, None]) & (years > years[:, None] - span)
    means = np.tensordot(recent, np.where(known, yearly, 0), 1) / np.tensordot(recent, known.astype(float), 1)
    latest = np.maximum.accumulate(np.where(known, by_age(years, known), known.argmax(axis=0)), axis=0)
    return np.take_along_axis(means, latest, axis=0)


def _recent_fall(yearly: np.ndarray, known: np.ndarray) -> np.ndarray:
    """By least squares, shrunk to none where the years are few."""
    years = by_age(np.arange(len(yearly)), known)
    time, square, level, product = (
        _recent_mean(one + np.zeros(known.shape), known, _PACE_YEARS)
        for one in (years, years**2, yearly, years * yearly)
    )
    return (time * level - product) / (square - time**2 + 1)


def _stable_factor(rate: np.ndarray, growth: np.ndarray, pace: np.ndarray, n_ages: int) -> np.ndarray:
    """On the Kannisto curve that gives this rate to a group that has long grown, while rates fell at this `pace`."""
    above = np.arange(n_ages).reshape(-1, *[1] * rate.ndim)
    level, entrants_growth = np.log(rate) - 0.5, growth
    for _ in range(20):
        hazard = expit(level + _SLOPE * above)
        borne = np.cumsum(hazard, axis=0) - hazard / 2
        # Its older members come of smaller cohorts, and have met higher rates than today's.
        lives = np.exp(-borne - entrants_growth * above - pace * (np.cumsum(borne, axis=0) - borne / 2))
        entrants_growth = growth - pace * np.average(borne, axis=0, weights=lives)
        crude = np.average(hazard, axis=0, weights=lives)
        level = level + 1.5 * np.log(rate / crude)
    return np.average(hazard, axis=0, weights=np.exp(-borne)) / crude
