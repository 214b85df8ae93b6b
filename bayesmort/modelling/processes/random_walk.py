"""A random walk with drift."""

from dataclasses import dataclass

from bayesmort.modelling.processes.base import TimeFactor, registered
from bayesmort.modelling.processes.linear.process import Linear


@registered
@dataclass(frozen=True)
class RandomWalk(Linear):
    name = "random_walk"

    def orders(self, time: TimeFactor, bayesian: bool = True) -> tuple[int, int, int]:
        return 0, 1, 0
