"""The two-step estimator of the augmented common factor models."""

from dataclasses import replace

import numpy as np

from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.point.objectives import LeastSquares
from bayesmort.inference.point.pilot import Pilot
from bayesmort.inference.point.scoring import Scored, Scoring
from bayesmort.inference.point.starts import starting_values
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import Term


def two_step(structure: Structure, pilot: Pilot) -> Scored:
    """The nth period term takes, from the nth singular pair of the mean centred log rates, each factor that all series
    share. Least squares then fits the rest."""
    periods = [term for term in structure.spec.periods if term.age.free and not term.mixed]
    while periods and periods[-1].age.by and periods[-1].time.by:
        periods.pop()
    if not periods:
        return Scoring(structure, LeastSquares(structure, weighted=False), pilot(structure)).run()
    ages, times, converged = _singular_pairs(structure, periods)
    held = {
        factor.name: curve[None, None, None]
        for term, age, time in zip(periods, ages, times, strict=False)
        for factor, curve in ((term.age, age), (term.time, time))
        if not factor.by
    }
    start = starting_values(structure) | held
    scored = Scoring(structure, LeastSquares(structure, weighted=False), start, held=held).run()
    return replace(scored, converged=scored.converged and converged)


def _singular_pairs(structure: Structure, periods: list[Term]) -> tuple[np.ndarray, np.ndarray, bool]:
    """On complete data, least squares with every factor shared is this decomposition; it also bears masked cells."""
    common = [
        replace(term, age=replace(term.age, by=(), scale="unit"), time=replace(term.time, by=(), correlate=()))
        for term in periods
    ]
    shared = Structure(replace(structure.spec, terms=(*structure.spec.levels, *common), priors=()), structure.data)
    shared.grid = structure.grid
    scored = Scoring(shared, LeastSquares(shared, weighted=False), starting_values(shared)).run()
    surface = shared.fitted_predictor(NUMPY, scored.values, common)[0, 0]
    ages, years = structure.grid.mask.any(axis=(0, 1, 3)), structure.grid.mask.any(axis=(0, 1, 2))
    surface = np.where(ages[:, None] & years, surface - np.mean(surface, axis=1, where=years, keepdims=True), 0.0)
    left, lengths, right = np.linalg.svd(surface, full_matrices=False)
    return left.T, lengths[:, None] * right, scored.converged
