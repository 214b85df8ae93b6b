"""Spline coefficients whose yearly step is the sum of up to four `parts`.

They are a `drift` that all series share, a `slope` that is AR(1) about zero, a lasting `level` shock, and the change in
a `transient` shock that lasts one year. The hidden slopes and shocks are integrated out exactly.
"""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort._tables import TomlTable, filled, read
from bayesmort.backends.arrays import NUMPY, Array, Arrays, Operand, added, toeplitz
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.parameters.series import first_dim
from bayesmort.modelling.parameters.slots import FRACTION, POSITIVE, Slot
from bayesmort.modelling.parameters.variables import Values, Variable, axes
from bayesmort.modelling.processes.arima import Arima
from bayesmort.modelling.processes.base import LOG_ROOT_TWO_PI, Dynamics, Setting, TimeFactor, registered
from bayesmort.modelling.processes.channels import Channelled, correlation_slot
from bayesmort.modelling.processes.spectrum import Spectrum, sines

_PARTS = ("drift", "slope", "level", "transient")
# The scales are those at this age; a tilt of 1 multiplies them by e for every so many years of age.
_PIVOT_AGE, _TILT_YEARS = 60.0, 50.0
_BENDS_AGE_RANGE = 30.0


@dataclass(frozen=True)
class LongRun:
    """The prior of the drift: a mean yearly improvement that is linear between some ages, and two spreads about it.

    `level` is that of all ages together, and `bends` that of smooth departures. Both are multiplied by `spreads`
    at the same ages.
    """

    ages: tuple[float, ...] = (0.0,)
    rates: tuple[float, ...] = (0.015,)
    level: float = 0.015
    bends: float = 0.008
    spreads: tuple[float, ...] = (1.0,)

    @classmethod
    def parse(cls, table: object, where: str) -> Self:
        given = read(
            table, where, ages=[(0, 130)], rates=[(-1, 1)], spreads=[(0.01, 100)], level=(0, 1), bends=(1e-6, 1)
        )
        found = filled(cls, {"spreads": (1.0,) * len(given.get("ages", cls.ages))} | given)
        if not 0 < len(found.ages) == len(found.rates) == len(found.spreads) or (np.diff(found.ages) <= 0).any():
            raise BayesmortError(f"{where} needs rising ages, with a rate for each, and a spread for each or for none.")
        return found

    def mean(self, setting: Setting) -> np.ndarray:
        """(spline, 1)"""
        ages = setting.grid.midpoints.astype(float)
        # The deaths in an open group come about a quarter of the way to 105. As its members grow older, its rate
        # improves like that of an age nearly halfway, which only a spline of its own can follow.
        ages[-1] += setting.grid.open_ended * max(105 - ages[-1], 0) * (0.45 if setting.open_apart else 0.25)
        near = np.interp(setting.centres, self.ages, self.rates)
        missed = np.interp(ages, self.ages, self.rates) - near @ setting.shape
        return -(near + np.linalg.pinv(setting.shape.T, rcond=1e-2) @ missed)[:, None]

    def root(self, centres: np.ndarray) -> np.ndarray:
        nearness = np.exp(-np.abs(centres - centres[:, None]) / _BENDS_AGE_RANGE)
        spreads = np.interp(centres, self.ages, self.spreads)[:, None]
        return spreads * np.linalg.cholesky(self.level**2 + self.bends**2 * nearness)


@registered
@dataclass(frozen=True)
class LocalTrend(Arima):
    name = "local_trend"
    kinds, pools_series, over_splines = ("period",), True, True
    keys: ClassVar = {
        "parts": [_PARTS],
        "own_scales": [_PARTS[1:]],
        "long_run": LongRun.parse,
        "tilt_from": (0, 130),
        "innovations": str,
    }
    parts: tuple[str, ...] = _PARTS
    # The parts whose scale each population has for itself, so that an erratic one does not widen the others' fans.
    own_scales: tuple[str, ...] = ()
    long_run: LongRun = field(default_factory=LongRun)
    # Below this age the scales stop changing.
    tilt_from: float = 0.0

    def configured(self, given: TomlTable, where: str) -> Self:
        if set(parts := given.get("parts", _PARTS)) <= {"drift"}:
            raise BayesmortError(f"{where}: a local trend needs a random part: 'slope', 'level' or 'transient'.")
        if "long_run" in given and "drift" not in parts:
            raise BayesmortError(f"{where}: long_run is the prior of the part 'drift', which this trend lacks.")
        return super().configured(given, where)

    def describe(self, time: TimeFactor) -> str:
        return f"local trend ({', '.join(self.parts)}){self._tails(time, 'future ')}"

    def absorbs(self, time: TimeFactor, common: TimeFactor) -> bool:
        return "drift" in self.parts and "drift" in getattr(common.process, "parts", ())

    def slots(self, time: TimeFactor, windowed: bool, partnered: bool) -> Iterator[Slot]:
        name, scale = time.name, prior("LogNormal", mu=math.log(0.015), sigma=0.7)
        for part in self.parts:
            if part == "drift":
                yield from (Slot(drift, None) for drift in _drift_names(name, windowed))
                continue
            yield Slot(_scale_name(name, part), scale, POSITIVE)
            yield correlation_slot(f"{name}_{part}_age_corr")
            yield from [correlation_slot(f"{name}_{part}_sex_corr")] * ("sex" in time.by)
        if "slope" in self.parts:
            yield Slot(f"{name}_rho", prior("Beta", alpha=20, beta=5), FRACTION)
        yield Slot(f"{name}_tilt", prior("Normal", mu=-0.5, sigma=0.5))

    def dynamics(self, setting: Setting) -> Dynamics:
        return TrendDynamics(setting, self)


