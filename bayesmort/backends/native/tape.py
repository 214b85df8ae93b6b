"""Record array code as a list of vector instructions, which `kernel` runs with its gradient.

The kernel is compiled once for all models, so a new model or new data costs no compilation.
"""

import math
from collections.abc import Callable, Sequence
from types import EllipsisType
from typing import cast

import numpy as np

from bayesmort.backends.arrays import NUMPY, Array, Arrays, Operand, StandIn, broadcast_except
from bayesmort.backends.native import opcodes as op
from bayesmort.backends.native.assembly import assemble
from bayesmort.backends.native.products import tiled
from bayesmort.backends.native.program import Program
from bayesmort.backends.native.quadrature import weighted_counts
from bayesmort.backends.native.recording import NO_SLOTS, Instruction, Recording, array_of

# Shorter runs are slower than fetching each element by itself.
_SHORTEST_MEAN_RUN = 4
type Index = int | slice | EllipsisType | np.ndarray | None


class Taped(StandIn):
    """An array of slots in the kernel's workspace. Indexing and reshaping only rearrange the slot numbers."""

    __array_ufunc__ = None

    def __init__(self, tape: "Tape", slots: np.ndarray) -> None:
        self.tape, self.slots = tape, np.asarray(slots)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.slots.shape

    def __getitem__(self, key: Index | tuple[Index, ...]) -> "Taped":
        return Taped(self.tape, self.slots[key])

    def __setitem__(self, key: Index | tuple[Index, ...], value: "Taped") -> None:
        self.slots[key] = value.slots

    def reshape(self, shape: tuple[int, ...]) -> "Taped":
        return Taped(self.tape, self.slots.reshape(shape))

    def swapaxes(self, first: int, second: int) -> "Taped":
        return Taped(self.tape, self.slots.swapaxes(first, second))

    def __add__(self, other: Operand) -> "Taped":
        return self if _is_number(other, 0) else self.tape.binary(op.ADD, self, other)

    def __mul__(self, other: Operand) -> "Taped":
        return self if _is_number(other, 1) else self.tape.binary(op.MULTIPLY, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Operand) -> "Taped":
        return self if _is_number(other, 0) else self.tape.binary(op.SUBTRACT, self, other)

    def __rsub__(self, other: Operand) -> "Taped":
        return self.tape.binary(op.SUBTRACT, other, self)

    def __neg__(self) -> "Taped":
        return self * -1.0

    def __truediv__(self, other: Operand) -> "Taped":
        return self * (1 / other)

    def __rtruediv__(self, other: Operand) -> "Taped":
        return self.tape.unary(op.RECIPROCAL, self) * other

    def __matmul__(self, other: Array) -> "Taped":
        return self.tape.matmul(self, other)

    def __rmatmul__(self, other: Array) -> "Taped":
        return self.tape.matmul(other, self)


def _is_number(value: Operand, number: int) -> bool:
    return isinstance(value, int | float) and value == number


