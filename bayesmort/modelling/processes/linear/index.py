"""One estimated index as an ARIMA(p, d, q) process, with p ≤ 2, d ≤ 1 and q ≤ 1, known only in some years.

A path is a mean, linear in a few coefficients, plus a linear function of independent innovations. So one piece of
Gaussian conditioning gives the error of the drift, the years with no data and the state at the jump-off.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize_scalar

from bayesmort.modelling.processes.base import PRESAMPLE

# An autocorrelation nearer to 1 than this would let a "stationary" term wander off within a lifetime.
LARGEST_PARTIAL = 0.98


@dataclass(frozen=True, eq=False)
class FittedIndex:
    """`means` are the (year, coefficient) columns of the mean. The first, if any, goes on into the future: it is the
    drift's of an integrated index, and the level's of a stationary one."""

    path: np.ndarray
    known: np.ndarray
    integrated: bool
    means: np.ndarray
    partials: tuple[float, float] = (0.0, 0.0)
    theta: float = 0.0

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Generalised least squares estimates of the mean's coefficients."""
        return self._solver @ self._whiten(self.path[self.known])

    @cached_property
    def sigma(self) -> float:
        return float(np.sqrt(self._residuals @ self._residuals / self._freedom))

    @property
    def innovations(self) -> np.ndarray:
        """The one-step errors, by year; NaN where there is none."""
        errors = np.full(len(self.path), np.nan)
        errors[np.flatnonzero(self.known)[self.integrated :]] = self._residuals[self.integrated :]
        return errors

    @property
    def deviance(self) -> float:
        """Minus twice the restricted log-likelihood at the best sigma, up to a constant."""
        determinants = 2 * np.log(np.diag(self._root)).sum() + np.linalg.slogdet(self._design.T @ self._design)[1]
        return float(2 * self._freedom * np.log(self.sigma + 1e-300) + determinants)

    def draw(self, noise: np.ndarray) -> np.ndarray:
        """Paths over the fitted years and on, from standard normals (path, PRESAMPLE + years + horizon)."""
        years, noise = len(self.path), self.sigma * noise
        past = np.ascontiguousarray(noise[:, : PRESAMPLE + years])
        # Matheron's rule: correct a free simulation by the best linear estimate of its miss in the known years.
        miss = self._whiten((self.path[self.known] - past @ self._loadings).T)
        coefficients = self._solver @ miss
        noise[:, : PRESAMPLE + years] += (miss - self._design @ coefficients).T @ self._whiten(self._loadings.T)
        paths = self._filter(noise)
        mean = (self._columns @ coefficients).T
        paths[:, :years] += mean
        paths[:, years:] += mean[:, -1:]
        if self.integrated and self.means.shape[1]:
            paths[:, years:] += coefficients[0][:, None] * np.arange(1, paths.shape[1] - years + 1)
        paths[:, :years][:, self.known] = self.path[self.known]
        return paths

    def _filter(self, noise: np.ndarray) -> np.ndarray:
        first, second = self.partials
        if not (first or second or self.theta):
            steps = noise[:, PRESAMPLE:].copy()
        else:
            transition = np.array([[first * (1 - second), 1.0], [second, 0.0]])
            impact = transition[:, 0] + [self.theta, 0.0]
            stationary = np.linalg.solve(np.eye(4) - np.kron(transition, transition), np.kron(impact, impact))
            sizes, directions = np.linalg.eigh(stationary.reshape(2, 2))
            carried, waiting = directions * np.sqrt(np.maximum(sizes, 0)) @ directions.T @ noise[:, :PRESAMPLE].T
            steps = np.empty((noise.shape[1] - PRESAMPLE, len(noise)))
            for year, innovation in enumerate(noise.T[PRESAMPLE:]):
                steps[year] = step = innovation + carried
                carried, waiting = transition[0, 0] * step + self.theta * innovation + waiting, second * step
            steps = steps.T
        return np.cumsum(steps, axis=1) if self.integrated else steps

    @cached_property
    def _loadings(self) -> np.ndarray:
        """(innovation, known year)"""
        return self._filter(np.eye(PRESAMPLE + len(self.path)))[:, self.known]

    @cached_property
    def _root(self) -> np.ndarray:
        return cholesky(self._loadings.T @ self._loadings, lower=True, check_finite=False)

    def _whiten(self, known: np.ndarray) -> np.ndarray:
        return solve_triangular(self._root, known, lower=True, check_finite=False)

    @cached_property
    def _columns(self) -> np.ndarray:
        """The means, with the unknown start of an integrated index."""
        return np.column_stack([self.means, np.ones(len(self.path))]) if self.integrated else self.means

    @cached_property
    def _design(self) -> np.ndarray:
        return self._whiten(self._columns[self.known])

    @cached_property
    def _solver(self) -> np.ndarray:
        return np.linalg.solve(self._design.T @ self._design, self._design.T)

    @cached_property
    def _residuals(self) -> np.ndarray:
        return self._whiten(self.path[self.known]) - self._design @ self.coefficients

    @property
    def _freedom(self) -> int:
        return max(int(self.known.sum()) - self._columns.shape[1], 1)


def first_order(index: FittedIndex) -> FittedIndex:
    """The index with the first autocorrelation that is best by restricted maximum likelihood."""
    bounds, options = (-LARGEST_PARTIAL, LARGEST_PARTIAL), {"xatol": 1e-4}
    found = minimize_scalar(lambda rho: replace(index, partials=(rho, 0.0)).deviance, bounds=bounds, options=options)
    return replace(index, partials=(float(found.x), 0.0))
