"""The covariance of a local trend's steps in a basis of sines, where its density costs no more than a sum.

White noise and its changes are exactly independent from frequency to frequency. So is an AR(1), but for its two ends:
they add one outer product among the sines that are symmetric in time, and another among the antisymmetric.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dst

from bayesmort.backends.arrays import Array, Arrays, Operand


def sines(length: int) -> np.ndarray:
    """Orthonormal rows, the lowest frequency first. The matrix is its own transpose."""
    return dst(np.eye(length), type=1, norm="ortho")


@dataclass(frozen=True)
class Spectrum:
    """diag(diagonal), plus persistent x ends ends' among every second sine. The frequencies lie along the last axis."""

    diagonal: Array
    persistent: Array | None = None
    ends: Array | None = None

    @classmethod
    def of(
        cls,
        xp: Arrays,
        length: int,
        rho: Operand,
        level: Operand = 0,
        transient: Operand = 0,
        slope: Array | None = None,
    ) -> "Spectrum":
        """From the variances of white noise, of the noise whose changes are added, and of an AR(1)."""
        angles = np.pi * np.arange(1, length + 1) / (length + 1)
        bends = 2 - 2 * np.cos(angles)
        diagonal = level + transient * bends
        if slope is None:
            return cls(diagonal)
        spectrum = 1 / ((1 - rho) * (1 - rho) + rho * bends)
        reflected = 1 + xp.exp(xp.log(rho) * (length + 1.0)) * (-1.0) ** np.arange(length)
        ends = rho * xp.sqrt(reflected) * spectrum * (2 * np.sin(angles) / np.sqrt(length + 1))
        return cls(diagonal + slope * ((1 - rho * rho) * spectrum), slope, ends)

    @property
    def variances(self) -> Array:
        return self.diagonal if self.ends is None else self.diagonal + self.persistent * (self.ends * self.ends)

    def log_density(self, xp: Arrays, coefficients: Array, count: int, length: int) -> Array:
        """Less its 2π, by Sherman and Morrison's formula. The `count` series along the first axis are alike."""
        weighted = coefficients / self.diagonal
        doubled = xp.total(weighted * coefficients) + count * xp.total(xp.log(self.diagonal))
        if self.ends is not None:
            halves = 1.0 * (np.arange(length)[:, None] % 2 == np.arange(2))
            widening = 1 + self.persistent * ((self.ends * self.ends / self.diagonal) @ halves)
            along = (weighted * self.ends) @ halves
            doubled = (
                doubled + count * xp.total(xp.log(widening)) - xp.total(along * along * (self.persistent / widening))
            )
        return -0.5 * doubled
