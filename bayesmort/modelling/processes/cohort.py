"""The default for cohort effects: ARIMA(1,1,0), or AR(1) where the constraints have left no trend to carry on."""

from dataclasses import dataclass

from bayesmort.modelling.processes.base import TimeFactor, registered
from bayesmort.modelling.processes.linear.process import Linear


@registered
@dataclass(frozen=True)
class Cohort(Linear):
    name = "cohort"
    kinds = ("cohort",)

    def orders(self, time: TimeFactor, bayesian: bool = True) -> tuple[int, int, int]:
        return 1, int(time.removed_degree(bayesian) < 1), 0
