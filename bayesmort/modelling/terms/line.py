"""A steady improvement at each age: an age pattern times the year less the middle one."""

import numpy as np

from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.factors.age import AgePrior
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.terms.base import ModelLayout, Term, registered


@registered
class Line(Term):
    key = "linear_in_time"
    degree = 1

    def default_age_prior(self, layout: ModelLayout) -> AgePrior:
        return AgePrior.over(layout.grid.midpoints, -0.015, 0.02, 0.99)

    def future_time(self, xp: Arrays, layout: ModelLayout, values: Values, years: np.ndarray) -> Array:
        return (years - layout.grid.years.mean())[None, None, None]
