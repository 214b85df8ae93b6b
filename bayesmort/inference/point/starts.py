"""Starting values: each term in turn takes the best rank-one part of what the earlier ones left."""

import numpy as np

from bayesmort._dimensions import SERIES_DIMS
from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.point.objectives import Objective, trend_cells
from bayesmort.modelling.factors.shapes import smoothing_basis
from bayesmort.modelling.parameters.densities import typical
from bayesmort.modelling.parameters.series import By
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import Term

_SWEEPS = 40
# Shrinks an age with a handful of deaths, so that its noise does not shape a factor.
_AGE_RIDGE = 10.0


def starting_values(structure: Structure, given: Values | None = None) -> Values:
    """The terms' own parameters are as `given`, or else typical of their priors."""
    grid, (residual, weight) = structure.grid, _working_response(structure)
    values = {variable.name: np.zeros(variable.shape) for variable in structure.factors}
    values |= structure.constants | (given or {})
    for term in structure.terms:
        for variable in term.parameters(grid) if term.priors else ():
            values[variable.name] += typical(structure.priors.require(variable.name))
    for term in structure.spec.levels:
        level = smoothed(structure, term, _regress(structure, residual, weight + 1e-9, np.ones(1), term.age.by, -1, 0))
        values[term.age.name], residual = grid.gathered(level, SERIES_DIMS, term.age.by).mT, residual - level
    for term in structure.spec.periods:
        if term.age.shape == "splines":
            continue
        age, time = _rank_one(structure, term, residual, weight)
        residual = residual - age * time
        if term.time.mixed and term.pooled_dims:
            age, time = _oriented(age, time, values[term.parameters(grid)[0].name])
        age, time = grid.gathered(age, SERIES_DIMS, term.age.by), grid.gathered(time, SERIES_DIMS, term.time.by)
        values[term.time.name] = values[term.time.name] + time
        if term.age.free:
            values[term.age.name] = values[term.age.name] + age.swapaxes(-1, -2)
    for term in structure.spec.cohorts:
        if term.age.free:
            values[term.age.name] = values[term.age.name] + 1 / len(structure.grid.ages)
    return fill_unseen(structure, values)