def _scale_name(name: str, part: str) -> str:
    return f"{name}_sigma" if part == "level" else f"{name}_{part}_sigma"


def _drift_names(name: str, windowed: bool) -> list[str]:
    return [f"{name}_drift", *[f"{name}_outside_drift"] * windowed]


class TrendDynamics(Channelled):
    integrated = True
    derived: list[Variable]

    def __init__(self, setting: Setting, trend: LocalTrend) -> None:
        grid, priors, rank = setting.grid, setting.priors, setting.rank
        centres, window, parts = setting.centres, setting.window, trend.parts
        super().__init__(setting, len(centres), len(setting.labels) - 1)
        name, self.derived = self.name, []
        self._known_states: tuple[list[Array | None], dict[str, list[Array]]] = ([], {})
        self.sine_coefficients = f"{name}_sine_coefficients"
        self.shocks = [part for part in parts if part != "drift"]
        self._position = ((np.maximum(centres, trend.tilt_from) - _PIVOT_AGE) / _TILT_YEARS)[:, None]
        self._window, self._each = window, self._populations * self._sexes * self._length
        self._drifts = _drift_names(name, window is not None) if "drift" in parts else []
        self.long_run = self._drifts[0] if self._drifts else None
        self._drift_mean, self._drift_root = trend.long_run.mean(setting), trend.long_run.root(centres)
        # The past is fitted as Gaussian, so heavy tails in the future keep its variance.
        freedom = setting.time.freedom
        self._tail_scale = 1.0 if freedom is None else math.sqrt(1 - 2 / freedom)
        for drift in self._drifts:
            if priors.get(drift):
                self._add(drift, rank, hyper=False)
                continue
            self.variables.append(Variable(f"{drift}_raw", axes(grid, (), rank), prior("Normal"), reported=False))
            self.derived.append(Variable(drift, axes(grid, (), rank)))
        if "slope" in self.shocks:
            self._add(f"{name}_rho")
        for part in self.shocks:
            self._add(_scale_name(name, part), by=(first_dim(setting.time.by),) if part in trend.own_scales else ())
            if len(centres) > 1:
                self._add(f"{name}_{part}_age_corr")
            if self._sexes > 1:
                self._add(f"{name}_{part}_sex_corr")
        if len(centres) > 1:
            self._add(f"{name}_tilt")
        else:
            self.fixed[f"{name}_tilt"] = np.zeros((1, 1, 1, 1))

    def derive(self, xp: Arrays, values: Values) -> Values:
        return {variable.name: self._drift(values, variable.name) for variable in self.derived}

    def log_density(self, xp: Arrays, values: Values) -> Array:
        sine_coefficients = values.get(self.sine_coefficients)
        if sine_coefficients is None:
            sine_coefficients = (values[f"{self.name}_increments"] - self.fitted_mean(values)) @ sines(self._length)
        by_frequency = self.turned(xp, sine_coefficients * xp.exp(-self.log_scales(values)))
        spectrum = self.spectrum(xp, values)
        density = spectrum.log_density(xp, by_frequency, self._populations // spectrum.diagonal.shape[-4], self._length)
        return density - self._each * xp.total(self.log_scales(values) + LOG_ROOT_TWO_PI)

    def simulate(self, values: Values, noise: np.ndarray) -> np.ndarray:
        channels = (np.linalg.cholesky(toeplitz(self.autocovariances(NUMPY, values))) @ noise[..., None])[..., 0]
        return self.fitted_mean(values) + np.exp(self.log_scales(values)) * self.turned(NUMPY, channels, back=True)

    def channel_shapes(self, values: Values, splines: np.ndarray) -> np.ndarray:
        """(channel, age): how each channel over the splines moves the predictor."""
        return self._over_age @ (np.exp(self.log_scales(values))[0, 0] * splines)

    def autocovariances(self, xp: Arrays, values: Values) -> Array:
        """Of each channel's steps."""
        values = values | self.fixed
        same, next_ = np.eye(2, self._length)
        patterns = {"level": same, "transient": 2 * same - next_}
        return added(
            variance * (self._persistence(xp, values) if part == "slope" else patterns[part])
            for part, variance in self._variances(xp, values).items()
        )

    def spectrum(self, xp: Arrays, values: Values) -> Spectrum:
        """The same, by frequency."""
        values = values | self.fixed
        return Spectrum.of(xp, self._length, values.get(f"{self.name}_rho", 0.0), **self._variances(xp, values))

    def extend(self, xp: Arrays, values: Values, path: Array, noise: Values, steps: int, sign: int = 1) -> Array:
        values = values | self.fixed
        variances = self._variances(xp, values)
        shocks = {
            part: xp.sqrt(variances[part]) * self._tail_scale * noise[f"{self.name}_{part}"] for part in self.shocks
        }
        slope, transient = self._last_states(xp, values, path, noise[f"{self.name}_state"])
        moved = xp.cumsum(shocks["level"]) if "level" in shocks else np.zeros(())
        if "slope" in shocks:
            rho = values[f"{self.name}_rho"]
            drive = xp.concatenate([slope, xp.sqrt(1 - rho * rho) * shocks["slope"]])
            moved = moved + xp.cumsum(xp.recur(drive, [rho], steps + 1)[..., 1:])
        if "transient" in shocks:
            moved = moved + shocks["transient"] - transient
        future = path[..., -1:] + xp.exp(self.log_scales(values)) * self.turned(xp, moved, back=True)
        return future + self._drift(values, self._drifts[0]) * np.arange(1.0, steps + 1) if self._drifts else future

    def future_noise(self, own: Variable) -> dict[str, Variable]:
        noise = {f"{self.name}_{part}": replace(own, name=f"{self.name}_{part}_future_noise") for part in self.shocks}
        states = (*own.axes[:3], ("state", np.array(["slope", "transient"])))
        return noise | {
            f"{self.name}_state": replace(own, name=f"{self.name}_state_noise", axes=states, prior=prior("Normal"))
        }

    def _drift(self, values: Values, name: str) -> Array:
        return values[name] if name in values else self._drift_root @ values[f"{name}_raw"] + self._drift_mean

    def fitted_mean(self, values: Values) -> Operand:
        if len(self._drifts) < 2:
            return self._drift(values, self._drifts[0]) if self._drifts else 0.0
        assert self._window is not None
        inside, outside = (self._drift(values, name) for name in self._drifts)
        return inside * self._window + outside * (1 - self._window)

    def log_scales(self, values: Values) -> Array:
        return (values | self.fixed)[f"{self.name}_tilt"] * self._position

    def _standardised(self, xp: Arrays, values: Values, increments: Array) -> Array:
        return self.turned(xp, (increments - self.fitted_mean(values)) * xp.exp(-self.log_scales(values)))

    def _variances(self, xp: Arrays, values: Values) -> Values:
        """Of each part, by channel."""
        splines, variances = len(self._over_age), {}
        for part in self.shocks:
            sigma = values[_scale_name(self.name, part)]
            variances[part] = sigma * sigma * self._sex_variances(values, f"{self.name}_{part}_sex_corr")
            if splines > 1:
                variances[part] = variances[part] * self._over_splines(xp, values[f"{self.name}_{part}_age_corr"])
        return variances

    def _persistence(self, xp: Arrays, values: Values) -> Array:
        return xp.exp(xp.log(values[f"{self.name}_rho"]) * np.arange(float(self._length)))

    def _last_states(self, xp: Arrays, values: Values, path: Array, noise: Array) -> tuple[Array, Array]:
        """A draw of the last year's slope and transient shock in each channel, given the path."""
        # Most of a future's cost, and the same for every future of the same draws.
        given = [path, *(values.get(variable.name) for variable in (*self.variables, *self.derived))]
        known, states = self._known_states
        if not (known and all(map(operator.is_, given, known))):
            states = self._states_given(xp, values, path)
            self._known_states = (given, states) if xp is NUMPY else ([], {})
        drawn = {
            part: added([mean, *(slope * noise[..., at : at + 1] for at, slope in enumerate(slopes))])
            for part, (mean, *slopes) in states.items()
        }
        return drawn.get("slope", np.zeros(())), drawn.get("transient", np.zeros(()))

    def _states_given(self, xp: Arrays, values: Values, path: Array) -> dict[str, list[Array]]:
        """Each state's mean, and then its row of their covariance's Cholesky factor."""
        variances = self._variances(xp, values)
        present = [part for part in ("slope", "transient") if part in variances]
        if not present:
            return {}
        # Each state's covariance with the steps, latest first: a stationary series reads the same in reverse.
        steps = self._standardised(xp, values, self.increments(path))[..., ::-1]
        latest = np.eye(1, self._length)[0]
        links = [variances[part] * (self._persistence(xp, values) if part == "slope" else latest) for part in present]
        weights = xp.solve_stationary(self.autocovariances(xp, values), links)
        means = [xp.sum(weight * steps, -1) for weight in weights]
        left = [variances[part] - xp.sum(w * link, -1) for part, w, link in zip(present, weights, links, strict=True)]
        states: dict[str, list[Array]] = {present[0]: [means[0], xp.sqrt(left[0])]}
        if len(present) == 2:
            shared = -xp.sum(weights[0] * links[1], -1) / xp.sqrt(left[0])
            states[present[1]] = [means[1], shared, xp.sqrt(left[1] - shared * shared)]
        return states
