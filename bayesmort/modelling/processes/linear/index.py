"""One estimated index as an ARIMA(p, d, q) process, with p ≤ 2, d ≤ 1 and q ≤ 1, known only in some years.

A path is a mean, linear in a few coefficients, plus a linear function of independent innovations. So one piece of
Gaussian conditioning gives the error of the drift, the years with no data and the state at the jump-off.
"""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize_scalar

from bayesmort.modelling.processes.base import PRESAMPLE

# An autocorrelation nearer to 1 than this would let a "stationary" term wander off within a lifetime.
LARGEST_PARTIAL = 0.98
# In short series the likelihood piles up at a moving-average root of one, which undoes the differencing: the index
# would stay on its trend line for ever, and the intervals would never widen. AIC may not choose a root near that.
_LARGEST_CHOSEN_THETA = 0.8


@dataclass(eq=False)
class FittedIndex:
    """`means` are the (year, coefficient) columns of the mean. The first, if any, goes on into the future: it is the
    drift's of an integrated index, and the level's of a stationary one."""

    path: np.ndarray
    known: np.ndarray
    integrated: bool
    means: np.ndarray
    partials: tuple[float, float] = (0.0, 0.0)
    theta: float = 0.0

    def __post_init__(self) -> None:
        """Estimate the mean's `coefficients` and `sigma` by generalised least squares."""
        years, known, start = len(self.path), self.known, int(self.integrated)
        # (innovation, known year)
        self._loadings = self._filter(np.eye(PRESAMPLE + years))[:, known]
        self._root = cholesky(self._loadings.T @ self._loadings, lower=True, check_finite=False)
        # An integrated index's start is unknown too.
        self._columns = np.hstack([self.means, np.ones((years, start))])
        self._design, white = self._whiten(self._columns[known]), self._whiten(self.path[known])
        self._solver = np.linalg.solve(self._design.T @ self._design, self._design.T)
        self.coefficients = self._solver @ white
        residuals = white - self._design @ self.coefficients
        self._freedom = max(len(residuals) - len(self.coefficients), 1)
        self.sigma = float(np.sqrt(residuals @ residuals / self._freedom))
        self.innovations = np.full(years, np.nan)
        self.innovations[np.flatnonzero(known)[start:]] = residuals[start:]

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

    def _whiten(self, known: np.ndarray) -> np.ndarray:
        return solve_triangular(self._root, known, lower=True, check_finite=False)


def first_order(index: FittedIndex) -> FittedIndex:
    """The index with the first autocorrelation that is best by restricted maximum likelihood."""
    bounds, options = (-LARGEST_PARTIAL, LARGEST_PARTIAL), {"xatol": 1e-4}
    found = minimize_scalar(lambda rho: replace(index, partials=(rho, 0.0)).deviance, bounds=bounds, options=options)
    return replace(index, partials=(float(found.x), 0.0))


def best_arima(index: FittedIndex, orders: tuple[tuple[int, int], ...]) -> FittedIndex:
    """The integrated index as the ARIMA(p,1,q) of lowest AIC among these (p, q)."""
    first, last = np.flatnonzero(index.known)[[0, -1]]
    # Standardised, because statsmodels starts an integrated series from a fixed, large variance.
    path = np.where(index.known, (index.path - index.path[first]) / (index.sigma or 1.0), np.nan)[first : last + 1]
    means = index.means[first : last + 1] - index.means[first]
    one, two, theta = _by_statsmodels(path.tobytes(), means.tobytes(), orders)
    partials = np.clip([one / (1 - two), two], -LARGEST_PARTIAL, LARGEST_PARTIAL)
    return replace(index, partials=tuple(partials.tolist()), theta=float(theta))


@lru_cache(maxsize=1024)
def _by_statsmodels(path: bytes, means: bytes, orders: tuple[tuple[int, int], ...]) -> tuple[float, ...]:
    """Two autoregressive coefficients and theta. Cached, because the fit and each of its forecasts ask the same."""
    from statsmodels.tsa.arima.model import ARIMA

    observed = np.frombuffer(path)
    columns = np.frombuffer(means).reshape(len(observed), -1) if means else None
    # They concern its starting values, or an order that AIC then passes over.
    with warnings.catch_warnings(action="ignore"):
        models = (ARIMA(observed, columns, order=(p, 1, q), trend="n") for p, q in orders)
        fits = [model.fit(cov_type="none", method_kwargs={"maxiter": 200}) for model in models]
    if len(fits) > 1:
        fits = [fit for fit in fits if (np.abs(fit.maparams) <= _LARGEST_CHOSEN_THETA).all()]
    best = min(fits, key=lambda fit: fit.aic if np.isfinite(fit.aic) else np.inf)
    return *(*best.arparams, 0.0, 0.0)[:2], (*best.maparams, 0.0)[0]
