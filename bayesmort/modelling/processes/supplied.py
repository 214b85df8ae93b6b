"""A user's own process, from its density, its continuation and its point estimate."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.modelling.parameters.slots import Slot, slots_for
from bayesmort.modelling.parameters.variables import Values, Variable, axes
from bayesmort.modelling.processes.base import PRESAMPLE, Curve, Dynamics, Estimated, Process, Setting, TimeFactor


class TimeProcess(ABC):
    """How a period or cohort factor moves. Subclass it, and `bm.register` that.

    It describes the factor's yearly `steps` along the last axis, or its values if it is not `integrated`. They are
    scaled to their effect on the predictor, so 0.02 is about 2% of a rate in any model. Each parameter in `priors`
    has one value for each series of the factor, and reaches the methods as a keyword argument. Write formulas as for
    `Family.log_kernel`; they may also slice the last axis, and use `xp.concatenate` and `xp.cumsum` along it.

    Attributes
    ----------
    name : str
        What `processes=` and model files call it.
    integrated : bool
    priors : dict
        Its parameters' default priors, written as for `bm.model`. "sigma" of the factor kappa is `kappa_sigma`.
    """

    name: ClassVar[str]
    integrated: ClassVar[bool] = True
    priors: ClassVar[Mapping[str, object]] = {}

    @abstractmethod
    def log_density(self, xp: Arrays, steps: Array, /, *_: Any, **own: Any) -> Array:
        """Of each step given the earlier ones, with every term that holds a parameter."""

    @abstractmethod
    def continuation(self, xp: Arrays, past: Array, noise: Array, /, *_: Any, **own: Any) -> Array:
        """The steps after `past`, one for each standard normal in `noise`. From the prior, `past` is one zero."""

    @abstractmethod
    def estimate(self, steps: np.ndarray) -> Mapping[str, float]:
        """The parameters from one series' steps, for point fits and to start the sampler."""


@dataclass(frozen=True)
class Supplied(Process):
    own: type[TimeProcess]

    def integrates(self, time: TimeFactor, bayesian: bool) -> bool:
        return self.own.integrated

    def describe(self, time: TimeFactor) -> str:
        return self.own.name

    def slots(self, time: TimeFactor, windowed: bool, partnered: bool) -> Iterator[Slot]:
        yield from slots_for(self.own.priors, f"{time.name}_")

    def dynamics(self, setting: Setting) -> Dynamics:
        return _Dynamics(self.own(), setting)

    def estimate(self, curve: Curve) -> Estimated:
        found = _FittedCurve(self.own(), curve)
        return found, dict(found.parameters)


class _Dynamics(Dynamics):
    def __init__(self, own: TimeProcess, setting: Setting) -> None:
        self.name, self.integrated, self._own, self._unit = setting.time.name, own.integrated, own, setting.unit
        self._length, where = len(setting.labels) - own.integrated, axes(setting.grid, setting.time.by, setting.rank)
        names = [f"{self.name}_{suffix}" for suffix in own.priors]
        self.variables = [Variable(name, where, setting.priors.require(name), hyper=True) for name in names]
        self._count = self._length * int(np.prod(Variable(self.name, where).shape))

    def log_density(self, xp: Arrays, values: Values) -> Array:
        density = self._own.log_density(xp, values[f"{self.name}_increments"] / self._unit, **self._given(values))
        return xp.total(density) - self._count * np.log(self._unit)

    def simulate(self, values: Values, noise: np.ndarray) -> np.ndarray:
        return self._unit * self._own.continuation(NUMPY, 0 * noise[..., :1], noise, **self._given(values))

    def extend(self, xp: Arrays, values: Values, path: Array, noise: Values, steps: int, sign: int = 1) -> Array:
        # Read backwards, a path's steps change sign.
        scale = self._unit * (sign if self.integrated else 1)
        future = scale * self._own.continuation(
            xp, self.increments(path) / scale, noise[self.name], **self._given(values)
        )
        return path[..., -1:] + xp.cumsum(future) if self.integrated else future

    def start(self, path: np.ndarray) -> Values:
        found = [self._own.estimate(steps / self._unit) for steps in self.increments(path).reshape(-1, self._length)]
        starts = super().start(path)
        for suffix, variable in zip(self._own.priors, self.variables, strict=True):
            assert variable.prior is not None
            # A pilot's path can be flat, and its scale then zero.
            start = np.reshape([one[suffix] for one in found], variable.shape)
            inside = (start > variable.prior.support[0]) & (start < variable.prior.support[1])
            starts[variable.name] = np.where(inside, start, starts[variable.name])
        return starts

    def _given(self, values: Values) -> Values:
        return {suffix: values[f"{self.name}_{suffix}"] for suffix in self._own.priors}


class _FittedCurve:
    """Gaps keep their interpolated values; the process takes over after the last known year or cohort."""

    def __init__(self, own: TimeProcess, curve: Curve) -> None:
        first, last = np.flatnonzero(curve.known)[[0, -1]]
        self._own, self._path, self._unit = own, curve.path[: last + 1], curve.unit
        self._past = np.diff(self._path[first:], int(own.integrated)) / curve.unit
        self.parameters, self.innovations = own.estimate(self._past), np.full(len(curve.path), np.nan)

    def draw(self, noise: np.ndarray) -> np.ndarray:
        past, path = (np.broadcast_to(row, (len(noise), len(row))) for row in (self._past, self._path))
        noise = noise[:, PRESAMPLE + len(self._path) :]
        future = self._unit * self._own.continuation(NUMPY, past, noise, **self.parameters)
        return np.hstack([path, path[:, -1:] + future.cumsum(axis=1) if self._own.integrated else future])
