"""An excess that fades: from a pandemic's first year, J[t] = rho J[t-1] + a shock, on splines in age.

The shocks fade too, so the years just ahead may bring a further wave, and the distant ones none. A population
that showed little excess has small shocks in its fitted years, which so stay in its trend.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.parameters.slots import FRACTION, POSITIVE, Slot
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.processes.base import (
    LOG_ROOT_TWO_PI,
    Curve,
    Dynamics,
    FittedCurve,
    Process,
    Setting,
    TimeFactor,
)
from bayesmort.modelling.processes.channels import Channelled

# Each year's shock is this share of the last one's, down to the least share of the first.
_CALMING, _LEAST = 0.7, 0.01
_AGE_CORRELATION, _SEX_CORRELATION = 0.9, 0.9


@dataclass(frozen=True)
class FadingExcess(Process):
    """Not registered: the option `pandemic` adds its term to any model."""

    first_year: int
    # By population, the size of the fitted years' shocks as a share of sigma; 1 for any that is not listed.
    sizes: tuple[tuple[str, float], ...] = ()

    def integrates(self, time: TimeFactor, bayesian: bool) -> bool:
        return False

    def describe(self, time: TimeFactor) -> str:
        return f"an excess from {self.first_year} that fades"

    def slots(self, time: TimeFactor, windowed: bool, partnered: bool) -> Iterator[Slot]:
        yield Slot(f"{time.name}_sigma", prior("LogNormal", mu=math.log(0.1), sigma=0.3), POSITIVE)
        yield Slot(f"{time.name}_rho", prior("Beta", alpha=14, beta=6), FRACTION)

    def dynamics(self, setting: Setting) -> Dynamics:
        return _Fading(setting, self.first_year, dict(self.sizes))

    def estimate(self, curve: Curve) -> tuple[FittedCurve, dict[str, Any]]:
        raise BayesmortError("Only a posterior can tell a pandemic's excess from the trend.")


class _Fading(Channelled):
    integrated = False

    def __init__(self, setting: Setting, first_year: int, sizes: dict[str, float]) -> None:
        super().__init__(setting, len(setting.centres), len(setting.labels))
        self._elapsed = max(setting.labels[0] - first_year, 0)
        for suffix in ("sigma", "rho"):
            self._add(f"{self.name}_{suffix}")
        self._spreads = np.sqrt(self._over_sexes(_SEX_CORRELATION) * self._over_splines(NUMPY, _AGE_CORRELATION))
        struck = np.array([sizes.get(population, 1.0) for population in setting.grid.populations.tolist()])
        self._fitted_sizes = struck[:, None, None, None] * self._sizes(0, self._length)

    def log_density(self, xp: Arrays, values: Values) -> Array:
        (rho, sigma), sizes = self._parameters(values), self._fitted_sizes
        path = self.turned(xp, values[f"{self.name}_increments"])
        white = (path - rho * xp.concatenate([np.zeros(1), path])[..., :-1]) / sizes / sigma
        shape = (self._populations, self._sexes, len(self._over_age), self._length)
        constant = np.sum(np.log(np.broadcast_to(sizes, shape)) + LOG_ROOT_TWO_PI)
        return -0.5 * xp.total(white * white) - math.prod(shape) * xp.total(xp.log(sigma)) - constant

    def simulate(self, values: Values, noise: np.ndarray) -> np.ndarray:
        rho, sigma = self._parameters(values)
        drive = sigma * self.turned(NUMPY, noise * self._fitted_sizes, back=True)
        return NUMPY.recur(drive, [rho], self._length)

    def extend(self, xp: Arrays, values: Values, path: Array, noise: Values, steps: int, sign: int = 1) -> Array:
        rho, sigma = self._parameters(values)
        shocks = sigma * self.turned(xp, noise[self.name] * self._sizes(self._length, steps), back=True)
        return xp.recur(xp.concatenate([path[..., -1:], shocks]), [rho], steps + 1)[..., 1:]

    def _parameters(self, values: Values) -> tuple[Array, Array]:
        values = values | self._fixed
        return values[f"{self.name}_rho"], values[f"{self.name}_sigma"]

    def _sizes(self, first: int, count: int) -> np.ndarray:
        """Of the shocks in each channel and year, as shares of sigma."""
        return self._spreads * np.maximum(_CALMING ** (self._elapsed + first + np.arange(count)), _LEAST)
