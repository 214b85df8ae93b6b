"""The Linear-Link model of Pascariu and others (2020): log m(x) = beta(x) log e + v(x) k.

Here e is life expectancy at the first age, and k is whatever gives the schedule exactly that life expectancy. Rates
are closed first (`closure.Closure.closed`), so every grid ends in an open group. Age is the first axis of every array.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from bayesmort._errors import BayesmortError
from bayesmort.demography import tables
from bayesmort.demography.ages import AgeGrid

_AGES_PER_DEGREE_OF_FREEDOM = 5
# No rate is moved by more than exp(10): past that, k only empties the ages where v is positive.
_LARGEST_LOG_CORRECTION = 10.0
_FEWEST_YEARS = 3


@dataclass(frozen=True)
class LinearLink:
    """One series' classical fit: `beta` and `v` by age, `life_expectancy` and `k` by fitted year."""

    grid: AgeGrid
    sex: str
    beta: np.ndarray
    v: np.ndarray
    life_expectancy: np.ndarray
    k: np.ndarray

    def schedules(self, targets: ArrayLike) -> np.ndarray:
        """Rates (age, *targets.shape) that have the target life expectancies."""
        return schedules(self.beta, self.v, targets, self.grid, self.sex)


def fit_classical(rates: np.ndarray, grid: AgeGrid, sex: str, *, smooth: bool = True) -> LinearLink:
    """Fit closed rates (age, year) by least squares, a singular vector, smoothing, and a solve for each year's k.

    A zero rate has no logarithm: it counts towards life expectancy, and is left out of `beta` and `v`. A year with
    a missing rate has no life expectancy, so it is left out altogether, and its k is NaN.
    """
    if not grid.is_open:
        raise BayesmortError("Linear-Link needs rates to the end of life. Close them by Kannisto first.")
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
    k = np.full(expectancy.shape, np.nan)
    k[whole] = solve_k(beta, v, expectancy[whole], grid, sex)
    return LinearLink(grid, sex, beta, v, expectancy, k)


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
    basis = BSpline.design_matrix(ages, knots, 3).toarray()
    return np.tensordot(basis @ np.linalg.pinv(basis), values, 1)


def solve_k(beta: np.ndarray, v: np.ndarray, targets: ArrayLike, grid: AgeGrid, sex: str) -> np.ndarray:
    """The k at which exp(beta log e + v k) has the life expectancy e, for every target at once.

    `beta` and `v` (age, ...) may hold draws: their other axes broadcast against `targets`. As `v` is nowhere
    negative, life expectancy falls with k, and a root is unique. A target out of reach is an error.
    """
    from scipy.optimize.elementwise import find_root

    goals = np.asarray(targets, dtype=float)
    span = grid.ages[-1] - grid.ages[0]
    if (impossible := ~((goals > 0) & (goals < span))).any():
        raise BayesmortError(
            f"A life expectancy of {goals[impossible].flat[0]:g} at age {grid.ages[0]} is out of reach: in a table "
            f"that ends at {grid.ages[-1]} it must lie between 0 and {span} years."
        )
    if (v < 0).any():
        raise BayesmortError("Linear-Link's v must not be negative at any age, or a target may have several k.")
    beta_columns, v_columns = (np.arange(x[0].size).reshape(x.shape[1:]) for x in (beta, v))
    beta, v = beta.reshape(len(grid), -1), v.reshape(len(grid), -1)

    def excess(k: np.ndarray, goal: np.ndarray, beta_column: np.ndarray, v_column: np.ndarray) -> np.ndarray:
        rates = np.exp(beta[:, beta_column.astype(int)] * np.log(goal) + v[:, v_column.astype(int)] * k)
        return np.log(tables.life_expectancy(rates, grid, sex) / goal)

    arguments = np.broadcast_arrays(goals, beta_columns, v_columns)
    bound = _LARGEST_LOG_CORRECTION / v.max(axis=0)[arguments[2]]
    found = find_root(excess, (-bound, bound), args=arguments, tolerances={"fatol": 1e-10})
    if not np.all(found.success):
        failed = ~np.asarray(found.success)
        goal = arguments[0][failed][0]
        highest, lowest = (goal * np.exp(np.asarray(end)[failed][0]) for end in found.f_bracket)
        raise BayesmortError(
            f"A life expectancy of {goal:g} at age {grid.ages[0]} is out of reach: whatever k is, its schedule has "
            f"one between {lowest:.2f} and {highest:.2f}. Choose a target nearer to those of the fitted years."
        )
    return np.asarray(found.x)


def schedules(beta: np.ndarray, v: np.ndarray, targets: ArrayLike, grid: AgeGrid, sex: str) -> np.ndarray:
    """Rates (age, ...) that have the target life expectancies; the arguments are those of `solve_k`."""
    k = solve_k(beta, v, targets, grid, sex)
    log_targets = np.broadcast_to(np.log(targets), k.shape)
    return np.exp([one_beta * log_targets + one_v * k for one_beta, one_v in zip(beta, v, strict=True)])


def correlation_table(table: xr.Dataset, life_expectancy: Any = None, *, log: bool = False) -> pd.DataFrame:
    """Correlations over the years of a period life table's m, q and d with life expectancy at its first age."""
    expectancy = table["ex"].isel(age=0, drop=True) if life_expectancy is None else _published(life_expectancy, table)
    correlations = {}
    for name in ("mx", "qx", "dx"):
        column, other = xr.broadcast(table[name].drop_vars("width"), expectancy)
        if log:
            column, other = (xr.apply_ufunc(np.log, x.where(x > 0)) for x in (column, other))
        both = column.notnull() & other.notnull()
        # A column that never varies, such as q in the open group, has no correlation.
        usable = (both.sum("year") >= _FEWEST_YEARS) & (
            column.fillna(-np.inf).max("year") > column.fillna(np.inf).min("year")
        )
        correlations[name] = xr.corr(column.where(usable), other.where(usable), "year")
    return xr.Dataset(correlations).to_dataframe(("population", "sex", "age")).reset_index()


def _published(values: Any, table: xr.Dataset) -> xr.DataArray:
    if isinstance(values, pd.Series) and values.index.is_unique:
        values = (values if values.index.nlevels > 1 else values.rename_axis("year")).to_xarray()
    if not (isinstance(values, xr.DataArray) and "year" in values.indexes and values.dtype.kind in "iuf"):
        raise BayesmortError("life_expectancy must be a pandas Series or an xarray DataArray with one number a year.")
    for dim in set(values.dims) - {"year"}:
        if dim not in ("population", "sex") or not np.isin(table[dim], values[dim]).all():
            raise BayesmortError(f"life_expectancy's {dim} does not match the data's. Give it for the same series.")
    if np.isin(table["year"], values["year"]).sum() < _FEWEST_YEARS:
        raise BayesmortError(f"life_expectancy must share at least {_FEWEST_YEARS} years with the data.")
    return values.reset_coords(drop=True).reindex({dim: table[dim] for dim in values.dims})