class Tape(Arrays):
    def __init__(self, inputs: int) -> None:
        self._recording = Recording(inputs)
        # Cleared by a function whose result is more than the sum of its `summand`s.
        self.is_a_sum = True

    def exp(self, x: Operand) -> Array:
        return self.unary(op.EXP, x) if isinstance(x, Taped) else NUMPY.exp(x)

    def log(self, x: Operand) -> Array:
        return self.unary(op.LOG, x) if isinstance(x, Taped) else NUMPY.log(x)

    def log1p(self, x: Operand) -> Array:
        return self.log(1 + x)

    def gammaln(self, x: Operand) -> Array:
        """Stirling's series, from eight steps up, where it is good to eleven places."""
        if not isinstance(x, Taped):
            return NUMPY.gammaln(x)
        z, skipped = x + 8.0, math.prod([x + float(step) for step in range(8)])
        t = 1 / (z * z)
        rest = (1 / 12 - t * (1 / 360 - t * (1 / 1260 - t / 1680))) / z + 0.5 * math.log(2 * math.pi)
        return (z - 0.5) * self.log(z) - z + rest - self.log(skipped)

    def sqrt(self, x: Operand) -> Array:
        return self.unary(op.SQRT, x) if isinstance(x, Taped) else NUMPY.sqrt(x)

    def softplus(self, x: Operand) -> Array:
        return self.unary(op.SOFTPLUS, x) if isinstance(x, Taped) else NUMPY.softplus(x)

    def sum(self, x: Array, axes: int | tuple[int, ...]) -> Array:
        if not isinstance(x, Taped):
            return NUMPY.sum(x, axes)
        summed = sorted({int(axis) % len(x.shape) for axis in np.atleast_1d(axes)})
        shape = tuple(1 if axis in summed else size for axis, size in enumerate(x.shape))
        rows = np.moveaxis(x.slots, summed, range(-len(summed), 0)).reshape(int(np.prod(shape)), -1)
        if rows.shape[1] == 1:
            return x
        return self._emit(op.SUM, shape, self._varying(rows), arguments=[rows.shape[1]])

    def total(self, x: Operand) -> Array:
        if not isinstance(x, Taped):
            return cast(Array, float(np.sum(x)))
        return self.sum(x.reshape((-1,)), 0).reshape(()) if x.slots.size else cast(Array, 0.0)

    def concatenate(self, parts: Sequence[Array], axis: int = -1) -> Array:
        if not any(isinstance(part, Taped) for part in parts):
            return NUMPY.concatenate(parts, axis)
        return Taped(self, np.concatenate(broadcast_except([self._slots(part) for part in parts], axis), axis=axis))

    def transform(self, matrices: np.ndarray, x: Array, *, upper: bool = False) -> Array:
        batch, rows, columns = matrices.shape
        if not matrices.size:
            return np.zeros((batch, rows))
        # The kernel's loops run along the rows that are kept, so those should be the longer side.
        turned = rows > columns and not upper
        kept = matrices.swapaxes(1, 2) if turned else matrices
        tiles = tiled(kept, upper)
        arguments = [self._recording.tiles.keep(tiles), tiles.shape[1], *kept.shape, upper, turned]
        return self._emit(op.TRANSFORM, (batch, rows), self._varying(self._slots(x)), arguments=arguments)

    def binary(self, code: int, first: Operand, second: Operand) -> Taped:
        sides = self._slots(first), self._slots(second)
        shape = np.broadcast(*sides).shape
        (left, left_step, left_breaks), (right, right_step, right_breaks) = (self._in_runs(x, shape) for x in sides)
        edges = np.ones(left.size + 1, bool)
        edges[1:-1] = left_breaks | right_breaks
        (ends,) = edges.nonzero()
        starts, lengths = ends[:-1], ends[1:] - ends[:-1]
        return self._emit(code, shape, left[starts], right[starts], [left_step, right_step], lengths=lengths)

    def unary(self, code: int, x: Taped) -> Taped:
        return self._emit(code, x.shape, self._varying(x.slots))

    def matmul(self, first: Array, second: Array) -> Taped:
        left, right = self._slots(first), self._slots(second)
        batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        shape = (*batch, left.shape[-2], right.shape[-1])
        if np.prod(right.shape[:-2]) == 1:
            left, right = left.reshape(1, -1, left.shape[-1]), right.reshape(1, *right.shape[-2:])
        else:
            left, right = (np.broadcast_to(x, batch + x.shape[-2:]).reshape(-1, *x.shape[-2:]) for x in (left, right))
        varying = np.flatnonzero(self._recording.varies(left).any(axis=(0, 1)))
        span = [varying[0], varying[-1] + 1] if varying.size else [0, 0]
        if _strides(left) is None:
            turned = left.swapaxes(1, 2)
            left = self._packed(left) if _runs_pay(left) else self._packed(turned).swapaxes(1, 2)
        arguments = [*left.shape, right.shape[-1], *(_strides(left) or ()), *span]
        return self._emit(op.MATMUL, shape, left, self._packed(right), arguments)

    def count_likelihood(
        self, code: int, eta: Taped, counts: np.ndarray, exposure: np.ndarray, size: Taped | None = None
    ) -> Taped:
        """Each row's log-likelihood, up to a constant, by a family's own instruction."""
        rows, cells = counts.shape
        sizes = NO_SLOTS if size is None else self._packed(size.slots)
        arguments = []
        for pair in [(counts, exposure), *([] if size is None else [weighted_counts(counts)])]:
            arguments += [self._recording.data.keep(np.stack(pair, axis=1)), pair[0].shape[1]]
        return self._emit(code, (rows,), self._varying(eta.slots), sizes, arguments, rows * (cells + 1))

    def call(self, address: int, x: Taped, data: np.ndarray, work: int) -> Taped:
        """The value of the C function `double f(double *x, double *data, double *gradient)`, which sets its gradient.

        The function must outlive the program, and bear calls from several threads. `work` is as in `Program.work`.
        """
        arguments = [address, self._recording.data.keep(data), x.slots.size, work]
        return self._emit(op.CALL, (), self._varying(x.slots), arguments=arguments, spare=x.slots.size)

    def summand(self, number: Callable[[], Taped]) -> Operand:
        """A number that the caller adds to what it returns; or 0, once it has been added to the result directly.

        Its gradient is then taken at once, and its intermediate arrays are dropped while they are still in the cache,
        so nothing else may use them.
        """
        if not self.is_a_sum:
            return number()
        begun = len(self._recording.schedule)
        self._recording.output(self._varying(number().slots.ravel()), begun)
        return 0.0

    def finish(self, result: Taped) -> Program:
        self._recording.output(self._varying(result.slots.ravel()), 0)
        return assemble(self._recording)

    def _slots(self, x: Operand) -> np.ndarray:
        return x.slots if isinstance(x, Taped) else self._recording.constant(np.asarray(x, dtype=float))

    def _in_runs(self, slots: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, int, np.ndarray]:
        """Broadcast and flat, with their `_runs`; gathered first if those are short."""
        flat = np.full(shape, slots).ravel()
        step, breaks = _runs(flat)
        if np.count_nonzero(breaks) > flat.size // _SHORTEST_MEAN_RUN:
            return self._gathered(flat), 1, np.zeros_like(breaks)
        return flat, step, breaks

    def _packed(self, slots: np.ndarray) -> np.ndarray:
        """Consecutive slots that hold these values."""
        if (_steps(slots) == 1).all():
            return slots
        if _runs_pay(slots):
            return self.binary(op.ADD, Taped(self, slots), 0.0).slots
        return self._gathered(slots)

    def _varying(self, slots: np.ndarray) -> np.ndarray:
        """Packed, for an instruction that always passes an adjoint back: a constant has no place for one."""
        packed = self._packed(slots)
        return packed if self._recording.varies(packed.ravel()[:1]).any() else self._gathered(packed)

    def _gathered(self, slots: np.ndarray) -> np.ndarray:
        return self._emit(op.GATHER, slots.shape, slots).slots

    def _emit(
        self,
        code: int,
        shape: tuple[int, ...],
        x: np.ndarray,
        y: np.ndarray = NO_SLOTS,
        arguments: Sequence[int] = (),
        spare: int = 0,
        lengths: np.ndarray | None = None,
    ) -> Taped:
        """An instruction that takes no table needs only the first slot of each operand."""
        x, y = (side.ravel()[: None if code in op.TABLED else 1] for side in (x, y))
        step = Instruction(code, math.prod(shape), spare, x, y, tuple(arguments), lengths)
        return Taped(self, self._recording.add(step).reshape(shape))


