"""Transforms under which any PyMC sampler finds each variable centred on the posterior, with a spread of about one.

National counts make a posterior so narrow that a sampler's random start would lie hundreds of standard deviations from
it. A transform changes only the coordinates that the sampler moves, never a variable or its prior.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.transforms import Transform
from pytensor.tensor.random.op import RandomVariable

from bayesmort.backends.arrays import NUMPY, Array, Arrays, Operand
from bayesmort.backends.pytensor_arrays import TENSORS, interpreted
from bayesmort.modelling.parameters.slots import REAL
from bayesmort.modelling.parameters.variables import Variable
from bayesmort.modelling.structure.neighbourhood import MOST_DENSE, Neighbourhood

# A variable follows a correlation no further than this, on its unbounded scale.
_REACH = 1.5
# A scale is not followed if a standard deviation of it moves a variable, or the log of its spreads, less than this.
_SLIGHT = 0.2


@dataclass(frozen=True, eq=False)
class _Leader:
    """How a variable follows another: with its mean and, if that is a scale or a correlation, with its spread."""

    variable: Variable
    centre: np.ndarray
    # Both are (the leader's element, the follower's). A scale's slopes are on the whitened coordinates.
    slopes: np.ndarray
    stretches: np.ndarray | None

    def moved(self, xp: Arrays, value: Array, leading: tuple[int, ...]) -> Array:
        moved = _unbounded(xp, self.variable, value).reshape((*leading, 1, self.centre.size)) - self.centre
        is_correlation = self.variable.prior and all(map(math.isfinite, self.variable.prior.support))
        return moved / xp.sqrt(1 + moved * moved / _REACH**2) if is_correlation else moved


class Scaled(Transform):
    """value = centre + z root, shifted and stretched by the `leaders`: the variable's last parameters but one.

    Where the data say little, a path's spread follows its volatility, and stretching with that removes the funnel.
    """

    name = "scaled"

    def __init__(
        self, near: Neighbourhood, variable: Variable, points: np.ndarray, leaders: Sequence[Variable] = ()
    ) -> None:
        self._centre, self.ndim_supp = points[0], points[0].ndim
        theirs = {leader: _unbounded(NUMPY, leader, near.public(leader)) for leader in leaders}
        slopes, steps = _regressed(near.steps(points), [near.steps(one) for one in theirs.values()])
        shape = () if variable.hyper else self._centre.shape
        size = next(count for first in range(len(shape) + 1) if (count := math.prod(shape[first:])) <= MOST_DENSE)
        self._roots = np.linalg.qr(steps.reshape(len(steps), -1, size).swapaxes(0, 1), mode="r")
        self._log_determinant = np.log(np.abs(np.diagonal(self._roots, axis1=1, axis2=2))).sum()
        self.leaders: list[_Leader] = []
        loosening = near.loosening(variable, self._roots[0]) if any(leader.hyper for leader in leaders) else {}
        for (leader, unbounded), slope in zip(theirs.items(), slopes, strict=True):
            stretches = None
            if leader.hyper:
                spreads = np.linalg.norm(near.steps(unbounded), axis=0)
                per_unit = np.linalg.norm(near.steps(near.public(leader)), axis=0) / spreads
                stretches = np.clip(0.5 * loosening[leader.name] * per_unit, -1, 1).T
                slope = slope @ np.linalg.inv(self._roots[0])
                if np.linalg.norm(np.hstack([slope, stretches]) * spreads[:, None], axis=1).max() < _SLIGHT:
                    continue
            self.leaders.append(_Leader(leader, unbounded[0].ravel(), slope, stretches))

    def backward(self, value: Array, *inputs: Array) -> Array:
        return self.coloured(TENSORS, pt.as_tensor(value), self._leading(inputs))[0]

    def forward(self, value: Array, *inputs: Array) -> Array:
        mean, shift, log_stretch = self._following(TENSORS, self._leading(inputs), ())
        white = self._times(pt.as_tensor(value).reshape((1, -1)) - mean, np.linalg.inv(self._roots), ())
        return (white * pt.exp(-log_stretch) - shift).reshape(self._centre.shape)

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return TENSORS.total(self._following(TENSORS, self._leading(inputs), ())[2]) + self._log_determinant

    def coloured(
        self, xp: Arrays, white: Array, leaders: Sequence[Array], leading: tuple[int, ...] = ()
    ) -> tuple[Array, Operand]:
        """The value, and the part of the log-Jacobian that varies."""
        if self._roots.shape[-1] == 1 and not self.leaders:
            shape = self._centre.shape
            return white.reshape((*leading, *shape)) * self._roots.reshape(shape) + self._centre, 0.0
        mean, shift, log_stretch = self._following(xp, leaders, leading)
        white = (white.reshape((*leading, 1, self._centre.size)) + shift) * xp.exp(log_stretch)
        value = self._times(white, self._roots, leading) + mean
        return value.reshape((*leading, *self._centre.shape)), xp.total(log_stretch)

    def _leading(self, inputs: Sequence[Array]) -> Sequence[Array]:
        return inputs[-1 - len(self.leaders) : -1]

    def _following(self, xp: Arrays, values: Sequence[Array], leading: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """The mean, and the shift and the log stretch of the whitened coordinates."""
        mean, shift, log_stretch = self._centre.ravel(), np.zeros(()), np.zeros(())
        for leader, value in zip(self.leaders, values, strict=True):
            moved = leader.moved(xp, value, leading)
            if leader.stretches is None:
                mean = moved @ leader.slopes + mean
            else:
                shift, log_stretch = moved @ leader.slopes + shift, moved @ leader.stretches + log_stretch
        return mean, shift, log_stretch

    def _times(self, row: Array, matrices: np.ndarray, leading: tuple[int, ...]) -> Array:
        count, size, _ = matrices.shape
        if count == 1:
            return row @ matrices[0]
        return (row.reshape((*leading, count, 1, size)) @ matrices).reshape((*leading, 1, count * size))


def _unbounded(xp: Arrays, variable: Variable, value: Array) -> Array:
    lower, upper = variable.prior.support if variable.prior else REAL
    if math.isinf(upper):
        return value if math.isinf(lower) else xp.log(value - lower)
    return -xp.log(upper - value) if math.isinf(lower) else xp.log((value - lower) / (upper - value))


def _regressed(steps: np.ndarray, theirs: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """The slopes on each of `theirs`, and what is left."""
    if not theirs:
        return [], steps
    joined = np.hstack(theirs)
    sizes = np.linalg.norm(joined, axis=0)
    slopes = np.linalg.lstsq(joined / sizes, steps)[0] / sizes[:, None]
    return np.split(slopes, np.cumsum([their.shape[1] for their in theirs])[:-1]), steps - joined @ slopes


def scale(model: pm.Model, variable: Variable, near: Neighbourhood) -> None:
    """Put a `Scaled` after whatever transform keeps the variable within its bounds."""
    random, points = model[variable.name], near.public(variable)
    bounding = model.rvs_to_transforms[random]
    if bounding is not None:
        with interpreted():
            points = bounding.forward(pt.constant(points), *random.owner.inputs).eval()
    set_transforms(model, random, bounding, Scaled(near, variable, points))


def set_transforms(
    model: pm.Model, random: pt.TensorVariable, first: Transform | None, then: Transform | None = None
) -> None:
    """In place, since PyMC cannot copy a model in which the user has set an `initval`."""
    del model.values_to_rvs[model.rvs_to_values[random]]
    model.create_value_var(random, default_transform=first, transform=then or pm.util.UNSET)


def starting_at(random: pt.TensorVariable, start: np.ndarray) -> pt.TensorVariable:
    """The same distribution with another support point, which, unlike an `initval`, survives `pm.do`."""
    if not isinstance(random.owner.op, RandomVariable):
        return random
    op = copy.copy(random.owner.op)
    op.__class__ = type(type(op).__name__, (type(op),), {})
    _support_point.register(type(op), lambda *_: pt.constant(start))
    return op.make_node(*random.owner.inputs).default_output()
