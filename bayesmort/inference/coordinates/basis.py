"""A basis in time along which both a path's prior and the data treat it nearly one coefficient at a time.

Paths over the same years have the same columns: one that moves the mean of the increments alone, a constant, a line,
and then ever rougher curves, like cosines. A path that has no use for a column leaves it empty.
"""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.fft import dct
from scipy.linalg import eigh

from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.modelling.factors.paths import Path
from bayesmort.modelling.parameters.variables import Values, Variable

_MEAN, _FLAT = 0, (1, 2)
# Shapes that no data see are given this share of the mean weight, which puts them in order too.
_LEAST_WEIGHT = 1e-9
# Years that some series lack are weighted down, as far as this, so that they get columns of their own.
_LACKED_WEIGHT = 1e-6


@runtime_checkable
class LinearProcess(Protocol):
    """One that supplies its precision, as two linear maps: to innovations over time, then to independent shocks."""

    # The variable that is the mean of the increments, where they have one.
    mean: str | None
    # Whether an innovation bears on later increments too.
    has_memory: bool
    # Whether so few series share its common shock, if it has one, that the shock is as vague as the paths.
    common_is_vague: bool

    def innovations(self, xp: Arrays, values: Values, centred: Array) -> Array:
        """Of increments less their mean."""

    def from_innovations(self, xp: Arrays, values: Values, innovations: Array) -> Array:
        """The increments less their mean."""

    def innovation_products(self, xp: Arrays, values: Values, first: np.ndarray, second: np.ndarray) -> Array:
        """About the inner products of the `innovations` of two fixed arrays, without their last axis."""

    def standardised(self, xp: Arrays, values: Values, innovations: Values) -> Array:
        """Independent shocks, from its own innovations, its partners' and the common shock, by name; 0 if not given."""


def linear(path: Path) -> LinearProcess:
    assert isinstance(path.process, LinearProcess)
    return path.process


def time_basis(path: Path, weights: np.ndarray, hypers: Values) -> np.ndarray:
    """(column, time), from the data's `weights` (population, sex, time) on the path's factor.

    The curves are orthogonal under those, and their steps about their mean are orthonormal. Where the steps have a
    memory, that holds of their innovations under these `hypers`.
    """
    length, lacking = weights.shape[-1], np.sum(weights == 0, axis=(0, 1)) * weights.any(axis=(0, 1))
    weights = weights * _LACKED_WEIGHT ** (lacking / max(lacking.max(), 1))
    seen = _constrained(path, np.eye(length))
    if lacking.any():
        # In a series that has those years, its constraints would spread a change in them over all the others.
        roots = np.sqrt(weights)[..., None, :]
        seen = seen - (seen * roots) @ np.linalg.pinv(path.polynomials * roots) @ path.polynomials
    metric = np.sum(seen * weights[..., None, :] @ seen.swapaxes(-1, -2), axis=(0, 1))
    metric += (_LEAST_WEIGHT * weights.mean() or 1.0) * np.eye(length)
    constant, line = np.full(length, length**-0.5), np.arange(length) / np.sqrt(length - 1)
    flat = np.array([constant, line - constant * (line @ metric @ constant) / (constant @ metric @ constant)])
    curves = np.cumsum(np.pad(dct(np.eye(length - 1), norm="ortho", axis=0)[1:], ((0, 0), (1, 0))), axis=1)
    curves -= curves @ metric @ flat.T / np.diag(flat @ metric @ flat.T) @ flat
    process, roughness = linear(path), None
    if path.process.integrated and process.has_memory:
        steps = np.diff(curves)
        innovations = process.innovations(NUMPY, hypers, (steps - steps.mean(axis=1, keepdims=True))[None, None])
        roughness = np.mean(innovations @ innovations.swapaxes(-1, -2), axis=(0, 1))
    vectors = eigh(curves @ metric @ curves.T, roughness)[1].T[::-1]
    # The solver's signs can flip with the last digit of a prior, and all of a seed's draws with them.
    vectors *= np.where(vectors @ np.sqrt(np.arange(1, len(vectors) + 1)) < 0, -1, 1)[:, None]
    return np.vstack([np.zeros(length), flat, vectors @ curves])


