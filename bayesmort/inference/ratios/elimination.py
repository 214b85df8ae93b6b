"""A layer's coefficients given its hyperparameters, where the likelihood is Gaussian.

Populations meet only in the levels that they share, so each is eliminated by itself, at a cost in proportion to them.
"""

import numpy as np
from scipy.linalg import lapack

from bayesmort._arrow import log_determinant
from bayesmort.inference.ratios.terms import Hyperparameters, Layer


class Conditional:
    """For the log-likelihood b'x - x'Hx / 2, with H the layer's `precisions` and b the `information`.

    Information and coefficients are (population, sex, draw, coefficient) outside, and within (population, draw,
    contrast by coefficient). A root U has U'U equal to a covariance.
    """

    def __init__(self, layer: Layer, values: Hyperparameters, precisions: np.ndarray) -> None:
        self._contrasts, self._precisions, covariances = layer.contrasts, precisions, layer.covariances(values)
        used = [np.flatnonzero(own.diagonal()) for own in covariances]
        priors = [_inverse_root(own[np.ix_(rows, rows)]) for own, rows in zip(covariances, used, strict=True)]
        self._own = slice(None) if used[0].size == precisions.shape[1] else used[0]
        self._own_root = _inverse_root(precisions[:, self._own][..., self._own] + priors[0].T @ priors[0])
        self._gain = self._own_root @ precisions[:, self._own]
        self._left = precisions - self._gain.mT @ self._gain

        edges = np.cumsum([0, *(own.shape[1] * rows.size for own, rows in zip(layer.loadings, used[1:], strict=True))])
        self._shared = list(zip(layer.loadings, used[1:], map(slice, edges, edges[1:]), strict=True))
        self._seen, prior = np.zeros((2, edges[-1], edges[-1]))
        self._log_determinant = log_determinant(self._own_root) + len(precisions) * log_determinant(priors[0])
        for (loadings, rows, place), root in zip(self._shared, priors[1:], strict=True):
            prior[place, place] = np.kron(np.eye(loadings.shape[1]), root.T @ root)
            self._log_determinant += loadings.shape[1] * log_determinant(root)
            for others, columns, other_place in self._shared:
                block = np.tensordot(loadings[:, :, None] * others[:, None], self._left, (0, 0))[:, :, rows][
                    ..., columns
                ]
                self._seen[place, other_place] = block.swapaxes(1, 2).reshape(prior[place, other_place].shape)
        self._shared_root = _inverse_root(self._seen + prior)

    def log_evidence(self, information: np.ndarray) -> float:
        """The log marginal likelihood, for the information of one draw."""
        squares = sum(float(np.sum(part**2)) for part in self._whitened(information))
        return squares / 2 + self._log_determinant + log_determinant(self._shared_root)

    def gradient(self, information: np.ndarray) -> list[np.ndarray]:
        """Of `log_evidence`, in each of the layer's `covariances`."""
        residual = self._turned(information) - self._turned(self.draw(information)) @ self._precisions
        found = [residual[:, 0].T @ residual[:, 0] - self._left.sum(axis=0)]
        for population, left in enumerate(self._left):
            explained = self._spread(self._shared_root, [population])[0] @ left
            found[0] += explained.T @ explained
        gathered, explained = self._gathered(residual), self._shared_root @ self._seen
        shared = gathered.T @ gathered - self._seen + explained.T @ explained
        for loadings, rows, place in self._shared:
            found.append(np.zeros_like(found[0]))
            by_level = shared[place, place].reshape(2 * (loadings.shape[1], rows.size))
            found[-1][np.ix_(rows, rows)] = np.einsum("lilj->ij", by_level)
        return [own / 2 for own in found]

    def draw(self, information: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """Coefficients for each draw of the information; with no `rng`, their mean."""
        own, shared = (part + rng.standard_normal(part.shape) if rng else part for part in self._whitened(information))
        found = self._spread(shared @ self._shared_root, slice(None))
        found[..., self._own] += (own - found @ self._gain.mT) @ self._own_root
        return (self._contrasts.T @ found.reshape(*found.shape[:2], len(self._contrasts), -1)).swapaxes(1, 2)

    def _turned(self, values: np.ndarray) -> np.ndarray:
        return (self._contrasts @ values.swapaxes(1, 2)).reshape(len(values), values.shape[2], -1)

    def _whitened(self, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turned = self._turned(information)
        own = turned[..., self._own] @ self._own_root.mT
        return own, self._gathered(turned - own @ self._gain) @ self._shared_root.T

    def _gathered(self, information: np.ndarray) -> np.ndarray:
        """(draw, shared coefficient), summed over the populations."""
        found = np.empty((information.shape[1], len(self._seen)))
        for loadings, rows, place in self._shared:
            found[:, place] = (loadings.T @ information.swapaxes(0, 1))[..., rows].reshape(found[:, place].shape)
        return found

    def _spread(self, shared: np.ndarray, populations: slice | list[int]) -> np.ndarray:
        """What the shared coefficients give these populations."""
        found = np.zeros((len(self._left[populations]), len(shared), self._left.shape[1]))
        for loadings, rows, place in self._shared:
            levels = np.zeros((loadings.shape[1], *found.shape[1:]))
            levels[..., rows] = shared[:, place].reshape(len(shared), len(levels), rows.size).swapaxes(0, 1)
            found += np.tensordot(loadings[populations], levels, 1)
        return found


def _inverse_root(matrices: np.ndarray) -> np.ndarray:
    """For each matrix, the triangular U with U'U its inverse."""
    roots = np.linalg.cholesky(matrices)
    for root in roots.reshape(-1, *roots.shape[-2:]) if roots.size else ():
        root.T[...] = lapack.dtrtri(root.T, overwrite_c=True)[0]
    return roots
