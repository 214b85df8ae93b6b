"""Log densities and draws of the replaceable priors, and their maps from the real line."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import log_ndtr, logit

from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.modelling.parameters.priors import Prior


def constrain(xp: Arrays, prior: Prior, free: Array) -> tuple[Array, Array]:
    """A value in the prior's support, and the log-Jacobian of each element."""
    if prior.dist == "Dirichlet":
        logits = xp.concatenate([free, np.zeros(1)])
        log_shares = logits - xp.log(xp.sum(xp.exp(logits), -1))
        return xp.exp(log_shares), log_shares
    lower, upper = prior.support
    if math.isinf(lower) and math.isinf(upper):
        return free, 0.0
    if math.isinf(upper):
        return lower + xp.exp(free), free
    if math.isinf(lower):
        return upper - xp.exp(free), free
    log_share = -xp.softplus(-free)
    return lower + (upper - lower) * xp.exp(log_share), 2 * log_share - free


def unconstrain(prior: Prior, value: np.ndarray) -> np.ndarray:
    """The inverse of `constrain`, for a starting value; one outside the support is moved inside."""
    if prior.dist == "Dirichlet":
        return np.log(value[..., :-1] / value[..., -1:])
    lower, upper = prior.support
    if math.isinf(lower) and math.isinf(upper):
        return value
    if math.isinf(lower) or math.isinf(upper):
        distance = value - lower if math.isinf(upper) else upper - value
        return np.log(np.where(distance > 0, distance, 0.1 * np.abs(distance) + 1e-6))
    return logit(np.clip((value - lower) / (upper - lower), 0.02, 0.98))


def inside(prior: Prior, value: np.ndarray) -> np.ndarray:
    """The value, moved into the prior's support if it lies outside."""
    lower, upper = prior.support
    return np.where((lower < value) & (value < upper), value, constrain(NUMPY, prior, unconstrain(prior, value))[0])


def log_density(xp: Arrays, prior: Prior, x: Array, given: Mapping[str, Array] | None = None) -> Array:
    """Up to a constant. A nested prior needs its parameters `given`."""
    given = dict(prior.parameters) if given is None else given
    kernel = _log_kernel(xp, prior.dist, x, given)
    return kernel + _log_normaliser(xp, prior.dist, given) if prior.nested else kernel


def whole_log_density(prior: Prior, x: np.ndarray, given: Mapping[str, Array]) -> np.ndarray:
    """With its constant; a Dirichlet's is spread over the shares."""
    if prior.dist == "Beta":
        # A draw far out on the unconstrained scale rounds to the bound.
        x = np.clip(x, 1e-300, 1 - 1e-16)
    if prior.dist == "Dirichlet":
        constant = NUMPY.gammaln(given["a"] * x.shape[-1]) / x.shape[-1] - NUMPY.gammaln(given["a"])
    else:
        constant = _log_normaliser(NUMPY, prior.dist, given)
    return _log_kernel(NUMPY, prior.dist, x, given) + constant + np.zeros(x.shape)