class Expansion:
    """Variables that are a vector of coefficients times a matrix. The sampler's coordinates stand in their places."""

    def __init__(self, name: str, variables: list[Variable], matrix: np.ndarray) -> None:
        """`matrix` is (column, element), with the variables end to end."""
        self.name, self.variables, self._matrix = name, variables, matrix
        self.series, self.used = variables[0].shape[:2], matrix.any(axis=1)
        # Flags the columns that the constraints remove, whose coefficients count from their conditional mean.
        self.unseen = np.zeros(len(matrix), bool)

    def coordinates(self, xp: Arrays, free: Values) -> Array:
        """By column."""
        places = np.where(self.used, np.cumsum(self.used) - 1, -1)
        return xp.concatenate([*(free[variable.name] for variable in self.variables), np.zeros(1)])[..., places]

    def innovation_norms(self, xp: Arrays, hypers: Values) -> Array:
        """The length of each column's innovations."""
        return 1.0 * self.used

    def values(self, xp: Arrays, hypers: Values, coefficients: Array) -> Values:
        joined, ends = coefficients @ self._matrix, np.cumsum([variable.shape[-1] for variable in self.variables])
        return {v.name: joined[..., end - v.shape[-1] : end] for v, end in zip(self.variables, ends, strict=True)}

    def coefficients(self, xp: Arrays, values: Values) -> Array:
        joined = xp.concatenate([values[variable.name] for variable in self.variables])
        return joined @ (np.linalg.pinv(self._matrix) * ~self.unseen)


class PathExpansion(Expansion):
    """A raw path, and the mean of its increments if that is sampled under a normal prior."""

    def __init__(self, path: Path, columns: np.ndarray, sampled: Sequence[Variable]) -> None:
        self.path, self.process = path, linear(path)
        self._raw, increments = _raw(path, columns), path.process.increments(columns)
        means = increments.mean(axis=1, keepdims=True)
        means[_MEAN] = -(increments.shape[1] ** -0.5)
        centred = increments - means if self.process.mean else increments
        # (column, step): what each column does to the increments less their mean.
        self.centred = np.where(np.abs(centred) > 1e-12, centred, 0)
        mean = [variable for variable in sampled if variable.name == self.process.mean and _is_normal(variable)]
        super().__init__(path.name, [*mean, path.raw], np.hstack([means, self._raw]) if mean else self._raw)
        self._mean_information = sum((means[_MEAN, 0] / one.prior["sigma"]) ** 2 for one in mean if one.prior)
        # (population, sex, column, time): what each column does to the factor.
        self.factors = _constrained(path, columns)
        for column in _FLAT:
            self.unseen[column] = self.centred[column].any() and np.abs(self.factors[:, :, column]).max() < 1e-9

    def own_information(self, unit: float) -> np.ndarray:
        """By column: from the mean's prior, and as if the path were known to within a `unit`."""
        information = np.mean(self._raw**2, axis=1) / unit**2
        information[_MEAN] = self._mean_information
        return np.where(self.used, information, 1.0)

    def innovation_norms(self, xp: Arrays, hypers: Values) -> Array:
        centred = self.centred * self.used[:, None]
        # The root of an exact zero would have no slope.
        return xp.sqrt(self.process.innovation_products(xp, hypers, centred, centred) + 1e-24)

    def values(self, xp: Arrays, hypers: Values, coefficients: Array) -> Values:
        """A constant or line that the constraints remove lies about where the rest of the path makes it likeliest."""
        if self.unseen.any():
            own, rest = self.centred[self.unseen, None], self.centred * (self.used & ~self.unseen)[:, None]
            links, squares = (self.process.innovation_products(xp, hypers, own, other) for other in (rest, own))
            means = (xp.sum(links * coefficients, -1) / squares).swapaxes(-1, -2)
            coefficients = coefficients - means @ np.eye(len(rest))[self.unseen]
        return super().values(xp, hypers, coefficients)

    def shock(self, variable: Variable, hypers: Values) -> Expansion:
        """The common shock, as the innovations that each column makes."""
        rows = self.process.innovations(NUMPY, hypers, self.centred[None, None]).mean(axis=(0, 1))
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        return Expansion(variable.name, [variable], rows / np.where(lengths > 0, lengths, 1))


def _raw(path: Path, rows: np.ndarray) -> np.ndarray:
    return (rows - rows[:, :1])[:, 1:] if path.raw.shape[-1] < rows.shape[1] else rows


def _constrained(path: Path, rows: np.ndarray) -> np.ndarray:
    factors = path.constrained(NUMPY, {path.raw.name: _raw(path, rows)[:, None, None, None]})
    return np.moveaxis(factors[..., 0, :], 0, -2)


def _is_normal(variable: Variable) -> bool:
    return variable.prior is not None and variable.prior.dist == "Normal" and not variable.prior.nested
