"""Linear-Link's first stage: its pilot and its classical estimate."""

import warnings

import numpy as np

from bayesmort._errors import BayesmortError, BayesmortWarning
from bayesmort.demography.ages import AgeGrid
from bayesmort.inference.point.normalise import normalise
from bayesmort.inference.point.objectives import Likelihood, family_estimates, trend_cells
from bayesmort.inference.point.scoring import Scoring
from bayesmort.inference.point.starts import fill_unseen, starting_values
from bayesmort.linear_link.classical import fit_classical
from bayesmort.linear_link.structure import names
from bayesmort.modelling.factors.shapes import smoothing_basis
from bayesmort.modelling.families.links import LOG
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
    scoring = Scoring(structure, bayesian=True)
    values = scoring.run(Likelihood(structure), values, ridge=ridge, iterations=25, tolerance=0.1).values
    values |= family_estimates(structure, values, pilot=True)
    return normalise(structure, fill_unseen(structure, values))


def classical(structure: Structure) -> Values:
    """Least squares on the closed log rates. The curves are then cut back to the data's ages, and k is left at zero."""
    if structure.spec.link != LOG:
        raise BayesmortError("The classical Linear-Link fit is on the log scale. Use link='log', or method='mle'.")
    grid, (beta, v, _) = structure.grid, names(structure.spec)
    # The structure has said what there is to say of this table.
    with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
        observed = structure.data.life_table()
    closed, table = AgeGrid.of(observed["width"]), observed["mx"].values
    values = {variable.name: np.zeros(variable.shape) for variable in structure.factors}
    for population, sex in np.ndindex(table.shape[:2]):
        rates = table[population, sex][:, grid.mask[population, sex].any(axis=0)]
        found = fit_classical(rates, closed, str(grid.sexes[sex]))
        values[beta][population, sex], values[v][population, sex] = (x[: len(grid.ages)] for x in found)
    return values
