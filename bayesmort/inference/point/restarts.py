"""The search for the best of several minima."""

from functools import partial

import numpy as np

from bayesmort.inference.point.objectives import Objective
from bayesmort.inference.point.scoring import Scored, Scoring
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.predictor import Structure

# Yearly changes in the predictor that a start moves from the period term to the cohort term.
_NEAR_TILTS, _FAR_TILTS = (-0.03, 0.03), (-0.1, 0.1, -0.5, 0.5, -2.0, 2.0)
_TRIAL_STEPS, _TRIAL_TOLERANCE, _FINAL_STEPS = 20, 1e-2, 40


def minimise(structure: Structure, objective: Objective, start: Values) -> Scored:
    """In the Renshaw-Haberman models a trend can sit in either the period or the cohort term.

    Each share has minima of its own, and from the wrong side of the best the search runs off to infinity.
    """
    scoring = partial(Scoring, structure, objective)
    if not _trend_can_move(structure):
        return scoring(start).run()
    starts = [start, *(_tilted(structure, start, tilt) for tilt in _NEAR_TILTS)]
    trials = [scoring(one).run(_TRIAL_STEPS, _TRIAL_TOLERANCE) for one in starts]
    best = scoring(min(trials, key=lambda trial: trial.loss).values).run(_FINAL_STEPS)
    for tilt in _FAR_TILTS:
        if not best.converged:
            other = scoring(_tilted(structure, start, tilt)).run(_FINAL_STEPS)
            best = min(best, other, key=lambda scored: scored.loss - 1e-3 * scored.converged)
    return best if best.converged else scoring(best.values).run(2 * _FINAL_STEPS)


def _trend_can_move(structure: Structure) -> bool:
    spec = structure.spec
    cohorts = [term for term in spec.cohorts if term.age.shape in ("", "constant")]
    return bool(
        len(structure.grid.series_labels()) == 1
        and spec.levels
        and not any(term.mixed for term in spec.terms)
        and any(term.age.free for term in spec.periods)
        and any(term.time.removed_degree(bayesian=False) < 1 for term in cohorts)
    )


def _tilted(structure: Structure, values: Values, tilt: float) -> Values:
    """Nearly the same rates, with a line added to the cohort effect."""
    spec, grid = structure.spec, structure.grid
    level, cohort = spec.levels[0], spec.cohorts[0]
    period = next(term for term in spec.periods if term.age.free)
    mean_cohort = grid.cohorts[grid.seen("cohort", ()).ravel()].mean()
    surface = values[period.age.name][0, 0].T @ values[period.time.name][0, 0] - tilt * (grid.years - grid.years.mean())
    left, lengths, right = np.linalg.svd(surface, full_matrices=False)
    scale = left[:, 0].sum()
    size = values[cohort.age.name].mean() if cohort.age.free else 1.0
    tilted = {
        level.age.name: values[level.age.name] + tilt * (grid.cohort_ages + mean_cohort - grid.years.mean()),
        period.age.name: left[None, None, None, :, 0] / scale,
        period.time.name: lengths[0] * scale * right[None, None, None, 0],
        cohort.time.name: values[cohort.time.name] + tilt / size * (grid.cohorts - mean_cohort),
    }
    if cohort.age.free:
        tilted[cohort.age.name] = np.full_like(values[cohort.age.name], size)
    return values | tilted
