"""Each cell's log predictive density with its whole group left out, from the posterior's curvature and with no refit.

Given the hyperparameters the effects are nearly Gaussian, and a group can be taken out exactly. A year also tells a
good deal about the volatility, so that is done at several values of the hyperparameters, which are then moved back
from where the group had drawn them.
"""

import numpy as np
from scipy.linalg import hadamard
from scipy.special import ndtri

from bayesmort import _threads
from bayesmort._arrow import ArrowFactor
from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.program import Program
from bayesmort.backends.native.tape import record
from bayesmort.inference.posterior import Posterior
from bayesmort.inference.sampler.laplace import Whitened
from bayesmort.inference.sampler.marginals import Marginals
from bayesmort.inference.sampler.mode import Mode, conditional_mode, find_mode
from bayesmort.inference.sampler.whitening import Whitening
from bayesmort.inference.scores.groups import left_out, log_predictive
from bayesmort.modelling.families.observed import CellLikelihood
from bayesmort.modelling.parameters.series import first_dim
from bayesmort.modelling.structure.joint import Joint

# Values of the hyperparameters. Each costs a curvature, so a model with many effects in a block gets fewer.
_FEWEST_POINTS, _MOST_POINTS, _COLOURS_IN_ALL = 4, 16, 3000
_QUANTILES = ndtri((np.arange(50) + 0.5) / 50)
# In the effects' standard deviations.
_DIFFERENCE = 1e-4
_NUMBERS_AT_ONCE = 2_000_000


def log_densities(joint: Joint, groups: np.ndarray) -> np.ndarray:
    """`groups` numbers the cells (population, sex, age, year). Those with a negative number stay in, and get NaN."""
    # That Jacobian pulls each year of a shared trend towards zero, and would go on doing so with the year left out.
    posterior, cells = Posterior(joint, age_jacobian=False), groups >= 0
    mode = find_mode(posterior)
    program = record(posterior.log_density, len(mode.point))
    # The block of effects that moves each cell's series.
    (population, sex, *_), split = np.nonzero(cells), posterior.split
    block = joint.structure.grid.index(first_dim(split))[population] * groups.shape[1] + sex * ("sex" in split)
    found = [_given(posterior, program, mode, one, groups, block) for one in _hyper_points(posterior, mode)]
    mean = np.mean(found, axis=0)
    of_cell, of_group = np.swapaxes(found - mean, 0, 1)
    result = np.full(groups.shape, np.nan)
    # The mean of a lognormal density, under Gaussian hyperparameters from which the group's density is divided out.
    result[cells] = mean[0] + np.mean(of_cell * (of_cell / 2 - of_group), axis=0)
    return result


def _hyper_points(posterior: Posterior, mode: Mode) -> np.ndarray:
    """A standard deviation to either side of the mean, in an orthogonal design. Blocks do not interact, so share it."""
    hypers, rng = posterior.hypers, np.random.default_rng(0)
    whitened = Whitened(posterior, Whitening(mode, posterior))
    marginals = Marginals(whitened.gradients, np.zeros(whitened.size), hypers, mode.hypers.spreads, rng)
    quantiles = marginals(np.tile(_QUANTILES[:, None], whitened.size))[:, hypers.span]
    spreads = rng.choice([-1.0, 1.0], hypers.size) * quantiles.std(axis=0) / _QUANTILES.std()
    affordable = int(np.clip(_COLOURS_IN_ALL // posterior.effects.colour_count, _FEWEST_POINTS, _MOST_POINTS))
    count = 2 ** min(affordable.bit_length() - 1, hypers.colour_count.bit_length())
    white = np.zeros((count, whitened.size))
    signs = hadamard(count)[:, 1 + hypers.colours % max(count - 1, 1)]
    white[:, hypers.span] = quantiles.mean(axis=0) + spreads * signs
    return whitened.points(white)


def _predictor(posterior: Posterior, points: np.ndarray) -> np.ndarray:
    structure = posterior.joint.structure
    eta = structure.fitted_predictor(NUMPY, posterior.values(NUMPY, points)[0])
    return np.broadcast_to(eta, (*points.shape[:-1], *structure.grid.deaths.shape))


def _moved(posterior: Posterior, point: np.ndarray, factor: ArrowFactor, white: np.ndarray) -> np.ndarray:
    """The predictor's slope along each row of whitened effects."""
    points = np.tile(point, (len(white), 1))
    points[:, posterior.effects.span] += _DIFFERENCE * factor.colour(white)
    return (_predictor(posterior, points) - _predictor(posterior, point)) / _DIFFERENCE


def _given(
    posterior: Posterior, program: Program, mode: Mode, hypers: np.ndarray, groups: np.ndarray, block: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At these hyperparameters, each cell's log predictive density, and that of its group's cells in its block."""
    point, factor = conditional_mode(posterior, program, mode, hypers)
    structure, effects, cells = posterior.joint.structure, posterior.effects, groups >= 0
    grid, family = structure.grid, structure.spec.family
    values, eta = posterior.values(NUMPY, point)[0], _predictor(posterior, point)[cells]
    own = {name: np.broadcast_to(values[name], cells.shape)[cells] for name in family.priors}
    noise, counts = structure.noise(own), (grid.deaths[cells], grid.exposure[cells])
    weight = np.broadcast_to(grid.weights, cells.shape)[cells]

    def log_mass(eta: np.ndarray) -> np.ndarray:
        return noise.log_mass(*counts, structure.rates(eta))

    score, information = CellLikelihood(grid.observed[cells], family, structure.spec.link, own).score_and_weight(eta)
    peak = eta + score / information
    sharpness = np.sqrt(weight * information)
    slopes = np.empty((len(eta), effects.colour_count))
    for run in _threads.runs(effects.colour_count, 1 + _NUMBERS_AT_ONCE // cells.size):
        white = 1.0 * (effects.colours == np.arange(run.start, run.stop)[:, None])
        slopes[:, run] = (_moved(posterior, point, factor, white)[:, cells] * sharpness).T
    # Newton's last step. Leaving a year out would magnify what the search for the mode has left of the gradient.
    last_step = factor.whiten_gradient(program(point)[1][effects.span])
    centre = eta + _moved(posterior, point, factor, last_step[None])[0][cells]

    mean, variance, of_group = np.empty((3, len(eta)))
    residual, fitted, labels = (peak - centre) * sharpness, weight * log_mass(centre), groups[cells]
    for rows in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        found = left_out(residual[rows], slopes[rows, : effects.local], slopes[rows, effects.local :], block[rows])
        mean[rows] = peak[rows] - found.residual / sharpness[rows]
        variance[rows] = found.variance / sharpness[rows] ** 2
        of_group[rows] = found.log_ratio + np.bincount(block[rows], fitted[rows])[block[rows]]
    return log_predictive(log_mass, mean, variance, peak, information), of_group
