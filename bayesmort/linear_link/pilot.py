"""Linear-Link's pilot."""

import numpy as np

from bayesmort.inference.point.normalise import normalise
from bayesmort.inference.point.objectives import Likelihood, family_estimates, trend_cells
from bayesmort.inference.point.scoring import Scoring
from bayesmort.inference.point.starts import fill_unseen, starting_values
from bayesmort.linear_link.structure import names
from bayesmort.modelling.factors.shapes import smoothing_basis
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.predictor import Structure

_LEEWAY = 0.3


def linked_pilot(structure: Structure) -> Values:
    """The general pilot takes a level for a constant, which Linear-Link's is not."""
    grid, (beta, v, k), log_e = structure.grid, names(structure.spec), structure.level_time
    values = starting_values(structure)
    surface = values[beta].swapaxes(-1, -2) + values[v].swapaxes(-1, -2) @ values[k]
    values[beta] = log_e @ surface.swapaxes(-1, -2) / np.sum(log_e**2, axis=-1, keepdims=True)
    # The residual's pattern starts from the deaths themselves, among the curves that v may take.
    expected = grid.exposure * structure.rates(values[beta].swapaxes(-1, -2) @ log_e)
    residual = trend_cells(structure) * (grid.deaths - expected) / (expected + 100)
    if (basis := smoothing_basis(structure.spec.periods[0].age, grid)) is not None:
        residual = np.linalg.pinv(basis) @ basis @ residual
    left, lengths, right = np.linalg.svd(residual, full_matrices=False)
    values[v], values[k] = left[..., None, :, 0], lengths[..., :1, None] * right[..., :1, :]
    ages = len(grid.ages)
    ridge = {beta: np.mean(log_e**2) / _LEEWAY**2, v: np.array(float(ages)), k: np.array(1 / ages / _LEEWAY**2)}
    values = Scoring(structure, Likelihood(structure), values, bayesian=True, ridge=ridge).run(25, tolerance=0.1).values
    values |= family_estimates(structure, values, pilot=True)
    return normalise(structure, fill_unseen(structure, values))
