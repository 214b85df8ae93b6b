"""The few array operations in which every density and predictor is written, in NumPy.

Code that takes an `xp` runs unchanged on NumPy arrays (for draws and forecasts), on PyTensor variables (for the PyMC
model) and on a tape (for the sampler). It uses only operators, indexing from the right and these methods.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy.special import gammaln

from bayesmort._arrow import times_upper

# Formulas are checked against NumPy's array. A PyTensor variable or a taped array stands in for one.
type Array = np.ndarray
# What arithmetic takes. A part that a model lacks is a plain 0 or 1, which costs the sampler nothing.
type Operand = Array | float
if TYPE_CHECKING:
    # As a base class, it lets a taped array pass for NumPy's.
    StandIn = Any
else:
    StandIn = object


class Arrays:
    def exp(self, x: Operand) -> Array:
        return np.exp(x)

    def log(self, x: Operand) -> Array:
        return np.log(x)

    def log1p(self, x: Operand) -> Array:
        return np.log1p(x)

    def gammaln(self, x: Operand) -> Array:
        return gammaln(x)

    def sqrt(self, x: Operand) -> Array:
        return np.sqrt(x)

    def softplus(self, x: Operand) -> Array:
        return np.logaddexp(x, 0)

    def sum(self, x: Array, axes: int | tuple[int, ...]) -> Array:
        """Sum, keeping the axes."""
        return np.sum(x, axis=axes, keepdims=True)

    def total(self, x: Operand) -> Array:
        return np.sum(x)

    def cumsum(self, x: Array) -> Array:
        return np.cumsum(x, axis=-1)

    def concatenate(self, parts: Sequence[Array], axis: int = -1) -> Array:
        """Join along a negative axis; the other axes broadcast."""
        return np.concatenate(broadcast_except([np.asarray(part) for part in parts], axis), axis=axis)

    def recur(self, drive: Array, coefficients: Sequence[Array], length: int) -> Array:
        """y[t] = drive[t] + sum of coefficients[k] * y[t - 1 - k], along the last axis, from zeros."""
        if not coefficients:
            return drive
        values: list[Array] = []
        for step in range(length):
            value = drive[..., step : step + 1]
            for coefficient, earlier in zip(coefficients, reversed(values), strict=False):
                value = value + coefficient * earlier
            values.append(value)
        return self.concatenate(values)

    def solve_stationary(self, autocovariances: Array, sides: Sequence[Array]) -> list[Array]:
        """For each side, the vectors that the Toeplitz matrices of these autocovariances turn into it."""
        lags, *sides = np.broadcast_arrays(autocovariances, *sides)
        length = lags.shape[-1]
        # Series lie along the last axis, a cacheful at a time.
        given, batch = np.stack([one.reshape(-1, length).T for one in (lags, *sides)]), 1 + 20_000 // length
        parts = [_levinson(given[..., at : at + batch].copy()) for at in range(0, given.shape[-1], batch)]
        return [side.T.reshape(lags.shape) for side in np.concatenate(parts, axis=-1)]

    def transform(self, matrices: np.ndarray, x: Array, *, upper: bool = False) -> Array:
        """Fixed matrices (batch, rows, columns) times vectors (..., batch, columns). `upper` ones are triangular."""
        rows = x.reshape(math.prod(x.shape[:-2]), *x.shape[-2:]).swapaxes(0, 1)
        product = times_upper(rows, matrices, turned=True) if upper else rows @ matrices.swapaxes(1, 2)
        return product.swapaxes(0, 1).reshape(*x.shape[:-1], matrices.shape[1])


def rounded(matrices: np.ndarray) -> np.ndarray:
    """For `transform`, in the kernel's precision, so that it and NumPy make the very same change of variables."""
    single = np.array(matrices, np.float32, order="C")
    # Subnormal numbers are slow on many processors.
    single[np.abs(single) < 1e-30] = 0
    return single


def added(parts: Iterable[Operand]) -> Array:
    """The sum of parts of which at least one is an array."""
    return cast(Array, reduce(add, parts))


def _levinson(given: Array) -> Array:
    """From autocovariances and then each side, as (which, time, series), the solutions: by Levinson's recursion."""
    lags, sides = given[0], given[1:]
    # Of the best prediction of each value from all those before it: the weights that leave its error, and its variance.
    weights, variance, solved = np.eye(len(lags), 1) + np.zeros(lags.shape), lags[0], np.zeros(sides.shape)
    for time in range(len(lags)):
        back = lags[time:0:-1]
        partial = np.einsum("ts,ts->s", weights[:time], back) / variance
        weights[: time + 1] -= partial * weights[time::-1]
        variance = variance * (1 - partial * partial)
        lacking = sides[:, time] - np.einsum("wts,ts->ws", solved[:, :time], back)
        solved[:, : time + 1] += (lacking / variance)[:, None] * weights[time::-1]
    return solved


def toeplitz(autocovariances: Array, length: int | None = None) -> Array:
    """The covariance matrices of stationary series, from their autocovariances along the last axis."""
    steps = np.arange(length or autocovariances.shape[-1])
    return autocovariances[..., np.abs(steps - steps[:, None])]


def broadcast_except(parts: Sequence[np.ndarray], axis: int) -> list[np.ndarray]:
    common = np.broadcast_shapes(*(np.moveaxis(part, axis, 0).shape[1:] for part in parts))
    at = len(common) + 1 + axis
    return [np.broadcast_to(part, (*common[:at], part.shape[axis], *common[at:])) for part in parts]


NUMPY = Arrays()
