"""Record array code as a list of vector instructions, which `kernel` runs with its gradient.

The kernel is compiled once for all models, so a new model or new data costs no compilation.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesmort._arrays import NUMPY, Array, Arrays, broadcast_except
from bayesmort.inference import opcodes as op
from bayesmort.inference.program import Program

# Constants are numbered from here while recording, and moved behind the computed slots at the end.
_CONSTANT = 1 << 40


class Taped:
    """An array of slots in the kernel's workspace. Indexing and reshaping only rearrange the slot numbers."""

    __array_ufunc__ = None

    def __init__(self, tape: "Tape", slots: np.ndarray) -> None:
        self.tape, self.slots = tape, np.asarray(slots)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.slots.shape

    def __getitem__(self, key: Any) -> "Taped":
        return Taped(self.tape, self.slots[key])

    def reshape(self, shape: tuple[int, ...]) -> "Taped":
        return Taped(self.tape, self.slots.reshape(shape))

    def swapaxes(self, first: int, second: int) -> "Taped":
        return Taped(self.tape, self.slots.swapaxes(first, second))

    def __add__(self, other: Array) -> "Taped":
        return self if _is_number(other, 0) else self.tape.binary(op.ADD, self, other)

    def __mul__(self, other: Array) -> "Taped":
        return self if _is_number(other, 1) else self.tape.binary(op.MULTIPLY, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Array) -> "Taped":
        return self if _is_number(other, 0) else self.tape.binary(op.SUBTRACT, self, other)

    def __rsub__(self, other: Array) -> "Taped":
        return self.tape.binary(op.SUBTRACT, other, self)

    def __neg__(self) -> "Taped":
        return self * -1.0

    def __truediv__(self, other: Array) -> "Taped":
        return self * (1 / other)

    def __rtruediv__(self, other: Array) -> "Taped":
        return self.tape.unary(op.RECIPROCAL, self) * other

    def __matmul__(self, other: Array) -> "Taped":
        return self.tape.matmul(self, other)

    def __rmatmul__(self, other: Array) -> "Taped":
        return self.tape.matmul(other, self)


def _is_number(value: Array, number: int) -> bool:
    return isinstance(value, int | float) and value == number


