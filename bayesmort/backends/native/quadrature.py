"""A few weighted counts that stand for all of a series' counts, in a sum that depends on nothing else of each cell.

The summand must vanish at zero, and have no singularity but at negative counts, as log-gamma of a count plus a positive
number does. Its polynomial in the log of the count is then good to rounding over each short range, and the sum of a
polynomial needs only as many points as it has coefficients.
"""

import numpy as np
from numpy.polynomial import chebyshev

_NODES, _LOG_RANGE = 20, 2.0


def weighted_counts(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stand-ins for each row of counts, and their weights: the counts themselves, unless that is more."""
    row, cell = np.nonzero(counts)
    whole, part = np.divmod(np.log(counts[row, cell]) / _LOG_RANGE, 1)
    ranges, within = np.unique(whole, return_inverse=True)
    if not np.isfinite(ranges).all() or len(ranges) * _NODES >= counts.shape[1]:
        return counts, np.ones(counts.shape)
    groups = len(counts) * len(ranges)
    moments = [np.bincount(row * len(ranges) + within, term, groups) for term in _polynomials(2 * part - 1)]
    nodes = chebyshev.chebpts1(_NODES)
    weights = np.linalg.solve(_polynomials(nodes), moments).T.reshape(len(counts), len(ranges) * _NODES)
    places = np.exp(_LOG_RANGE * (ranges[:, None] + (nodes + 1) / 2)).ravel()
    return np.broadcast_to(places, weights.shape), weights


def _polynomials(x: np.ndarray) -> np.ndarray:
    return chebyshev.chebvander(x, _NODES - 1).T
