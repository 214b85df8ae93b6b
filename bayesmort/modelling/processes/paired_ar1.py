"""A stationary AR(1) whose innovations are correlated between the sexes of a population."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.parameters.slots import POSITIVE, SIGNED, Slot
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.processes.ar1 import Ar1
from bayesmort.modelling.processes.base import LOG_ROOT_TWO_PI, Dynamics, Setting, TimeFactor, registered
from bayesmort.modelling.processes.channels import Channelled, correlation_slot


@registered
@dataclass(frozen=True)
class PairedAr1(Ar1):
    name = "paired_ar1"
    kinds, pools_series = ("cohort",), True
    keys: ClassVar = {}

    def describe(self, time: TimeFactor) -> str:
        return "AR(1), correlated between the sexes"

    def slots(self, time: TimeFactor, windowed: bool, partnered: bool) -> Iterator[Slot]:
        yield Slot(f"{time.name}_sigma", prior("LogNormal", mu=math.log(0.01), sigma=0.7), POSITIVE)
        yield Slot(f"{time.name}_rho", prior("Beta", alpha=20, beta=2), SIGNED)
        yield from [correlation_slot(f"{time.name}_sex_corr")] * ("sex" in time.by)

    def dynamics(self, setting: Setting) -> Dynamics:
        return PairedDynamics(setting)


class PairedDynamics(Channelled):
    integrated, mean, has_memory, common_is_vague, partial_correlations = False, None, True, False, ()

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, 1, len(setting.labels))
        for suffix in ("sigma", "rho", "sex_corr") if self._sexes > 1 else ("sigma", "rho"):
            self._add(f"{self.name}_{suffix}")

    def log_density(self, xp: Arrays, values: Values) -> Array:
        rho, scales = self._parameters(xp, values)
        innovations = self.innovations(xp, values, values[f"{self.name}_increments"])
        white, first = self.standardised(xp, values, {self.name: innovations}), xp.sqrt(1 - rho * rho)
        each = self._length * xp.total(xp.log(scales) + LOG_ROOT_TWO_PI) - self._sexes * xp.total(xp.log(first))
        return -0.5 * xp.total(white * white) - self._populations * each

    def simulate(self, values: Values, noise: np.ndarray) -> np.ndarray:
        drive = self.turned(NUMPY, self._parameters(NUMPY, values)[1] * noise, back=True)
        return self.from_innovations(NUMPY, values, drive)

    def extend(self, xp: Arrays, values: Values, path: Array, noise: Values, steps: int, sign: int = 1) -> Array:
        rho, scales = self._parameters(xp, values)
        drive = xp.concatenate([path[..., -1:], self.turned(xp, scales * noise[self.name], back=True)])
        return xp.recur(drive, [rho], steps + 1)[..., 1:]

    def innovations(self, xp: Arrays, values: Values, centred: Array) -> Array:
        rho = self._parameters(xp, values)[0]
        return xp.concatenate([centred[..., :1] * xp.sqrt(1 - rho * rho), centred[..., 1:] - rho * centred[..., :-1]])

    def from_innovations(self, xp: Arrays, values: Values, innovations: Array) -> Array:
        rho = self._parameters(xp, values)[0]
        drive = xp.concatenate([innovations[..., :1] / xp.sqrt(1 - rho * rho), innovations[..., 1:]])
        return xp.recur(drive, [rho], self._length)

    def innovation_products(self, xp: Arrays, values: Values, first: np.ndarray, second: np.ndarray) -> Array:
        rho, alike = self._parameters(xp, values)[0], first * second
        lagged = np.sum(first[..., 1:] * second[..., :-1] + first[..., :-1] * second[..., 1:], axis=-1)
        return alike.sum(axis=-1) - rho * lagged + rho * rho * alike[..., 1:-1].sum(axis=-1)

    def standardised(self, xp: Arrays, values: Values, innovations: Values) -> Array:
        return self.turned(xp, innovations[self.name]) / self._parameters(xp, values)[1]

    def _parameters(self, xp: Arrays, values: Values) -> tuple[Array, Array]:
        values = values | self._fixed
        spread = xp.sqrt(self._sex_variances(values, f"{self.name}_sex_corr"))
        return values[f"{self.name}_rho"], values[f"{self.name}_sigma"] * spread
