"""An exact change of variables under which the posterior is close to a standard normal.

The effects are whitened by the Cholesky factor of their curvature, and follow their mode as the hyperparameters move.
Where the data say little, an effect's spread follows its scale parameter too, which makes a funnel. Along those
directions alone the effects are stretched as a Gaussian model's would be: partial non-centring, in the eigenbasis.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort._arrays import Array, Arrays
from bayesmort._arrow import ArrowMatrix
from bayesmort.inference.curvature import effect_curvature, is_cheap
from bayesmort.inference.mode import Mode
from bayesmort.inference.target import Blocks

_STEP = 0.05
# A direction is stretched if one posterior standard deviation of a hyperparameter changes its precision by this share,
_NOTICEABLE = 0.1
# or if without that the funnel would hold more than this multiple of the hyperparameter's real information.
_TOLERATED_FUNNEL = 1.0


@dataclass(frozen=True)
class _Stretch:
    """How one colour of hyperparameter stretches the whitened effects, in each block or among the shared ones."""

    colour: int
    in_blocks: bool
    directions: np.ndarray  # (block, direction, effect), orthonormal; rows of zeros pad
    sign: np.ndarray  # whether the precision rises with the hyperparameter
    weight: np.ndarray  # the share of the precision that it governs
    shift: np.ndarray

    def apply(self, xp: Arrays, white: Array, change: Array) -> tuple[Array, Array]:
        growth = xp.exp(change * (2 * self.sign)) - 1
        variance = 1 / (1 + self.weight * growth)
        along = xp.transform(self.directions, white)
        moved = (xp.sqrt(variance) - 1) * along + variance * growth * (self.shift * self.sign / 2)
        return white + xp.transform(self.directions.swapaxes(1, 2), moved), 0.5 * xp.total(xp.log(variance))


class Whitening:
    def __init__(self, mode: Mode, effects: Blocks, hypers: Blocks) -> None:
        self._point, self._effects, self._hypers = mode.point, effects, hypers
        factor, hyper_factor = mode.factor, mode.hypers.information.factorise()
        shifts = mode.hypers.shifts.copy()
        self._stretches = _stretches(mode, effects, hypers, shifts)
        own_shifts = shifts[: hypers.local, : effects.edge].reshape(hypers.local, effects.count, effects.local)
        self._own_shifts = _rounded(own_shifts.transpose(1, 2, 0))
        self._common_shifts = _rounded(shifts[hypers.local :].T[None])
        self._hyper_roots, self._hyper_shared_root = (
            _rounded(hyper_factor.roots),
            _rounded(hyper_factor.shared_root[None]),
        )
        self._roots, self._shared_root = _rounded(factor.roots), _rounded(factor.shared_root[None])
        self._response = _rounded(factor.response.reshape(1, effects.edge, effects.shared))

    def __call__(self, xp: Arrays, white: Array) -> tuple[Array, Array]:
        """The point for whitened coordinates (last axis), and the log-Jacobian up to a constant."""
        effects, hypers, leading = self._effects, self._hypers, white.shape[:-1]

        def split(vector: Array, blocks: Blocks) -> tuple[Array, Array]:
            local = vector[..., : blocks.edge].reshape((*leading, blocks.count, blocks.local))
            return local, vector[..., blocks.edge :].reshape((*leading, 1, blocks.shared))

        def join(*parts: Array) -> Array:
            return xp.concatenate([part.reshape((*leading, part.shape[-2] * part.shape[-1])) for part in parts])

        own, common = split(white[..., hypers.span], hypers)
        own, common = xp.transform(self._hyper_roots, own), xp.transform(self._hyper_shared_root, common)
        local, shared = split(white[..., effects.span], effects)
        log_jacobian = 0.0
        for stretch in self._stretches:
            source, at = (
                (own, stretch.colour) if stretch.colour < hypers.local else (common, stretch.colour - hypers.local)
            )
            if stretch.in_blocks:
                local, log_stretch = stretch.apply(xp, local, source[..., at : at + 1])
            else:
                shared, log_stretch = stretch.apply(xp, shared, source[..., at : at + 1])
            log_jacobian = log_jacobian + log_stretch
        if hypers.local:
            local = local + xp.transform(self._own_shifts, own)
        if hypers.shared:
            local_shift, shared_shift = split(xp.transform(self._common_shifts, common)[..., 0, :], effects)
            local, shared = local + local_shift, shared + shared_shift
        local, shared = (
            xp.transform(self._roots, local, upper=True),
            xp.transform(self._shared_root, shared, upper=True),
        )
        if self._response.size:
            local = local + xp.transform(self._response, shared).reshape(local.shape)
        return join(local, shared, own, common) + self._point, log_jacobian


def _rounded(matrices: np.ndarray) -> np.ndarray:
    """In the kernel's precision, so that it and NumPy make the very same change of variables."""
    rounded = np.ascontiguousarray(matrices, dtype=np.float32)
    # Subnormal numbers are slow on many processors.
    rounded[np.abs(rounded) < 1e-30] = 0
    return rounded


