"""A fixed bend in age, for a model with a cohort term and no level by age, such as M6 and M7.

Since (t - x)² = t² - 2tx + x², a cohort effect can draw a bend in age, while the period terms cancel the rest. The
paper's model has no other way to draw it. But no forecast carries those three parts on in step: the cohort effect
reverts and the period terms go straight. With a term of its own the same rates are fitted, and the bend stays put.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from bayesmort._dimensions import SERIES_DIMS
from bayesmort._errors import BayesmortError
from bayesmort._tables import TomlTable
from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.factors.age import SHAPE_DEGREES, AgeFactor
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.processes.base import TimeFactor
from bayesmort.modelling.terms.base import Term, registered

_POWERS = {2: "quadratic", 3: "cubic"}


def power_in_cohorts(terms: Sequence[Term]) -> int | None:
    """The power of age that only a cohort effect can draw, with the period terms' help; None if there is none."""
    degrees = {SHAPE_DEGREES.get(term.age.shape) for term in terms if term.is_period and term.by == SERIES_DIMS}
    plain = any(term.by_cohort and term.age.shape == "constant" and term.by == SERIES_DIMS for term in terms)
    power = len(degrees)
    drawn = plain and power in _POWERS and degrees == set(range(power)) and not any(term.is_level for term in terms)
    return power if drawn else None


@registered
@dataclass(frozen=True)
class AgeCurve(Term):
    key = "age_curve"
    model_keys: ClassVar = {key: bool}
    # The root mean square of the bend over the ages, in the predictor.
    priors: ClassVar = {"size": {"dist": "Normal", "mu": 0, "sigma": 0.5}}

    power: int = 2

    @classmethod
    def implied(cls, document: TomlTable, terms: Sequence[Term]) -> list[Self]:
        if not document.get(cls.key):
            return []
        if (power := power_in_cohorts(terms)) is None:
            raise BayesmortError("age_curve is for a model such as m6 or m7, with a cohort term and no level by age.")
        return [cls(cls.key, AgeFactor(shape="constant"), TimeFactor(cls.key, by=SERIES_DIMS), power=power)]

    @property
    def is_regressor(self) -> bool:
        return False

    def over_time(self, xp: Arrays, years: np.ndarray, size: Array) -> Array:
        return size * np.ones(years.shape)

    def sides(self, grid: Grid, values: Values, age: Array, time: Array) -> tuple[Array, Array]:
        """The shape is orthogonal to the lower powers, so the period factors keep their meaning."""
        x = grid.midpoints
        shapes, sizes = np.linalg.qr(np.vander(x - x.mean(), self.power + 1, increasing=True))
        shape = shapes[:, -1] * np.sign(sizes[-1, -1]) * np.sqrt(x.size) * (x.size > self.power)
        return shape[None, None, None], time

    def describe(self) -> dict[str, str]:
        return {"age curve": f"a fixed {_POWERS[self.power]} in age, kept out of the cohort effect"}

    def describe_time(self) -> str:
        return f"a {_POWERS[self.power]} in age, the same in every year"
