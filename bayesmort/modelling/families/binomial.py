"""D ~ Binomial(E + D/2, q), with m = q / (1 - q/2). The mass is written on the log odds of q."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import expit

from bayesmort.backends.arrays import Array, Arrays
from bayesmort.backends.native import opcodes
from bayesmort.modelling.families.base import Family, registered
from bayesmort.modelling.families.links import LOGIT_Q


@registered
class Binomial(Family):
    name = "binomial"
    links = (replace(LOGIT_Q, name="logit", is_natural=True),)
    overdispersed = "negative_binomial"
    instruction = opcodes.BINOMIAL

    def log_kernel(self, xp: Arrays, deaths: Array, exposure: Array, log_odds: Array) -> Array:
        return deaths * log_odds - self.at_risk(deaths, exposure) * xp.softplus(log_odds)

    def log_constant(self, xp: Arrays, deaths: Array, exposure: Array) -> Array:
        return xp.gammaln(exposure + deaths / 2 + 1) - xp.gammaln(exposure - deaths / 2 + 1) - xp.gammaln(deaths + 1)

    def draw(self, rng: np.random.Generator, exposure: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Given the central exposure, the deaths have mean E m and variance E m (1 - m²/4)."""
        mean, success = np.minimum(exposure * rates, 1e17), np.clip(rates**2 / 4, 1e-6, 1)
        trials = np.maximum(np.ceil(np.minimum(mean / success, 1e18)), 1)
        return rng.binomial(trials.astype(np.int64), mean / trials)

    def variance(self, exposure: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return exposure * rates * np.maximum(1 - rates**2 / 4, 0)

    def natural(self, rates: np.ndarray) -> np.ndarray:
        return super().natural(rates) - super().natural(1 - rates / 2)

    def log_total(self, xp: Arrays, natural: Array) -> Array:
        """The trials contain the deaths, so the mass sums to 1 / (1 - q/2)."""
        return xp.softplus(natural) - xp.softplus(natural - np.log(2))

    def score_and_weight(
        self, deaths: np.ndarray, exposure: np.ndarray, natural: np.ndarray, own: Mapping[str, Array]
    ) -> tuple[np.ndarray, np.ndarray]:
        mean = self.at_risk(deaths, exposure) * expit(natural)
        return deaths - mean, mean * expit(-natural)

    def expected(self, deaths: np.ndarray, exposure: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lives = self.at_risk(deaths, exposure)
        expected = lives * np.minimum(rates / (1 + rates / 2), 1.0)
        return expected, lives - expected / 2

    def at_risk(self, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return exposure + deaths / 2

    def most_deaths(self, exposure: np.ndarray) -> np.ndarray:
        return 2 * exposure
