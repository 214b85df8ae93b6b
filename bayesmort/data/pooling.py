"""Experience that may be shown to others, because no one person's record can be read from it."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from bayesmort.data.amounts import death_sizes
from bayesmort.data.panel import MortalityData, changed

# No figure that leaves the user's own session rests on fewer people.
FEWEST_PEOPLE = 5
_AGE_BAND, _STEEPEST = 5, 30


def pooled(data: MortalityData, log_rates: np.ndarray) -> MortalityData:
    """Thin cells merged into blocks, over which the totals are spread smoothly; a series of too few deaths is masked.

    A block keeps its deaths, its exposure, and its expected deaths at the `log_rates`. The blocks do not overlap, so
    no difference of totals is any finer. Amounts lose their unit, and their squares are one figure for each series.
    """
    people, sizes = np.nan_to_num(dead_people(data)), death_sizes(data)
    pairs = [(data.arrays.deaths, data.arrays.exposure), *([data.arrays.lives] if data.arrays.lives else [])]
    spread = np.full((len(pairs), 2, *people.shape), np.nan)
    for series in np.ndindex(people.shape[:2]):
        lived = data.arrays.exposure[series] > 0
        for block in _blocks(people[series], lived, data.arrays.labels["age"] // _AGE_BAND):
            for own, (deaths, exposure) in zip(spread, pairs, strict=True):
                cells = (np.nan_to_num(values[series][block]) for values in (deaths, exposure, log_rates))
                own[0][series][block], own[1][series][block] = _spread(*cells)
    shown = ~np.isnan(spread[0, 0]).all(axis=(2, 3))
    unit = sizes[shown].mean() if shown.any() else 1
    deaths, exposure = spread[0] / unit
    squares = exposure * sizes / unit if data.by_amounts else None
    lives = tuple(spread[1:].reshape(-1, *people.shape))
    return changed(data, causes={}, deaths=deaths, exposure=exposure, squares=squares, lives=lives)


def dead_people(data: MortalityData) -> np.ndarray:
    """How many died in each cell. Amounts that come without their lives show only that someone did."""
    return data.by_lives().arrays.deaths if data.has_lives else np.sign(data.arrays.deaths)


def _blocks(people: np.ndarray, lived: np.ndarray, bands: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """Years are joined first, then bands of age. Whole bands, because an edge at any age would mark a death."""
    blocks: list[tuple[np.ndarray, ...]] = []
    seen, bands = np.flatnonzero(lived.any(axis=0)), bands - bands[0]
    for run in _runs(people[:, seen].sum(axis=0)):
        for own in _runs(np.bincount(bands, people[:, seen[run]].sum(axis=1))):
            block = np.ix_(np.flatnonzero(np.isin(bands, own)), seen[run])
            if (people[block][lived[block]] >= FEWEST_PEOPLE).all():
                blocks += [np.ix_(block[0][row], block[1][:, column]) for row, column in np.argwhere(lived[block])]
            else:
                blocks.append(block)
    return blocks


def _runs(people: np.ndarray) -> list[np.ndarray]:
    """Consecutive positions that each hold enough people. What is left over joins the last."""
    ends, held = [], 0.0
    for position, count in enumerate(people, 1):
        if (held := held + count) >= FEWEST_PEOPLE:
            ends.append(position)
            held = 0.0
    return np.split(np.arange(people.size), ends[:-1]) if ends else []


def _spread(deaths: np.ndarray, exposure: np.ndarray, log_rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The exposure is tilted along the rates, until it expects as many deaths as it did."""
    if deaths.size == 1:
        return deaths, exposure
    rates, along = np.exp(log_rates), (log_rates - log_rates.mean()) / (np.ptp(log_rates) or 1)
    mean_rate = np.sum(exposure * rates) / exposure.sum()

    def surplus(tilt: float) -> float:
        return float(np.sum(softmax(tilt * along) * rates) / mean_rate - 1)

    low, high = surplus(-_STEEPEST), surplus(_STEEPEST)
    tilt = brentq(surplus, -_STEEPEST, _STEEPEST) if low < 0 < high else -_STEEPEST if low >= 0 else _STEEPEST
    shares = softmax(tilt * along) * rates
    shares /= shares.sum()
    return shares * deaths.sum(), shares * mean_rate * exposure.sum() / rates
