"""A kind of term from outside the package: a change in the rates that sets in gradually from a known year."""

from typing import ClassVar

import numpy as np

import bayesmort as bm


@bm.register
class Reform(bm.Term):
    key = "reform"
    keys = ("start",)
    priors: ClassVar = {"pace": {"dist": "LogNormal", "mu": -1, "sigma": 0.7}}

    def over_time(self, xp, years, start, pace):
        return 1 - xp.exp(-pace * np.maximum(years - start, 0))
