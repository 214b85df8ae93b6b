"""How the predictor η gives a rate."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from bayesmort.backends.arrays import Array, Arrays

_HIGHEST_SHARE = 0.99


@dataclass(frozen=True)
class Link:
    """η = log(D / (E - share D)), so that m = 1 / (exp(-η) + share): log m, logit m, or logit q."""

    name: str
    # The predictor, as a formula has it.
    text: str
    share: float
    # Whether the family's mass is written on the predictor itself, and not on the log rate.
    is_natural: bool = False

    def rates(self, eta: np.ndarray) -> np.ndarray:
        return expit(eta + math.log(self.share)) / self.share if self.share else np.exp(np.minimum(eta, 300))

    def predictor(self, rates: np.ndarray) -> np.ndarray:
        """The inverse of `rates`. Rates beyond a link's reach are held just inside it."""
        if not self.share:
            return np.log(rates)
        return logit(np.minimum(rates / (1 + (1 - self.share) * rates), _HIGHEST_SHARE))

    def observed(self, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Not finite where a cell's own rate is beyond the link's reach."""
        return np.log(deaths / (exposure - self.share * deaths))

    def log_rates(self, xp: Arrays, eta: Array) -> Array:
        return eta - xp.softplus(eta + math.log(self.share)) if self.share else eta

    def natural(self, xp: Arrays, eta: Array) -> Array:
        """The scale on which the family's mass is written."""
        return eta if self.is_natural else self.log_rates(xp, eta)

    def slope(self, eta: np.ndarray) -> np.ndarray | float:
        """The derivative of `natural`."""
        return 1.0 if self.is_natural else expit(-eta - math.log(self.share))


LOG = Link("log", "log m", 0.0, is_natural=True)
# The second is that of the probability q, where m = q / (1 - q/2).
LOGIT, LOGIT_Q = Link("logit", "logit m", 1.0), Link("logit_q", "logit q", 0.5)
