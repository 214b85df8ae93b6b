"""A root of the covariance at one point, from a factor of the curvature at another.

Whitened by the old factor, the new curvature is near the identity, so a few of Lanczos's steps give its inverse square
root times a vector. Each step costs a gradient, where measuring it afresh would cost one for every effect of a block.
"""

import numpy as np

from bayesmort._arrow import ArrowFactor
from bayesmort.backends.native.program import Program
from bayesmort.inference.sampler.target import Blocks

_STEPS, _DIFFERENCE = 3, 0.01
# A curvature that rounding or a product of factors has made smaller than this is taken to be this.
_LEAST_CURVATURE = 0.01
# The most that the whitened curvature's eigenvalues may vary: their standard deviation over their mean.
_STALE = 0.5


class Corrected:
    def __init__(self, factor: ArrowFactor, program: Program, point: np.ndarray, effects: Blocks) -> None:
        """The curvature is that of the `program` at the `point`."""
        self._factor, self._program, self._point, self._span = factor, program, point, effects.span
        self._here = program(point)[1][effects.span]

    def is_stale(self) -> bool:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (1, len(self._here)))
        ratios = self._curvature(signs) * signs
        return not ratios.std() < _STALE * ratios.mean()

    def colour(self, white: np.ndarray) -> np.ndarray:
        return self._factor.colour(self._inverse_root(white))

    def whiten_gradient(self, gradient: np.ndarray) -> np.ndarray:
        return self._inverse_root(self._factor.whiten_gradient(gradient))

    def _curvature(self, rows: np.ndarray) -> np.ndarray:
        points = np.tile(self._point, (len(rows), 1))
        points[:, self._span] += _DIFFERENCE * self._factor.colour(rows)
        return self._factor.whiten_gradient(self._here - self._program(points)[1][:, self._span]) / _DIFFERENCE

    def _inverse_root(self, rows: np.ndarray) -> np.ndarray:
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        basis, reduced = [rows / (lengths + 1e-300)], np.zeros((len(rows), _STEPS, _STEPS))
        for step in range(_STEPS):
            image = self._curvature(basis[step])
            for earlier, vector in enumerate(basis):
                reduced[:, step, earlier] = np.einsum("ri,ri->r", image, vector)
                image -= reduced[:, step, earlier, None] * vector
            # What is left of a vector that the basis already spans is only the differences' error.
            left = np.linalg.norm(image, axis=1, keepdims=True)
            basis.append(image / np.where(left > 1e-3, left, np.inf))
        sizes, turns = np.linalg.eigh(reduced)
        weights = lengths * np.einsum("rsk,rk->rs", turns, turns[:, 0] / np.sqrt(np.maximum(sizes, _LEAST_CURVATURE)))
        return np.einsum("rs,sri->ri", weights, basis[:-1])
