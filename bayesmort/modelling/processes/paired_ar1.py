"""A stationary AR(1) whose innovations are correlated between the sexes of a population."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.parameters.slots import POSITIVE, SIGNED, Slot
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.processes.arima import Arima
from bayesmort.modelling.processes.base import Dynamics, Setting, TimeFactor, registered
from bayesmort.modelling.processes.channels import ChannelledAr1, correlation_slot
from bayesmort.modelling.processes.linear.dynamics import Arma


@registered
@dataclass(frozen=True)
class PairedAr1(Arima):
    name = "paired_ar1"
    kinds, pools_series = ("cohort",), True
    keys: ClassVar = {}
    p: int = 1
    d: int = 0

    def describe(self, time: TimeFactor) -> str:
        return "AR(1), correlated between the sexes"

    def slots(self, time: TimeFactor, windowed: bool, partnered: bool) -> Iterator[Slot]:
        yield Slot(f"{time.name}_sigma", prior("LogNormal", mu=math.log(0.01), sigma=0.7), POSITIVE)
        yield Slot(f"{time.name}_rho", prior("Beta", alpha=20, beta=2), SIGNED)
        yield from [correlation_slot(f"{time.name}_sex_corr")] * ("sex" in time.by)

    def dynamics(self, setting: Setting) -> Dynamics:
        return PairedDynamics(setting)


class PairedDynamics(ChannelledAr1, Arma):
    _p, _q = 1, 0
    mean, has_memory, common_is_vague = None, True, False

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, 1, len(setting.labels))
        for suffix in ("sigma", "rho", "sex_corr") if self._sexes > 1 else ("sigma", "rho"):
            self._add(f"{self.name}_{suffix}")

    def sizes(self, xp: Arrays, values: Values, ahead: int = 0) -> Array:
        """The first shock is as large as a stationary value."""
        spread = xp.sqrt(self._sex_variances(values | self.fixed, f"{self.name}_sex_corr"))
        first = 1 / self._first_scale(xp, values)
        return spread if ahead else spread * xp.concatenate([first, np.ones(self._length - 1)])

    def standardised(self, xp: Arrays, values: Values, innovations: Values) -> Array:
        return self.turned(xp, innovations[self.name]) / (self._parameters(values)[1] * self.sizes(xp, values, 1))
