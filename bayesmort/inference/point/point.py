"""Point estimates: maximum likelihood, and the classical least-squares estimators."""

from dataclasses import replace

import numpy as np

from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.point import caveats
from bayesmort.inference.point.normalise import normalise
from bayesmort.inference.point.objectives import LeastSquares, Likelihood, family_estimates, observed_predictor
from bayesmort.inference.point.pilot import Estimators
from bayesmort.inference.point.restarts import minimise
from bayesmort.inference.point.scoring import Scored, Scoring
from bayesmort.inference.point.starts import fill_unseen
from bayesmort.inference.point.support import fill_ages, left_out, supported
from bayesmort.inference.point.time_series import process_estimates
from bayesmort.inference.point.two_step import two_step
from bayesmort.inference.sampler.diagnostics import Diagnostics
from bayesmort.modelling.parameters.variables import Values, Variable, pick_series
from bayesmort.modelling.structure.predictor import Structure

_FAMILY_ROUNDS = 30


def estimate(structure: Structure, method: str, estimators: Estimators) -> tuple[list[Variable], Values, Diagnostics]:
    """The factors and their processes' parameters, by "mle", "svd", "wls" or "two_step"."""
    reduced = supported(structure)
    values, failed = (_each_series if structure.separable else _together)(reduced, method, estimators)
    values = fill_ages(structure, reduced, fill_unseen(reduced, values))
    values = _with_shocks(structure, normalise(structure, values))
    notes = [*left_out(structure, reduced), *caveats.unreliable_ages(reduced, values)]
    notes += caveats.cancelling_terms(reduced, values)
    if method != "mle":
        notes[:0] = caveats.without_logarithm(reduced, method, method == "wls" or bool(estimators.classical))
    problems = (
        f"The search found no best fit{' for ' + ', '.join(failed) if any(failed) else ''}: some parameters keep "
        "growing, because the data cannot tell them apart. Try a simpler model, ages with more deaths, or "
        "method='nuts'.",
    )
    processes = process_estimates(structure, values) if estimators.fits_processes else {}
    values |= {variable.name: value for variable, value in processes.items()}
    return [*structure.factors, *processes], values, Diagnostics(method, problems if failed else (), notes=tuple(notes))


def _together(structure: Structure, method: str, estimators: Estimators) -> tuple[Values, list[str]]:
    if method == "mle":
        scored = _maximum_likelihood(structure, estimators.pilot(structure))
    elif method == "svd" and estimators.classical:
        scored = Scored(estimators.classical(structure), converged=True, iterations=0, loss=np.nan)
    elif method == "two_step":
        scored = two_step(structure, estimators.pilot)
    else:
        scored = minimise(structure, LeastSquares(structure, weighted=method == "wls"), estimators.pilot(structure))
    values = scored.values if method == "mle" else scored.values | family_estimates(structure, scored.values)
    return values, [] if scored.converged else [""]


def _each_series(structure: Structure, method: str, estimators: Estimators) -> tuple[Values, list[str]]:
    """A search for each, so that one hard series neither slows nor changes the others."""
    grid = structure.grid
    values = {variable.name: np.zeros(variable.shape) for variable in structure.factors}
    failed = []
    for label, (population, sex) in zip(grid.series_labels(), np.ndindex(grid.deaths.shape[:2]), strict=True):
        at = np.s_[population : population + 1, sex : sex + 1]
        data = structure.data.sel(population=grid.populations[at[0]], sex=grid.sexes[at[1]])
        alone = type(structure)(structure.spec, data)
        alone.grid = replace(alone.grid, deaths=grid.deaths[at], exposure=grid.exposure[at])
        alone.level_time = pick_series(structure.level_time, population, sex)
        found, stuck = _together(alone, method, estimators)
        failed += [label] * len(stuck)
        for name, value in values.items():
            value[at] = found[name]
    return values, failed


def _maximum_likelihood(structure: Structure, start: Values) -> Scored:
    scored = minimise(structure, Likelihood(structure, start), start)
    if not structure.spec.family.priors:
        return scored
    # A dispersion and the means are nearly orthogonal, so a few turns settle both.
    for _ in range(_FAMILY_ROUNDS):
        own = family_estimates(structure, scored.values)
        scored = Scoring(structure, Likelihood(structure, own), scored.values | own).run(50)
        if not scored.iterations or not scored.converged:
            return scored
    return replace(scored, converged=False)


def _with_shocks(structure: Structure, values: Values) -> Values:
    """A shock is whatever its year's rates differ by from the trend, which runs straight through that year."""
    name = next((term.age.name for term in structure.terms if term.year_weights), None)
    if name is None:
        return values
    grid, values = structure.grid, values | {name: np.zeros_like(values[name])}
    trend, observed = structure.fitted_predictor(NUMPY, values), observed_predictor(structure)
    # An exact fit to no deaths is minus infinity: such a cell keeps its trend, up to half a death.
    nearest = structure.spec.link.predictor(np.maximum(grid.deaths, 0.5) / np.where(grid.mask, grid.exposure, 1.0))
    observed = np.where(np.isfinite(observed), observed, np.where(grid.deaths > 0, nearest, np.minimum(nearest, trend)))
    shock = np.where(grid.mask, observed - trend, 0.0)[..., np.isin(grid.years, structure.shock_years)]
    return values | {name: shock.swapaxes(-1, -2)}
