"""What is observed in each cell, and its likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.modelling.families.base import Family
from bayesmort.modelling.families.links import Link, Log
from bayesmort.modelling.families.poisson import Poisson


@dataclass(frozen=True, eq=False)
class Observed:
    """Arrays of one shape. A cell with no exposure, and so no deaths, is left out."""

    deaths: np.ndarray
    exposure: np.ndarray

    def __getitem__(self, cells: tuple[int, ...]) -> "Observed":
        return Observed(self.deaths[cells], self.exposure[cells])


@dataclass(frozen=True, eq=False)
class CellLikelihood:
    """Of the predictor in each cell. The family's `parameters` broadcast against the cells."""

    observed: Observed
    family: Family = field(default_factory=Poisson)
    link: Link = field(default_factory=Log)
    parameters: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __getitem__(self, cells: tuple[int, ...]) -> "CellLikelihood":
        own = {name: np.broadcast_to(one, self.observed.deaths.shape)[cells] for name, one in self.parameters.items()}
        return CellLikelihood(self.observed[cells], self.family, self.link, own)

    def log_density(self, xp: Arrays, eta: Array) -> Array:
        """But for a constant."""
        observed = self.observed
        return self.family.log_kernel(
            xp, observed.deaths, observed.exposure, self.link.natural(xp, eta), **self.parameters
        )

    def score_and_weight(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density's slope, and its expected curvature, negated."""
        seen, slope = self.observed.exposure > 0, self.link.slope(eta)
        counts = self.observed.deaths, np.where(seen, self.observed.exposure, 1.0)
        score, weight = self.family._score_and_weight(*counts, self.link.natural(NUMPY, eta), self.parameters)
        return seen * slope * score, seen * slope**2 * weight
