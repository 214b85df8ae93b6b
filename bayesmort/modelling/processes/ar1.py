"""A stationary AR(1), about zero or about an intercept."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from bayesmort._tables import typed
from bayesmort.modelling.processes.base import TimeFactor, registered
from bayesmort.modelling.processes.linear.process import Linear


@registered
@dataclass(frozen=True)
class Ar1(Linear):
    name = "ar1"
    keys = (*Linear.keys, "intercept")
    intercept: bool = False

    def configured(self, argument: str | None, table: Mapping[str, Any], where: str) -> Self | None:
        return replace(self, intercept=typed(table, "intercept", bool, where, False)) if argument is None else None

    def orders(self, time: TimeFactor, bayesian: bool = True) -> tuple[int, int, int]:
        return 1, 0, 0

    def mean(self, time: TimeFactor, bayesian: bool = True) -> str | None:
        return "mean" if self.intercept else None

    @property
    def has_intercept(self) -> bool:
        return self.intercept
