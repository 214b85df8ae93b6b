"""A recorded log density, ready for the kernel."""

import ctypes
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from bayesmort import _threads
from bayesmort.backends.native import kernel
from bayesmort.backends.native import opcodes as op

_WORK_FOR_A_THREAD = 3e6
_CACHE_LINE = 64


class Program:
    """With a workspace for each of the cores in use, so that as many threads can run it at once."""

    def __init__(
        self, inputs: int, code: np.ndarray, pools: tuple[np.ndarray, ...], slots: np.ndarray, adjoints: int
    ) -> None:
        """`slots` is a workspace before its first use, with the constants in place. So many `adjoints` go with it."""
        self.inputs, self.code, (_, self._data, self._tiles), threads = inputs, code, pools, _threads.cores()
        self.slots, self.adjoints = aligned(threads, len(slots)), aligned(threads, adjoints)
        self.slots[:] = slots
        self._arrays = (code, *pools, np.zeros(threads, dtype=np.int64), self.slots, self.adjoints)
        # Addresses and lengths, as the kernel reads them. Valid for as long as this object lives.
        lengths = len(code), threads, len(slots), adjoints
        self.header = np.array([*(array.ctypes.data for array in self._arrays), *lengths], dtype=np.int64)

    @cached_property
    def work(self) -> float:
        """A measure of one evaluation's cost that does not depend on the machine: about a nanosecond each."""
        called = self.code[(self.code[:, op.KIND] == op.CALL) & (self.code[:, op.BACKWARD] == 0), op.ARGUMENTS + 3]
        steps = self.code[:, op.SIZE].sum() + called.sum()
        return float(steps + 0.5 * self._data.size + 0.15 * self._tiles.size + 20 * len(self.code))

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density and its gradient, at one point or at each row."""
        rows = np.ascontiguousarray(np.atleast_2d(points), dtype=float)
        assert rows.shape[1:] == (self.inputs,)
        densities, gradients = np.empty(len(rows)), np.empty_like(rows)
        density, header = _density(), self.header.ctypes.data
        point, gradient, value, stride = rows.ctypes.data, gradients.ctypes.data, densities.ctypes.data, 8 * self.inputs

        def evaluate(run: slice) -> None:
            for row in range(run.start, run.stop):
                density(self.inputs, point + row * stride, gradient + row * stride, value + 8 * row, header)

        _threads.each(evaluate, _threads.runs(len(rows), 1 + int(_WORK_FOR_A_THREAD / self.work)))
        return densities.reshape(points.shape[:-1]), gradients.reshape(points.shape)


def aligned(rows: int, length: int, dtype: type = np.float64) -> np.ndarray:
    """Zeros that begin on a cache line, so that fewer vectors straddle two."""
    size = rows * length * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(rows, length)


@cache
def _density() -> Callable[..., int]:
    prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
    return prototype(kernel.entry_points()[0].address)
