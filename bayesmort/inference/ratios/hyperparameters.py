"""The posterior of a layer's hyperparameters, by adaptive importance sampling with the coefficients integrated out.

It works in normal scores, in which every prior is the standard normal.
"""

from functools import lru_cache

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, ndtri, softmax

from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.ratios.elimination import CoefficientPrior, Conditional
from bayesmort.inference.ratios.terms import Layer
from bayesmort.modelling.parameters import densities
from bayesmort.modelling.parameters.priors import Prior

_MOST_ROUNDS, _DEGREES, _STEP, _WIDE_STEP = 10, 15, 1e-4, 0.35


def values_at(layer: Layer, scores: np.ndarray) -> dict[str, np.ndarray]:
    """Every hyperparameter, from the scores (..., name) of those that are not fixed."""
    free = dict(zip(layer.free, scores.T, strict=True))
    return {
        name: np.interp(free[name], *_quantiles(prior)) if name in free else np.full(scores.shape[:-1], prior["value"])
        for name, prior in layer.priors.items()
    }


class Marginal:
    """The scores' posterior, where the coefficients have these `precisions` and this `information`."""

    def __init__(self, layer: Layer, precisions: np.ndarray, information: np.ndarray) -> None:
        self._layer, self._precisions, self._information = layer, precisions, information

    def log_density(self, scores: np.ndarray) -> float:
        return self._given(scores).log_evidence(self._information) - scores @ scores / 2

    def loss_and_gradient(self, scores: np.ndarray) -> tuple[float, np.ndarray]:
        given = self._given(scores)
        slopes, points = given.gradient(self._information), scores + _STEP * np.eye(scores.size + 1, scores.size)
        along = np.array(
            [sum(map(np.vdot, slopes, self._layer.covariances(values_at(self._layer, x)))) for x in points]
        )
        return scores @ scores / 2 - given.log_evidence(self._information), scores - (along[:-1] - along[-1]) / _STEP

    def mode(self, start: np.ndarray) -> np.ndarray:
        # SciPy's tolerance is relative to the loss, whose size means nothing.
        bounds, options = [(-6, 6)] * start.size, {"gtol": 0.2, "ftol": 0.005 / (1 + abs(self.log_density(start)))}
        return minimize(self.loss_and_gradient, start, jac=True, bounds=bounds, options=options).x

    def sample(self, mode: np.ndarray, count: int, rng: np.random.Generator, repeats: int) -> tuple[np.ndarray, float]:
        """`count` x `repeats` equally weighted points, and the effective size of the sample that they were taken from.

        Each round's proposal is fitted to the rounds before, and gives antithetic pairs. All count as one mixture.
        """
        mean, covariance = self._moments_near(mode)
        proposals, points, logs = [], np.empty((0, mode.size)), np.empty(0)
        for _ in range(_MOST_ROUNDS):
            proposals.append((mean, covariance))
            scales = np.sqrt(rng.chisquare(_DEGREES, (count, 1)) / _DEGREES)
            # Cholesky's root, so that like posteriors turn one seed into like points.
            half = mean + rng.standard_normal((count, mean.size)) @ np.linalg.cholesky(covariance).T / scales
            new = np.vstack([half, 2 * mean - half])
            points, logs = np.vstack([points, new]), np.append(logs, [self.log_density(x) for x in new])
            weights = softmax(logs - logsumexp([_log_student(points, *proposal) for proposal in proposals], axis=0))
            effective = float(1 / (weights @ weights))
            if effective >= count:
                break
            # A few heavy points say little of the shape, so the last proposal keeps a share.
            trust = effective / (effective + 2 * mode.size)
            mean = mean + trust * (weights @ points - mean)
            covariance = (1 - trust) * covariance + trust * ((points - mean).T * weights) @ (points - mean)
        order = np.argsort(points[:, 0])
        count *= repeats
        chosen = np.searchsorted(np.cumsum(weights[order])[:-1], (np.arange(count) + rng.random()) / count)
        return points[order[chosen]], effective

    def _given(self, scores: np.ndarray) -> Conditional:
        return Conditional(CoefficientPrior(self._layer, values_at(self._layer, scores)), self._precisions)

    def _moments_near(self, mode: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mode moved for skewness, and the inverse curvature, which is held no wider than the prior by much."""
        steps, here = _WIDE_STEP * np.eye(mode.size), self.loss_and_gradient(mode)[1]
        up, down = (np.array([self.loss_and_gradient(mode + sign * one)[1] for one in steps]) for sign in (1, -1))
        curvature = (up - down + (up - down).T) / (4 * _WIDE_STEP)
        sizes, axes = np.linalg.eigh(curvature)
        covariance = (axes / np.maximum(sizes, 0.8)) @ axes.T
        mean_slope = here + 1 / np.maximum(curvature.diagonal(), 0.8) @ (up + down - 2 * here) / (2 * _WIDE_STEP**2)
        return mode - covariance @ mean_slope, covariance


def _log_student(points: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The multivariate t's log density, but for a constant. `scipy.stats` is slow to import."""
    squares = np.sum((points - mean) @ np.linalg.inv(shape) * (points - mean), axis=1)
    return -((_DEGREES + mean.size) * np.log1p(squares / _DEGREES) + np.linalg.slogdet(shape)[1]) / 2


@lru_cache(maxsize=100)
def _quantiles(prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores and the values that have them, by quadrature of the density."""
    values, log_slope = densities.constrain(NUMPY, prior, np.linspace(-35, 25, 30_001))
    mass = softmax(densities.log_density(NUMPY, prior, values) + log_slope)
    scores = ndtri(np.cumsum(mass) - mass / 2)
    return scores[np.abs(scores) < 7], values[np.abs(scores) < 7]
