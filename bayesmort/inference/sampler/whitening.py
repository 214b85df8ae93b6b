"""An exact change of variables under which the posterior is close to a standard normal.

The effects are whitened by the Cholesky factor of their curvature, and follow their mode as the hyperparameters move.
Where the data say little, an effect's spread follows its scale parameter too, which makes a funnel. So each whitened
effect is also stretched, as far as the hyperparameters govern it: partial non-centring.
"""

import numpy as np

from bayesmort._arrow import ArrowFactor, log_determinant
from bayesmort.backends.arrays import Array, Arrays, Operand, rounded
from bayesmort.inference.sampler.mode import Mode
from bayesmort.inference.sampler.sparse_root import sparse_root
from bayesmort.inference.sampler.target import Blocks, Target

# The effects follow a bounded hyperparameter no further than this, on its unconstrained scale.
_REACH = 1.5


class Whitening:
    def __init__(self, mode: Mode, target: Target, for_nuts: bool = False) -> None:
        """One `for_nuts` of a large posterior is sparse: quick, but rough."""
        effects, hypers = target.effects, target.hypers
        self.point, self._effects, self._hypers = mode.point, effects, hypers
        factor, self._hyper_root = mode.factor, DenseRoot(mode.hypers.information.factorise(), hypers)
        self._last_step, self._levelling = mode.last_step, target.bounded / _REACH**2
        sparse, shifts = sparse_root(factor) if for_nuts else None, mode.hypers.shifts
        self.root = sparse or DenseRoot(factor, effects)
        self._shifts = _Following(sparse.whitened(factor.colour(shifts)) if sparse else shifts, effects, hypers)
        self._stretches = _Following(mode.hypers.stretches, effects, hypers)

    @property
    def log_determinant(self) -> float:
        return sum(map(log_determinant, [*self._hyper_root.triangles, *self.root.triangles]))

    def __call__(self, xp: Arrays, white: Array) -> tuple[Array, Array]:
        """The point for whitened coordinates (last axis), and the log-Jacobian less `log_determinant`."""
        effects, changes, log_jacobian = self.followed(xp, white)
        return xp.concatenate([self.root(xp, effects), changes]) + self.point, log_jacobian

    def followed(self, xp: Arrays, white: Array) -> tuple[Array, Array, Array]:
        """What the `root` takes, how far the hyperparameters are from the `point`, and the log-Jacobian."""
        changes = self._hyper_root(xp, white[..., self._hypers.span]) + self._last_step
        followed = changes / xp.sqrt(1 + self._levelling * changes * changes) if self._levelling.any() else changes
        own, common = _split(followed, self._hypers)
        log_stretch = self._stretches(xp, own, common)
        # Stretching the shift too makes it right to second order where the data say little.
        effects = (white[..., self._effects.span] + self._shifts(xp, own, common)) * xp.exp(log_stretch)
        return effects, changes, xp.total(log_stretch)


class DenseRoot:
    def __init__(self, factor: ArrowFactor, blocks: Blocks) -> None:
        # Its own products are in single precision throughout, for where they need not be exact.
        self.rough = ArrowFactor(*map(rounded, (factor.roots, factor.response, factor.shared_root)))
        self.triangles, self._blocks = [self.rough.roots, self.rough.shared_root[None]], blocks
        self._response = self.rough.response.reshape(1, blocks.edge, blocks.shared)

    def __call__(self, xp: Arrays, white: Array) -> Array:
        parts = zip(self.triangles, _split(white, self._blocks), strict=True)
        local, shared = (xp.transform(triangles, part, upper=True) for triangles, part in parts)
        if self._response.any():
            local = local + xp.transform(self._response, shared).reshape(local.shape)
        return _join(xp, local, shared)


class _Following:
    """A number for each effect, linear in how far the hyperparameters are from their mode."""

    def __init__(self, slopes: np.ndarray, effects: Blocks, hypers: Blocks) -> None:
        own = slopes[: hypers.local, : effects.edge].reshape(hypers.local, effects.count, effects.local)
        self._own, self._common = own.transpose(1, 0, 2), rounded(slopes[hypers.local :].T[None])
        self._shared = effects.shared

    def __call__(self, xp: Arrays, own: Array, common: Array) -> Operand:
        total = xp.transform(self._common, common)[..., 0, :] if self._common.size else 0.0
        if not self._own.size:
            return total
        local = (own[..., None, :] @ self._own)[..., 0, :]
        return total + xp.concatenate([_join(xp, local), np.zeros(self._shared)])


def _split(vector: Array, blocks: Blocks) -> tuple[Array, Array]:
    leading = vector.shape[:-1]
    local = vector[..., : blocks.edge].reshape((*leading, blocks.count, blocks.local))
    return local, vector[..., blocks.edge :].reshape((*leading, 1, blocks.shared))


def _join(xp: Arrays, *parts: Array) -> Array:
    return xp.concatenate([part.reshape((*part.shape[:-2], part.shape[-2] * part.shape[-1])) for part in parts])
