"""The posterior near its mode, in the model's own variables: what the `pm.Model`'s transforms are made from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from bayesmort.backends.native.program import Program
from bayesmort.backends.native.tape import Tape, Taped, record
from bayesmort.modelling.parameters.slots import REAL
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.structure.joint import Joint

# A larger variable is whitened a series at a time, and follows no other.
MOST_DENSE = 700
# A variable follows an earlier one that leaves it less than this share of its spread in some direction.
_TIGHT = 0.04
# In posterior standard deviations.
_PROBE = 0.25


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Each variable's `points` are its value at the mode, then at small steps from there.

    The steps, divided by `step`, have outer products that sum to the posterior's covariance.
    """

    joint: Joint
    points: Values
    step: float

    @property
    def centre(self) -> Values:
        return {name: points[0] for name, points in self.points.items()}

    def public(self, variable: Variable) -> np.ndarray:
        points = self.points[variable.name]
        return variable.public(points, (len(points),))

    def steps(self, points: np.ndarray) -> np.ndarray:
        """(step, element)"""
        return (points[1:] - points[0]).reshape(len(points) - 1, -1) / self.step

    def leaders(self, variable: Variable, parents: Sequence[Variable], earlier: Sequence[Variable]) -> list[Variable]:
        """The `earlier` variables whose moves this one should follow.

        They are its own `parents`, and effects that the data cannot tell it from, as a common trend from a series' own.
        """
        if variable.size > MOST_DENSE:
            return []
        own, given = self._directions(variable), {parent.name for parent in parents}

        def is_tight(other: Variable) -> bool:
            is_effect = not other.hyper and (not other.prior or other.prior.support == REAL)
            return is_effect and 1 - np.linalg.norm(own.T @ self._directions(other), 2) ** 2 < _TIGHT**2

        usable = [other for other in earlier if other.size <= MOST_DENSE and not other.on_simplex]
        return [other for other in usable if other.name in given or is_tight(other)]

    def loosening(self, variable: Variable, directions: np.ndarray) -> Values:
        """(direction, element) for each variable: how fast it lowers the prior's precision along these directions."""
        sampled = self.joint.sampled
        centre = np.concatenate([self.public(one)[0].ravel() for one in sampled])
        moves = np.zeros((len(directions), len(centre)))
        moves[:, self._spans[variable.name]] = _PROBE * directions
        bend = self._prior(centre + moves)[1] + self._prior(centre - moves)[1] - 2 * self._prior(centre)[1]
        return {name: bend[:, span] / _PROBE**2 for name, span in self._spans.items()}

    @cached_property
    def _spans(self) -> dict[str, slice]:
        ends = np.cumsum([variable.size for variable in self.joint.sampled]).tolist()
        return {one.name: slice(end - one.size, end) for one, end in zip(self.joint.sampled, ends, strict=True)}

    @cached_property
    def _prior(self) -> Program:

        joint = self.joint

        def log_prior(tape: Tape, point: Taped) -> Taped:
            values = {one.name: one.internal(point[self._spans[one.name]]) for one in joint.sampled}
            return cast(Taped, joint.log_prior(tape, joint.derive(tape, values)))

        return record(log_prior, sum(variable.size for variable in joint.sampled))

    def _directions(self, variable: Variable) -> np.ndarray:
        return np.linalg.qr(self.steps(self.public(variable)))[0]
