"""The distribution of deaths given a central rate and a central exposure, in NumPy.

One pair of arrays describes all three likelihoods, so that draws of different models can be mixed: `dispersion` is
the negative binomial's size (infinite for Poisson and binomial), and `binomial` marks binomial draws. All arguments
broadcast. The masses are written with log-gamma, because deaths may be fractional.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlog1py, xlogy


def death_probability(rates: np.ndarray) -> np.ndarray:
    """The binomial likelihood's q for a central rate m."""
    return np.minimum(rates / (1 + rates / 2), 1.0)


def log_mass(
    deaths: np.ndarray,
    exposure: np.ndarray,
    rates: np.ndarray,
    dispersion: ArrayLike = np.inf,
    binomial: ArrayLike = False,
    *,
    comparable: bool = True,
) -> np.ndarray:
    """Log probability of the deaths.

    The binomial's trial count, E + D/2, contains the deaths, so its mass sums to 1 / (1 - q/2). `comparable`
    removes that excess, which is what lets binomial and count likelihoods be ranked together.
    """
    mean = exposure * rates
    size = np.asarray(dispersion, dtype=float)
    overdispersed = np.isfinite(size)
    if overdispersed.any():
        size = np.where(overdispersed, size, 1.0)
        mass = gammaln(deaths + size) - gammaln(size) - gammaln(deaths + 1)
        mass = mass + xlogy(deaths, mean / (mean + size)) - size * np.log1p(mean / size)
        if not overdispersed.all():
            mass = np.where(overdispersed, mass, _poisson(deaths, mean))
    else:
        mass = _poisson(deaths, mean)
    if not np.any(binomial):
        return mass
    q = death_probability(rates)
    survivors = exposure - deaths / 2
    ways = gammaln(survivors + deaths + 1) - gammaln(deaths + 1) - gammaln(np.maximum(survivors, 0) + 1)
    trials = np.where(survivors < 0, -np.inf, ways + xlogy(deaths, q) + xlog1py(np.maximum(survivors, 0), -q))
    return np.where(binomial, trials + np.log1p(-q / 2) if comparable else trials, mass)


def _poisson(deaths: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return xlogy(deaths, mean) - mean - gammaln(deaths + 1)


def unit_deviance(
    deaths: np.ndarray,
    exposure: np.ndarray,
    rates: np.ndarray,
    dispersion: ArrayLike = np.inf,
    binomial: ArrayLike = False,
) -> np.ndarray:
    """Twice the log-likelihood that a cell loses against a perfect fit."""
    perfect = log_mass(deaths, exposure, deaths / exposure, dispersion, binomial, comparable=False)
    return np.maximum(2 * (perfect - log_mass(deaths, exposure, rates, dispersion, binomial, comparable=False)), 0)


def draw_deaths(
    rng: np.random.Generator,
    exposure: np.ndarray,
    rates: np.ndarray,
    dispersion: ArrayLike = np.inf,
    binomial: ArrayLike = False,
) -> np.ndarray:
    """Random deaths, as floats; NaN where the exposure or the rate is missing."""
    mean = exposure * rates
    known = np.isfinite(mean)
    mean = np.where(known, mean, 0.0)
    size = np.asarray(dispersion, dtype=float)
    overdispersed = np.isfinite(size)
    if overdispersed.any():
        size = np.where(overdispersed, size, 1.0)
        mean = mean * np.where(overdispersed, rng.standard_gamma(size, mean.shape) / size, 1.0)
    # NumPy refuses means near the integer limit, which only a prior's far tail can reach.
    mean = np.minimum(mean, 1e17)
    deaths = rng.poisson(mean)
    if np.any(binomial):
        # Given the central exposure, binomial deaths have mean E m and variance E m (1 - m²/4).
        success = np.clip(np.where(known, rates, 0.0) ** 2 / 4, 1e-6, 1)
        trials = np.maximum(np.ceil(np.minimum(mean / success, 1e18)), 1)
        deaths = np.where(binomial, rng.binomial(trials.astype(np.int64), mean / trials), deaths)
    return np.where(known, deaths, np.nan)
