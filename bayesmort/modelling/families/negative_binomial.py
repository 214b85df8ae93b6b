"""Poisson deaths whose mean is blurred by a gamma variable, of variance 1 / dispersion."""

import math
from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
from scipy.optimize import minimize_scalar

from bayesmort.backends.arrays import Array, Arrays
from bayesmort.backends.native import opcodes
from bayesmort.modelling.families.base import Family, registered
from bayesmort.modelling.families.poisson import poisson_draws
from bayesmort.modelling.parameters.variables import Values

_LOWEST, _HIGHEST, _HIGHEST_FOR_A_PILOT = 1e-2, 1e8, 1e4


@registered
class NegativeBinomial(Family):
    name = "negative_binomial"
    # Extra noise of 1/√dispersion: about 3% at the median, and from 0.5% to 20%.
    priors = MappingProxyType({"dispersion": {"dist": "LogNormal", "mu": math.log(1000), "sigma": 2}})
    instruction = opcodes.NEGATIVE_BINOMIAL

    def log_kernel(self, xp: Arrays, deaths: Array, exposure: Array, log_rate: Array, dispersion: Array) -> Array:
        return deaths * log_rate - (deaths + dispersion) * xp.log1p(exposure * xp.exp(log_rate) / dispersion)

    def log_constant(self, xp: Arrays, deaths: Array, exposure: Array, dispersion: Array) -> Array:
        ways = xp.gammaln(deaths + dispersion) - xp.gammaln(dispersion) - xp.gammaln(deaths + 1)
        return ways + deaths * (xp.log(exposure) - xp.log(dispersion))

    def draw(self, rng: np.random.Generator, exposure: np.ndarray, rates: np.ndarray, dispersion: Array) -> np.ndarray:
        return poisson_draws(rng, exposure * rates * (rng.standard_gamma(dispersion, rates.shape) / dispersion))

    def variance(self, exposure: np.ndarray, rates: np.ndarray, dispersion: Array) -> np.ndarray:
        return exposure * rates * (1 + exposure * rates / dispersion)

    def score_and_weight(
        self, deaths: np.ndarray, exposure: np.ndarray, natural: np.ndarray, own: Mapping[str, Array]
    ) -> tuple[np.ndarray, np.ndarray]:
        mean = exposure * np.exp(natural)
        share = 1 / (1 + mean / own["dispersion"])
        return share * (deaths - mean), share * mean

    def estimate(self, deaths: np.ndarray, exposure: np.ndarray, rates: np.ndarray, *, pilot: bool) -> Values:
        def loss(log_size: float) -> float:
            return -self.log_mass(deaths, exposure, rates, {"dispersion": np.exp(log_size)}, False).sum()

        bounds = np.log([_LOWEST, _HIGHEST_FOR_A_PILOT if pilot else _HIGHEST])
        return {"dispersion": np.exp(minimize_scalar(loss, bounds=bounds, method="bounded").x)}
