"""Non-centring of a path whose volatility or correlations the data leave vague, as far as each of its shapes calls for.

A path's wiggles shrink with its volatility, while the broad shapes that the data fix do not, until the volatility is
small enough. So the shapes whose precision a hyperparameter changes are found, from the density's gradient alone, and
each is given the spread and the mean that it has at that hyperparameter's value.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmort.backends.arrays import Array, Arrays
from bayesmort.backends.native.program import Program
from bayesmort.backends.native.tape import record
from bayesmort.inference.sampler.mode import Mode
from bayesmort.inference.sampler.target import Root, Target

# A funnel is worth mending once the effects would tell this many times more of a hyperparameter than the data do.
_LEAST_GRIP = 1.5
# So far down in a log volatility, its inverse square outweighs all else.
_NECK = 7.0
# Other hyperparameters are tried at so many standard deviations either side of their mode.
_SPAN = 1.5
_PROBES, _MOST_SHAPES, _SPARE_PROBES, _DIFFERENCE = 32, 192, 8, 0.01
# A shape is left alone if its precision changes by less than this share. A volatility's neck magnifies what is left.
_LEAST_CHANGE, _LEAST_SHARE = 0.04, 0.002
# The share of the shapes' squared length that may be cut off, with the effects that have least part in them.
_CUT, _CUT_IN_NECK = 1e-3, 1e-5
# The most effects, funnels to try, and numbers in all the funnels, which every gradient reads.
_MOST_EFFECTS, _MOST_FUNNELS, _MOST_NUMBERS = 5000, 32, 250_000


@dataclass(frozen=True)
class _ScaleLaw:
    """Each shape's precision is a constant plus a multiple of the volatility's inverse square."""

    # The prior's share of the precision, the distance from the prior's centre, and the data's pull.
    shares: np.ndarray
    offsets: np.ndarray
    pulls: np.ndarray

    def __call__(self, xp: Arrays, change: Array) -> tuple[Array, Array]:
        spread = 1 / xp.sqrt(1 - self.shares + self.shares * xp.exp(-2 * change))
        return spread, (spread - 1) * (self.offsets + self.pulls * spread)


@dataclass(frozen=True)
class _FittedLaw:
    """Each shape's log spread and mean lie on a hyperbola through those measured at ± `span`, and level off beyond."""

    span: float
    # (side, shape)
    log_spreads: np.ndarray
    means: np.ndarray

    def __call__(self, xp: Arrays, change: Array) -> tuple[Array, Array]:
        odd = change / xp.sqrt(0.75 * self.span**2 + 0.25 * change * change)
        even = xp.sqrt(1 + 3 * odd * odd) - 1
        log_spread, mean = (
            odd * (up - down) / 2 + even * (up + down) / 2 for down, up in (self.log_spreads, self.means)
        )
        return xp.exp(log_spread), mean


@dataclass(frozen=True)
class _Shapes:
    law: _ScaleLaw | _FittedLaw
    # (shape, effect): rows that measure the shapes, and rows that move one each.
    measures: np.ndarray
    moves: np.ndarray
    # How the effects' mode moves with the hyperparameter, apart from the shapes.
    shift: np.ndarray


class Funnel:
    def __init__(self, hyper: int, shapes: _Shapes) -> None:
        self.hyper, self.shift, self._law = hyper, shapes.shift, shapes.law
        self._seen = _main_columns(shapes.measures, _CUT_IN_NECK if isinstance(shapes.law, _ScaleLaw) else _CUT)
        self._moved = _main_columns(shapes.moves, _CUT)
        moves, size = np.zeros(shapes.moves.shape), len(shapes.shift)
        moves[:, self._moved] = shapes.moves[:, self._moved]
        # However they were cut, each move changes its own measure alone, and so the Jacobian is the spreads' product.
        moves = np.linalg.solve(moves[:, self._seen] @ shapes.measures[:, self._seen].T, moves)
        self._measures = np.ascontiguousarray(shapes.measures[None][..., self._seen], np.float32)
        self._moves = np.ascontiguousarray(moves[:, self._moved].T[None], np.float32)
        self.numbers = self._measures.size + self._moves.size
        self._order = np.arange(size)
        self._order[self._moved] = size + np.arange(len(self._moved))

    def __call__(self, xp: Arrays, white: Array, change: Array) -> tuple[Array, Array]:
        """Whitened effects (..., 1, effect) under a `change` of the hyperparameter, and the log-Jacobian."""
        spread, mean = self._law(xp, change)
        along = (spread - 1) * xp.transform(self._measures, white[..., self._seen]) + mean
        moved = white[..., self._moved] + xp.transform(self._moves, along)
        return xp.concatenate([white, moved])[..., self._order], xp.total(xp.log(spread))


def find_funnels(mode: Mode, root: Root, target: Target) -> list[Funnel]:
    """In the order to apply them. The narrowest necks come last, where no other funnel can disturb them."""
    if target.effects.size > _MOST_EFFECTS or not target.hypers.size:
        return []
    program = record(target.log_density, len(mode.point))
    probes = [_Probe(program, mode.point, root, target, *each) for each in enumerate(mode.hypers.spreads)]
    found: list[Funnel] = []
    room = _MOST_NUMBERS
    with np.errstate(all="ignore"):
        gripped = [(probe.is_scale(), grip, probe.hyper) for probe in probes if (grip := probe.grip()) > _LEAST_GRIP]
        for is_scale, _, hyper in sorted(gripped, reverse=True)[:_MOST_FUNNELS]:
            try:
                funnel = Funnel(hyper, (_of_scale if is_scale else _of_other)(probes[hyper]))
            except np.linalg.LinAlgError:
                continue
            if funnel.numbers <= room:
                found, room = [funnel, *found], room - funnel.numbers
    return found


