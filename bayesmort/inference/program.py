"""A recorded log density, ready for the kernel."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from bayesmort import _threads
from bayesmort.inference import kernel

_WORK_FOR_A_THREAD = 3e6


@dataclass(frozen=True, eq=False)
class Program:
    code: np.ndarray
    indices: np.ndarray
    constants: np.ndarray
    data: np.ndarray
    # Single precision halves the memory traffic. They are fixed changes of variables, so rounding them biases nothing.
    matrices: np.ndarray
    sizes: np.ndarray  # inputs, slots before the constants, the result's slot

    @property
    def inputs(self) -> int:
        return int(self.sizes[0])

    @property
    def work(self) -> float:
        """A measure of one evaluation's cost that does not depend on the machine: about a nanosecond each."""
        return 2.0 * self.sizes[1] + 0.15 * self.matrices.size + 100 * len(self.code)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density and its gradient, at one point or at each row."""
        rows = np.ascontiguousarray(np.atleast_2d(points), dtype=float)
        assert rows.shape[1:] == (self.inputs,)
        densities, gradients = np.empty(len(rows)), np.empty_like(rows)
        density, header = _density(), self._loaded.header.ctypes.data
        point, gradient, value, stride = rows.ctypes.data, gradients.ctypes.data, densities.ctypes.data, 8 * self.inputs

        def evaluate(run: slice) -> None:
            for row in range(run.start, run.stop):
                density(self.inputs, point + row * stride, gradient + row * stride, value + 8 * row, header)

        _threads.each(evaluate, _threads.runs(len(rows), 1 + int(_WORK_FOR_A_THREAD / self.work)))
        return densities.reshape(points.shape[:-1]), gradients.reshape(points.shape)

    @cached_property
    def _loaded(self) -> "Loaded":
        return Loaded(self, _threads.cores())


class Loaded:
    """A program with room for so many threads to run it at once."""

    def __init__(self, program: Program, threads: int) -> None:
        varying = program.sizes[1]
        length = varying + len(program.constants)
        workspaces = np.zeros((threads, 2, length))
        workspaces[:, 0, varying:] = program.constants
        sizes, claims = np.append(program.sizes, length), np.zeros(threads, dtype=np.int64)
        self._arrays = (program.code, program.indices, program.data, program.matrices, sizes, claims, workspaces)
        # Addresses and lengths, as the kernel reads them. Valid for as long as this object lives.
        self.header = np.array([[array.ctypes.data, len(array)] for array in self._arrays], dtype=np.int64)


@cache
def _density() -> Callable[..., int]:
    prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
    return prototype(kernel.entry_points()[0].address)
