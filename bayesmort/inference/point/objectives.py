"""What Fisher scoring minimises: a `loss` in each cell's predictor, on the scale of a negative log-likelihood.

`score_and_weight` gives minus its slope, and its expected curvature, which are zero outside the objective's `cells`.
"""

import numpy as np

from bayesmort.backends.arrays import NUMPY
from bayesmort.modelling.families.poisson import Poisson
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.predictor import Structure

# Least squares has no scale of its own. As a likelihood it gets that of cells with this many deaths on average.
_DEATHS_IN_A_CELL = 1e4


def trend_cells(structure: Structure) -> np.ndarray:
    """The cells that a point estimate is fitted to. A shock term fits its own years exactly, so they say nothing."""
    return structure.grid.mask & ~structure.passing


class Likelihood:
    """The model's own negative log-likelihood, up to a constant, under the family's parameters in `values`.

    With no values, a family that has parameters is stood in for by the Poisson.
    """

    def __init__(self, structure: Structure, values: Values | None = None) -> None:
        grid, family = structure.grid, structure.spec.family
        self.cells, self._link = trend_cells(structure), structure.spec.link
        self._family = Poisson() if values is None and family.priors else family
        self._own = {name: values[name] for name in family.priors} if values else {}
        self._counts, self._weights = (grid.deaths, np.where(self.cells, grid.exposure, 1.0)), grid.weights * self.cells

    def loss(self, eta: np.ndarray) -> float:
        kernel = self._family.log_kernel(NUMPY, *self._counts, self._natural(eta), **self._own)
        return -float(np.sum(self._weights * kernel))

    def score_and_weight(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        score, weight = self._family.score_and_weight(*self._counts, self._natural(eta), self._own)
        slope = self._link.slope(eta)
        return self._weights * slope * score, self._weights * slope**2 * weight

    def _natural(self, eta: np.ndarray) -> np.ndarray:
        return np.minimum(self._link.natural(NUMPY, eta), 300)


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


type Objective = Likelihood | LeastSquares


def observed_predictor(structure: Structure, for_no_deaths: float = 0.0) -> np.ndarray:
    """Each cell's own rate on the predictor's scale: not finite where it is masked, zero or beyond a logit's reach."""
    grid = structure.grid
    with np.errstate(divide="ignore", invalid="ignore"):
        return structure.spec.link.observed(np.where(grid.deaths > 0, grid.deaths, for_no_deaths), grid.exposure)


def family_estimates(structure: Structure, fitted: Values | np.ndarray, *, pilot: bool = False) -> Values:
    """The family's parameters that best suit each series' rates, under these factors or this predictor."""
    eta = fitted if isinstance(fitted, np.ndarray) else structure.fitted_predictor(NUMPY, fitted)
    grid, cells, family = structure.grid, trend_cells(structure), structure.spec.family
    rates = np.broadcast_to(structure.rates(eta), cells.shape)
    best = {name: np.empty((*cells.shape[:2], 1, 1)) for name in family.priors}
    for series in np.ndindex(cells.shape[:2]) if best else ():
        counts = (array[series][cells[series]] for array in (grid.deaths, grid.exposure, rates))
        for name, value in family.estimate(*counts, pilot=pilot).items():
            best[name][series] = value
    return best


def cell_weights(structure: Structure, factors: Values) -> np.ndarray:
    """What each cell tells of its predictor under these factors: the Fisher information."""
    return Likelihood(structure, factors).score_and_weight(structure.fitted_predictor(NUMPY, factors))[1]
