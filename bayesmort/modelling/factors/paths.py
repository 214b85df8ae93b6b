"""A time factor laid over data: a process, the constraints on it, and its future."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.parameters.densities import innovations
from bayesmort.modelling.parameters.variables import Values, Variable, axes
from bayesmort.modelling.processes.base import LOG_ROOT_TWO_PI, Setting


def polynomials(seen: np.ndarray, degree: int) -> np.ndarray:
    """(..., degree + 1, time) powers of time, held level outside each series' data so as never to be extrapolated."""
    length = seen.shape[-1]
    first, last = seen.argmax(axis=-1)[..., None], length - 1 - seen[..., ::-1].argmax(axis=-1)[..., None]
    position = (np.clip(np.arange(length), first, last) - (first + last) / 2) / length
    return position ** np.arange(degree + 1)[:, None]


class Path:
    """A period factor. The process is the prior of `raw`, and the factor is `raw` less a fitted polynomial."""

    dim: ClassVar[str] = "year"

    def __init__(self, setting: Setting, first: tuple[float, float], level_time: np.ndarray | None = None) -> None:
        """`first` is the mean and spread of its first value. `level_time` is what the level absorbs, if no constant."""
        time, grid, rank = setting.time, setting.grid, setting.rank
        assert time.process
        process = time.process.dynamics(setting)
        self.name, self.time, self.process = time.name, time, process
        self._grid, self._rank, self._first = grid, rank, first
        self._labels = grid.cohorts if self.dim == "cohort" else grid.years
        self.span = slice(*setting.span.indices(len(self._labels))[:2])
        self._averaging = grid.averaging if self.dim == "year" else None
        self._degree = time.removed_degree(bayesian=True)
        # With its mean removed, where an integrated path starts is immaterial: it starts at zero.
        self._from_zero = process.integrated and self._degree >= 0 and level_time is None
        self.value = Variable(time.name, axes(grid, time.by, rank, (self.dim, self._labels)), tied=process.tied)
        self.raw = self.value
        if self._degree >= 0 or self._averaging is not None or setting.span != slice(None):
            sampled = axes(grid, time.by, rank, (f"{time.name}_raw_{self.dim}", setting.labels[int(self._from_zero) :]))
            self.raw = replace(self.value, name=f"{time.name}_raw", axes=sampled, reported=False)
        # (..., shape, time): what the constraints remove.
        self.polynomials = np.empty((0, len(setting.labels)))
        if self._degree >= 0:
            seen = grid.seen(self.dim, time.by)[..., self.span]
            self.polynomials = self.removed(seen, self._degree, self.span) if level_time is None else level_time
            self._least_squares = np.linalg.pinv(self.polynomials * seen)
        self.variables = [replace(variable, tied=process.tied) for variable in process.variables]

    @property
    def unseen(self) -> list[Variable]:
        """Noise for the part of the factor that lies in the fitted years but touches no data."""
        return []

    def removed(self, seen: np.ndarray, degree: int, span: slice = slice(None)) -> np.ndarray:
        return polynomials(seen, degree)

    def raw_path(self, xp: Arrays, values: Values) -> Array:
        raw = values[self.raw.name]
        return xp.concatenate([np.zeros(1), raw]) if self._from_zero else raw

    def increments(self, xp: Arrays, values: Values) -> Values:
        return {f"{self.name}_increments": self.process.increments(self.raw_path(xp, values))}

    def log_density(self, xp: Arrays, values: Values) -> Array:
        density = self.process.log_density(xp, values)
        if self._from_zero or not self.process.integrated:
            return density
        mean, spread = self._first
        score = (values[self.raw.name][..., :1] - mean) / spread
        return density - xp.total(0.5 * score * score + (np.log(spread) + LOG_ROOT_TWO_PI))

    def simulate(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        noise = innovations(self.process.fitted_innovations, rng, self.raw.shape)
        if not self.process.integrated:
            return self.process.simulate(values, noise)
        if self._from_zero:
            return np.cumsum(self.process.simulate(values, noise), axis=-1)
        first = rng.normal(*self._first, noise[..., :1].shape)
        return np.cumsum(np.concatenate([first, self.process.simulate(values, noise[..., 1:])], axis=-1), axis=-1)

    def constrained(self, xp: Arrays, values: Values) -> Array:
        path = self.raw_path(xp, values)
        if self.dim == "year" and self.span.start:
            # It is zero until its process begins.
            path = xp.concatenate([np.zeros(self.span.start), path])
        path = path if self._averaging is None else path @ self._averaging
        return path if self._degree < 0 else path - (path @ self._least_squares) @ self.polynomials

    def whole(self, xp: Arrays, values: Values) -> Array:
        return self.constrained(xp, values)

    def start(self, pilot: Values) -> Values:
        path = pilot[self.name][..., self.span]
        raw = (path - path[..., :1])[..., 1:] if self._from_zero else path
        return {**self.process.start(path), self.raw.name: raw}

    def future(self, horizon: int) -> Variable:
        ahead = (f"future_{self.dim}", self._labels[-1] + np.arange(1, horizon + 1))
        return Variable(f"{self.name}_future", axes(self._grid, self.time.by, self._rank, ahead))

    def future_noise(self, horizon: int) -> dict[str, Variable]:
        own = replace(
            self.future(horizon), name=f"{self.name}_future_noise", prior=self.time.innovations, reported=False
        )
        return self.process.future_noise(own)

    def extend(self, xp: Arrays, values: Values, noise: Values, horizon: int) -> Array:
        path = values[self.name]
        yearly = path if self._averaging is None else path @ np.linalg.inv(self._averaging)
        return self.process.extend(xp, values, yearly, noise, horizon)


class ObservedPath(Path):
    """An observed covariate. It walks on the log scale where it is positive, and enters the predictor standardised."""

    def __init__(self, setting: Setting, observed: np.ndarray) -> None:
        super().__init__(setting, (0.0, 1.0))
        time, grid = setting.time, setting.grid
        self._from_zero = True
        self.observed, self.positive = observed, bool((observed > 0).all())
        self.walk = np.log(observed) if self.positive else observed
        entering = self.walk if time.log else observed
        self._centre, self._spread = entering.mean(axis=-1, keepdims=True), entering.std(axis=-1, keepdims=True, ddof=1)
        self.raw = Variable(f"{time.name}_steps", axes(grid, time.by, last=("step_year", grid.years[1:])))

    def standardise(self, xp: Arrays, covariate: Array) -> Array:
        return ((xp.log(covariate) if self.time.log else covariate) - self._centre) / self._spread

    def increments(self, xp: Arrays, values: Values) -> Values:
        return {f"{self.name}_increments": values.get(self.raw.name, np.diff(self.walk))}

    def simulate(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        return self.process.simulate(values, rng.standard_normal(self.raw.shape))

    def start(self, pilot: Values) -> Values:
        return self.process.start(self.walk)

    def extend(self, xp: Arrays, values: Values, noise: Values, horizon: int) -> Array:
        walk = self.process.extend(xp, values, self.walk, noise, horizon)
        return xp.exp(walk) if self.positive else walk
