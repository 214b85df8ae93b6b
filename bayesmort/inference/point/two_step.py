"""The two-step estimator of the augmented common factor models."""

from dataclasses import replace

import numpy as np

from bayesmort.inference.point.objectives import LeastSquares
from bayesmort.inference.point.pilot import Pilot
from bayesmort.inference.point.scoring import Scored, Scoring
from bayesmort.inference.point.starts import starting_values
from bayesmort.modelling.factors.age import AgeFactor
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.processes.arima import Arima
from bayesmort.modelling.processes.base import TimeFactor
from bayesmort.modelling.spec.identification import identify
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import Term


def two_step(structure: Structure, pilot: Pilot) -> Scored:
    """The nth period term takes, from the nth singular pair of the mean centred log rates, each factor that all series
    share. Least squares then fits the rest."""
    periods = [term for term in structure.spec.periods if term.age.free and not term.mixed]
    while periods and periods[-1].age.by and periods[-1].time.by:
        periods.pop()
    if not periods:
        return Scoring(structure, bayesian=False).run(LeastSquares(structure, weighted=False), pilot(structure))
    ages, times, converged = _singular_pairs(structure, periods)
    held: Values = {}
    for term, age, time in zip(periods, ages, times, strict=True):
        if not term.age.by:
            held[term.age.name] = age[None, None, None]
        if not term.time.by:
            held[term.time.name] = time[None, None, None]
    objective, start = LeastSquares(structure, weighted=False), starting_values(structure) | held
    scored = Scoring(structure, bayesian=False, held=held).run(objective, start)
    return replace(scored, converged=scored.converged and converged)


def _singular_pairs(structure: Structure, periods: list[Term]) -> tuple[np.ndarray, np.ndarray, bool]:
    """On complete data, least squares with every factor shared is this decomposition; it also bears masked cells."""
    common = [
        replace(
            term,
            age=AgeFactor(f"age{number}", smooth=term.age.smooth, splines=term.age.splines),
            time=TimeFactor(f"time{number}", process=Arima()),
        )
        for number, term in enumerate(periods)
    ]
    levels = [replace(term, age=replace(term.age, scale="")) for term in structure.spec.levels]
    spec = replace(structure.spec, terms=identify((*levels, *common)), priors=())
    shared = Structure(spec, structure.data)
    shared.grid = structure.grid
    scored = Scoring(shared, bayesian=False).run(LeastSquares(shared, weighted=False), starting_values(shared))
    surface = sum(scored.values[f"age{n}"][0, 0].T @ scored.values[f"time{n}"][0, 0] for n in range(len(periods)))
    ages, years = structure.grid.mask.any(axis=(0, 1, 3)), structure.grid.mask.any(axis=(0, 1, 2))
    surface = np.where(ages[:, None] & years, surface - np.mean(surface, axis=1, where=years, keepdims=True), 0.0)
    left, lengths, right = np.linalg.svd(surface, full_matrices=False)
    return left.T[: len(periods)], (lengths[:, None] * right)[: len(periods)], scored.converged