class Tape(Arrays):
    def __init__(self, inputs: int) -> None:
        self._inputs = self._used = inputs
        self._code: list[list[int]] = []
        self._pools: dict[str, list[np.ndarray]] = {"constants": [], "indices": [], "data": [], "matrices": []}
        self._filled = dict.fromkeys(self._pools, 0)

    def exp(self, x: Array) -> Array:
        return self.unary(op.EXP, x) if isinstance(x, Taped) else NUMPY.exp(x)

    def log(self, x: Array) -> Array:
        return self.unary(op.LOG, x) if isinstance(x, Taped) else NUMPY.log(x)

    def sqrt(self, x: Array) -> Array:
        return self.unary(op.SQRT, x) if isinstance(x, Taped) else NUMPY.sqrt(x)

    def softplus(self, x: Array) -> Array:
        return self.unary(op.SOFTPLUS, x) if isinstance(x, Taped) else NUMPY.softplus(x)

    def sum(self, x: Array, axes: int | tuple[int, ...]) -> Array:
        if not isinstance(x, Taped):
            return NUMPY.sum(x, axes)
        summed = sorted({int(axis) % len(x.shape) for axis in np.atleast_1d(axes)})
        shape = tuple(1 if axis in summed else size for axis, size in enumerate(x.shape))
        rows = np.moveaxis(x.slots, summed, range(-len(summed), 0)).reshape(int(np.prod(shape)), -1)
        if rows.shape[1] == 1:
            return x
        return self._emit(op.SUM, shape, self._packed(rows), *rows.shape)

    def total(self, x: Array) -> Array:
        if not isinstance(x, Taped):
            return float(np.sum(x))
        return self.sum(x.reshape((-1,)), 0).reshape(()) if x.slots.size else 0.0

    def concatenate(self, parts: Sequence[Array], axis: int = -1) -> Array:
        if not any(isinstance(part, Taped) for part in parts):
            return NUMPY.concatenate(parts, axis)
        return Taped(self, np.concatenate(broadcast_except([self._slots(part) for part in parts], axis), axis=axis))

    def transform(self, matrices: np.ndarray, x: Array, *, upper: bool = False) -> Array:
        batch, rows, columns = matrices.shape
        if not matrices.size:
            return np.zeros((batch, rows))
        stored = self._store("matrices", matrices)
        return self._emit(op.TRANSFORM, (batch, rows), self._packed(x.slots), stored, batch, rows, columns, upper)

    def stationary(self, series: Array, autocovariances: Array) -> Array:
        count, *_, length = series.shape
        lags = np.broadcast_to(self._slots(autocovariances), (1, *series.shape[1:]))
        kinds, members = lags.size // length, np.moveaxis(series.slots, 0, -2)
        result = self._emit(op.STATIONARY, (kinds,), self._packed(members), self._packed(lags), kinds, count, length)
        self._used += kinds * (count + 1) * length + length * (length + 2)  # the derivatives, and room to work
        return self.total(result)

    def binary(self, code: int, first: Array, second: Array) -> Taped:
        left, right = np.broadcast_arrays(self._slots(first), self._slots(second))
        return self._emit(code, left.shape, self._packed(left), self._packed(right), left.size)

    def unary(self, code: int, x: Taped) -> Taped:
        return self._emit(code, x.shape, self._packed(x.slots), x.slots.size)

    def matmul(self, first: Array, second: Array) -> Taped:
        left, right = self._slots(first), self._slots(second)
        batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        shape = (*batch, left.shape[-2], right.shape[-1])
        if np.prod(right.shape[:-2]) == 1:
            left, right = left.reshape(-1, left.shape[-1]), right.reshape(right.shape[-2:])
        else:
            left, right = (np.broadcast_to(side, batch + side.shape[-2:]) for side in (left, right))
        sizes = (int(np.prod(left.shape[:-2])), *left.shape[-2:], right.shape[-1])
        return self._emit(op.MATMUL, shape, self._packed(left), self._packed(right), *sizes)

    def count_likelihood(
        self, family: str, eta: Taped, counts: np.ndarray, exposure: np.ndarray, size: Taped | None = None
    ) -> Taped:
        """Each row's log-likelihood, up to a constant. η is the log rate, or the logit of a binomial's probability."""
        code = {"poisson": op.POISSON, "binomial": op.BINOMIAL, "negative_binomial": op.NEGATIVE_BINOMIAL}[family]
        rows, cells = counts.shape
        sizes = 0 if size is None else self._packed(size.slots)
        stored = self._store("data", np.stack([counts, exposure], axis=1))
        result = self._emit(code, (rows,), self._packed(eta.slots), sizes, stored, rows, cells)
        self._used += rows * (cells + 1)  # the derivatives are kept behind the result
        return result

    def finish(self, result: Taped) -> Program:
        def placed(slots: np.ndarray) -> np.ndarray:
            return np.where(slots >= _CONSTANT, slots - _CONSTANT + self._used, slots)

        def pool(name: str, dtype: type) -> np.ndarray:
            return np.concatenate([np.zeros(0, dtype), *self._pools[name]], dtype=dtype, casting="unsafe")

        return Program(
            code=placed(np.array(self._code, dtype=np.int64)),
            indices=placed(pool("indices", np.int64)).astype(np.uint32),
            constants=pool("constants", np.float64),
            data=pool("data", np.float64),
            matrices=pool("matrices", np.float32),
            sizes=np.array([self._inputs, self._used, int(result.slots)]),
        )

    def _slots(self, x: Array) -> np.ndarray:
        if isinstance(x, Taped):
            return x.slots
        constant = np.asarray(x, dtype=float)
        return _CONSTANT + self._store("constants", constant) + np.arange(constant.size).reshape(constant.shape)

    def _store(self, pool: str, array: np.ndarray) -> int:
        start = self._filled[pool]
        self._pools[pool].append(array.ravel())
        self._filled[pool] += array.size
        return start

    def _packed(self, slots: np.ndarray) -> int:
        """The first of consecutive slots that hold these values: the kernel's loops want them side by side."""
        flat = slots.ravel()
        if flat.size < 2 or (np.diff(flat) == 1).all():
            return int(flat[0]) if flat.size else 0
        if (flat >= _CONSTANT).all():
            return _CONSTANT + self._store("constants", np.concatenate(self._pools["constants"])[flat - _CONSTANT])
        return int(self._emit(op.GATHER, flat.shape, self._store("indices", flat), flat.size).slots[0])

    def _emit(self, code: int, shape: tuple[int, ...], *arguments: int) -> Taped:
        start, size = self._used, int(np.prod(shape))
        self._code.append([code, start, *arguments, *[0] * (op.WIDTH - 2 - len(arguments))])
        self._used += size
        return Taped(self, start + np.arange(size).reshape(shape))


def record(function: Callable[[Tape, Taped], Taped], inputs: int) -> Program:
    """The program that computes a scalar function of a vector, and its gradient."""
    tape = Tape(inputs)
    return tape.finish(function(tape, Taped(tape, np.arange(inputs))))