def _steps(slots: np.ndarray) -> np.ndarray:
    flat = slots.ravel()
    return flat[1:] - flat[:-1]


def _runs(slots: np.ndarray) -> tuple[int, np.ndarray]:
    """The commoner step from slot to slot, 0 or 1, and where another is taken."""
    steps = _steps(slots)
    repeats, rises = steps == 0, steps == 1
    return (0, ~repeats) if np.count_nonzero(repeats) > np.count_nonzero(rises) else (1, ~rises)


def _runs_pay(slots: np.ndarray) -> bool:
    return int(np.count_nonzero(_runs(slots)[1])) <= slots.size // _SHORTEST_MEAN_RUN


def _strides(slots: np.ndarray) -> list[int] | None:
    """By axis, if the slots lie evenly in one array."""
    strides, first = [], slots.flat[0]
    for axis in range(slots.ndim):
        steps = np.diff(slots, axis=axis)
        strides.append(int(steps.flat[0]) if steps.size else 0)
        if (steps != strides[-1]).any():
            return None
    return strides if (array_of(slots) == array_of(first)).all() else None


def record(function: Callable[[Tape, Taped], Taped], inputs: int) -> Program:
    """The program that computes a scalar function of a vector, and its gradient."""
    tape = Tape(inputs)
    return tape.finish(function(tape, Taped(tape, np.arange(inputs))))