def draw(prior: Prior, given: Mapping[str, Array], rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    match prior.dist:
        case "Normal" | "LogNormal" | "HalfNormal":
            x = given.get("mu", 0.0) + given["sigma"] * rng.standard_normal(shape)
        case "StudentT" | "HalfStudentT":
            x = given.get("mu", 0.0) + given["sigma"] * rng.standard_t(given["nu"], shape)
        case "Cauchy" | "HalfCauchy":
            x = given.get("alpha", 0.0) + given["beta"] * rng.standard_cauchy(shape)
        case "TruncatedNormal":
            from scipy.stats import truncnorm

            x = truncnorm.rvs(*_standard_bounds(given), given["mu"], given["sigma"], shape, random_state=rng)
        case "Laplace":
            x = rng.laplace(given["mu"], given["b"], shape)
        case "Exponential":
            x = rng.standard_exponential(shape) / given["lam"]
        case "Gamma":
            x = rng.standard_gamma(given["alpha"], shape) / given["beta"]
        case "InverseGamma":
            x = given["beta"] / rng.standard_gamma(given["alpha"], shape)
        case "Beta":
            x = rng.beta(given["alpha"], given["beta"], shape)
        case "Dirichlet":
            x = rng.dirichlet(np.full(shape[-1], given["a"]), shape[:-1])
        case _:
            x = rng.uniform(*prior.support, shape)
    return np.exp(x) if prior.dist == "LogNormal" else np.abs(x) if prior.support[0] == 0 else x


def _log_kernel(xp: Arrays, dist: str, x: Array, given: Mapping[str, Array]) -> Array:
    match dist:
        case "Normal" | "TruncatedNormal" | "HalfNormal":
            return -0.5 * _square((x - given.get("mu", 0.0)) / given["sigma"])
        case "StudentT" | "HalfStudentT":
            score = (x - given.get("mu", 0.0)) / given["sigma"]
            return -(given["nu"] + 1) / 2 * xp.log(1 + _square(score) / given["nu"])
        case "Cauchy" | "HalfCauchy":
            return -xp.log(1 + _square((x - given.get("alpha", 0.0)) / given["beta"]))
        case "Laplace":
            return -xp.sqrt(_square((x - given["mu"]) / given["b"]) + 1e-24)
        case "Exponential":
            return -given["lam"] * x
        case "LogNormal":
            log = xp.log(x)
            return -log - 0.5 * _square((log - given["mu"]) / given["sigma"])
        case "Gamma":
            return (given["alpha"] - 1) * xp.log(x) - given["beta"] * x
        case "InverseGamma":
            return -(given["alpha"] + 1) * xp.log(x) - given["beta"] / x
        case "Beta":
            return (given["alpha"] - 1) * xp.log(x) + (given["beta"] - 1) * xp.log(1 - x)
        case "Dirichlet":
            return (given["a"] - 1) * xp.log(x)
    assert dist == "Uniform"
    return 0.0


def _log_normaliser(xp: Arrays, dist: str, given: Mapping[str, Array]) -> Array:
    halved = math.log(2) * dist.startswith("Half")
    match dist:
        case "Normal" | "HalfNormal" | "LogNormal":
            return halved - 0.5 * math.log(2 * math.pi) - xp.log(given["sigma"])
        case "TruncatedNormal":
            low, high = _standard_bounds(given)
            below, above = log_ndtr((-high, -low) if low > 0 else (low, high))
            return -0.5 * math.log(2 * math.pi * given["sigma"] ** 2) - above - math.log1p(-math.exp(below - above))
        case "StudentT" | "HalfStudentT":
            nu = given["nu"]
            ratio = xp.gammaln((nu + 1) / 2) - xp.gammaln(nu / 2)
            return halved + ratio - 0.5 * xp.log(math.pi * nu) - xp.log(given["sigma"])
        case "Cauchy" | "HalfCauchy":
            return halved - xp.log(math.pi * given["beta"])
        case "Laplace":
            return -xp.log(2 * given["b"])
        case "Exponential":
            return xp.log(given["lam"])
        case "Gamma" | "InverseGamma":
            return given["alpha"] * xp.log(given["beta"]) - xp.gammaln(given["alpha"])
        case "Beta":
            return xp.gammaln(given["alpha"] + given["beta"]) - xp.gammaln(given["alpha"]) - xp.gammaln(given["beta"])
    assert dist == "Uniform"
    return -math.log(given["upper"] - given["lower"])


def _standard_bounds(given: Mapping[str, float]) -> tuple[float, float]:
    return (given["lower"] - given["mu"]) / given["sigma"], (given["upper"] - given["mu"]) / given["sigma"]


def innovations(prior: Prior | None, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Draws of a standard normal or, under a StudentT prior, of a standard t."""
    return rng.standard_t(prior["nu"], shape) if prior and prior.dist == "StudentT" else rng.standard_normal(shape)


def typical(prior: Prior) -> float:
    """The value at the mode of the unconstrained variable, roughly."""
    if prior.fixed:
        return float(np.mean(prior["value"]))
    given = dict(prior.parameters) | {key: typical(inner) for key, inner in prior.nested.items()}
    free = np.linspace(-12, 12, 2401)
    value, log_slope = constrain(NUMPY, prior, free)
    return float(value[np.argmax(log_density(NUMPY, prior, value, given) + log_slope + 0 * free)])


def _square(x: Array) -> Array:
    return x * x
