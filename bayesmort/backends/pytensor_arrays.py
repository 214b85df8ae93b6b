"""The array operations on PyTensor variables, for the PyMC model."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayesmort.backends.arrays import Array, Arrays, Operand, toeplitz


class Tensors(Arrays):
    exp, log, log1p, gammaln = map(staticmethod, (pt.exp, pt.log, pt.log1p, pt.gammaln))
    sqrt, softplus = map(staticmethod, (pt.sqrt, pt.softplus))

    def sum(self, x: Array, axes: int | tuple[int, ...]) -> Array:
        return pt.sum(x, axis=axes, keepdims=True)

    def total(self, x: Operand) -> Array:
        return pt.sum(pt.as_tensor(x).astype("float64"))

    def cumsum(self, x: Array) -> Array:
        return pt.cumsum(x, axis=-1)

    def concatenate(self, parts: Sequence[Array], axis: int = -1) -> Array:
        tensors = [pt.atleast_Nd(pt.as_tensor(part), n=4) for part in parts]
        return pt.concat_with_broadcast(tensors, axis=axis) if len(tensors) > 1 else tensors[0]

    def recur(self, drive: Array, coefficients: Sequence[Array], length: int) -> Array:
        """All years at once, since a graph with a node for each year takes minutes to compile."""
        if not coefficients:
            return drive
        if len(coefficients) == 1:
            lags = np.subtract.outer(np.arange(length), np.arange(length))
            powers = coefficients[0][..., None] ** np.maximum(lags, 1) * (lags > 0)
            return drive + pt.sum(powers * drive[..., None, :], axis=-1)
        lagged = sum(weight[..., None] * np.eye(length, k=-lag) for lag, weight in enumerate(coefficients, 1))
        return pt.linalg.solve_triangular(np.eye(length) - lagged, drive, lower=True, b_ndim=1)

    def solve_stationary(self, autocovariances: Array, sides: Sequence[Array]) -> list[Array]:
        lags = pt.as_tensor(autocovariances)
        roots = pt.linalg.cholesky(toeplitz(lags, lags.type.shape[-1]))
        return [pt.linalg.cho_solve((roots, True), pt.as_tensor(side), b_ndim=1) for side in sides]


def interpreted() -> AbstractContextManager[object]:
    """Within it PyTensor compiles nothing: for a few evaluations, that would take far longer than they do."""
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


TENSORS = Tensors()
