"""Cells whose rate no mortality explains, such as one with a slipped decimal point.

A cell is set against the ages on one side of it, and that ratio against its own in the years on one side. So neither
the shape of the curve, infancy and the accident hump included, nor a bad year makes a cell wild. It must be far out
whichever sides are taken.
"""

from itertools import product

import numpy as np

_NEAR_AGES, _NEAR_YEARS = 2, 3
# Over longer gaps, as between censuses, the curve itself can change its shape that much.
_LONGEST_GAP = 5
# How many times too high or low: among single ages, and in a wide group or with ages on only one side.
_FACTOR, _FACTOR_AT_AN_EDGE = 1.6, 3.0
_STANDARD_ERRORS = 5.0
_MAD_TO_SD = 1.4826


def wild_cells(deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Flags (..., age, year), from counts that are zero where masked."""
    wild = np.zeros(deaths.shape, dtype=bool)
    single = (np.diff(ages, prepend=-np.inf) == 1) & (np.diff(ages, append=np.inf) == 1)
    for series in np.ndindex(deaths.shape[:-2]):
        seen = exposure[series].any(axis=0)
        if np.diff(np.flatnonzero(seen)).min(initial=seen.size) > _LONGEST_GAP:
            continue
        counts, found = np.array([deaths[series][:, seen], exposure[series][:, seen]]), wild[series][:, seen]
        # The worst first: while it is there, it can make its neighbours look wrong.
        while (scores := _scores(counts * ~found, single)).max(initial=0) > _STANDARD_ERRORS:
            found |= scores == scores.max()
        # In a corner, that neighbour can even look the worse of the two.
        for cell in map(tuple, np.argwhere(found)):
            found[cell] = False
            found[cell] = _scores(counts * ~found, single)[cell] > _STANDARD_ERRORS
        wild[series][:, seen] = found
    return wild


def _scores(counts: np.ndarray, single: np.ndarray) -> np.ndarray:
    """The standard errors by which each cell is out from its nearest expectation; 0 where that is within the factor."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sides = product((False, True), repeat=2)
        errors, ratios = np.stack([_compared(counts, older, later) for older, later in sides], axis=1)
    known = np.isfinite(errors)
    if not known.any():
        return np.zeros(counts.shape[1:])
    between = known[:2].any(axis=0) & known[2:].any(axis=0) & single[:, None]
    far = np.abs(_least(ratios)) > np.log(np.where(between, _FACTOR, _FACTOR_AT_AN_EDGE))
    # Rough data, such as those with heaped ages, set their own standard.
    roughness = max(_MAD_TO_SD * float(np.nanmedian(np.abs(errors))), 1)
    return np.abs(_least(errors)) * far / roughness


def _compared(counts: np.ndarray, older: bool, later: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's deaths against those that these sides lead one to expect: in standard errors, and as a log ratio."""
    other_ages = _beside(counts, 1, _NEAR_AGES, older)
    pools = np.stack([other_ages, *(_beside(one, 2, _NEAR_YEARS, later) for one in (counts, other_ages))], axis=1)
    (deaths, exposure), died = counts, pools[0] + 0.5
    beside, own, corner = rates = died / pools[1]
    expected = np.where((exposure > 0) & np.isfinite(rates).all(axis=0), exposure * beside * own / corner, np.nan)
    # On the square-root scale a Poisson count has a standard error of one half.
    errors = 2 * (np.sqrt(deaths) - np.sqrt(expected)) / np.sqrt(1 + expected * (1 / died).sum(axis=0))
    return errors, np.log((deaths + 0.5) / (expected + 0.5))


def _beside(counts: np.ndarray, axis: int, span: int, after: bool) -> np.ndarray:
    """Sums over so many places before or after each."""
    places = np.arange(counts.shape[axis])
    steps = (places[:, None] - places) * (1 if after else -1)
    return np.moveaxis(np.tensordot(counts, (steps > 0) & (steps <= span), (axis, 0)), -1, axis)


def _least(values: np.ndarray) -> np.ndarray:
    """Along the first axis, the one nearest to zero; 0 if their signs differ or all are NaN."""
    return np.nan_to_num(np.maximum(np.fmin.reduce(values), 0) + np.minimum(np.fmax.reduce(values), 0))