def _oriented(age: np.ndarray, time: np.ndarray, memberships: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cluster's trend in its own direction, so that its series' age factors are positive on the whole.

    Age factors of both signs would cancel in the mean that sets their scale, and lie far outside their prior.
    """
    signs = np.where(np.sum(memberships * age.sum(axis=-2, keepdims=True), axis=(0, 1), keepdims=True) < 0, -1.0, 1.0)
    return np.copysign(1.0, np.sum(memberships * signs, axis=-1, keepdims=True)) * age, signs.swapaxes(-1, -2) * time


def other_patterns(structure: Structure, objective: Objective, values: Values) -> Values | None:
    """The values with a series' own term replaced wherever another pattern fits clearly better; None if nowhere.

    The start weighs cells more evenly than the likelihood does. Where a series has two patterns of like strength, it
    can choose the lesser, which is a local maximum that neither scoring nor a sampler is sure to leave.
    """
    score, weight = objective.score_and_weight(structure.fitted_predictor(NUMPY, values))
    misfit, weight = np.divide(score, weight, out=np.zeros(score.shape), where=weight > 0), weight + 1e-9
    levels = {term.age.by: term for term in structure.spec.levels}
    for term in structure.spec.periods:
        is_own = term.age.free and term.age.by == term.time.by and term.age.by in levels
        if not is_own or term.mixed or term.groupings:
            continue
        level, age, time = levels[term.age.by], values[term.age.name].swapaxes(-1, -2), values[term.time.name]
        target = misfit + age * time
        new_age, new_time = _rank_one(structure, term, target, weight, centred=True)
        shift = _regress(structure, target - new_age * new_time, weight, np.ones(1), term.age.by, -1, 0)
        shift = smoothed(structure, level, shift)
        gains = weight * (misfit**2 - (target - shift - new_age * new_time) ** 2)
        # Fitting noise alone gains about one for each parameter.
        better = structure.grid.pooled(gains.sum(axis=(-2, -1), keepdims=True), term.age.by) > sum(score.shape[-2:])
        if better.any():
            scale = np.linalg.norm(age, axis=-2, keepdims=True) / np.linalg.norm(new_age, axis=-2, keepdims=True)
            other = {
                level.age.name: values[level.age.name] + shift.swapaxes(-1, -2),
                term.age.name: (new_age * scale).swapaxes(-1, -2),
                term.time.name: new_time / scale,
            }
            return values | {name: np.where(better, value, values[name]) for name, value in other.items()}
    return None


def bridged(curves: np.ndarray, known: np.ndarray, at: np.ndarray, trending: bool = False) -> np.ndarray:
    """Curves over `at`, joined across where they are not known. Beyond the ends they stay level, or run on straight."""
    curves, known = curves.copy(), np.broadcast_to(known, curves.shape)
    for row in map(tuple, np.argwhere(known.any(axis=-1) & ~known.all(axis=-1))):
        x, y = at[known[row]], curves[row][known[row]]
        slope = (y[-1] - y[0]) / (x[-1] - x[0]) if trending else 0.0
        curves[row] = np.interp(at, x, y) + slope * (at - np.clip(at, x[0], x[-1]))
    return curves


def fill_unseen(structure: Structure, values: Values) -> Values:
    """With each time factor bridged across the years or cohorts that have no data."""
    values = dict(values)
    for term in structure.spec.indices:
        seen = structure.grid.seen(structure.paths[term.name].dim, term.time.by)
        known, trending = (seen & ~structure.passing, not term.stationary) if term.is_period else (seen, False)
        values[term.time.name] = bridged(values[term.time.name], known, np.arange(seen.shape[-1]), trending)
    return values


def graduated(structure: Structure, splines: np.ndarray) -> np.ndarray:
    """The predictor of a level by age, free `splines` (spline, age) in each year, and the cohorts if there are any."""
    grid, (response, weight) = structure.grid, _working_response(structure)
    eta = _regress(structure, response, weight, np.ones(1), SERIES_DIMS, -1, 1e-9)
    weighted = splines * weight.swapaxes(-1, -2)[..., None, :]
    moments = weighted @ (response - eta).swapaxes(-1, -2)[..., None]
    coefficients = np.linalg.solve(weighted @ splines.T + 1e-3 * np.eye(len(splines)), moments)[..., 0]
    eta = eta + (coefficients @ splines).swapaxes(-1, -2)
    if not structure.spec.cohorts:
        return eta
    cohorts = grid.by_cohort(weight * (response - eta)) / (grid.by_cohort(weight) + 1e-9)
    return eta + cohorts[..., grid.cohort_index(grid.years)]


def _working_response(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Observed rates on the predictor's scale, drawn towards their age's mean where deaths are few, and weights."""
    grid, cells = structure.grid, trend_cells(structure)
    deaths, exposure = grid.deaths * cells, grid.exposure * cells
    died, lived = deaths.sum(axis=-1), exposure.sum(axis=-1)
    known = died >= np.minimum(3, died.max(axis=-1, keepdims=True))
    usual = np.exp(bridged(np.log(np.divide(died, lived, out=np.ones(died.shape), where=known)), known, grid.ages))
    expected = exposure * usual[..., None]
    # Beyond about a hundred deaths, a cell's misfit is the model's and not chance.
    weight = grid.weights * expected / (1 + expected / 100)
    shrunk = usual[..., None] * (deaths + 0.5) / (expected + 0.5)
    return structure.spec.link.predictor(shrunk), weight / grid.weights.max()


def _regress(
    structure: Structure, response: np.ndarray, weight: np.ndarray, on: np.ndarray, by: By, axis: int, ridge: float
) -> np.ndarray:
    """The slope along an axis, which the series share unless it varies `by` them, as each series sees it."""

    def total(cells: np.ndarray) -> np.ndarray:
        return structure.grid.gathered(structure.grid.pooled(cells.sum(axis=axis, keepdims=True), by), by)

    return total(weight * response * on) / (total(weight * on**2) + ridge)


def _rank_one(
    structure: Structure, term: Term, residual: np.ndarray, weight: np.ndarray, centred: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """A term's age factor as a column, and its period factor as a row. If `centred`, a level moves with them."""

    def time_for(age: np.ndarray) -> np.ndarray:
        return _regress(structure, residual, weight, age, term.time.by, -2, 1e-3 * float(np.mean(age**2)) + 1e-300)

    if not term.age.free:
        age = structure.shapes[term.name].T
        return age, time_for(age)
    ages, years = residual.shape[-2:]
    time = np.linspace(1, -1, years) + 0.3 * np.random.default_rng(0).standard_normal(years)
    each = term.age.scale == "sum_each"
    for _ in range(_SWEEPS):
        time = time / np.sqrt(np.mean(time**2) + 1e-300)
        age = smoothed(structure, term, _regress(structure, residual, weight, time, term.age.by, -1, _AGE_RIDGE))
        age = age + 1e-9 * np.linspace(1, 2, ages)[:, None]
        if each or term.age.mixed:
            age = age / age.sum(axis=-2, keepdims=True)
        time = time_for(age)
        if centred:
            residual = residual - _regress(structure, residual - age * time, weight, np.ones(1), term.age.by, -1, 0)
    return age, time


def smoothed(structure: Structure, term: Term, column: np.ndarray) -> np.ndarray:
    """The nearest curves over age that the term's age factor may take."""
    basis = smoothing_basis(term.age, structure.grid)
    return column if basis is None else np.linalg.pinv(basis) @ basis @ column
