"""A layer's coefficients given its hyperparameters, where the likelihood is Gaussian.

Populations meet only in the levels that they share, so each is eliminated by itself, at a cost in proportion to them.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import blas, lapack

from bayesmort.inference.ratios.terms import Hyperparameters, Layer

# Their loadings, the coefficients that they have, and their place among all that are shared.
type SharedLevels = tuple[np.ndarray, np.ndarray, slice]
# Standard normals of a shape whose last axis is that of the draws.
type Normals = Callable[[tuple[int, ...]], np.ndarray]


class CoefficientPrior:
    """Of each of the layer's `covariances`: the `rows` that vary, and there its root, and its inverse's upper half."""

    def __init__(self, layer: Layer, values: Hyperparameters) -> None:
        self.layer, covariances = layer, layer.covariances(values)
        self.rows = [np.flatnonzero(own.diagonal()) for own in covariances]
        self.roots = [_root(own[np.ix_(rows, rows)]) for own, rows in zip(covariances, self.rows, strict=True)]
        self.inverses = [lapack.dpotri(root, lower=True)[0].T if root.size else root for root in self.roots]


class Conditional:
    """For the log-likelihood b'x - x'Hx / 2, with H the layer's `precisions` and b the `information`.

    Information and coefficients are (population, sex, draw, coefficient) outside, and within (population, contrast by
    coefficient, draw). Roots are lower Cholesky factors.
    """

    def __init__(self, given: CoefficientPrior, precisions: np.ndarray) -> None:
        layer, used, roots, priors = given.layer, given.rows, given.roots, given.inverses
        self._contrasts, self._precisions = layer.contrasts, precisions
        self._own = slice(None) if used[0].size == precisions.shape[1] else used[0]
        self._own_roots = [_root(precision[self._own][:, self._own] + priors[0]) for precision in precisions]

        counts = [loadings.shape[1] for loadings in layer.loadings]
        edges = np.cumsum([0, *(count * rows.size for count, rows in zip(counts, used[1:], strict=True))])
        self._shared = list(zip(layer.loadings, used[1:], map(slice, edges, edges[1:]), strict=True))
        self._seen, prior = np.zeros((2, edges[-1], edges[-1]))
        for (loadings, _, place), own in zip(self._shared, priors[1:], strict=True):
            prior[place, place] = np.kron(np.eye(loadings.shape[1]), own)
        for (loadings, rows, place), (others, columns, across) in self._pairs():
            each = others[:, None, :, None] * self._left[:, rows[:, None], columns][:, :, None]
            self._seen[place, across] = sums = np.tensordot(loadings, each, (0, 0)).reshape(prior[place, across].shape)
            self._seen[across, place] = sums.T
        self._shared_root = _root(self._seen + prior)
        logs = [np.log(root.diagonal()).sum() for root in (*roots, self._shared_root, *self._own_roots)]
        self._log_determinant = np.dot([len(precisions), *counts], logs[: len(roots)]) + sum(logs[len(roots) :])

    def log_evidence(self, information: np.ndarray) -> float:
        """The log marginal likelihood, for the information of one draw."""
        own, shared = self._whitened(information)
        return float((np.sum(np.square(own)) + np.sum(shared**2)) / 2 - self._log_determinant)

    def gradient(self, information: np.ndarray) -> list[np.ndarray]:
        """Of `log_evidence`, in each of the layer's `covariances`."""
        residual = self._turned(information) - self._precisions @ self._turned(self.mean(information))
        found = [residual[..., 0].T @ residual[..., 0] - self._left.sum(axis=0)]
        shared_sd = _divided(self._shared_root, np.eye(len(self._seen))).T
        # The covariance of what the shared coefficients give each population.
        covariance, spread = shared_sd @ shared_sd.T, np.zeros_like(self._left)
        for (loadings, rows, place), (others, columns, across) in self._pairs():
            block = covariance[place, across].reshape(loadings.shape[1], rows.size, others.shape[1], columns.size)
            part = (others[:, None, None] @ np.tensordot(loadings, block, 1))[:, :, 0]
            spread[:, rows[:, None], columns] += part if place == across else 2 * part
        explained = np.tensordot(self._left, spread @ self._left, ((0, 1), (0, 1)))
        found[0] += (explained + explained.T) / 2
        gathered, explained = self._gathered(residual), self._seen @ shared_sd
        shared = gathered @ gathered.T - self._seen + explained @ explained.T
        for loadings, rows, place in self._shared:
            found.append(np.zeros_like(found[0]))
            by_level = shared[place, place].reshape(2 * (loadings.shape[1], rows.size))
            found[-1][np.ix_(rows, rows)] = np.einsum("lilj->ij", by_level)
        return [own / 2 for own in found]

    def mean(self, information: np.ndarray) -> np.ndarray:
        """The populations' coefficients, for each draw of the information."""
        return self.draw(information, None)[: len(information)]

    def draw(self, information: np.ndarray, normals: Normals | None) -> np.ndarray:
        """The populations' coefficients, and after them those of each level of the layer's `loadings`."""

        def coloured(root: np.ndarray, white: np.ndarray) -> np.ndarray:
            return _divided(root, white + normals(white.shape) if normals else white, transposed=True)

        (own, shared), (populations, sexes, draws, size) = self._whitened(information), information.shape
        shared = coloured(self._shared_root, shared)
        edges = np.cumsum([populations, *(loadings.shape[1] for loadings, _, _ in self._shared)])
        found = np.zeros((edges[-1], sexes * size, draws))
        for (loadings, rows, place), start, stop in zip(self._shared, edges, edges[1:], strict=False):
            found[start:stop, rows] = levels = shared[place].reshape(stop - start, rows.size, draws)
            found[:populations, rows] += np.tensordot(loadings, levels, 1)
        for number, (one, white, root) in enumerate(zip(found, own, self._own_roots, strict=False)):
            one[self._own] += coloured(root, white - self._explained[number] @ one if self._shared else white)
        return (self._contrasts.T @ found.reshape(len(found), sexes, -1)).reshape(-1, sexes, size, draws).mT

    @cached_property
    def _explained(self) -> list[np.ndarray]:
        """A root of what the own effects explain of each population's precision."""
        return [_divided(root, own[self._own]) for root, own in zip(self._own_roots, self._precisions, strict=True)]

    @cached_property
    def _left(self) -> np.ndarray:
        """Each population's precision, once its own effects are integrated out."""
        return np.array([own - root.T @ root for own, root in zip(self._precisions, self._explained, strict=True)])

    def _pairs(self) -> Iterator[tuple[SharedLevels, SharedLevels]]:
        """Each pair once. The one with more levels comes first, which keeps what is made for each population small."""
        return combinations_with_replacement(sorted(self._shared, key=lambda one: -one[0].shape[1]), 2)

    def _turned(self, values: np.ndarray) -> np.ndarray:
        return (self._contrasts @ values.mT.reshape(*values.shape[:2], -1)).reshape(len(values), -1, values.shape[2])

    def _whitened(self, information: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The information on the own effects and, with those integrated out, on the shared ones."""
        passed = self._turned(information)
        own = [_divided(root, rest[self._own]) for root, rest in zip(self._own_roots, passed, strict=True)]
        for number in range(len(own) if self._shared else 0):
            passed[number] -= self._explained[number].T @ own[number]
        return own, _divided(self._shared_root, self._gathered(passed))

    def _gathered(self, information: np.ndarray) -> np.ndarray:
        """(shared coefficient, draw), summed over the populations."""
        found = np.empty((len(self._seen), information.shape[2]))
        for loadings, rows, place in self._shared:
            found[place] = np.tensordot(loadings, information, (0, 0))[:, rows].reshape(found[place].shape)
        return found


def _root(matrix: np.ndarray) -> np.ndarray:
    """From its upper triangle."""
    root, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        raise np.linalg.LinAlgError("not positive definite")
    return root


def _divided(root: np.ndarray, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
    """The inverse of the root, or of its transpose, times the columns. BLAS is quickest from the right."""
    return blas.dtrsm(1, root, columns.T, side=1, lower=1, trans_a=not transposed).T if columns.size else columns
