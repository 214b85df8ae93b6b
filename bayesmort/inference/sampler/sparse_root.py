"""A sparse stand-in for the root of a large posterior's covariance.

A few effects at a time are regressed on those later ones that best predict them, and what is left is whitened: this is
Vecchia's approximation, with the predictors chosen greedily. A trend's coefficient needs only its neighbours and some
cohorts, so the cost grows about in proportion to the years. Any such root is an exact change of variables, and a poor
one can only slow NUTS.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from bayesmort import _threads
from bayesmort._arrow import ArrowFactor
from bayesmort.backends.arrays import Array, Arrays, rounded

_ROWS, _PREDICTORS_AT_ONCE = 24, 8
# The variance that the predictors left out may add to a whitened effect.
_TOLERANCE = 0.003
# A dense root with fewer numbers is quick enough, and a sparse one must have at most this share of them.
_FEW_NUMBERS, _WORTHWHILE_SHARE = 50_000, 0.6


class _NotSparseError(Exception):
    pass


class Substitution(NamedTuple):
    """Replaces the first of some elements of a vector, one for each row of the matrix, by matrix @ sources."""

    sources: np.ndarray
    matrix: np.ndarray


class SparseRoot:
    """Steps that turn whitened effects into effects."""

    def __init__(self, steps: list[Substitution]) -> None:
        self.steps, self.triangles = steps, [matrix[:, : len(matrix)] for _, matrix in steps]

    def __call__(self, xp: Arrays, white: Array) -> Array:
        effects = xp.concatenate([white[..., None, :]])  # a copy
        for sources, matrix in self.steps:
            effects[..., sources[: len(matrix)]] = xp.transform(matrix[None], effects[..., sources])
        return effects[..., 0, :]

    def whitened(self, effects: np.ndarray) -> np.ndarray:
        """The rows that it turns into these."""
        white = np.empty_like(effects)
        for sources, matrix in self.steps:
            own, (triangle, slopes) = sources[: len(matrix)], np.hsplit(matrix.astype(float), [len(matrix)])
            rest = effects[:, own] - effects[:, sources[len(own) :]] @ slopes.T
            white[:, own] = solve_triangular(triangle, rest.T, check_finite=False).T
        return white


def sparse_root(factor: ArrowFactor) -> SparseRoot | None:
    """None where the dense root serves as well."""
    count, local, shared = factor.response.shape
    numbers = count * local * (local / 2 + shared) + shared**2 / 2
    if numbers < _FEW_NUMBERS:
        return None
    shared_places = count * local + np.arange(shared)

    def of_block(block: int) -> list[Substitution]:
        root = np.zeros((local + shared,) * 2)
        root[:local, :local], root[local:, local:] = factor.roots[block], factor.shared_root
        root[:local, local:] = factor.response[block] @ factor.shared_root
        places = np.concatenate([block * local + np.arange(local), shared_places])
        return _steps(root, places, local, _WORTHWHILE_SHARE * numbers / count)

    try:
        steps = _steps(factor.shared_root, shared_places, shared, _WORTHWHILE_SHARE * numbers)
        steps += [step for block in _threads.each(of_block, range(count)) for step in block]
    except (_NotSparseError, np.linalg.LinAlgError):
        return None
    # Rounding can spoil the regressions where effects are nearly collinear.
    root, white = SparseRoot(steps), np.random.default_rng(0).standard_normal((8, count * local + shared))
    return root if np.mean((root.whitened(factor.colour(white)) - white) ** 2) < 2 * _TOLERANCE else None


def _steps(root: np.ndarray, places: np.ndarray, rows: int, most_numbers: float) -> list[Substitution]:
    """For the first `rows` of an upper triangular root, the last first. Its effects lie at `places` among all."""
    if not rows:
        return []
    inverse, covariance = lapack.dtrtri(root.T, lower=True)[0].T, lapack.dlauum(root)[0]
    covariance = covariance + np.triu(covariance, 1).T
    steps = []
    for own in reversed(_threads.runs(rows, _ROWS)):
        later = slice(own.stop, None)
        unexplained = np.sum((inverse[own, own] @ root[own, later]) ** 2)
        links = -inverse[own, own] @ covariance[own, later]
        chosen = _predictors(covariance[later, later], links, inverse[own, later], unexplained)
        sources = np.concatenate([np.arange(own.start, own.stop), own.stop + chosen])
        matrix = _regression(covariance[np.ix_(sources, sources)], own.stop - own.start)
        steps.append(Substitution(places[sources], matrix))
        most_numbers -= matrix.size
        if most_numbers < 0:
            raise _NotSparseError
    return steps


def _predictors(covariance: np.ndarray, links: np.ndarray, weights: np.ndarray, unexplained: float) -> np.ndarray:
    """Enough of some variables to predict `weights` times them all, whose covariances with them are `links`."""
    size, taken = len(covariance), 0
    # The Cholesky factor's rows for those chosen so far.
    chosen, explained = np.empty(size, int), np.empty((size, size))
    while unexplained > _TOLERANCE * len(links) and taken < size:
        # Each variable's share of what is still unexplained.
        shares = np.abs(np.einsum("ij,ij->j", links, weights))
        shares[chosen[:taken]] = -1
        more = min(_PREDICTORS_AT_ONCE, size - taken)
        best = np.argpartition(-shares, more - 1)[:more]
        residual = covariance[best] - explained[:taken, best].T @ explained[:taken]
        whitening = lapack.dtrtri(np.linalg.cholesky(residual[:, best]), lower=True)[0]
        rows, gained = whitening @ residual, links[:, best] @ whitening.T
        links, unexplained = links - gained @ rows, unexplained - np.sum(gained**2)
        chosen[taken : taken + more], explained[taken : taken + more] = best, rows
        taken += more
    return np.sort(chosen[:taken])


def _regression(covariance: np.ndarray, own: int) -> np.ndarray:
    """The first variables, from their whitened residuals and from the others."""
    root = np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
    slopes = solve_triangular(root[own:, own:], root[:own, own:].T, trans="T", check_finite=False).T
    return rounded(np.hstack([root[:own, :own], slopes]))
