"""Estimated age factors in the Bayesian model: their constraints and their priors."""

from dataclasses import replace

import numpy as np

from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.modelling.factors.age import AgePrior
from bayesmort.modelling.factors.shapes import smoothing_basis
from bayesmort.modelling.parameters.hierarchy import check_dims
from bayesmort.modelling.parameters.series import first_dim
from bayesmort.modelling.parameters.variables import Values, axes
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import Term

_LEAST_HELD = 0.3


class AgeEffect:
    """An age factor as a function of `raw`.

    Linear constraints make `anchored` a fixed vector plus `raw` turned into the directions that they leave free; as
    many elements of `raw` as there are constraints go unused. Where the reported scale is not linear (unit length, or
    a mean over series) the constraints are taken from the pilot, and the factor is `anchored` rescaled.
    """

    def __init__(self, structure: Structure, term: Term, pilot: Values) -> None:
        self.term, self.value = term, structure.age_variable(term)
        self._structure, self._pilot = structure, pilot[term.age.name]
        # The dims by which the scale varies.
        self._scale_by = term.time.by if term.pooled_dims else term.age.by
        self._rescaled = term.age.scale == "unit" or bool(term.pooled_dims)
        self._basis = smoothing_basis(term.age, structure.grid)
        self._deaths = structure.grid.pooled(structure.grid.deaths.sum(axis=-1)[:, :, None], term.age.by) + 1
        self._direction = self._informed(self._pilot)
        if term.age.scale != "none":
            self._direction = self._direction / np.sum(self._direction * self._pilot, axis=-1, keepdims=True)
        self._anchor(self._constraints(pilot))

        given = structure.priors.get(term.age.name)
        self.prior: AgePrior | None = term.age_prior(structure)
        if given is not None:
            check_dims(replace(self.value, prior=given))
            if given.dist != "Normal" or given.nested:
                self.prior, self.value = None, replace(self.value, prior=given)
        self.raw = self.value
        if self._reflections or self._basis is not None or self.value.axes[2]:
            last = (f"{term.age.name}_basis", np.arange(self._offset.shape[-1]))
            raw_axes = axes(structure.grid, term.age.by, self.value.axes[2], last)
            self.raw = replace(self.value, name=f"{term.age.name}_raw", axes=raw_axes, reported=False, rank_last=False)

    @property
    def unconstrained(self) -> np.ndarray:
        """1 for each series that carries no constraint, else 0."""
        return self._used[..., :1]

    @property
    def raw_shapes(self) -> np.ndarray:
        """(element, age): what each element of `raw` adds to `anchored`, in a series without constraints."""
        return np.eye(self.raw.shape[-1]) if self._basis is None else self._basis

    def anchored(self, xp: Arrays, raw: Array) -> Array:
        if self._reflections:
            raw = self._reflect(xp, raw * self._used, self._reflections[::-1]) + self._offset
        return raw if self._basis is None else raw @ self._basis

    def derive(self, xp: Arrays, values: Values) -> Values:
        """The factor, with `NAME_gauge` and `NAME_shear_TERM`, which say how `anchored` was rescaled and turned.

        The sampler moves the time factor that goes with `anchored`, which the data pin down far better than the one
        that goes with the reported scale: `gauge` converts the first into the second.
        """
        age, name = self.term.age, self.term.age.name
        factor = self.anchored(xp, values[self.raw.name])
        derived = {f"{name}_anchored": factor}
        for other in map(self._structure.spec.term, age.orthogonal_to):
            first = values[other.age.name] if other.age.free else self._structure.shapes[other.name][None, None]
            shear = self._mean(xp, factor * first) / self._mean(xp, first * first + np.zeros(self.value.shape))
            factor = factor - shear * first
            if other.name in age.sheared_into:
                derived[f"{name}_shear_{other.name}"] = shear
        if self._rescaled:
            gauge = xp.sqrt(self._mean(xp, factor * factor)) if age.scale == "unit" else self._mean(xp, factor)
            for_time = self._structure.grid.gathered(gauge, age.by, self.term.time.by)
            return {**derived, name: factor / gauge, f"{name}_gauge": for_time}
        if self.gauged:
            derived[f"{name}_gauge"] = self.gauge(xp, factor)
        return {**derived, name: factor}

    @property
    def gauged(self) -> bool:
        """Whether `anchored` has the reported scale, while the sampler's time factor has that of `gauge`."""
        age = self.term.age
        return age.scale != "none" and not (age.mixed or self._rescaled) and set(age.by) <= set(self.term.time.by)

    def gauge(self, xp: Arrays, factor: Array) -> Array:
        """About the inverse of how much of the pilot's factor this holds, but finite where a vague one holds none."""
        held = xp.sum(factor * self._direction, -1)
        return 1 / xp.sqrt(xp.sqrt((held * held) * (held * held) + _LEAST_HELD**4))

    def with_sampled_time(self, xp: Arrays, values: Values) -> Array:
        """What multiplies the sampler's time factor."""
        factor = self.anchored(xp, values[self.raw.name])
        return factor * self.gauge(xp, factor) if self.gauged else factor

    def raw_change(self, xp: Arrays, change: Array) -> Array:
        """The change of `raw` that comes nearest to this change of `anchored`."""
        coefficients = change if self._basis is None else change @ np.linalg.pinv(self._basis)
        return self._reflect(xp, coefficients, self._reflections) * self._used

    def log_density(self, xp: Arrays, values: Values) -> Array:
        """Up to a constant."""
        assert self.prior is not None
        scores = self.prior.scores(xp, values[f"{self.term.age.name}_anchored"])
        unused = values[self.raw.name][..., : len(self._reflections)] * (1 - self._used[..., : len(self._reflections)])
        return -0.5 * (xp.total(scores * scores) + xp.total(unused * unused))

    def gaussian(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of `raw` that `log_density` amounts to."""
        assert self.prior is not None
        size = self.raw.shape[-1]
        probes = np.vstack([np.zeros(size), np.eye(size)])[:, None, None, None, :] + np.zeros(self.raw.shape)
        scores = np.moveaxis(self.prior.scores(NUMPY, self.anchored(NUMPY, probes)), 0, -2)
        slopes = scores[..., 1:, :] - scores[..., :1, :]
        covariance = np.linalg.inv(slopes @ slopes.swapaxes(-1, -2) + (1 - self._used)[..., None] * np.eye(size))
        return -(covariance @ slopes @ scores[..., 0, :, None])[..., 0], (covariance + covariance.swapaxes(-1, -2)) / 2

    def start(self) -> Values:
        coefficients = self._pilot if self._basis is None else self._pilot @ np.linalg.pinv(self._basis)
        return {self.raw.name: self._reflect(NUMPY, coefficients - self._offset, self._reflections) * self._used}

    def _mean(self, xp: Arrays, cells: Array) -> Array:
        """The sum over age, averaged over the series that share one scale."""
        return self._structure.grid.mean(xp, xp.sum(cells, -1), self.term.age.by, self._scale_by)

    def _informed(self, factor: np.ndarray) -> np.ndarray:
        """The linear function of an age factor that measures best how much of `factor` it holds."""
        weighted = self._deaths * factor + 1e-12
        return weighted / np.linalg.norm(weighted, axis=-1, keepdims=True)

    def _constraints(self, pilot: Values) -> list[np.ndarray]:
        """Linear functions that keep their value at the pilot."""
        age, structure = self.term.age, self._structure
        if age.scale == "none":
            return []
        rows = [self._direction if self._rescaled else np.ones(self.value.shape)]
        for other in map(structure.spec.term, (*age.orthogonal_to, *age.held_against)):
            rows.append(self._informed(pilot[other.age.name] if other.age.free else structure.shapes[other.name]))
        rows += map(self._informed, self.term.held_directions(self._pilot))
        return [np.broadcast_to(row, self.value.shape) for row in rows]

    def _anchor(self, constraints: list[np.ndarray]) -> None:
        size = self.value.shape[-1] if self._basis is None else len(self._basis)
        shape = (*self.value.shape[:-1], size)
        self._offset, self._used = np.zeros(shape), np.ones(shape)
        self._reflections: list[np.ndarray] = []
        if not constraints:
            return
        anchored = self._reference_series()
        rows = np.stack(constraints, axis=-2)
        targets = rows @ self._pilot[..., None]
        rows = rows if self._basis is None else rows @ self._basis.T
        self._offset = anchored * (np.linalg.pinv(rows) @ targets)[..., 0]
        for position in range(len(constraints)):
            vector = self._reflect(NUMPY, rows[..., position, :], self._reflections) * (np.arange(size) >= position)
            vector[..., position] += np.copysign(np.linalg.norm(vector, axis=-1), vector[..., position]) + 1e-30
            self._reflections.append(anchored * vector / np.linalg.norm(vector, axis=-1, keepdims=True))
            self._used[..., position : position + 1] = 1 - anchored

    def _reference_series(self) -> np.ndarray:
        """1 for the series that carry the constraints.

        Where several share one scale, only the best informed does, so that series meet in shared variables alone.
        """
        information = np.sum(self._deaths * self._pilot**2, axis=-1, keepdims=True)
        if not self.term.pooled_dims:
            return np.ones_like(information)
        ranks = information.ravel().argsort().argsort().reshape(information.shape)
        best = ranks.max(axis=1, keepdims=True) if "sex" in self.term.pooled_dims else ranks
        if first_dim(self.term.pooled_dims):
            groups = self._structure.grid.index(first_dim(self.term.time.by))[: len(best)]
            best = np.stack([best[groups == group].max(axis=0) for group in range(groups.max() + 1)])[groups]
        return (ranks == best).astype(float)

    @staticmethod
    def _reflect(xp: Arrays, x: Array, reflections: list[np.ndarray]) -> Array:
        for vector in reflections:
            x = x - xp.sum(x * vector, -1) * (2 * vector)
        return x
