"""Smooth patterns over a map, from which areas share a border."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import eigsh

# Finer patterns are left to the areas' independent terms.
_PATTERNS, _LARGEST_DENSE = 60, 200


def spatial_basis(pairs: np.ndarray, areas: int) -> np.ndarray:
    """(area, pattern): the smoothest part of an intrinsic autoregression, scaled to a typical variance of one.

    `pairs` are positions (pair, 2). Each connected part of the map is scaled by itself, and an island is independent.
    """
    borders = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (areas, areas))
    borders, found = borders + borders.T, []
    part_of = connected_components(borders)[1]
    for part in np.argsort(-np.bincount(part_of), kind="stable")[:_PATTERNS]:
        members = np.flatnonzero(part_of == part)
        count = min(members.size - 1, -(-_PATTERNS * members.size // areas))
        own = _patterns(laplacian(borders[members][:, members]).tocsc(), count) if count else np.ones((1, 1))
        found.append(np.zeros((areas, own.shape[1])))
        found[-1][members] = own
    return np.hstack(found)


def _patterns(precision: sparse.csc_array, count: int) -> np.ndarray:
    if (size := precision.shape[0]) <= _LARGEST_DENSE:
        sizes, patterns = np.linalg.eigh(precision.toarray())
    else:
        sizes, patterns = eigsh(precision, count + 1, sigma=-1e-3, v0=np.cos(np.arange(size)))
    # The first is constant.
    kept = np.argsort(sizes)[1 : count + 1]
    patterns = patterns[:, kept] / np.sqrt(sizes[kept])
    return patterns / np.sqrt(np.median(np.sum(patterns**2, axis=1)))
