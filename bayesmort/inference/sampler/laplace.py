"""Where the Gaussian approximation is centred, and how far it can be trusted.

Under a standard normal, Hamiltonian dynamics turn a particle's momentum into its position in a quarter of a period.
Under the real posterior, the particle ends where that Gaussian draw ought to be, to first order. Each draw is thus
paired with its own correction, and a hundred pairs show a parameter's error that thousands of free draws would hide.
"""

from collections.abc import Callable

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


class Laplace:
    """A standard normal in whitened coordinates, moved to a better centre and given the hyperparameters' skew."""

    def __init__(self, target: Target, whitening: Whitening, spreads: np.ndarray, rng: np.random.Generator) -> None:
        """`spreads` are the hyperparameters' standard deviations."""
        self._whitened, self._rng = Whitened(target, whitening), rng
        self._centre = self._balanced_centre()
        self._marginals = Marginals(self._whitened.gradients, self._centre, target.hypers, spreads, rng)

    def draws(self, count: int) -> Callable[[slice], np.ndarray]:
        """Points (draw, parameter), made when a run of them is asked for: all at once can be gigabytes.

        Their standard normals are made to sum to zero, which takes most of the Monte Carlo error out of any mean.
        """

        def normals(row: int) -> np.ndarray:
            return np.random.default_rng([seed, row]).standard_normal(self._whitened.size)

        def points(rows: slice) -> np.ndarray:
            white = (np.array([normals(row) for row in range(count)[rows]]) - mean) * np.sqrt(count / max(count - 1, 1))
            return self._whitened.points(self._marginals(white) + self._centre)

        seed = int(self._rng.integers(2**62))
        mean = sum(map(normals, range(count))) / count if count > 1 else 0.0
        return points

    def check(self, reported: Callable[[np.ndarray], dict[str, np.ndarray]], settled: bool) -> Diagnostics:
        """`reported` gives the parameters at rows of points."""
        position, drawn = self._pairs(), self._marginals(self._pairs())
        both = reported(self._whitened.points(self._centre + np.concatenate([drawn, self._corrected(position, drawn)])))
        errors = {name: parameter_error(*np.split(values, 2)) for name, values in both.items()}
        worst = max(errors, key=errors.__getitem__)
        problems = []
        if errors[worst] > TOLERATED_ERROR:
            doubt = f"The posterior of {worst} is far from Gaussian, so medians and intervals may be off."
            problems.append(f"{doubt} Use method='nuts'.")
        if not settled:
            problems.append("The search for the mode of the scales did not settle. Use method='nuts'.")
        return Diagnostics("laplace", tuple(problems), approximation_error=errors[worst])

    def _pairs(self) -> np.ndarray:
        half = self._rng.standard_normal((_PAIRS, self._whitened.size))
        return np.concatenate([half, -half])

    def _balanced_centre(self) -> np.ndarray:
        """The point about which Gaussian draws feel no force on average, as the posterior's own draws do not.

        Products of many uncertain factors put a posterior's mean a standard deviation or so away from its mode.
        """
        # The effects' moves come with either sign of the hyperparameters', whose products with them then cancel. Left
        # to chance, they would shift a forecast by several times the error of its draws.
        normals = np.tile(self._pairs()[::2], (2, 1))
        normals[_PAIRS:, self._whitened.effects] *= -1
        (centre, best), least = np.zeros((2, self._whitened.size)), np.inf
        for _ in range(_CENTRING_STEPS):
            force = self._surplus_force(centre, normals).mean(axis=0)
            if not (size := float(np.linalg.norm(force))) < least:
                break
            best, least = centre.copy(), size
            if np.abs(force).max() < 0.05:
                break
            centre[self._whitened.effects] += force
        return best

    def _surplus_force(self, centre: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """On the effects, beyond that of a standard normal about the centre."""
        surplus = self._whitened.gradients(centre + moves) + moves
        return np.clip(surplus[:, self._whitened.effects], -_STRONGEST_FORCE, _STRONGEST_FORCE)

    def _corrected(self, start: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """Exact Gaussian rotations, with a kick from what the Gaussian lacks in the middle of each.

        The hyperparameters stay as drawn: given the effects they are far tighter than their marginal, which is what
        the approximation claims, so their forces say nothing of its error.
        """
        span, angle, point = self._whitened.effects, np.pi / 2 / _KICKS, drawn.copy()
        # Position and momentum as one complex number, which the Gaussian's dynamics only turn.
        state = start[:, span] + 1j * drawn[:, span]
        for _ in range(_KICKS):
            state *= np.exp(-0.5j * angle)
            point[:, span] = state.real
            state += 1j * angle * self._surplus_force(self._centre, point)
            state *= np.exp(-0.5j * angle)
        point[:, span] = state.real
        return point


def parameter_error(approximate: np.ndarray, exact: np.ndarray) -> float:
    """The worst element's error: of its mean in standard deviations, or of its spread as a log ratio."""
    if not (np.isfinite(approximate).all() and np.isfinite(exact).all()):
        return np.inf
    spread, exact_spread = approximate.std(axis=0), exact.std(axis=0)
    varies = spread > 1e-10 * np.abs(approximate[0])
    shift = np.abs(exact.mean(axis=0) - approximate.mean(axis=0))[varies] / spread[varies]
    return float(np.max([shift, np.abs(np.log(exact_spread[varies] / spread[varies]))], initial=0))
