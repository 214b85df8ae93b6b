"""Where the Gaussian approximation is centred, and how far it can be trusted.

Under a standard normal, Hamiltonian dynamics turn a particle's momentum into its position in a quarter of a period.
Under the real posterior, the particle ends where that Gaussian draw ought to be, to first order. Each draw is thus
paired with its own correction, and a hundred pairs show a parameter's error that thousands of free draws would hide.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.tape import Tape, Taped, record
from bayesmort.inference.sampler.diagnostics import Diagnostics
from bayesmort.inference.sampler.marginals import Marginals
from bayesmort.inference.sampler.target import Target
from bayesmort.inference.sampler.whitening import DenseRoot, Whitening

_PAIRS, _KICKS, _CENTRING_STEPS = 64, 3, 4
# A stronger force than this comes from a wall that the kicks are too coarse to follow.
_STRONGEST_FORCE = 6.0
# Calibrated against NUTS by tests/benchmarks/laplace.py.
TOLERATED_ERROR = 0.5


class Whitened:
    """A target in whitened coordinates, for many rows at once. They share one pass over the root, which can be vast."""

    def __init__(self, target: Target, whitening: Whitening) -> None:
        self.size, self.effects, self._whitening = len(whitening.point), target.effects.span, whitening
        assert isinstance(whitening.root, DenseRoot)
        self._root = whitening.root.rough
        self._density, self._back = record(target.log_density, self.size), record(self._weighted, 2 * self.size)

    def points(self, white: np.ndarray) -> np.ndarray:
        effects, changes, _ = self._whitening.followed(NUMPY, white)
        return np.hstack([self._root.colour(effects), changes]) + self._whitening.point

    def gradients(self, white: np.ndarray) -> np.ndarray:
        adjoints = self._density(self.points(white))[1]
        adjoints[:, self.effects] = self._root.whiten_gradient(adjoints[:, self.effects])
        return self._back(np.hstack([white, adjoints]))[1][:, : self.size]

    def _weighted(self, tape: Tape, inputs: Taped) -> Taped:
        """Its gradient carries adjoints, which are the second half of the inputs, back through all but the root."""
        effects, changes, log_jacobian = self._whitening.followed(tape, inputs[: self.size])
        return tape.total(tape.concatenate([effects, changes]) * inputs[self.size :]) + log_jacobian


@dataclass(frozen=True)
class GaussianDraws:
    """Points (draw, parameter), made when a run of them is asked for: all at once can be gigabytes.

    Their standard normals are made to sum to zero, which takes most of the Monte Carlo error out of any mean.
    """

    whitened: Whitened
    centre: np.ndarray
    marginals: Marginals
    count: int
    seed: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, rows: slice) -> np.ndarray:
        white = np.array([self._normals(row) for row in range(self.count)[rows]]) - self._mean
        return self.whitened.points(self.marginals(white * np.sqrt(self.count / max(self.count - 1, 1))) + self.centre)

    def _normals(self, row: int) -> np.ndarray:
        return np.random.default_rng([self.seed, row]).standard_normal(len(self.centre))

    @cached_property
    def _mean(self) -> np.ndarray | float:
        return sum(map(self._normals, range(self.count))) / self.count if self.count > 1 else 0.0


def balanced_centre(whitened: Whitened, rng: np.random.Generator) -> np.ndarray:
    """The whitened point about which Gaussian draws feel no force on average, as the posterior's own draws do not.

    Products of many uncertain factors put a posterior's mean a standard deviation or so away from its mode.
    """
    half = rng.standard_normal((_PAIRS, whitened.size))
    centre, best, least = np.zeros(whitened.size), np.zeros(whitened.size), np.inf
    for _ in range(_CENTRING_STEPS):
        points = np.concatenate([half, -half]) + centre
        force = _surplus_force(whitened, points, centre).mean(axis=0)
        size = float(np.linalg.norm(force))
        if not size < least:
            break
        best, least = centre.copy(), size
        if np.abs(force).max() < 0.05:
            break
        centre[whitened.effects] += force
    return best


def check_approximation(
    whitened: Whitened,
    centre: np.ndarray,
    marginals: Marginals,
    reported: Callable[[np.ndarray], dict[str, np.ndarray]],
    settled: bool,
    rng: np.random.Generator,
) -> Diagnostics:
    """`reported` gives the parameters at rows of points."""
    position, drawn = (np.concatenate([half, -half]) for half in rng.standard_normal((2, _PAIRS, whitened.size)))
    drawn = marginals(drawn)
    corrected = _corrected(whitened, centre, position, drawn)
    both = reported(whitened.points(centre + np.concatenate([drawn, corrected])))
    errors = {name: parameter_error(*np.split(values, 2)) for name, values in both.items()}
    worst = max(errors, key=errors.__getitem__)
    problems = []
    if errors[worst] > TOLERATED_ERROR:
        problems.append(
            f"The posterior of {worst} is far from Gaussian, so medians and intervals may be off. Use method='nuts'."
        )
    if not settled:
        problems.append("The search for the mode of the scales did not settle. Use method='nuts'.")
    return Diagnostics("laplace", tuple(problems), approximation_error=errors[worst])


def parameter_error(approximate: np.ndarray, exact: np.ndarray) -> float:
    """The worst element's error: of its mean in standard deviations, or of its spread as a log ratio."""
    if not (np.isfinite(approximate).all() and np.isfinite(exact).all()):
        return np.inf
    spread, exact_spread = approximate.std(axis=0), exact.std(axis=0)
    varies = spread > 1e-10 * np.abs(approximate[0])
    shift = np.abs(exact.mean(axis=0) - approximate.mean(axis=0))[varies] / spread[varies]
    return float(np.max([shift, np.abs(np.log(exact_spread[varies] / spread[varies]))], initial=0))


def _surplus_force(whitened: Whitened, points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """On the effects, beyond that of a standard normal about the centre."""
    surplus = whitened.gradients(points) + points - centre
    return np.clip(surplus[:, whitened.effects], -_STRONGEST_FORCE, _STRONGEST_FORCE)


def _corrected(whitened: Whitened, centre: np.ndarray, start: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Exact Gaussian rotations, with a kick from what the Gaussian lacks in the middle of each.

    The hyperparameters stay as drawn: given the effects they are far tighter than their marginal, which is what the
    approximation claims, so their forces say nothing of its error.
    """
    span, angle = whitened.effects, np.pi / 2 / _KICKS
    point = drawn.copy()
    # Position and momentum as one complex number, which the Gaussian's dynamics only turn.
    state = start[:, span] + 1j * drawn[:, span]
    for _ in range(_KICKS):
        state *= np.exp(-0.5j * angle)
        point[:, span] = state.real
        state += 1j * angle * _surplus_force(whitened, centre + point, centre)
        state *= np.exp(-0.5j * angle)
    point[:, span] = state.real
    return point
