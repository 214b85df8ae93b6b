"""Coordinates in which memberships are linear until they come within the data's error of zero.

The likelihood is nearly Gaussian in the memberships themselves. In their logits it would be a wall on one side, at
which chains diverge, and every correlation with the clusters' curves would be bent.
"""

from itertools import combinations

import numpy as np

from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.inference.point.objectives import cell_weights
from bayesmort.modelling.structure.joint import Joint

# The bend at the edge of the simplex is as wide as so many standard errors.
_BEND = 1.5
_NEWTON_STEPS = 30


class LinearMemberships:
    """A series' shares are a ramp of numbers with a fixed sum, over their total. The last number is implied."""

    def __init__(self, total: np.ndarray) -> None:
        self._sum = total

    def __call__(self, xp: Arrays, coordinates: Array) -> tuple[Array, Array]:
        """Each share's logarithm less the last one's, and the log-Jacobian."""
        logs, log_slopes = _log_ramp(xp, xp.concatenate([coordinates, self._sum - xp.sum(coordinates, -1)]))
        return logs[..., :-1] - logs[..., -1:], xp.total(log_slopes) + xp.total(xp.log(xp.sum(xp.exp(-log_slopes), -1)))

    def of_shares(self, shares: np.ndarray) -> np.ndarray:
        """By Newton's method."""
        numbers = self._sum * shares
        for _ in range(_NEWTON_STEPS):
            logs, log_slopes = _log_ramp(NUMPY, numbers)
            misses, gains = logs - np.log(shares), np.exp(-log_slopes)
            numbers = numbers - gains * (misses - NUMPY.sum(gains * misses, -1) / NUMPY.sum(gains, -1))
        return numbers[..., :-1]


def simplex_widths(joint: Joint) -> np.ndarray:
    """For each series, the sum at which the bend suits its data; zero if they say nothing."""
    structure, pilot, shares = joint.structure, joint.pilot, joint.pilot["memberships"]
    weights = cell_weights(structure, pilot)
    mixed = [term.name for term in structure.terms if term.mixed]
    times = {name: time for name, time in structure.fitted_times(pilot).items() if name in mixed}

    def term_under(memberships: np.ndarray) -> np.ndarray:
        return structure.predictor(NUMPY, pilot | {"memberships": memberships}, times, structure.grid.years)

    def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.sum(weights * first * second, axis=(-2, -1), keepdims=True)

    blend, pure = term_under(shares), [term_under(row + 0 * shares) for row in np.eye(shares.shape[-1])]
    # The series' other factor takes up whatever only rescales its blend.
    apart = [one - blend * product(one, blend) / (product(blend, blend) + 1e-300) for one in pure]
    information = np.min([product(first - second, first - second) for first, second in combinations(apart, 2)], 0)
    return np.sqrt(information) / _BEND


def _log_ramp(xp: Arrays, x: Array) -> tuple[Array, Array]:
    """The logarithm of a ramp that is straight above zero and has a Gaussian's tail below; and of its slope."""
    below, root = xp.softplus(-x), xp.sqrt(x * x + 1)
    return xp.log(x + root) - below * below, xp.log(1 / root + 2 * below * xp.exp(-x - below))
