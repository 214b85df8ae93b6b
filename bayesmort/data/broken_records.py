"""An open age group whose record breaks, as when a census strikes long-dead people from its exposure.

Its rate keeps a steady ratio to that of the ages just below, through bad winters and pandemics alike. A leap in that
ratio is an error of the record, which a model would take for the volatility of every age.
"""

import numpy as np

from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.open_group import threshold_rows

# The ratio is compared over so many years on each side.
_SPANS = np.array([[1], [3]])
# In its logarithm. Small cohorts, as of 1915-1919, have moved it by up to 0.18 in 19 countries since 1950.
_LARGEST_REAL_LEAP, _STANDARD_ERRORS = 0.2, 4.0
# A new level is believed once it has lasted so long.
_FEWEST_YEARS = 3


def broken_cells(deaths: np.ndarray, exposure: np.ndarray, grid: AgeGrid) -> np.ndarray:
    """Flags the open group's cells outside its latest unbroken stretch of years.

    Counts are (population, sex, age, year), and zero where masked. The errors come of a source, so a break in one sex
    is one in both, and a break in the populations' sum is one in each.
    """
    broken = np.zeros(deaths.shape, bool)
    if grid.is_open and grid.n_closed:
        died, lived = (counts[:, :, threshold_rows(grid)].sum(axis=2) for counts in (deaths, exposure))
        expected = exposure[:, :, -1] * np.divide(died, lived, out=np.zeros(died.shape), where=lived > 0)
        # At each series' own ratio, or the sum would leap when one's years end.
        expected *= (deaths[:, :, -1].sum(axis=-1, keepdims=True) + 1) / (expected.sum(axis=-1, keepdims=True) + 1)
        counts = np.stack([deaths[:, :, -1], died, expected], axis=1) * (expected > 0)[:, None]
        years = np.arange(deaths.shape[-1])
        *own, together = (_unbroken(one, years) for one in (*counts, counts.sum(axis=0)))
        for flags, kept in zip(broken, own, strict=True):
            kept = min(kept, together, key=lambda one: len(one) or np.inf)
            flags[:, -1] = kept.size and ~np.isin(years, kept)
    return broken & (exposure > 0)


def _unbroken(counts: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The latest long enough stretch of these positions, if any. `counts` are (kind, sex, year)."""
    seen = counts[2][:, years] > 0
    if seen.any(axis=0).sum() < _FEWEST_YEARS:
        return years[:0]
    sums, cuts = np.cumsum(np.pad(counts[..., years], ((0, 0), (0, 0), (1, 0))), axis=-1), np.arange(1, years.size)
    ends = np.clip([cuts - _SPANS, cuts + 0 * _SPANS, cuts + _SPANS], 0, years.size)
    # Each is (sex, side, span, cut).
    deaths, below, expected = np.diff(sums[..., ends], axis=2) + 0.5
    leaps = np.abs(np.diff(np.log(deaths / expected), axis=1))[:, 0]
    leaps -= _STANDARD_ERRORS * np.sqrt(np.sum(1 / deaths + 1 / below, axis=1))
    # Across a gap, as between censuses, the ratio may really have moved.
    leaps = np.max(leaps * (seen[:, None, 1:] & seen[:, None, :-1]), axis=(0, 1))
    if leaps.max() <= _LARGEST_REAL_LEAP:
        return years
    earlier, later = np.split(years, [cuts[leaps.argmax()]])
    return found if (found := _unbroken(counts, later)).size else _unbroken(counts, earlier)
