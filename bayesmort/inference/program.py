"""A recorded log density, ready for the kernel."""

from dataclasses import dataclass

import numpy as np

from bayesmort.inference import kernel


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

    def header(self) -> np.ndarray:
        """Addresses and lengths, as the native entry point reads them. Valid for as long as this program lives."""
        arrays = (self.code, self.indices, self.constants, self.data, self.matrices, self.sizes)
        return np.array([[array.ctypes.data, len(array)] for array in arrays], dtype=np.int64)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density and its gradient, at one point or at each row."""
        rows = np.array(np.atleast_2d(points), dtype=float, order="C")
        densities, gradients = np.empty(len(rows)), np.empty_like(rows)
        kernel.evaluate_rows(self.header(), rows, densities, gradients)
        return densities.reshape(points.shape[:-1]), gradients.reshape(points.shape)
