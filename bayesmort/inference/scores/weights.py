"""Stacking weights: the mixture of predictive distributions with the best log score."""

import numpy as np
from scipy.optimize import minimize

from bayesmort._errors import BayesmortError


def stacking_weights(log_density: np.ndarray) -> np.ndarray:
    """The weights on the simplex that maximise the mixture's mean log density, from an array (cell, model)."""
    best = log_density.max(axis=1, keepdims=True)
    # A cell that every model calls impossible favours none. Scaling by the best keeps sharp misses from underflowing.
    possible = np.isfinite(best[:, 0])
    if not possible.any():
        raise BayesmortError("No cell has a finite log score under any model, so there is nothing to weight them by.")
    density = np.maximum(np.exp(log_density[possible] - best[possible]), 1e-100)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        # With the sum as a penalty the optimum lies on the simplex by itself, and only bounds are needed.
        mixture = density @ weights
        return weights.sum() - np.log(mixture).mean(), 1 - (density / mixture[:, None]).mean(axis=0)

    start, options = np.full(density.shape[1], 1 / density.shape[1]), {"ftol": 1e-15, "maxiter": 2000}
    # L-BFGS-B can stall beside a bound.
    found = minimize(loss, start, jac=True, bounds=[(1e-12, None)] * len(start), method="SLSQP", options=options).x
    weights = np.where(found > 1e-9, found, 0.0)
    return weights / weights.sum()
