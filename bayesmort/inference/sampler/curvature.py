"""Second derivatives, from differences of a program's exact gradient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort import _threads
from bayesmort._arrow import ArrowFactor, ArrowMatrix
from bayesmort.backends.native.program import Program
from bayesmort.inference.sampler.stale_factor import Corrected
from bayesmort.inference.sampler.target import Blocks

_BATCH, _COLOURS_AT_ONCE = 64, 16
# Beyond this much work (see Program.work) for a pass over all colours, cheaper and rougher estimates are used.
_THOROUGH_WORK = 2e8
_HYPER_STEP = 1e-4
_PROBE_SCALE = 0.25
# For the gradient and for the information: in full, and under a `Corrected` factor, where a rough answer serves.
_PROBES, _ROUGH_PROBES = (64, 12), (16, 2)


def is_cheap(program: Program, effects: Blocks) -> bool:
    return program.work * effects.colour_count < _THOROUGH_WORK


def effect_curvature(program: Program, point: np.ndarray, effects: Blocks, steps: np.ndarray) -> ArrowMatrix:
    """Minus the Hessian in the effects."""
    count, local, edge = effects.count, effects.local, effects.edge
    central, here = is_cheap(program, effects), program(point)[1]
    # Of the gradient, as each colour moves.
    changes = np.empty((effects.colour_count, effects.size))

    def measure(run: slice) -> None:
        moves = np.zeros((run.stop - run.start, len(point)))
        moves[:, effects.span] = steps * (effects.colours == np.arange(run.start, run.stop)[:, None])
        ahead = program(point + moves)[1]
        changes[run] = ((program(point - moves)[1] - ahead) / 2 if central else here - ahead)[:, effects.span]

    _threads.each(measure, _threads.runs(effects.colour_count, _COLOURS_AT_ONCE))
    blocks, border = changes[:local, :edge].reshape(local, count, local).swapaxes(0, 1), changes[local:]
    blocks /= steps[:edge].reshape(count, local, 1)
    border /= steps[edge:, None]
    _threads.each(lambda block: np.divide(block + block.T, 2, out=block), [*blocks, border[:, edge:]])
    return ArrowMatrix(blocks, border[:, :edge].T.reshape(count, local, effects.shared), border[:, edge:])


def factorise(curvature: ArrowMatrix) -> ArrowFactor:
    """With the least ridge that makes it positive definite."""
    diagonal = np.abs(curvature.diagonal()) + 1e-12
    for ridge in (0.0, *np.logspace(-9, 3, 13)):
        try:
            return curvature.factorise(ridge * diagonal)
        except np.linalg.LinAlgError:
            continue
    raise FloatingPointError("the curvature is not finite")


@dataclass(frozen=True)
class HyperCurvature:
    """The marginal posterior of the hyperparameters near a point, with the effects integrated out as Gaussian.

    A block's own hyperparameters are treated with the shared effects held still, which overstates their precision a
    little and keeps the cost in proportion to the number of blocks.
    """

    # Newton's step to its mode.
    step: np.ndarray
    information: ArrowMatrix
    # (colour, effect): how the whitened effects' mode moves with each colour of hyperparameter.
    shifts: np.ndarray
    # (colour, effect): how the log of their spread does.
    stretches: np.ndarray
    gradient: np.ndarray

    @cached_property
    def spreads(self) -> np.ndarray:
        """The standard deviations."""
        return np.linalg.norm(self.information.factorise().colour(np.eye(len(self.step))), axis=0)

    def step_within(self, longest: float) -> np.ndarray:
        """Newton's step, damped until it is this short. Cutting each element short instead can turn it downhill."""
        step, ridge = self.step, 1.0
        while np.max(np.abs(step), initial=0) > longest and ridge < 1e9:
            step, ridge = self.information.factorise(ridge).solve(self.gradient), 3 * ridge
        return step


def hyper_curvature(
    program: Program, point: np.ndarray, effects: Blocks, hypers: Blocks, factor: ArrowFactor | Corrected
) -> HyperCurvature:
    """Louis's identity, with its traces taken by probing. The probes are the same at every call."""
    rng, (many, count) = np.random.default_rng(0), _ROUGH_PROBES if isinstance(factor, Corrected) else _PROBES

    def moved(white: np.ndarray) -> np.ndarray:
        moves = np.zeros((len(white), len(point)))
        moves[:, effects.span] = _PROBE_SCALE * factor.colour(white)
        return np.concatenate([point + moves, point - moves])

    def bend(around: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """What a unit Gaussian spread along the probes adds to a function's mean, summed over them."""
        return (around - centre).sum(axis=0) / (2 * _PROBE_SCALE**2)

    gradient = program(point)[1][hypers.span]
    if effects.colour_count <= 2 * many:
        probes = 1.0 * (effects.colours == np.arange(effects.colour_count)[:, None])
    else:
        probes = rng.choice([-1.0, 1.0], (many, effects.size)) / np.sqrt(many)
    batches = np.array_split(probes, -(-len(probes) // _BATCH))
    gradient = gradient + sum(bend(program(moved(batch))[1][:, hypers.span], gradient) for batch in batches)

    probes = rng.choice([-1.0, 1.0], (count, effects.size)) / np.sqrt(count)
    points = np.concatenate([point[None], moved(probes)])
    here, direct = program(points)[1], np.empty((hypers.colour_count, hypers.size))
    # For each colour: the mode's shift, then how each probe's restoring force changes.
    responses = np.empty((hypers.colour_count, 1 + count, effects.size))
    for colour in range(hypers.colour_count):
        move = np.zeros(len(point))
        move[hypers.span] = _HYPER_STEP * (hypers.colours == colour)
        slopes = (program(points + move)[1] - here) / _HYPER_STEP
        direct[colour] = -(slopes[0, hypers.span] + bend(slopes[1:, hypers.span], slopes[0, hypers.span]))
        forces = slopes[:, effects.span]
        changes = (forces[1 : 1 + count] - forces[1 + count :]) / (2 * _PROBE_SCALE * np.sqrt(2))
        responses[colour] = np.concatenate([forces[:1], changes])
    responses = factor.whiten_gradient(responses.reshape(-1, effects.size)).reshape(responses.shape)

    own, common = responses[: hypers.local], responses[hypers.local :]
    own[..., effects.edge :] = 0
    own = own[..., : effects.edge].reshape(hypers.local, 1 + count, effects.count, effects.local)
    blocks = direct[: hypers.local, : hypers.edge].reshape(hypers.local, hypers.count, hypers.local).swapaxes(0, 1)
    information = ArrowMatrix(
        _positive(blocks - np.einsum("kpbi,lpbi->bkl", own, own)),
        np.zeros((hypers.count, hypers.local, hypers.shared)),
        _positive(direct[hypers.local :, hypers.edge :] - np.einsum("kpi,lpi->kl", common, common)),
    )
    stretches = np.einsum("kpi,pi->ki", responses[:, 1:], probes) / np.sqrt(2)
    return HyperCurvature(information.factorise().solve(gradient), information, responses[:, 0], stretches, gradient)


def _positive(matrices: np.ndarray) -> np.ndarray:
    """Away from the mode the information can be negative; no hyperparameter is taken to be vaguer than ±2."""
    sizes, directions = np.linalg.eigh((matrices + matrices.swapaxes(-1, -2)) / 2)
    return (directions * np.maximum(np.abs(sizes), 0.25)[..., None, :]) @ directions.swapaxes(-1, -2)
