"""Symmetric matrices whose equal blocks touch each other only through a few shared rows.

Series meet only in shared factors, so curvature matrices have this shape, and factorising them costs time in
proportion to the number of series.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bayesmort import _threads

# A larger triangle is taken in parts, by NumPy's products: unlike SciPy's LAPACK, they let other threads run meanwhile.
_FEW_ROWS = 320


@dataclass(frozen=True)
class ArrowMatrix:
    """Ordered block by block, with the shared rows last."""

    blocks: np.ndarray  # (block, local, local)
    coupling: np.ndarray  # (block, local, shared)
    shared: np.ndarray  # (shared, shared)

    def diagonal(self) -> np.ndarray:
        return np.concatenate([np.einsum("bii->bi", self.blocks).ravel(), np.diag(self.shared)])

    def factorise(self, ridge: np.ndarray | float = 0.0) -> "ArrowFactor":
        """A root of the inverse of this matrix plus diag(ridge); LinAlgError unless that is positive definite."""
        count, size, _ = self.coupling.shape
        added = np.broadcast_to(ridge, count * size + len(self.shared))
        roots = np.array(self.blocks, order="C")
        np.einsum("bii->bi", roots)[:] += added[: count * size].reshape(count, size)
        _threads.each(_invert_root, roots)
        whitened = times_upper(self.coupling.swapaxes(1, 2), roots)
        explained = whitened.swapaxes(1, 2).reshape(count * size, len(self.shared))
        schur = np.add(self.shared - explained.T @ explained, np.diag(added[count * size :]), order="C")
        _invert_root(schur)
        return ArrowFactor(roots, -times_upper(whitened, roots, turned=True).swapaxes(1, 2), schur)


@dataclass(frozen=True)
class ArrowFactor:
    """F with F F' the inverse: shared = shared_root z, and each block = roots z + response shared."""

    roots: np.ndarray
    response: np.ndarray
    shared_root: np.ndarray

    @property
    def log_determinant(self) -> float:
        return log_determinant(self.roots) + log_determinant(self.shared_root)

    def colour(self, white: np.ndarray) -> np.ndarray:
        """F z, for rows z."""
        local, shared = self._split(white)
        shared = shared @ self.shared_root.T
        local = times_upper(local, self.roots, turned=True) + shared @ self.response.swapaxes(1, 2)
        return self._join(local, shared, white)

    def whiten_gradient(self, gradient: np.ndarray) -> np.ndarray:
        """F' g, for rows g."""
        local, shared = self._split(gradient)
        shared = (shared + (local @ self.response).sum(axis=0)) @ self.shared_root
        return self._join(times_upper(local, self.roots), shared, gradient)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        return self.colour(self.whiten_gradient(vector))

    def _split(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count, size, _ = self.response.shape
        rows = np.atleast_2d(rows).astype(self.roots.dtype, copy=False)
        return rows[:, : count * size].reshape(len(rows), count, size).swapaxes(0, 1), rows[:, count * size :]

    @staticmethod
    def _join(local: np.ndarray, shared: np.ndarray, like: np.ndarray) -> np.ndarray:
        flat = local.swapaxes(0, 1).reshape(len(shared), local.shape[0] * local.shape[2])
        return np.concatenate([flat, shared], axis=1).reshape(like.shape)


def log_determinant(triangles: np.ndarray) -> float:
    """Of a stack of triangular matrices, taken as the blocks of one."""
    return float(np.log(np.abs(np.einsum("...ii->...i", triangles)), dtype=float).sum())


def times_upper(rows: np.ndarray, upper: np.ndarray, turned: bool = False) -> np.ndarray:
    """Times upper triangular matrices, or their transposes. Bands of columns pass over most of the zeros."""
    product, matrix = np.empty(rows.shape, rows.dtype), upper.swapaxes(-1, -2) if turned else upper

    def multiply(columns: slice) -> None:
        filled = slice(columns.start, None) if turned else slice(columns.stop)
        np.matmul(rows[..., filled], matrix[..., filled, columns], out=product[..., columns])

    _threads.each(multiply, _threads.runs(upper.shape[-1], _FEW_ROWS))
    return product


def _invert_root(matrix: np.ndarray) -> None:
    """Overwrite a matrix by the upper triangular U with U U' its inverse."""
    if not matrix.size:
        return
    if len(matrix) > _FEW_ROWS:
        half = len(matrix) // 2
        first, second = matrix[:half, :half], matrix[half:, half:]
        _invert_root(first)
        whitened = times_upper(matrix[:half, half:].T, first)
        second -= whitened @ whitened.T
        _invert_root(second)
        matrix[:half, half:], matrix[half:, :half] = -times_upper(times_upper(whitened, first, True).T, second), 0
        return
    # LAPACK works in place only in Fortran's order, which the transpose has.
    lower, failed = lapack.dpotrf(matrix.T, lower=True, clean=True, overwrite_a=True)
    if failed or not np.isfinite(np.diag(lower)).all():
        raise np.linalg.LinAlgError("not positive definite")
    matrix.T[...] = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
