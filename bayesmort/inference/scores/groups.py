"""Leaving whole groups of cells out of a Gaussian posterior (Liu and Rue, 2022), and errors that move together.

Importance sampling fails for a group that alone decides some parameter, as a year decides its period effect. In a
Gaussian approximation the group's information can simply be subtracted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


class LeftOut(NamedTuple):
    """For each cell of a group, given the other groups, in units of the cell's own noise."""

    residual: np.ndarray
    # Of the predictor, without the noise.
    variance: np.ndarray
    # The log density of all the cells in its block, less that which they have at the posterior's mode.
    log_ratio: np.ndarray


def left_out(residual: np.ndarray, local: np.ndarray, shared: np.ndarray, block: np.ndarray) -> LeftOut:
    """From one group's residuals at the mode, and how its cells move with the whitened effects (cell, effect).

    The `local` effects are those of each cell's own `block`. The `shared` ones are eliminated last, so the cost is
    linear in the number of blocks.
    """
    blocks = [np.flatnonzero(block == label) for label in np.unique(block)]
    inverses = [np.linalg.inv(np.eye(len(cells)) - local[cells] @ local[cells].T) for cells in blocks]
    solved, error = np.empty_like(shared), np.empty_like(residual)
    for cells, inverse in zip(blocks, inverses, strict=True):
        solved[cells], error[cells] = inverse @ shared[cells], inverse @ residual[cells]
    response = np.linalg.solve(np.eye(shared.shape[1]) - shared.T @ solved, solved.T)
    error += response.T @ (solved.T @ residual)

    variance, log_ratio = np.empty((2, len(residual)))
    for cells, inverse in zip(blocks, inverses, strict=True):
        covariance = inverse + solved[cells] @ response[:, cells]
        root = np.linalg.cholesky(covariance)
        white = np.linalg.solve(root, error[cells])
        variance[cells] = np.maximum(np.diag(covariance) - 1, 1e-12)
        log_ratio[cells] = (residual[cells] @ residual[cells] - white @ white) / 2 - np.log(np.diag(root)).sum()
    return LeftOut(error, variance, log_ratio)


def log_predictive(
    log_mass: Callable[[np.ndarray], np.ndarray],
    mean: np.ndarray,
    variance: np.ndarray,
    peak: np.ndarray,
    information: np.ndarray,
) -> np.ndarray:
    """The log of each cell's mass, averaged over a Gaussian predictor.

    The mass can be far narrower than the Gaussian, so the quadrature's nodes lie where their product does, which the
    mass's `peak` and `information` tell.
    """
    precision = 1 / variance + information
    centre = (mean / variance + peak * information) / precision
    terms = []
    for node, weight in zip(_NODES, _NODE_WEIGHTS / _NODE_WEIGHTS.sum(), strict=True):
        at = centre + node / np.sqrt(precision)
        terms.append(np.log(weight) + log_mass(at) + (node**2 - (at - mean) ** 2 / variance) / 2)
    return logsumexp(terms, axis=0) - np.log(variance * precision) / 2


def standard_error(values: np.ndarray, cells: pd.DataFrame) -> float:
    """Of a sum over these cells. Errors move together over ages and series, and over neighbouring years or cohorts.

    It is the largest that comes of clustering by year or cohort, by runs of those, or by origin.
    """
    distinct, group = np.unique(cells["cohort" if "cohort" in cells else "year"], return_inverse=True)
    # There are about as many runs as a run has labels, as in batch means.
    run = group * max(2, int(np.sqrt(len(distinct)))) // len(distinct)
    centred = pd.Series(values - values.mean())
    totals = [centred.groupby(labels).sum() for labels in (group, run, *cells.filter(["origin"]).to_numpy().T)]
    return float(np.sqrt(pd.Series([len(sums) * sums.var() for sums in totals]).max()))
