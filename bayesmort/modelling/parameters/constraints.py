"""Coordinates that a factor keeps from the pilot.

They are a tight observation rather than a projection, so that a trend's drift and volatility still learn from them.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.parameters.variables import Values

_TOLERANCE = 1e-4


@dataclass(frozen=True)
class SoftConstraint:
    name: str
    plane: np.ndarray
    target: np.ndarray
    # Whether the coordinates may all grow or shrink together.
    free_scale: bool = False

    def scores(self, xp: Arrays, values: Values) -> Array:
        """How far the factor has left its coordinates, in standard deviations."""
        coordinates, size = values[self.name] @ self.plane, np.sum(self.target**2)
        scale = xp.sum(coordinates * self.target, (-2, -1)) / size if self.free_scale else 1.0
        return (coordinates - scale * self.target) / (_TOLERANCE * np.sqrt(size / self.target.size))
