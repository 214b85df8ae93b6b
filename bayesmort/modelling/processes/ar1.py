"""A stationary AR(1), about zero or about an intercept."""

from dataclasses import dataclass
from typing import ClassVar

from bayesmort.modelling.processes.base import TimeFactor, registered
from bayesmort.modelling.processes.linear.process import Linear


@registered
@dataclass(frozen=True)
class Ar1(Linear):
    name = "ar1"
    keys: ClassVar = {**Linear.keys, "intercept": bool}
    intercept: bool = False

    def orders(self, time: TimeFactor, bayesian: bool = True) -> tuple[int, int, int]:
        return 1, 0, 0

    def mean(self, time: TimeFactor, bayesian: bool = True) -> str | None:
        return "mean" if self.intercept else None

    @property
    def has_intercept(self) -> bool:
        return self.intercept
