"""The future of a wide open group, made from the single ages beneath it.

A model carries the group's log rate on in a line, as it would one age's. But that rate is 1 / e, and the older ages,
which improve least, hold ever more of its lives: carried on so, life in the group would grow without end.
"""

from dataclasses import dataclass, field

import numpy as np

from bayesmort.demography import open_group
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.old_age import pace_shares
from bayesmort.forecast.lazy_rates import SeriesRates

# The model's own view keeps this share of its weight each year. At first it is the better: a hard winter raises the
# group's rate in full, since the ages within it have no time to shift.
_PERSISTENCE = 0.85
# Of a draw's departure from the average, this share is the group's own, and the rest that of the ages below.
_OWN_CHANCE = 0.6
_DRAWS_FOR_A_MEAN = 1000


@dataclass(frozen=True)
class OpenGroupRates:
    """The model's `future` rates, in which the open group's eases onto that of the single ages within it.

    On average those follow the closed ages just below, by less the older they are. Their uncertainty need not fade so,
    and comes mostly from what the model says of the group.

    Attributes
    ----------
    base
        The rates of the one fitted year from which change is measured.
    factors
        That year's `stationary_factors` (population, sex).
    count
        How many draws there are.
    """

    future: SeriesRates
    base: SeriesRates
    factors: np.ndarray
    grid: AgeGrid
    count: int
    _means: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)

    def __call__(self, draws: np.ndarray, population: int, sex: int) -> np.ndarray:
        rates, bases = self.future(draws, population, sex), self.base(draws, population, sex)
        mean, rows = self._mean_change(population, sex), open_group.threshold_rows(self.grid)
        shares = pace_shares(open_group.single_ages(self.grid).ages, self.grid.midpoints[rows].mean() - 0.5)
        base, below = bases[:, -1], np.log(rates[:, rows] / bases[:, rows]).mean(axis=1)
        own, followed = np.log(rates[:, -1] / base), below + _OWN_CHANCE * (mean[rows].mean(axis=0) - below)
        changes = np.multiply.outer(shares, followed) + _OWN_CHANCE * (own - mean[-1])
        within = open_group.change_of_rate(base * self.factors[population, sex], changes, self.grid)
        rates[:, -1] = base * np.exp(within + (own - within) * _PERSISTENCE ** np.arange(1, own.shape[1] + 1))
        return rates

    def _mean_change(self, population: int, sex: int) -> np.ndarray:
        """Of the log rates (age, year)."""
        if (population, sex) not in self._means:
            draws = np.arange(0, self.count, -(-self.count // _DRAWS_FOR_A_MEAN))
            change = np.log(self.future(draws, population, sex) / self.base(draws, population, sex))
            self._means[population, sex] = change.mean(axis=0)
        return self._means[population, sex]
