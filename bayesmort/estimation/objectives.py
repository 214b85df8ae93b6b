"""What Fisher scoring minimises: a loss in each cell's predictor, with its slope and expected curvature."""

from typing import Protocol

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit

from bayesmort.structure.counts import log_mass
from bayesmort.structure.predictor import Structure

DISPERSION_RANGE = (1e-2, 1e8)
# Least squares has no scale of its own. As a likelihood it gets that of cells with this many deaths on average.
_DEATHS_IN_A_CELL = 1e4


class Objective(Protocol):
    """All arrays are (population, sex, age, year), and zero outside `cells`."""

    cells: np.ndarray

    def loss(self, eta: np.ndarray) -> float:
        """On the scale of a negative log-likelihood."""

    def score_and_weight(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Minus the loss's derivative in η, and its expected second derivative."""


def trend_cells(structure: Structure) -> np.ndarray:
    """The cells that a point estimate is fitted to. A shock term fits its own years exactly, so they say nothing."""
    return structure.grid.mask & ~np.isin(structure.grid.years, structure.shock_years)


class Likelihood:
    """The model's own negative log-likelihood, up to a constant."""

    def __init__(self, structure: Structure, dispersion: np.ndarray | None = None) -> None:
        grid = structure.grid
        self.cells = trend_cells(structure)
        self._structure, self._dispersion = structure, dispersion
        self._weights = grid.weights * self.cells
        self._binomial = structure.spec.likelihood == "binomial"

    def loss(self, eta: np.ndarray) -> float:
        deaths, exposure = self._structure.grid.deaths, self._structure.grid.exposure
        if self._binomial:
            cells = (exposure + deaths / 2) * np.logaddexp(eta, 0) - deaths * eta
        else:
            log_rate = eta if self._structure.spec.link == "log" else -np.logaddexp(-eta, 0)
            mean, size = exposure * np.exp(np.minimum(log_rate, 300)), self._dispersion
            cells = (mean if size is None else (deaths + size) * np.log1p(mean / size)) - deaths * log_rate
        return float(np.sum(self._weights * cells))

    def score_and_weight(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        deaths, exposure = self._structure.grid.deaths, self._structure.grid.exposure
        if self._binomial:
            mean = (exposure + deaths / 2) * expit(eta)
            return self._weights * (deaths - mean), self._weights * mean * expit(-eta)
        mean = exposure * self._structure.rates(eta)
        slope = 1.0 if self._structure.spec.link == "log" else expit(-eta)
        weights = self._weights if self._dispersion is None else self._weights / (1 + mean / self._dispersion)
        return weights * slope * (deaths - mean), weights * slope**2 * mean


class LeastSquares:
    """Squared errors of the observed rates on the predictor's scale, weighted equally or by the deaths.

    With equal weights a cell with no deaths counts as half a death, as is the custom.
    """

    def __init__(self, structure: Structure, *, weighted: bool) -> None:
        grid = structure.grid
        observed = observed_predictor(structure, 0.0 if weighted else 0.5)
        self.cells = trend_cells(structure) & np.isfinite(observed)
        self._observed = np.where(self.cells, observed, 0.0)
        weights = self.cells * (grid.weights * grid.deaths if weighted else 1.0)
        self._weights = weights * (_DEATHS_IN_A_CELL / weights[self.cells].mean())

    def loss(self, eta: np.ndarray) -> float:
        return 0.5 * float(np.sum(self._weights * (self._observed - eta) ** 2))

    def score_and_weight(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._weights * (self._observed - eta), self._weights


def observed_predictor(structure: Structure, for_no_deaths: float = 0.0) -> np.ndarray:
    """Each cell's own rate on the predictor's scale: not finite where it is masked, zero or beyond a logit's reach."""
    deaths, exposure = (
        np.where(structure.grid.deaths > 0, structure.grid.deaths, for_no_deaths),
        structure.grid.exposure,
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        if structure.spec.link == "log":
            return np.log(deaths / exposure)
        return np.log(deaths / (exposure - (deaths / 2 if structure.spec.likelihood == "binomial" else deaths)))


def best_dispersion(structure: Structure, eta: np.ndarray, highest: float = DISPERSION_RANGE[1]) -> np.ndarray:
    """(population, sex, 1, 1): each series' maximum-likelihood negative binomial size, given its rates."""
    grid, cells = structure.grid, trend_cells(structure)
    rates = np.broadcast_to(structure.rates(eta), cells.shape)
    best = np.empty((*cells.shape[:2], 1, 1))
    for series in np.ndindex(cells.shape[:2]):
        counts = tuple(array[series][cells[series]] for array in (grid.deaths, grid.exposure, rates))
        found = minimize_scalar(
            lambda log_size, deaths, exposure, rates: -log_mass(deaths, exposure, rates, np.exp(log_size)).sum(),
            args=counts,
            bounds=np.log([DISPERSION_RANGE[0], highest]),
            method="bounded",
        )
        best[series] = np.exp(found.x)
    return best
