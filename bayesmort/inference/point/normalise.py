"""Bring a point estimate to the reported constraints, without changing its rates."""

import numpy as np

from bayesmort._dimensions import SERIES_DIMS
from bayesmort.backends.arrays import NUMPY
from bayesmort.modelling.parameters.series import covers, series_axes
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.spec.schema import Spec
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import Term


def normalise(structure: Structure, values: Values) -> Values:
    """Cohort polynomials are not touched here: `Scoring` never lets them in."""
    values = dict(values)
    # What populations hand to their group's term, it hands on to that of all.
    for term in sorted(structure.spec.periods, key=lambda term: bool(term.groupings)):
        _give_back(structure, term, [line for line in structure.terms if line.degree == term.time.remove == 1], values)
        _move_to_common(structure, term, values)
    for term in structure.spec.periods:
        for other in term.age.orthogonal_to:
            _make_orthogonal(structure, term, structure.spec.term(other), values)
        for known in (other for other in structure.terms if other.is_regressor and not term.mixed):
            if covers(term.time.by, known.time.by) and covers(known.age.by, term.by):
                _give_back(structure, term, [known], values)
    for term in structure.spec.indices:
        _rescale(structure, term, values)
    return values


def _give_back(structure: Structure, term: Term, takers: list[Term], values: Values) -> None:
    """A period factor can hold any multiple of a known one: a line, a covariate, and last of all the level's own."""
    grid, seen = structure.grid, structure.grid.seen("year", term.time.by)
    for taker in [*takers, *structure.spec.levels[: term.time.removed_degree(bayesian=False) >= 0]]:
        known = grid.gathered(structure.fitted_times(values)[taker.name], taker.time.by, term.time.by)
        mean = 0 if taker.is_level else NUMPY.sum(seen * known, -1) / NUMPY.sum(seen, -1)
        path, contrast = values[term.time.name], seen * (known - mean)
        multiple = NUMPY.sum(path * contrast, -1) / (NUMPY.sum(contrast**2, -1) + 1e-300)
        age, time = structure.sides(term, values, {term.name: multiple})
        values[taker.age.name] = values[taker.age.name] + grid.gathered(time.mT @ age, SERIES_DIMS, taker.age.by)
        values[term.time.name] = path - multiple * known


def common_counterparts(spec: Spec, term: Term) -> list[Term]:
    """The period terms of the same fixed age shape that more series share."""
    return [
        common
        for common in spec.periods
        if term.is_period
        and term.age.shape
        and (common.age.shape, common.age.splines) == (term.age.shape, term.age.splines)
        and common is not term
        and covers(term.time.by, common.time.by)
    ]


def _move_to_common(structure: Structure, term: Term, values: Values) -> None:
    """Specific terms with a common counterpart sum to zero each year, over the series that share it."""
    grid, by = structure.grid, term.time.by
    for common in sorted(common_counterparts(structure.spec, term), key=lambda one: not one.groupings):
        seen, path = grid.seen("year", by), values[term.time.name]
        total, share = (grid.mean(NUMPY, cells, by, common.time.by) for cells in (path * seen, 1.0 * seen))
        mean = total / np.maximum(share, 1e-300)
        values[term.time.name] = path - mean
        values[common.time.name] = values[common.time.name] + grid.gathered(mean, by, common.time.by)


def _make_orthogonal(structure: Structure, second: Term, first: Term, values: Values) -> None:
    first_age = values[first.age.name] if first.age.free else structure.shapes[first.name][None, None]
    second_age = values[second.age.name]
    first_time, second_time = values[first.time.name], values[second.time.name]
    axes = (*series_axes(second.pooled_dims), -1)

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.sum(a * b + 0 * second_age, axis=axes, keepdims=True)

    if first.name in second.age.sheared_into:
        shear = dot(second_age, first_age) / dot(first_age, first_age)
        second_age, first_time = second_age - shear * first_age, first_time + shear * second_time
    else:
        shear = dot(first_age, second_age) / dot(second_age, second_age)
        first_age, second_time = first_age - shear * second_age, second_time + shear * first_time
    if second.name in first.age.held_against:
        # The factors can also turn into each other: take the singular vectors, the larger first.
        norms = np.sqrt(dot(first_age, first_age)), np.sqrt(dot(second_age, second_age))
        b1, b2, k1, k2 = first_age / norms[0], second_age / norms[1], first_time * norms[0], second_time * norms[1]
        over = (*series_axes(tuple(set(SERIES_DIMS) - (set(first.age.by) & set(first.time.by)))), -1)
        angle = 0.5 * np.arctan2(*(np.sum(x, axis=over, keepdims=True) for x in (2 * k1 * k2, k1**2 - k2**2)))
        cos, sin = np.cos(angle), np.sin(angle)
        first_age, second_age = cos * b1 + sin * b2, cos * b2 - sin * b1
        first_time, second_time = cos * k1 + sin * k2, cos * k2 - sin * k1
    if first.age.free:
        values[first.age.name] = first_age
    values[second.age.name], values[first.time.name], values[second.time.name] = second_age, first_time, second_time


def _rescale(structure: Structure, term: Term, values: Values) -> None:
    if not term.age.free:
        return
    grid, age, by = structure.grid, values[term.age.name], term.age.by
    if term.age.scale == "unit":
        scale = np.sqrt(grid.mean(NUMPY, NUMPY.sum(age**2, -1), by, term.time.by))
        axes = (*series_axes(term.pooled_dims), -1)
        scale = np.where(age.max(axis=axes, keepdims=True) + age.min(axis=axes, keepdims=True) >= 0, scale, -scale)
    else:
        scale = grid.mean(NUMPY, NUMPY.sum(age, -1), by, term.time.by).mean(axis=-2, keepdims=True)
    values[term.age.name] = age / scale
    values[term.time.name] = values[term.time.name] * grid.gathered(scale, by, term.time.by)
