"""The cells of a forecast that no population's record makes credible. Arrays are (age, year), from the first year."""

from collections.abc import Iterable

import numpy as np

from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.old_age import NO_IMPROVEMENT_AGE

_PROBABILITIES = (0.025, 0.5, 0.975)

# Recorded rates level off below 1. At 2, q reaches 1: that is how a user's own table ends.
_HIGHEST_MEDIAN, _CERTAIN_DEATH = 1.2, 2.0
# From 95, rich countries have improved by 0.6% a year at most over 30 years, give or take 0.11 in log rate.
_OLDEST_OLD, _LEEWAY, _PACE_AT_95, _PACE_FROM_100 = 95, 0.3, 0.015, 0.01
# The width of a 95% interval of the log rate, at first and for each root of a year.
_ADULT_AGE, _WIDEST_AT_FIRST, _WIDEST_GROWTH = 50, 1.5, 0.5
_OLD_AGE, _TOP_AGES, _LOWEST_SHARE_OF_YOUNGER = 80, 10, 0.9
_COMPARED_AGES, _BAND, _LOWEST_SEX_RATIO = (15, 94), 5, 0.95

CROSSING, NO_DATA = "sexes cross", "ages without data"
FAULTS = {
    "impossible rates": f"Death rates are impossible (a median above {_HIGHEST_MEDIAN:g}, or an interval that leaves "
    "0 to 2)",
    "runaway tail": "The tail runs away (its draws change far faster than old-age rates ever have)",
    "falling with age": "Median rates fall with age at the top",
    CROSSING: "The sexes cross (men's median rates fall below women's)",
    NO_DATA: "Rates rest on no data, and life tables and annuities replace them",
}


@np.errstate(all="ignore")
def faulty_cells(sexes: Iterable[tuple[str, np.ndarray]], grid: AgeGrid) -> dict[tuple[str, str], np.ndarray]:
    """By fault and sex, from one population's rates (chain, draw, age, year) up to the last age that has data."""
    found, medians = {}, {}
    for sex, rates in sexes:
        (lower, median, upper), seen = _fan(rates), grid[: rates.shape[2]]
        found["impossible rates", sex] = _impossible(lower, median, upper, seen)
        found["runaway tail", sex] = _runaway(lower, median, upper, seen)
        found["falling with age", sex] = _falling(median, seen)
        found[NO_DATA, sex] = np.repeat(np.arange(len(grid))[:, None] >= len(seen), median.shape[1], axis=1)
        medians[sex] = median
    if {"female", "male"} <= medians.keys():
        both = slice(min(map(len, medians.values())))
        found[CROSSING, "male"] = _sexes_cross(medians["female"][both], medians["male"][both], grid[both])
    return found


def _fan(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # Sorting contiguous rows of single precision is several times quicker than np.quantile.
    cells = rates.reshape(-1, *rates.shape[2:]).transpose(1, 2, 0).astype(np.float32, order="C")
    cells.sort()
    lower, median, upper = (cells[..., round(share * (cells.shape[-1] - 1))].astype(float) for share in _PROBABILITIES)
    return lower, median, np.where(np.isfinite(cells[..., -1]), upper, np.inf)


def _over_bands(values: np.ndarray, grid: AgeGrid, width: int = _BAND) -> np.ndarray:
    """The mean over the ages around each, so that one age's noise is no fault."""
    near = (np.abs(grid.midpoints[:, None] - grid.midpoints) < width / 2) & np.isfinite(values).all(axis=1)
    return near @ np.nan_to_num(values, posinf=0, neginf=0) / near.sum(axis=1, keepdims=True)


def _impossible(lower: np.ndarray, median: np.ndarray, upper: np.ndarray, grid: AgeGrid) -> np.ndarray:
    high = (median > _HIGHEST_MEDIAN) | (upper > _CERTAIN_DEATH)
    high &= (grid.ages <= NO_IMPROVEMENT_AGE)[:, None] & ~((lower == _CERTAIN_DEATH) & (upper == lower))
    return high | ~np.isfinite(upper) | ~(lower > 0)


def _runaway(lower: np.ndarray, median: np.ndarray, upper: np.ndarray, grid: AgeGrid) -> np.ndarray:
    ages, ahead = grid.ages[:, None], np.arange(1, median.shape[1] + 1)
    pace = np.interp(ages, [_OLDEST_OLD, 100], [_PACE_AT_95, _PACE_FROM_100])
    fast = _over_bands(np.log(median[:, :1] / lower) - pace * ahead, grid) > _LEEWAY
    wide = _over_bands(np.log(upper / lower), grid) > _WIDEST_AT_FIRST + _WIDEST_GROWTH * np.sqrt(ahead)
    return (fast & (ages >= _OLDEST_OLD)) | (wide & (ages >= _ADULT_AGE))


def _falling(median: np.ndarray, grid: AgeGrid) -> np.ndarray:
    old = grid.ages >= max(min(_OLD_AGE, grid.closed_end - _TOP_AGES), _ADULT_AGE)
    medians = np.where(old[:, None], np.exp(_over_bands(np.log(median), grid, 3)), 0)
    return medians < _LOWEST_SHARE_OF_YOUNGER * np.maximum.accumulate(medians)


def _sexes_cross(female: np.ndarray, male: np.ndarray, grid: AgeGrid) -> np.ndarray:
    """Where men's rates, over a band of ages, have come from above women's to clearly below them."""
    excess = _over_bands(np.log(male / female), grid)
    compared = (grid.ages >= _COMPARED_AGES[0]) & (grid.ages <= _COMPARED_AGES[1])
    return (excess < np.log(_LOWEST_SEX_RATIO)) & (excess[:, :1] >= 0) & compared[:, None]
