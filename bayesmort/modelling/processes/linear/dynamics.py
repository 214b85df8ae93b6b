"""The density and the continuation of an ARIMA process, side by side."""

from collections.abc import Sequence

import numpy as np

from bayesmort.backends.arrays import NUMPY, Array, Arrays, Operand
from bayesmort.modelling.parameters import densities
from bayesmort.modelling.parameters.series import series_axes
from bayesmort.modelling.parameters.variables import Axis, Values, Variable, axes
from bayesmort.modelling.processes.base import Dynamics, Setting
from bayesmort.modelling.processes.linear.correlation import CorrelationRow


class Arma(Dynamics):
    """The linear maps between increments, less their mean, and their innovations, for p ≤ 2 and q ≤ 1.

    `NAME_rho` holds partial autocorrelations, so that any values in (-1, 1) are stationary. The first increment has
    the stationary variance of the first lag, and earlier ones are taken as zero, which is exact for p ≤ 1 and q = 0.
    """

    _p: int
    _q: int
    _length: int

    def innovations(self, xp: Arrays, values: Values, centred: Array, exact_start: bool = True) -> Array:
        filtered = self._filtered(xp, values, centred)
        if self._p and exact_start:
            filtered = xp.concatenate([filtered[..., :1] * self._first_scale(xp, values), filtered[..., 1:]])
        return xp.recur(filtered, [-values[f"{self.name}_theta"]] if self._q else [], self._length)

    def from_innovations(self, xp: Arrays, values: Values, innovations: Array) -> Array:
        drive = innovations + values[f"{self.name}_theta"] * _lag(xp, innovations, 1) if self._q else innovations
        if self._p:
            drive = xp.concatenate([drive[..., :1] / self._first_scale(xp, values), drive[..., 1:]])
        return xp.recur(drive, self._autoregression(values), self._length)

    def innovation_products(self, xp: Arrays, values: Values, first: np.ndarray, second: np.ndarray) -> Array:
        """Exact for an autoregression. A moving average is taken at the first array's frequency."""

        def lagged(ours: int, theirs: int) -> np.ndarray:
            return np.sum(_lag(NUMPY, first, ours) * _lag(NUMPY, second, theirs), axis=-1)

        products, slopes = lagged(0, 0), list(enumerate(self._autoregression(values), 1))
        for lag, slope in slopes:
            within = sum(other * lagged(lag, at) for at, other in slopes)
            products = products + slope * (within - (lagged(0, lag) + lagged(lag, 0)))
        if self._p:
            rho = self._partials(values)[0]
            products = products - rho * rho * (first[..., 0] * second[..., 0])
        if self._q:
            cosine = np.sum(first * _lag(NUMPY, first, 1), axis=-1) / (np.sum(first * first, axis=-1) + 1e-300)
            theta = values[f"{self.name}_theta"]
            products = products / (1 + theta * (theta + 2 * cosine))
        return products

    def _partials(self, values: Values) -> list[Array]:
        return [{**values, **self.fixed}[f"{self.name}_rho"][..., lag : lag + 1] for lag in range(self._p)]

    def _autoregression(self, values: Values) -> list[Array]:
        partials = self._partials(values)
        return [partials[0] * (1 - partials[1]), partials[1]] if self._p == 2 else partials

    def _first_scale(self, xp: Arrays, values: Values) -> Array:
        rho = self._partials(values)[0]
        return xp.sqrt(1 - rho * rho)

    def _filtered(self, xp: Arrays, values: Values, centred: Array) -> Array:
        filtered = centred
        for lag, coefficient in enumerate(self._autoregression(values), 1):
            filtered = filtered - coefficient * _lag(xp, centred, lag)
        return filtered


