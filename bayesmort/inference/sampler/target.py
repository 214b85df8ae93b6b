"""What inference needs to know of a posterior."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesmort.backends.native.tape import Tape, Taped


@dataclass(frozen=True)
class Blocks:
    """A stretch of the parameter vector: `count` blocks of `local` elements, then `shared` ones.

    The density must have no term that holds elements of two different blocks.
    """

    start: int
    count: int
    local: int
    shared: int

    @property
    def edge(self) -> int:
        """Where the shared elements begin, counted from `start`."""
        return self.count * self.local

    @property
    def size(self) -> int:
        return self.edge + self.shared

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def colours(self) -> np.ndarray:
        """A colour for each element. Blocks do not interact, so one evaluation probes a whole colour."""
        return np.concatenate([np.tile(np.arange(self.local), self.count), self.local + np.arange(self.shared)])

    @property
    def colour_count(self) -> int:
        return self.local + self.shared


class Target(Protocol):
    """A posterior whose effects are roughly Gaussian given its hyperparameters. The vector holds the effects first."""

    effects: Blocks
    hypers: Blocks
    # For each hyperparameter, whether it is a correlation or the like, whose influence levels off at its bounds.
    bounded: np.ndarray

    def start(self) -> np.ndarray: ...

    def log_density(self, tape: Tape, point: Taped, expected_at: np.ndarray | None = None) -> Taped:
        """With `expected_at`, for data equal to their expectation there: its curvature is the Fisher information."""

    def adapt(self, point: np.ndarray) -> np.ndarray | None:
        """Change to coordinates that suit a point, and return it in them; None if there is nothing to change."""
        return None

    def other_starts(self, mode: np.ndarray) -> list[np.ndarray]:
        """Points from which to look for another mode."""
        return []
