"""D ~ Poisson(E m)."""

from collections.abc import Mapping

import numpy as np

from bayesmort.backends.arrays import Array, Arrays
from bayesmort.backends.native import opcodes
from bayesmort.modelling.families.base import Family, registered


def poisson_draws(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    # NumPy refuses means near the integer limit, which only a prior's far tail can reach.
    return rng.poisson(np.minimum(mean, 1e17))


@registered
class Poisson(Family):
    name = "poisson"
    overdispersed = "negative_binomial"
    instruction = opcodes.POISSON

    def log_kernel(self, xp: Arrays, deaths: Array, exposure: Array, log_rate: Array) -> Array:
        return deaths * log_rate - exposure * xp.exp(log_rate)

    def log_constant(self, xp: Arrays, deaths: Array, exposure: Array) -> Array:
        return deaths * xp.log(exposure) - xp.gammaln(deaths + 1)

    def draw(self, rng: np.random.Generator, exposure: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return poisson_draws(rng, exposure * rates)

    def variance(self, exposure: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return exposure * rates

    def score_and_weight(
        self, deaths: np.ndarray, exposure: np.ndarray, natural: np.ndarray, own: Mapping[str, Array]
    ) -> tuple[np.ndarray, np.ndarray]:
        mean = exposure * np.exp(natural)
        return deaths - mean, mean