class ArimaDynamics(Arma):
    """Its innovations may be correlated with those of earlier factors. Subclasses correlate them across series."""

    earlier: list["ArimaDynamics"]
    common_is_vague = True

    def __init__(self, setting: Setting, orders: tuple[int, int, int], mean: str | None) -> None:
        time, grid, priors, unit, rank = setting.time, setting.grid, setting.priors, setting.unit, setting.rank
        name = self.name = time.name
        self._p, differences, self._q = orders
        self.integrated, self.has_memory = differences == 1, bool(self._p or self._q)
        steps = self._steps = ("step_year", setting.labels[1:]) if self.integrated else ("year", setting.labels)
        earlier = self.earlier = [other for other in setting.earlier if isinstance(other, ArimaDynamics)]
        self._length, self._unit = len(steps[1]), unit
        self.mean = mean and f"{name}_{mean}"
        self._window = setting.window if mean and self.integrated else None
        shock = self.fitted_innovations = time.innovations
        self._log_normaliser = -densities.whole_log_density(shock, np.zeros(()), dict(shock.parameters))
        scales_by = tuple(dim for dim in time.by if dim not in time.share)
        self._shared_axes = series_axes(time.share)
        self._sharers = int(np.prod(grid.sizes(time.share)))
        partners = [other.name for other in earlier]
        pairs, rows = [f"{name}_{other}" for other in partners], [f"{one}_corr" for one in (*partners[1:], name)]
        self.row = CorrelationRow(pairs, axes(grid, scales_by), rows, setting.group_size, priors)
        self.tied = max((other.tied for other in earlier), key=len, default=())

        def own(variable: str, hyper: bool, last: Axis = None) -> Variable:
            by = scales_by if hyper else time.by
            return Variable(variable, axes(grid, by, rank, last), priors.require(variable, unit), hyper)

        means = [self.mean] if self.mean else []
        if self._window is not None:
            means.append(f"{name}_outside_drift")
        self.scaled = [*means, f"{name}_sigma"]
        self.variables = [*(own(mean, False) for mean in means), own(f"{name}_sigma", True)]
        if self._p:
            self.variables.append(own(f"{name}_rho", True, ("lag", np.arange(1, 3)) if self._p == 2 else None))
        if self._q:
            self.variables.append(own(f"{name}_theta", True))
        correlations = Variable(f"{name}_corr", axes(grid, scales_by, last=(f"{name}_partner", np.array(partners))))
        self.derived = [correlations] * bool(earlier)
        self.variables += [*self.row.variables, *self._across_series(setting)]

    def log_density(self, xp: Arrays, values: Values) -> Array:
        own, log_scale = self.own_shocks(xp, values, self._fitted_innovations(xp, values, [*self.earlier, self]))
        white, series_log_scale = self._unmixed(xp, values, own, values)
        per_step = log_scale + series_log_scale + self._log_normaliser
        log_determinant = self._length * xp.total(per_step)
        if self._p:
            log_determinant = log_determinant - xp.total(xp.log(self._first_scale(xp, values)))
        return xp.total(densities.log_density(xp, self.fitted_innovations, white)) - self._sharers * log_determinant

    def simulate(self, values: Values, noise: np.ndarray) -> np.ndarray:
        own = self.mixed(NUMPY, values, noise, values)
        innovations = self._fitted_innovations(NUMPY, values, self.earlier)
        earlier = [other.own_shocks(NUMPY, values, innovations)[0] for other in self.earlier]
        drive = values[f"{self.name}_sigma"] * self.row.mix(NUMPY, values, earlier, own)
        return self.from_innovations(NUMPY, values, drive) + self.fitted_mean(values)

    def extend(self, xp: Arrays, values: Values, path: Array, noise: Values, steps: int, sign: int = 1) -> Array:
        *earlier, own = (one.mixed(xp, values, noise[one.name], noise) for one in (*self.earlier, self))
        future = values[f"{self.name}_sigma"] * self.row.mix(xp, values, earlier, own)
        past = self.increments(path) - sign * self.fitted_mean(values)
        if self._q:
            last = self.innovations(xp, values, past, exact_start=False)[..., -1:]
            future = future + values[f"{self.name}_theta"] * xp.concatenate([last, future])[..., :-1]
        if self._p:
            memory = self._filtered(xp, values, past[..., -2:])
            future = xp.recur(xp.concatenate([memory, future]), self._autoregression(values), steps + 2)[..., 2:]
        if self.mean:
            future = future + sign * values[self.mean]
        return path[..., -1:] + xp.cumsum(future) if self.integrated else future

    def start(self, path: np.ndarray) -> Values:
        spread = np.diff(path).std(axis=(*self._shared_axes, -1), keepdims=True)
        return super().start(path) | {
            **dict.fromkeys(self.scaled, self.increments(path).mean(axis=-1, keepdims=True)),
            f"{self.name}_sigma": np.clip(spread, 0.003 * self._unit, None),
            f"{self.name}_rho": np.array(0.0 if self.integrated else 0.8),
        }

    def derive(self, xp: Arrays, values: Values) -> Values:
        found = self.row.correlations(xp, values, [other.row for other in self.earlier])
        return {f"{self.name}_corr": xp.concatenate(found)} if found else {}

    def standardised(self, xp: Arrays, values: Values, innovations: Values) -> Array:
        return self._unmixed(xp, values, self.own_shocks(xp, values, innovations)[0], innovations)[0]

    def fitted_mean(self, values: Values) -> Operand:
        if self.mean is None:
            return 0.0
        if self._window is None:
            return values[self.mean]
        return values[self.mean] * self._window + values[f"{self.name}_outside_drift"] * (1 - self._window)

    def _fitted_innovations(self, xp: Arrays, values: Values, paths: Sequence["ArimaDynamics"]) -> Values:
        return {
            one.name: one.innovations(xp, values, values[f"{one.name}_increments"] - one.fitted_mean(values))
            for one in paths
        }

    def own_shocks(self, xp: Arrays, values: Values, innovations: Values) -> tuple[Array, Array]:
        """Standardised innovations less what earlier factors explain, and the log of their scale."""
        sigma = values[f"{self.name}_sigma"]
        earlier = [other.own_shocks(xp, values, innovations)[0] for other in self.earlier]
        own, log_scale = self.row.unmix(xp, values, earlier, innovations.get(self.name, 0.0) / sigma)
        return own, log_scale + xp.log(sigma)

    def _across_series(self, setting: Setting) -> list[Variable]:
        """Set up the correlation across series, and return its variables."""
        return []

    def mixed(self, xp: Arrays, values: Values, own: Array, shocks: Values) -> Array:
        """Each series' `own` standard noise, correlated across series. `shocks` has any that they share."""
        return own

    def _unmixed(self, xp: Arrays, values: Values, mixed: Array, shocks: Values) -> tuple[Array, Operand]:
        """The independent parts, and the log of each series' scale."""
        return mixed, 0.0


def _lag(xp: Arrays, x: Array, lag: int) -> Array:
    return xp.concatenate([np.zeros(lag), x])[..., :-lag] if lag else x