def _stretches(mode: Mode, effects: Blocks, hypers: Blocks, shifts: np.ndarray) -> list[_Stretch]:
    """Also takes out of `shifts` what the stretches carry."""
    if not is_cheap(mode.fisher, effects):
        return []
    information, stretches = mode.hypers.information.diagonal(), []
    for colour in range(hypers.colour_count):
        members = hypers.colours == colour
        if (2 * mode.hypers.funnel[members] < _NOTICEABLE**2 * information[members]).all():
            continue
        point = mode.point.copy()
        point[hypers.span] += _STEP * members
        slopes = _whitened_slopes(mode, effect_curvature(mode.fisher, point, effects, mode.steps))
        for in_blocks, slope in zip((True, False), slopes, strict=True):
            if not slope.size or (colour < hypers.local and not in_blocks):
                continue
            stretch = slice(0, effects.edge) if in_blocks else slice(effects.edge, None)
            shift = shifts[colour, stretch].reshape(slope.shape[:2])
            rates, directions = _funnel_directions(slope, information[members], pooled=colour >= hypers.local)
            if rates.size:
                carried = np.einsum("bki,bi->bk", directions, shift)
                shifts[colour, stretch] -= np.einsum("bki,bk->bi", directions, carried).ravel()
                sign = np.where(rates < 0, -1.0, 1.0)
                weight = np.minimum(rates * _STEP / np.expm1(2 * sign * _STEP), 1)
                stretches.append(_Stretch(colour, in_blocks, _rounded(directions), sign, weight, carried))
    return stretches


def _whitened_slopes(mode: Mode, moved: ArrowMatrix) -> tuple[np.ndarray, np.ndarray]:
    """The curvature's rate of change in whitened coordinates: within each block, and among the shared effects."""
    factor, here = mode.factor, mode.curvature
    blocks, coupling = (moved.blocks - here.blocks) / _STEP, (moved.coupling - here.coupling) / _STEP
    through_blocks = (factor.response.swapaxes(1, 2) @ (blocks @ factor.response / 2 + coupling)).sum(axis=0)
    shared = (moved.shared - here.shared) / _STEP + through_blocks + through_blocks.T
    return factor.roots.swapaxes(1, 2) @ blocks @ factor.roots, (factor.shared_root.T @ shared @ factor.shared_root)[
        None
    ]


def _funnel_directions(slope: np.ndarray, information: np.ndarray, pooled: bool) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues (block, k) and eigenvectors (block, k, effect) that are worth stretching."""
    rates, directions = np.linalg.eigh(slope)
    order = np.argsort(-np.abs(rates), axis=1)
    rates = np.take_along_axis(rates, order, axis=1)
    directions = np.take_along_axis(directions.swapaxes(1, 2), order[..., None], axis=1)
    funnel_from_here = np.cumsum(rates[:, ::-1] ** 2, axis=1)[:, ::-1] / 2 * (len(slope) if pooled else 1)
    noticeable = np.abs(rates) > _NOTICEABLE * np.sqrt(information[:, None])
    kept = noticeable | (funnel_from_here > _TOLERATED_FUNNEL * information[:, None])
    most = kept.sum(axis=1).max()
    return (rates * kept)[:, :most], (directions * kept[..., None])[:, :most]
