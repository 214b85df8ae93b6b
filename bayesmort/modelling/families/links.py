"""How the predictor η gives a rate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from bayesmort.backends.arrays import Array, Arrays

_HIGHEST_SHARE = 0.99


@dataclass(frozen=True)
class Log:
    """η = log m. The base of the other links."""

    name: str = "log"
    # The predictor, as a formula has it.
    text: str = "log m"

    def rates(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta, 300))

    def predictor(self, rates: np.ndarray) -> np.ndarray:
        """The inverse of `rates`. Rates beyond a link's reach are held just inside it."""
        return np.log(rates)

    def observed(self, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Not finite where a cell's own rate is beyond the link's reach."""
        return np.log(deaths / exposure)

    def natural(self, xp: Arrays, eta: Array) -> Array:
        """The scale on which the family's mass is written."""
        return eta

    def log_rates(self, xp: Arrays, eta: Array) -> Array:
        return self.natural(xp, eta)

    def slope(self, eta: np.ndarray) -> np.ndarray | float:
        """The derivative of `natural`."""
        return 1.0


@dataclass(frozen=True)
class Logit(Log):
    """η = logit m."""

    name: str = "logit"
    text: str = "logit m"

    def rates(self, eta: np.ndarray) -> np.ndarray:
        return expit(eta)

    def predictor(self, rates: np.ndarray) -> np.ndarray:
        return logit(np.minimum(rates, _HIGHEST_SHARE))

    def observed(self, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return np.log(deaths / (exposure - deaths))

    def natural(self, xp: Arrays, eta: Array) -> Array:
        return eta - xp.softplus(eta)

    def slope(self, eta: np.ndarray) -> np.ndarray | float:
        return expit(-eta)


@dataclass(frozen=True)
class LogitOfProbability(Log):
    """η = logit q, where m = q / (1 - q/2)."""

    name: str = "logit_q"
    text: str = "logit q"

    def rates(self, eta: np.ndarray) -> np.ndarray:
        q = expit(eta)
        return q / (1 - q / 2)

    def predictor(self, rates: np.ndarray) -> np.ndarray:
        return Logit().predictor(rates / (1 + rates / 2))

    def observed(self, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return np.log(deaths / (exposure - deaths / 2))

    def natural(self, xp: Arrays, eta: Array) -> Array:
        return eta - xp.softplus(eta - np.log(2))

    def slope(self, eta: np.ndarray) -> np.ndarray | float:
        return expit(np.log(2) - eta)


type Link = Log
