"""The centre of the posterior: the marginal mode of the hyperparameters, and the effects' mode given them.

A joint mode would send every weakly informed scale to zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import minimize

from bayesmort._arrow import ArrowFactor
from bayesmort.backends.native.program import Program
from bayesmort.backends.native.tape import record
from bayesmort.inference.sampler.curvature import HyperCurvature, effect_curvature, factorise, hyper_curvature, is_cheap
from bayesmort.inference.sampler.stale_factor import Corrected
from bayesmort.inference.sampler.target import Blocks, Target

_LONGEST_HYPER_STEP = 1.0
# In each effect's own standard deviations. Shorter differences drown in rounding where terms nearly cancel.
_DIFFERENCE = 0.01
# The whitening takes the last step, if it is within so many posterior standard deviations, or this short.
_NEAR, _SHORT = 0.4, 0.1
# While the next step is so many times that, a costly curvature is not measured again.
_FAR, _MOST_ROUNDS = 2.0, 40
# The whitened force that may be left on an effect.
_TIGHT, _LOOSE = 0.01, 0.05


@dataclass(frozen=True)
class Mode:
    point: np.ndarray
    factor: ArrowFactor
    hypers: HyperCurvature
    # From the hyperparameters in `point` to their mode.
    last_step: np.ndarray
    settled: bool
    log_density: float

    @property
    def log_mass(self) -> float:
        """By Laplace's method, up to a constant."""
        return self.log_density + self.factor.log_determinant + self.hypers.information.factorise().log_determinant


def find_mode(
    target: Target, on_round: Callable[[np.ndarray], object] = lambda point: None, start: np.ndarray | None = None
) -> Mode:
    effects, hypers = target.effects, target.hypers
    point = target.start() if start is None else start.copy()
    program = record(target.log_density, len(point))
    if not np.isfinite(program(point)[0]):
        raise FloatingPointError("the density is not finite at the pilot estimate")
    steps = 1e-6 * (1 + np.abs(point[effects.span]))
    reach, previous = np.full(hypers.size, _LONGEST_HYPER_STEP), np.zeros(hypers.size)
    cheap, factor, distance = is_cheap(program, effects), None, 0.0
    for remaining in reversed(range(_MOST_ROUNDS)):
        fisher = record(partial(target.log_density, expected_at=point), len(point))
        far = not cheap and distance > _FAR and remaining
        corrected = Corrected(factor, fisher, point, effects) if factor and far else None
        if not (factor and corrected) or corrected.is_stale():
            # The old one must go first: a large model has no room for two.
            factor = corrected = None
            factor, steps = _measured(fisher, point, effects, steps)
            point, travelled = _climb(program, point, effects, factor, _TIGHT)
        marginal = hyper_curvature(program, point, effects, hypers, corrected or factor)
        step = marginal.step
        near = np.maximum(_NEAR / np.sqrt(marginal.information.diagonal()), _SHORT)
        distance = np.max(np.abs(step) / near, initial=0)
        # A curvature measured a few standard deviations away is as good as one measured here.
        settled = not corrected and distance < 1 and travelled < 1 + 0.2 * np.sqrt(effects.size)
        on_round(point)
        if settled or not remaining:
            last_step = np.clip(step, -near, near)
            return Mode(point, factor, marginal, last_step, bool(distance < 3), float(program(point)[0]))
        step = marginal.step_within(2 * _LONGEST_HYPER_STEP)
        # A step that turns back has overshot.
        overshot = (step * previous < 0) & (np.abs(previous) > near / 2)
        reach = np.where(overshot, np.abs(previous) / 2, np.minimum(1.5 * reach, _LONGEST_HYPER_STEP))
        previous = np.clip(step, -reach, reach)
        point[hypers.span] += previous
        point = _climb(program, point, effects, factor, _TIGHT if cheap else _LOOSE)[0]
    raise AssertionError("unreachable")


def _measured(fisher: Program, point: np.ndarray, effects: Blocks, steps: np.ndarray) -> tuple[ArrowFactor, np.ndarray]:
    """The curvature's factor, by differences of these lengths; and better lengths."""
    curvature = effect_curvature(fisher, point, effects, steps)
    return factorise(curvature), _DIFFERENCE / np.sqrt(np.abs(curvature.diagonal()) + 1e-6)


def centred_at(target: Target, point: np.ndarray) -> Mode:
    """A stand-in for the mode, for a posterior whose mass lies around this point instead."""
    if (moved := target.adapt(point)) is not None:
        point = moved
    program, factor = record(target.log_density, len(point)), _factor_at(target, point)
    marginal = hyper_curvature(program, point, target.effects, target.hypers, factor)
    return Mode(point, factor, marginal, np.zeros(target.hypers.size), True, float(program(point)[0]))


def conditional_mode(target: Target, program: Program, mode: Mode, start: np.ndarray) -> tuple[np.ndarray, ArrowFactor]:
    """The effects' mode given the hyperparameters of a point near the mode, and their curvature's factor there."""
    point = _climb(program, start, target.effects, mode.factor, _LOOSE)[0]
    return point, _factor_at(target, point)


def _factor_at(target: Target, point: np.ndarray) -> ArrowFactor:
    fisher = record(partial(target.log_density, expected_at=point), len(point))
    return _measured(fisher, point, target.effects, 1e-6 * (1 + np.abs(point[target.effects.span])))[0]


def _climb(
    program: Program, point: np.ndarray, effects: Blocks, factor: ArrowFactor, force: float
) -> tuple[np.ndarray, float]:
    """The effects' mode, by L-BFGS in whitened coordinates, and how far away it was."""
    here = float(program(point)[0])

    def at(white: np.ndarray) -> np.ndarray:
        moved = point.copy()
        moved[effects.span] += factor.colour(white)
        return moved

    def loss(white: np.ndarray) -> tuple[float, np.ndarray]:
        density, gradient = program(at(white))
        if not (np.isfinite(density) and np.isfinite(gradient).all()):
            return 1e30, np.zeros(effects.size)
        return here - float(density), -factor.whiten_gradient(gradient[effects.span])

    options = {"maxiter": 60, "gtol": force, "ftol": 0}
    white = minimize(loss, np.zeros(effects.size), jac=True, method="L-BFGS-B", options=options).x
    return at(white), float(np.linalg.norm(white))
