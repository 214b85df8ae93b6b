"""An age factor as a model file states it, and the form of its default prior."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort._tables import KeyCheck, filled, read
from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.factors.keys import read_by, read_name
from bayesmort.modelling.parameters.series import By

# The fixed age shapes, each with its degree as a polynomial in age (None where it is not one).
SHAPE_DEGREES = {
    "constant": 0,
    "linear": 1,
    "reversed": 1,
    "to_pivot": 1,
    "quadratic": 2,
    "below_mean": None,
    "splines": None,
    "fading": None,
}
_ESTIMATED_KEYS: dict[str, KeyCheck] = {"name": read_name, "by": read_by, "smooth": bool, "mixed": bool}
_ESTIMATED_KEYS |= {"scale": ("sum", "sum_each", "unit"), "splines": range(4, 61)}
_FIXED_KEYS: dict[str, KeyCheck] = {"shape": tuple(SHAPE_DEGREES), "pivot": (-1e6, 1e6), "ages": [(0, 150)]}
# Past this age deaths are few and true rates regular, so neighbouring ages count as only this share of a year apart.
_PLATEAU_AGE, _PLATEAU_GAP = 100, 0.03


@dataclass(frozen=True)
class AgeFactor:
    """A free function of age, which has a `name`, or a fixed one, which has a `shape`."""

    name: str = ""
    shape: str = ""
    by: By = ()
    mixed: bool = False
    smooth: bool = False
    splines: int | None = None
    pivot: float | None = None
    # Between which the shape "fading" falls from 1 to 0: the frail die first, and take a cohort's mark with them.
    fading: tuple[float, ...] = (60.0, 110.0)
    # Whether an open group has a spline of its own: its rate does not move as the age next to it does.
    open_apart: bool = False
    # "sum", "sum_each", "unit" or "none". This and the next three are derived by `identification` unless given.
    scale: str = ""
    # Terms to whose age factors this one is orthogonal.
    orthogonal_to: tuple[str, ...] = ()
    # Those of them whose period factor can absorb the part removed.
    sheared_into: tuple[str, ...] = ()
    # Later terms along whose age factors this one is held still, where two factors could rotate both ways.
    held_against: tuple[str, ...] = ()

    @property
    def free(self) -> bool:
        return bool(self.name)


def read_age(table: object, where: str) -> AgeFactor:
    given = read(table, where, **_ESTIMATED_KEYS, **_FIXED_KEYS)
    if ("name" in given) == ("shape" in given):
        raise BayesmortError(f"{where} needs either a name (to estimate it) or a shape (to fix it).")
    if "name" in given:
        read(table, f"{where}, which has a name", **_ESTIMATED_KEYS)
        return filled(AgeFactor, given | {"smooth": given.get("smooth", False) or "splines" in given})
    own = {"to_pivot": ["pivot"], "splines": ["splines"], "fading": ["ages"]}.get(given["shape"], [])
    read(table, f"{where}, which has the shape {given['shape']!r}", shape=str, **dict.fromkeys(own, object))
    fading = given.pop("ages", ()) or AgeFactor.fading
    if len(fading) != 2 or fading[0] >= fading[1]:
        raise BayesmortError(f"{where}: ages must be the one at which it begins to fade, and the one by which it has.")
    return AgeFactor(**given, fading=fading)


@dataclass(frozen=True)
class AgePrior:
    """A Gaussian chain over age. It is idle where deaths are many, and lets an age with few borrow from the next."""

    mean: float | np.ndarray
    spread: float | np.ndarray
    # Between each age and the one before.
    correlation: np.ndarray

    @classmethod
    def over(cls, ages: np.ndarray, mean: float | np.ndarray, spread: float, yearly: float | np.ndarray) -> Self:
        """With this correlation between ages a year apart."""
        return cls(mean, spread, yearly ** np.diff(ages - np.maximum(ages - _PLATEAU_AGE, 0) * (1 - _PLATEAU_GAP)))

    def scores(self, xp: Arrays, factor: Array) -> Array:
        """Independent standard normals, under the prior."""
        centred = (factor - self.mean) / self.spread
        steps = (centred[..., 1:] - self.correlation * centred[..., :-1]) / np.sqrt(1 - self.correlation**2)
        return xp.concatenate([centred[..., :1], steps])
