"""Bring a point estimate to the reported constraints, without changing its rates."""

import numpy as np

from bayesmort.modelling.parameters.series import SERIES_DIMS, series_axes
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.spec.identification import covers
from bayesmort.modelling.spec.schema import Spec, Term
from bayesmort.modelling.structure.predictor import Structure


def normalise(structure: Structure, values: Values) -> Values:
    """Cohort polynomials are not touched here: `Scoring` never lets them in."""
    values = dict(values)
    periods = structure.spec.terms_of("period")
    for term in periods:
        _centre(structure, term, values)
        _move_to_line(structure, term, values)
        _move_to_common(structure, term, values)
    for term in periods:
        for other in term.age.orthogonal_to:
            _make_orthogonal(structure, term, structure.spec.term(other), values)
        _move_to_covariates(structure, term, values)
    for term in structure.spec.terms_of("period", "cohort"):
        _rescale(term, values)
    return values


def _time_name(term: Term) -> str:
    assert term.time is not None
    return term.time.name


def _centre(structure: Structure, term: Term, values: Values) -> None:
    if term.time is None or term.time.removed_degree(bayesian=False) < 0:
        return
    seen = structure.grid.seen("period", term.time.by) * structure.level_time
    mean = np.sum(values[term.time.name] * seen, axis=-1, keepdims=True) / np.sum(seen**2, axis=-1, keepdims=True)
    age, time = structure.sides(term, values, {term.name: mean})
    level = structure.spec.terms_of("level")[0].age.name
    values[level] = values[level] + time.swapaxes(-1, -2) @ age
    values[term.time.name] = values[term.time.name] - mean * structure.level_time


def _move_to_line(structure: Structure, term: Term, values: Values) -> None:
    """A centred period factor's slope goes to the term that is linear in time."""
    if term.time is None or term.time.remove != 1:
        return
    (line,), seen = structure.spec.terms_of("line"), structure.grid.seen("period", term.time.by)
    years, path = structure.fitted_times(values)[line.name], values[term.time.name]
    centred = seen * (years - np.sum(seen * years, axis=-1, keepdims=True) / seen.sum(axis=-1, keepdims=True))
    slope = np.sum(path * centred, axis=-1, keepdims=True) / np.sum(centred**2, axis=-1, keepdims=True)
    age, time = structure.sides(term, values, {term.name: slope})
    values[line.age.name] = values[line.age.name] + time.swapaxes(-1, -2) @ age
    values[term.time.name] = path - slope * years
    _centre(structure, term, values)


def _move_to_covariates(structure: Structure, term: Term, values: Values) -> None:
    """A series' own period factor can hold any multiple of its covariate: give that to the covariate's loading."""
    for covariate in structure.spec.terms_of("covariate"):
        if term.mixed or "population" not in term.time_by or not covers(covariate.age.by, term.by):
            continue
        times = structure.fitted_times(values)
        age, path = structure.sides(term, values, times)
        seen = structure.grid.seen("period", term.time_by)
        standard = times[covariate.name]
        mean = np.sum(standard * seen, axis=-1, keepdims=True) / seen.sum(axis=-1, keepdims=True)
        centred = (standard - mean) * seen
        share = np.sum(path * centred, axis=-1, keepdims=True) / np.sum(centred**2, axis=-1, keepdims=True)
        values[_time_name(term)] = path - share * standard
        values[covariate.age.name] = values[covariate.age.name] + share.swapaxes(-1, -2) @ age
        _centre(structure, term, values)


def common_counterparts(spec: Spec, term: Term) -> list[Term]:
    """The period terms of the same fixed age shape that more series share."""
    return [
        common
        for common in spec.terms_of("period")
        if term.kind == "period"
        and term.age.shape
        and (common.age.shape, common.age.splines) == (term.age.shape, term.age.splines)
        and common is not term
        and covers(term.time_by, common.time_by)
    ]


def _move_to_common(structure: Structure, term: Term, values: Values) -> None:
    """Specific terms with a common counterpart sum to zero each year, over the series that share it."""
    for common in common_counterparts(structure.spec, term):
        axes = series_axes(tuple(dim for dim in term.time_by if dim not in common.time_by))
        seen = structure.grid.seen("period", term.time_by)
        path = values[_time_name(term)]
        mean = np.sum(path * seen, axis=axes, keepdims=True) / np.maximum(seen.sum(axis=axes, keepdims=True), 1)
        values[_time_name(term)] = path - mean
        values[_time_name(common)] = values[_time_name(common)] + mean


def _make_orthogonal(structure: Structure, second: Term, first: Term, values: Values) -> None:
    first_age = values[first.age.name] if first.age.free else structure.shapes[first.name][None, None]
    second_age = values[second.age.name]
    first_time, second_time = values[_time_name(first)], values[_time_name(second)]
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
        first_norm, second_norm = np.sqrt(dot(first_age, first_age)), np.sqrt(dot(second_age, second_age))
        b1, b2, k1, k2 = (
            first_age / first_norm,
            second_age / second_norm,
            first_time * first_norm,
            second_time * second_norm,
        )
        over = (
            *series_axes(tuple(dim for dim in SERIES_DIMS if dim not in set(first.age.by) & set(first.time_by))),
            -1,
        )
        angle = 0.5 * np.arctan2(*(np.sum(x, axis=over, keepdims=True) for x in (2 * k1 * k2, k1**2 - k2**2)))
        cos, sin = np.cos(angle), np.sin(angle)
        first_age, second_age = cos * b1 + sin * b2, cos * b2 - sin * b1
        first_time, second_time = cos * k1 + sin * k2, cos * k2 - sin * k1
    if first.age.free:
        values[first.age.name] = first_age
    values[second.age.name], values[_time_name(first)], values[_time_name(second)] = second_age, first_time, second_time


def _rescale(term: Term, values: Values) -> None:
    if not term.age.free:
        return
    age = values[term.age.name]
    if term.age.scale == "unit":
        axes = series_axes(term.pooled_dims)
        scale = np.sqrt(np.mean(np.sum(age**2, axis=-1, keepdims=True), axis=axes, keepdims=True))
        highest, lowest = (extreme(age, axis=(*axes, -1), keepdims=True) for extreme in (np.max, np.min))
        scale = np.where(highest + lowest >= 0, scale, -scale)
    else:
        shared = series_axes(tuple(dim for dim in term.age.by if dim not in term.time_by))
        scale = np.mean(np.sum(age, axis=-1, keepdims=True), axis=(*shared, -2), keepdims=True)
    values[term.age.name], values[_time_name(term)] = age / scale, values[_time_name(term)] * scale
