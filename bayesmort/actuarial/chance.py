"""How far chance in the members' own lifetimes takes the cost from its expectation.

The members with the largest values are simulated one by one. The others' total has the mean, variance and skewness
that it has under the mean chances of survival.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmort.actuarial.scheme import Scheme
from bayesmort.demography.lifetimes import Lifetimes, like_sum
from bayesmort.demography.streams import Mortality, Valuer

_ONE_BY_ONE = 200
# For the others' moments: this many lifetimes in all, and at least so many of each.
_LIFETIMES, _FEWEST_EACH = 1_000_000, 10
_DRAWS_AT_ONCE = 250


class Chance:
    """Deviations of the present value, with mean zero."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._curve, nearest = scheme, scheme.basis.curve, scheme.streams["nearest"]
        streams = _renumbered(scheme.streams.assign(amount=nearest)[(nearest != 0) | (not nearest.any())])
        everyone = Lifetimes(streams, self._curve)
        values = everyone.expected(everyone.survival(self._mean_mortality))[0]
        large = streams["member"].isin(np.argsort(-np.abs(values), kind="stable")[:_ONE_BY_ONE])
        self._largest, self._others = _renumbered(streams[large]), _renumbered(streams[~large])

    def run_off(self, rng: np.random.Generator) -> np.ndarray:
        """By (chain, draw), with the largest members' lives drawn from each draw's own rates."""
        lifetimes, valuer = Lifetimes(self._largest, self._curve), Valuer(self._largest, self._curve)

        def deviations(mortality: Mortality) -> np.ndarray:
            runs = np.split(mortality.paths, range(_DRAWS_AT_ONCE, mortality.draws, _DRAWS_AT_ONCE), axis=2)
            survivals = (lifetimes.survival(replace(mortality, paths=paths)) for paths in runs)
            costs = [lifetimes.simulate(alive, alive.shape[2], rng).sum(axis=0) for alive in survivals]
            return np.concatenate(costs) - valuer.value(mortality)

        largest = self._scheme.over_draws(lambda mortality: [deviations(mortality)])[0]
        return largest + self._of_others(largest.size, rng, one_year=False).reshape(largest.shape)

    def one_year(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Of the first year's payments and the best estimate for those who are left."""
        largest = self._simulated(self._largest, count, rng, one_year=True).sum(axis=0)
        return largest + self._of_others(count, rng, one_year=True)

    def _of_others(self, count: int, rng: np.random.Generator, one_year: bool) -> np.ndarray:
        if self._others.empty:
            return np.zeros(count)
        each = max(_LIFETIMES // self._others["member"].nunique(), _FEWEST_EACH)
        return like_sum(self._simulated(self._others, each, rng, one_year), count, rng)

    def _simulated(self, streams: pd.DataFrame, count: int, rng: np.random.Generator, one_year: bool) -> np.ndarray:
        lifetimes = Lifetimes(streams, self._curve)
        alive = lifetimes.survival(self._mean_mortality)
        values, reserves = lifetimes.expected(alive)
        return lifetimes.simulate(alive, count, rng, reserves if one_year else None) - values[:, None]

    @cached_property
    def _mean_mortality(self) -> Mortality:
        """One draw, whose chances of survival are the means of all."""
        alive = dying = np.zeros(())
        for mortality in self._scheme.mortalities():
            reaching = np.cumprod(np.concatenate([np.ones_like(mortality.paths[:1]), 1 - mortality.paths[:-1]]), axis=0)
            alive, dying = alive + reaching.sum(axis=2), dying + (reaching * mortality.paths).sum(axis=2)
        return replace(mortality, paths=np.divide(dying, alive, out=np.ones_like(alive), where=alive > 0)[..., None])


def _renumbered(streams: pd.DataFrame) -> pd.DataFrame:
    return streams.assign(member=pd.factorize(streams["member"])[0])
