"""Adaptive importance sampling of a few parameters whose prior is the standard normal."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t

type LogLikelihood = Callable[[np.ndarray], float]

_ROUND, _MOST_ROUNDS, _DEGREES = 200, 10, 8


def mode(log_likelihood: LogLikelihood, start: np.ndarray) -> np.ndarray:
    base = log_likelihood(start)
    found = minimize(
        lambda x: x @ x / 2 - (log_likelihood(x) - base),
        start,
        method="L-BFGS-B",
        bounds=[(-6, 6)] * start.size,
        options={"eps": 1e-4, "gtol": 0.1, "ftol": 1e-5, "maxiter": 30},
    )
    return found.x


def sample(
    log_likelihood: LogLikelihood, centre: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """`count` equally weighted points, and the effective size of the sample that they were taken from.

    Each round's proposal is fitted to the rounds before, and all the proposals are weighted as one mixture.
    """

    def log_density(x: np.ndarray) -> float:
        return log_likelihood(x) - x @ x / 2

    mean, covariance = centre, _covariance_at(log_density, centre)
    proposals, points, densities = [], np.empty((0, centre.size)), np.empty(0)
    for _ in range(_MOST_ROUNDS):
        proposals.append(multivariate_t(mean, covariance, _DEGREES))
        new = proposals[-1].rvs(_ROUND, random_state=rng).reshape(_ROUND, -1)
        points, densities = np.vstack([points, new]), np.append(densities, [log_density(x) for x in new])
        weights = softmax(densities - logsumexp([proposal.logpdf(points) for proposal in proposals], axis=0))
        effective = float(1 / (weights @ weights))
        if effective >= 1.5 * count:
            break
        # A few heavy points say little of the shape, so the last proposal keeps a share.
        trust = effective / (effective + 2 * centre.size)
        mean = mean + trust * (weights @ points - mean)
        covariance = (1 - trust) * covariance + trust * ((points - mean).T * weights) @ (points - mean)
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + rng.random()) / count)
    return points[np.minimum(chosen, len(points) - 1)], effective


def _covariance_at(log_density: LogLikelihood, centre: np.ndarray, step: float = 0.3) -> np.ndarray:
    """The inverse curvature over a wide step, and no wider than the prior by much."""
    steps, here = step * np.eye(centre.size), log_density(centre)
    up, down = (np.array([log_density(centre + sign * one) for one in steps]) for sign in (1, -1))
    curvature = np.diag(2 * here - up - down)
    for i, j in zip(*np.triu_indices(centre.size, 1), strict=True):
        curvature[i, j] = curvature[j, i] = up[i] + up[j] - here - log_density(centre + steps[i] + steps[j])
    sizes, axes = np.linalg.eigh(curvature / step**2)
    return (axes / np.maximum(sizes, 0.8)) @ axes.T
