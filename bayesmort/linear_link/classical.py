"""The classical estimate of beta and v, from closed rates. Age is the first axis of every array."""

import numpy as np
from scipy.interpolate import make_lsq_spline

from bayesmort._errors import BayesmortError
from bayesmort.demography import tables
from bayesmort.demography.ages import AgeGrid

_AGES_PER_DEGREE_OF_FREEDOM = 5
_FEWEST_YEARS = 3


def fit_classical(rates: np.ndarray, grid: AgeGrid, sex: str, *, smooth: bool = True) -> tuple[np.ndarray, np.ndarray]:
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
    if smooth:
        infant = int(grid.ages[0] == 0)
        beta = np.append(beta[:infant], smoothed(beta[infant:], grid.midpoints[infant:]))
        v = normalised_v(smoothed(v, grid.midpoints))
    return beta, v


def normalised_v(v: np.ndarray) -> np.ndarray:
    """`v` (age, ...) signed to a positive sum, raised until none of it is negative, and scaled to sum to 1."""
    v = np.where(v.sum(axis=0) < 0, -v, v)
    v = v - np.minimum(v.min(axis=0), 0)
    return v / v.sum(axis=0)


def smoothed(values: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """A least-squares cubic spline through `values` (age, ...), with about one degree of freedom per five ages."""
    degrees_of_freedom = max(round((ages[-1] - ages[0] + 1) / _AGES_PER_DEGREE_OF_FREEDOM), 4)
    if degrees_of_freedom >= ages.size:
        return values
    knots = np.pad(np.quantile(ages, np.linspace(0, 1, degrees_of_freedom - 2)), 3, mode="edge")
    return make_lsq_spline(ages, values, knots)(ages)
