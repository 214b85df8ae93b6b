"""A steady improvement at each age: an age pattern times the year less the middle one."""

import numpy as np

from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.terms.base import ModelLayout, Term, registered


@registered
class Line(Term):
    key = "linear_in_time"
    degree = 1
    age_effect = -0.015, 0.02

    def future_time(self, xp: Arrays, layout: ModelLayout, values: Values, years: np.ndarray) -> Array:
        return (years - layout.grid.years.mean())[None, None, None]
