"""Linear-Link's first estimates of beta and v: its pilot, and the classical one from closed rates."""

import warnings

import numpy as np
from scipy.interpolate import make_lsq_spline

from bayesmort._errors import BayesmortError, BayesmortWarning
from bayesmort.demography import tables
from bayesmort.demography.ages import AgeGrid
from bayesmort.inference.point.normalise import normalise
from bayesmort.inference.point.objectives import Likelihood, family_estimates, trend_cells
from bayesmort.inference.point.scoring import Scoring
from bayesmort.inference.point.starts import fill_unseen, smoothed, starting_values
from bayesmort.linear_link.structure import names
from bayesmort.modelling.families.links import LOG
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.predictor import Structure

_AGES_PER_DEGREE_OF_FREEDOM = 5
_FEWEST_YEARS = 3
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
    left, lengths, right = np.linalg.svd(smoothed(structure, structure.spec.periods[0], residual), full_matrices=False)
    values[v], values[k] = left[..., None, :, 0], lengths[..., :1, None] * right[..., :1, :]
    ages = len(grid.ages)
    ridge = {beta: np.mean(log_e**2) / _LEEWAY**2, v: np.array(float(ages)), k: np.array(1 / ages / _LEEWAY**2)}
    values = Scoring(structure, Likelihood(structure), values, bayesian=True, ridge=ridge).run(25, tolerance=0.1).values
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


def fit_classical(rates: np.ndarray, grid: AgeGrid, sex: str) -> tuple[np.ndarray, np.ndarray]:
    """Beta by least squares on the rates (age, year), and v as the residuals' first singular vector; both smoothed.

    A zero rate has no logarithm: it counts towards life expectancy, and is left out of `beta` and `v`. A year with
    a missing rate has no life expectancy, so it is left out altogether.
    """
    expectancy = tables.life_expectancy(rates, grid, sex)
    whole = np.isfinite(expectancy)
    seen = rates[:, whole] > 0
    if whole.sum() < _FEWEST_YEARS:
        raise BayesmortError(f"Linear-Link needs at least {_FEWEST_YEARS} years with a rate at every age.")
    if not seen.any(axis=1).all():
        raise BayesmortError(
            f"Linear-Link by least squares needs deaths at every age, and age {grid.ages[~seen.any(axis=1)][0]} has "
            "none in any year. Use more years, or wider age groups."
        )
    log_expectancy = np.log(expectancy[whole])
    log_rates = np.log(np.where(seen, rates[:, whole], 1.0))
    beta = log_rates @ log_expectancy / (seen @ log_expectancy**2)
    residuals = np.where(seen, log_rates - np.outer(beta, log_expectancy), 0.0)
    v = normalised_v(np.linalg.svd(residuals, full_matrices=False)[0][:, 0])
    infant = int(grid.ages[0] == 0)
    beta = np.append(beta[:infant], _splined(beta[infant:], grid.midpoints[infant:]))
    return beta, normalised_v(_splined(v, grid.midpoints))


def normalised_v(v: np.ndarray) -> np.ndarray:
    """`v` (..., age) signed to a positive sum, raised until none of it is negative, and scaled to sum to 1."""
    # One sign for all the draws along a first axis, since the sum can be near zero.
    v = np.where(v.sum(axis=tuple({0, v.ndim - 1}), keepdims=True) < 0, -v, v)
    v = v - np.minimum(v.min(axis=-1, keepdims=True), 0)
    return v / v.sum(axis=-1, keepdims=True)


def _splined(values: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """A least-squares cubic spline through `values` (age, ...), with about one degree of freedom per five ages."""
    degrees_of_freedom = max(round((ages[-1] - ages[0] + 1) / _AGES_PER_DEGREE_OF_FREEDOM), 4)
    if degrees_of_freedom >= ages.size:
        return values
    knots = np.pad(np.quantile(ages, np.linspace(0, 1, degrees_of_freedom - 2)), 3, mode="edge")
    return make_lsq_spline(ages, values, knots)(ages)
