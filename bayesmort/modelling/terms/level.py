"""The level: an age pattern with no time factor. It is the kind of any table that no other kind claims."""

import numpy as np
from scipy.special import expit

from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.factors.age import AgePrior
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.terms.base import ModelLayout, Term, registered


@registered
class Level(Term):
    key = "level"
    degree = 0

    def default_age_prior(self, layout: ModelLayout) -> AgePrior:
        x, times = layout.grid.midpoints, float(layout.level_time.mean())
        typical = np.where(x < 1, 0.01, 0.0005 + expit(0.1 * (x - 104)))
        yearly = np.select([x[1:] < 3, x[1:] < 30], [0.8, 0.97], 0.993)
        return AgePrior.over(x, np.log(typical) / times, 2.0 / times, yearly)

    def fitted_time(self, xp: Arrays, layout: ModelLayout, values: Values) -> Array:
        return layout.level_time

    def future_time(self, xp: Arrays, layout: ModelLayout, values: Values, years: np.ndarray) -> Array:
        return np.ones((1, 1, 1, len(years)))