@dataclass(frozen=True)
class _Probe:
    """The density in the whitened effects, with one hyperparameter moved from its mode by a `change`."""

    program: Program
    mode: np.ndarray
    root: Root
    target: Target
    hyper: int
    spread: float

    def force(self, change: float, white: np.ndarray | None = None) -> np.ndarray:
        """At rows of effects, or else at their mode."""
        effects = self.target.effects
        points = np.tile(self.mode, (1 if white is None else len(white), 1))
        points[:, effects.span] += 0 if white is None else self.root.colour(white)
        points[:, self.target.hypers.start + self.hyper] += change
        forces = self.root.whiten_gradient(self.program(points)[1][:, effects.span])
        if not np.isfinite(forces).all():
            raise np.linalg.LinAlgError("the force is not finite")
        return forces[0] if white is None else forces

    def curvature(self, change: float, rows: np.ndarray) -> np.ndarray:
        return (self.force(change) - self.force(change, _DIFFERENCE * rows)) / _DIFFERENCE

    def stiffening(self, span: float, rows: np.ndarray) -> np.ndarray:
        return (self.curvature(span, rows) - self.curvature(-span, rows)) / 2

    def random_rows(self, count: int, seed: int = 0) -> np.ndarray:
        return np.random.default_rng(seed).standard_normal((count, self.target.effects.size))

    def grip(self) -> float:
        """What the spread of the effects would tell of the hyperparameter, over what the posterior does."""
        try:
            slopes = self.stiffening(0.1 * self.spread, self.random_rows(4)) / 0.1
        except np.linalg.LinAlgError:
            return 0.0
        return float(np.sum(slopes**2) / len(slopes) / 2)

    def is_scale(self) -> bool:
        """Whether it is the logarithm of a Gaussian's scale."""
        try:
            deep, deeper = (self.in_neck(self.random_rows(1), depth) for depth in (_NECK - 1, _NECK))
        except np.linalg.LinAlgError:
            return False
        return bool(np.linalg.norm(deep - deeper) < 0.1 * np.linalg.norm(deeper))

    def in_neck(self, rows: np.ndarray, depth: float = _NECK) -> np.ndarray:
        """The part of the curvature at the mode that goes as a scale's inverse square."""
        return np.exp(-2 * depth) * self.curvature(-depth, rows)


def _of_scale(probe: _Probe) -> _Shapes:
    shapes = _range(probe, probe.in_neck, _LEAST_SHARE)
    # In the neck all the force is the prior's, towards its centre.
    offsets = np.linalg.solve(shapes @ probe.curvature(-_NECK, shapes).T, -shapes @ probe.force(-_NECK)) @ shapes
    response = -probe.stiffening(_DIFFERENCE, shapes) / (2 * _DIFFERENCE)
    shares, turns = _eigen(response @ shapes.T, _LEAST_SHARE)
    shares, turns = shares[shares > 0], turns[shares > 0]
    shapes, response = turns @ shapes, turns @ response
    # Paths whose steps are correlated with this one's stay as they are, though their whitened coordinates change.
    moves = shapes + 2 * (response - response @ shapes.T @ shapes) / shares[:, None]
    shift = (probe.force(_DIFFERENCE) - probe.force(-_DIFFERENCE)) / (2 * _DIFFERENCE)
    along, offsets, shares = shapes @ shift, shapes @ offsets, np.minimum(shares, 1)
    return _Shapes(_ScaleLaw(shares, offsets, along / shares - offsets), shapes, moves, shift - along @ moves)


def _of_other(probe: _Probe) -> _Shapes:
    span = _SPAN * probe.spread
    shapes = _range(probe, lambda rows: probe.stiffening(span, rows), _LEAST_CHANGE)
    down, here, up = (probe.curvature(change, shapes) @ shapes.T for change in (-span, 0, span))
    turns = _eigen((up - down) / 2, _LEAST_CHANGE)[1]
    precisions = np.maximum([1 + np.sum(turns @ (side - here) * turns, axis=1) for side in (down, up)], 0.05)
    shapes, forces = turns @ shapes, np.array([probe.force(-span), probe.force(span)]) - probe.force(0)
    law = _FittedLaw(span, -0.5 * np.log(precisions), forces @ shapes.T / precisions)
    shift = (forces[1] - forces[0]) / (2 * span)
    return _Shapes(law, shapes, shapes, shift - shapes @ shift @ shapes)


def _range(probe: _Probe, product: Callable[[np.ndarray], np.ndarray], least: float) -> np.ndarray:
    """Orthonormal rows that span what a symmetric matrix does not all but cancel; LinAlgError if they are too many."""
    images = np.empty((0, probe.target.effects.size))
    while len(images) < _MOST_SHAPES:
        images = np.vstack([images, product(probe.random_rows(_PROBES, len(images)))])
        squares, turns = np.linalg.eigh(images @ images.T)
        kept = squares > len(images) * (least / 2) ** 2
        if kept.sum() <= len(images) - _SPARE_PROBES:
            return turns[:, kept].T @ images / np.sqrt(squares[kept, None])
    raise np.linalg.LinAlgError("too many shapes")


def _eigen(matrix: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues that are worth following, and their vectors as rows; LinAlgError if there are none."""
    values, turns = np.linalg.eigh((matrix + matrix.T) / 2)
    kept = np.abs(values) > least
    if not kept.any():
        raise np.linalg.LinAlgError("no shapes")
    return values[kept], turns.T[kept]


def _main_columns(rows: np.ndarray, cut: float) -> np.ndarray:
    squares = np.sum(rows**2, axis=0)
    order = np.argsort(squares)
    return np.sort(order[np.cumsum(squares[order]) > cut * len(rows)])
