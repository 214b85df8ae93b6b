"""What is shared by processes whose sexes, and whose neighbouring spline coefficients, move together.

Their shocks are independent along fixed orthonormal channels: the sum and the difference of the sexes, times cosines
over the splines. Each channel is then one stationary series.
"""

from abc import abstractmethod
from operator import mul

import numpy as np
from scipy.fft import dct

from bayesmort.backends.arrays import NUMPY, Array, Arrays, Operand, added
from bayesmort.modelling.parameters.hierarchy import fixed_value
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.parameters.series import By
from bayesmort.modelling.parameters.slots import FRACTION, Slot
from bayesmort.modelling.parameters.variables import Axis, Values, Variable, axes
from bayesmort.modelling.processes.base import LOG_ROOT_TWO_PI, Dynamics, Setting


def correlation_slot(name: str) -> Slot:
    return Slot(name, prior("Beta", alpha=8, beta=3), FRACTION)


def _cosines(size: int) -> np.ndarray:
    """Orthonormal rows, the constant one first."""
    return dct(np.eye(size), norm="ortho", axis=0)


class Channelled(Dynamics):
    """Its hyperparameters serve all series, and any of them may be fixed."""

    fixed: Values

    def __init__(self, setting: Setting, splines: int, length: int) -> None:
        self.name, self._series, self._priors, self._length = setting.time.name, setting.grid, setting.priors, length
        self._populations, self._sexes = setting.grid.sizes(setting.time.by)
        self._over_sex, self._over_age = _cosines(self._sexes), _cosines(splines)
        self.variables, self.fixed = [], {}
        self.tied = ("sex",) if self._sexes > 1 else ()

    def _add(self, name: str, rank: Axis = None, hyper: bool = True, by: By = ()) -> None:
        chosen = self._priors.require(name)
        variable = Variable(name, axes(self._series, by, rank), chosen, hyper)
        if chosen.fixed and hyper:
            self.fixed[name] = fixed_value(variable, chosen)
        else:
            self.variables.append(variable)

    def _sex_variances(self, values: Values, name: str) -> Operand:
        return 1.0 if self._sexes == 1 else self._over_sexes(values[name])

    def _over_sexes(self, correlation: Operand) -> Array:
        """Each channel's variance."""
        return 1 + correlation * np.where(np.arange(self._sexes), -1.0, self._sexes - 1.0)[:, None, None]

    def _over_splines(self, xp: Arrays, near: Operand) -> Array:
        """Each channel's variance: an AR(1)'s spectrum, scaled to a mean of one."""
        splines = len(self._over_age)
        spectrum = 1 / (1 + near * near - near * (2 * np.cos(np.pi * np.arange(splines) / splines))[:, None])
        return spectrum * (splines / xp.sum(spectrum, -2))

    def turned(self, xp: Arrays, x: Array, *, back: bool = False) -> Array:
        """Into the channels, or back out of them."""
        return self.turned_by_sex(xp, self.turned_by_age(x, back=back), back=back)

    def turned_by_age(self, x: Array, *, back: bool = False) -> Array:
        return (self._over_age.T if back else self._over_age) @ x if len(self._over_age) > 1 else x

    def turned_by_sex(self, xp: Arrays, x: Array, *, back: bool = False) -> Array:
        if self._sexes == 1:
            return x
        over_sex = self._over_sex.T if back else self._over_sex
        sexes = [x[..., sex : sex + 1, :, :] for sex in range(self._sexes)]
        return xp.concatenate([added(map(mul, sexes, row)) for row in over_sex], -3)


class ChannelledAr1(Channelled):
    """x[t] = NAME_rho x[t-1] + a shock, from zero. In each channel and year, the shock is NAME_sigma times a size."""

    integrated = False

    @abstractmethod
    def sizes(self, xp: Arrays, values: Values, ahead: int = 0) -> Array:
        """In the fitted years, or in so many after them."""

    def log_density(self, xp: Arrays, values: Values) -> Array:
        (rho, sigma), sizes = self._parameters(values), self.sizes(xp, values)
        path = self.turned(xp, values[f"{self.name}_increments"])
        white = (path - rho * xp.concatenate([np.zeros(1), path])[..., :-1]) / sizes / sigma
        each = np.full((self._populations, self._sexes, len(self._over_age), self._length), LOG_ROOT_TWO_PI)
        return -0.5 * xp.total(white * white) - xp.total(xp.log(sizes) + each) - each.size * xp.total(xp.log(sigma))

    def simulate(self, values: Values, noise: np.ndarray) -> np.ndarray:
        rho, sigma = self._parameters(values)
        shocks = sigma * self.turned(NUMPY, noise * self.sizes(NUMPY, values), back=True)
        return NUMPY.recur(shocks, [rho], self._length)

    def extend(self, xp: Arrays, values: Values, path: Array, noise: Values, steps: int, sign: int = 1) -> Array:
        rho, sigma = self._parameters(values)
        shocks = sigma * self.turned(xp, noise[self.name] * self.sizes(xp, values, steps), back=True)
        return xp.recur(xp.concatenate([path[..., -1:], shocks]), [rho], steps + 1)[..., 1:]

    def _parameters(self, values: Values) -> tuple[Array, Array]:
        values = values | self.fixed
        return values[f"{self.name}_rho"], values[f"{self.name}_sigma"]
