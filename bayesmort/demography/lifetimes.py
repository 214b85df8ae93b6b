"""Chance in lifetimes: what streams of payments cost when each life dies at a random time.

Besides the columns that `streams` describes, a stream has its `member`, the `first_person` and `second_person` of that
member's household on whose lives it depends, and the `chance` that it exists at all, which its `amount` includes.
"""

import numpy as np
import pandas as pd

from bayesmort.demography.annuities import YieldCurve
from bayesmort.demography.streams import FOREVER, Instalments, Mortality, expected

_LONGEST_LIFE = 400
_NUMBERS_AT_ONCE = 1_000_000


class Lifetimes:
    """Streams whose lives are simulated. Values are by (member, simulation), for members numbered from 0."""

    def __init__(self, streams: pd.DataFrame, curve: YieldCurve) -> None:
        self._streams, self._instalments = streams, Instalments(streams, curve)
        self._member = streams["member"].to_numpy()
        self.members = int(self._member.max()) + 1
        self._lives, rows = np.unique(np.append(streams[["first", "second"]].to_numpy().T, -1), return_inverse=True)
        # Only the lives that these streams need are followed. `NOBODY` sorts first, and so becomes -1 again.
        self._lives, (self._first, self._second) = self._lives[1:], rows[:-1].reshape(2, -1) - 1

    def survival(self, mortality: Mortality) -> np.ndarray:
        """The chance (year, life, draw) of being alive, until next to nobody mortal is. The last life is `NOBODY`."""
        mortal = np.append(mortality.until[self._lives] >= FOREVER, False)
        alive = [np.ones((mortal.size, mortality.draws))]
        while len(alive) <= _LONGEST_LIFE and (len(alive) <= len(mortality.paths) or (alive[-1][mortal] > 1e-9).any()):
            alive.append(alive[-1].copy())
            alive[-1][:-1] *= 1 - mortality.in_year(len(alive) - 2, self._lives)
        return np.array(alive)

    def expected(self, alive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On one draw's `survival`: each member's value, and each stream's after a year if its lives are then alive."""
        alive, (first_year, later) = alive[..., 0], np.zeros((2, len(self._streams)))
        for year in range(len(alive) - 1):
            dying = alive[year] - alive[year + 1]
            total = later if year else first_year
            total += expected(self._instalments.weights(year), alive[year], dying, self._first, self._second)
        through = alive[1, self._first] * alive[1, self._second]
        return np.bincount(self._member, first_year + later), later / np.where(through > 0, through, 1)

    def simulate(
        self, alive: np.ndarray, count: int, rng: np.random.Generator, reserves: np.ndarray | None = None
    ) -> np.ndarray:
        """The present value of the payments made. `alive` has one draw, or one for each simulation.

        With `reserves`, only one year is simulated, and those are held for the streams that go on.
        """
        size, parts = max(_NUMBERS_AT_ONCE // len(self._streams), 1), []
        for start in range(0, count, size):
            own = alive if alive.shape[2] == 1 else alive[..., start : start + size]
            parts.append(self._simulate(own, min(size, count - start), rng, reserves))
        return np.concatenate(parts, axis=1)

    def _simulate(
        self, alive: np.ndarray, count: int, rng: np.random.Generator, reserves: np.ndarray | None
    ) -> np.ndarray:
        streams = self._streams
        persons = streams[["first_person", "second_person"]].to_numpy().T
        luck = rng.random((persons.max() + 2, self.members, count))
        alive = alive if reserves is None else alive[:2]
        lasts = _death_times(alive, self._first, luck[persons[0], self._member])
        if (two := self._second >= 0).any():
            other = _death_times(alive, self._second[two], luck[persons[1, two], self._member[two]])
            lasts[two] = np.minimum(lasts[two], other)
        values = self._instalments.paid(lasts, len(alive) - 1)
        if reserves is not None:
            values += np.isinf(lasts) * reserves[:, None]
        chance = streams["chance"].to_numpy()[:, None]
        values *= (luck[-1, self._member] < chance) / chance
        cells = self._member[:, None] * count + np.arange(count)
        return np.bincount(cells.ravel(), values.ravel(), self.members * count).reshape(self.members, count)


def _death_times(alive: np.ndarray, lives: np.ndarray, luck: np.ndarray) -> np.ndarray:
    """The times (stream, simulation) at which the chance of being dead reaches `luck`; infinite if it never does."""
    years, n_lives, draws = alive.shape
    curves = lives[:, None] % n_lives * draws + np.arange(draws)
    # Laid end to end, all the curves are inverted in one search.
    dead = (1 - alive).reshape(years, -1).T + 2 * np.arange(n_lives * draws)[:, None]
    times = np.interp(luck + 2 * curves, dead.ravel(), np.tile(np.arange(years, dtype=float), len(dead)))
    return np.where(luck < 1 - alive[-1, lives], times, np.inf)


def like_sum(deviations: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws with the variance and skewness of the sum of independent deviations (member, simulation), and mean 0."""
    variance, third = ((deviations**power).mean(axis=1).sum() for power in (2, 3))
    if variance == 0 or abs(third) < 1e-4 * variance**1.5:
        return np.sqrt(variance) * rng.standard_normal(count)
    shape = 4 * variance**3 / third**2
    return (rng.gamma(shape, size=count) - shape) * third / (2 * variance)
