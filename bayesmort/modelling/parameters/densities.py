"""Log densities and draws of the replaceable priors, and their maps from the real line."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import log_ndtr, logit

from bayesmort.backends.arrays import NUMPY, Array, Arrays, Operand
from bayesmort.modelling.parameters.priors import LOCATION_SCALE, Prior


def constrain(xp: Arrays, prior: Prior, free: Array) -> tuple[Array, Operand]:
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


def log_density(xp: Arrays, prior: Prior, x: Array, given: Mapping[str, Operand] | None = None) -> Operand:
    """Up to a constant. A nested prior needs its parameters `given`."""
    kernel, normaliser = _log_parts(xp, prior, x, dict(prior.parameters) if given is None else given)
    return kernel + normaliser if prior.nested else kernel


def whole_log_density(prior: Prior, x: np.ndarray, given: Mapping[str, Operand]) -> np.ndarray:
    """With its constant; a Dirichlet's is spread over the shares."""
    # A draw far out on the unconstrained scale rounds to the bound.
    x = np.clip(x, 1e-300, 1 - 1e-16) if prior.dist == "Beta" else x
    return np.add(*_log_parts(NUMPY, prior, x, given)) + np.zeros(x.shape)


def draw(prior: Prior, given: Mapping[str, Operand], rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    match prior.dist:
        case "Normal" | "LogNormal" | "HalfNormal":
            x = given.get("mu", 0.0) + given["sigma"] * rng.standard_normal(shape)
        case "StudentT" | "HalfStudentT":
            x = given.get("mu", 0.0) + given["sigma"] * rng.standard_t(given["nu"], shape)
        case "Cauchy" | "HalfCauchy":
            x = given.get("alpha", 0.0) + given["beta"] * rng.standard_cauchy(shape)
        case "TruncatedNormal":
            from scipy.stats import truncnorm

            x = truncnorm.rvs(*_standard_bounds(prior), given["mu"], given["sigma"], shape, random_state=rng)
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


def _log_parts(xp: Arrays, prior: Prior, x: Array, given: Mapping[str, Operand]) -> tuple[Operand, Operand]:
    """The part of the log density that holds x, and the rest."""
    # A half distribution is a whole one about zero, doubled.
    dist, halved = prior.dist.removeprefix("Half"), math.log(2) * prior.dist.startswith("Half")
    if dist in LOCATION_SCALE:
        (location, spread), seen = LOCATION_SCALE[dist], xp.log(x) if dist == "LogNormal" else x
        score = (seen - given.get(location, 0.0)) / given[spread]
        kernel, constant = _standard_parts(xp, prior, score * score, given.get("nu", 1.0))
        return kernel - seen if dist == "LogNormal" else kernel, halved + constant - xp.log(given[spread])
    if dist == "Uniform":
        return 0.0, -math.log(prior["upper"] - prior["lower"])
    if dist == "Exponential":
        return -given["lam"] * x, xp.log(given["lam"])
    if dist == "Dirichlet":
        a, count = prior["a"], x.shape[-1]
        return (a - 1) * xp.log(x), math.lgamma(a * count) / count - math.lgamma(a)
    alpha, beta = given["alpha"], given["beta"]
    if dist == "Beta":
        constant = xp.gammaln(alpha + beta) - xp.gammaln(alpha) - xp.gammaln(beta)
        return (alpha - 1) * xp.log(x) + (beta - 1) * xp.log(1 - x), constant
    kernel = (alpha - 1) * xp.log(x) - beta * x if dist == "Gamma" else -(alpha + 1) * xp.log(x) - beta / x
    return kernel, alpha * xp.log(beta) - xp.gammaln(alpha)


def _standard_parts(xp: Arrays, prior: Prior, square: Array, nu: Operand) -> tuple[Array, Operand]:
    """The same of a standard score, from its square. A Cauchy is a Student's t with one degree of freedom."""
    if prior.dist == "Laplace":
        return -xp.sqrt(square + 1e-24), -math.log(2)
    if prior.dist.endswith(("StudentT", "Cauchy")):
        constant = xp.gammaln((nu + 1) / 2) - xp.gammaln(nu / 2) - 0.5 * xp.log(math.pi * nu)
        return -(nu + 1) / 2 * xp.log(1 + square / nu), constant
    if prior.dist != "TruncatedNormal":
        return -0.5 * square, -0.5 * math.log(2 * math.pi)
    low, high = _standard_bounds(prior)
    below, above = log_ndtr((-high, -low) if low > 0 else (low, high))
    return -0.5 * square, -0.5 * math.log(2 * math.pi) - above - math.log1p(-math.exp(below - above))


def _standard_bounds(prior: Prior) -> list[float]:
    return [(bound - prior["mu"]) / prior["sigma"] for bound in prior.support]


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
