"""The centre of the posterior: the marginal mode of the hyperparameters, and the effects' mode given them.

A joint mode would send every weakly informed scale to zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import minimize

from bayesmort._arrow import ArrowFactor
from bayesmort.backends.native.program import Program
from bayesmort.backends.native.tape import record
from bayesmort.inference.curvature import HyperCurvature, effect_curvature, factorise, hyper_curvature, is_cheap
from bayesmort.inference.target import Adaptable, Blocks, Target

_LONGEST_HYPER_STEP, _MOST_LENGTHENING = 1.0, 3.0
# In each effect's own standard deviations. Shorter differences drown in rounding where terms nearly cancel.
_DIFFERENCE = 0.01
# The whitening takes the last step, if it is within so many posterior standard deviations, or this short.
_NEAR, _SHORT = 0.4, 0.1


@dataclass(frozen=True)
class Mode:
    point: np.ndarray
    factor: ArrowFactor
    hypers: HyperCurvature
    # From the hyperparameters in `point` to their mode.
    last_step: np.ndarray
    settled: bool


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
    cheap, proposed = is_cheap(program, effects), np.zeros(hypers.size)
    rounds = 40 if cheap else 20
    for remaining in reversed(range(rounds)):
        fisher = record(partial(target.log_density, expected_at=point), len(point))
        curvature = effect_curvature(fisher, point, effects, steps)
        factor = factorise(curvature)
        point, travelled = _climb(program, point, effects, factor)
        marginal = hyper_curvature(program, point, effects, hypers, factor)
        step = marginal.step
        near = np.maximum(_NEAR / np.sqrt(marginal.information.diagonal()), _SHORT)
        distance = np.max(np.abs(step) / near, initial=0)
        # A curvature measured a few standard deviations away is as good as one measured here.
        settled = distance < 1 and travelled < 1 + 0.2 * np.sqrt(effects.size)
        on_round(point)
        if settled or not remaining:
            return Mode(point, factor, marginal, np.clip(step, -near, near), bool(distance < 3))
        step = marginal.step_within(2 * _LONGEST_HYPER_STEP)
        step, proposed = step if cheap else step * _lengthening(proposed, previous, step), step
        # A step that turns back has overshot.
        overshot = (step * previous < 0) & (np.abs(previous) > near / 2)
        reach = np.where(overshot, np.abs(previous) / 2, np.minimum(1.5 * reach, _LONGEST_HYPER_STEP))
        previous = np.clip(step, -reach, reach)
        point[hypers.span] += previous
        steps = _DIFFERENCE / np.sqrt(np.abs(curvature.diagonal()) + 1e-6)
        del curvature
        point = _climb(program, point, effects, factor)[0]
        del factor
    raise AssertionError("unreachable")


def _lengthening(proposed: np.ndarray, taken: np.ndarray, following: np.ndarray) -> np.ndarray:
    """By the secant rule. Newton's steps creep where the density flattens, as it does towards a vanishing scale."""
    onward = (proposed * following > 0) & (taken * following > 0)
    shortened = np.maximum(np.abs(proposed) - np.abs(following), 1e-9)
    return np.where(onward, np.clip(np.abs(taken) / shortened, 1, _MOST_LENGTHENING), 1)


def centred_at(target: Target, point: np.ndarray) -> Mode:
    """A stand-in for the mode, for a posterior whose mass lies around this point instead."""
    if isinstance(target, Adaptable):
        point = target.adapt(point)[0]
    fisher = record(partial(target.log_density, expected_at=point), len(point))
    factor = factorise(effect_curvature(fisher, point, target.effects, 1e-6 * (1 + np.abs(point[target.effects.span]))))
    return Mode(point, factor, _marginal(target, point, factor), np.zeros(target.hypers.size), settled=True)


def adapted(target: Target, mode: Mode) -> Mode:
    """The same mode, once the target has taken the coordinates that suit it."""
    point, changed = target.adapt(mode.point) if isinstance(target, Adaptable) else (mode.point, False)
    return replace(mode, point=point, hypers=_marginal(target, point, mode.factor)) if changed else mode


def _marginal(target: Target, point: np.ndarray, factor: ArrowFactor) -> HyperCurvature:
    return hyper_curvature(record(target.log_density, len(point)), point, target.effects, target.hypers, factor)


def _climb(program: Program, point: np.ndarray, effects: Blocks, factor: ArrowFactor) -> tuple[np.ndarray, float]:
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

    options = {"maxiter": 60, "gtol": 0.01, "ftol": 0}
    white = minimize(loss, np.zeros(effects.size), jac=True, method="L-BFGS-B", options=options).x
    return at(white), float(np.linalg.norm(white))
