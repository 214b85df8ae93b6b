"""Coordinates for what passes: the sampler moves a shock, or a pandemic's excess, plus the trend beneath it.

In such a year the data fix only that sum. The trend spreads with its volatility, so the shock alone would have to
follow it along a ridge that steepens, where NUTS diverges. The move depends on the other terms alone, and keeps volume.
"""

import numpy as np

from bayesmort.backends.arrays import NUMPY, Arrays
from bayesmort.inference.point.objectives import cell_weights
from bayesmort.modelling.factors.paths import Path
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.joint import Joint


class PlusTrend:
    """What passes is moved as far as the data outweigh its prior."""

    def __init__(self, joint: Joint, start: Values) -> None:
        structure, grid = joint.structure, joint.structure.grid
        self._structure = structure
        self._lasting = [term for term in structure.terms if not (term.passes or term.by_cohort)]
        self._shock = next((effect for effect in joint.effects if effect.term.passes and effect.prior), None)
        excess = next((term for term in structure.terms if term.passes and term.process and not grid.periods), None)
        self._excess = excess and structure.paths[excess.name]

        weights = cell_weights(structure, joint.pilot)
        by_age = weights.sum(axis=-1) / np.maximum((weights > 0).sum(axis=-1), 1)
        shocked = np.isin(grid.years, structure.shock_years)
        if self._shock and self._shock.prior:
            self._shock_years = np.flatnonzero(shocked)
            information, prior = (by_age[..., None] * grid.mask[..., shocked]).swapaxes(-1, -2), self._shock.prior
            # The prior's variance at one age, given the next.
            variance = np.square(prior.spread) * (1 - np.max(prior.correlation, initial=0) ** 2)
            self._shock_share = information / (information + 1 / variance)
        if excess and self._excess:
            self._excess_years = np.arange(len(grid.years))[-self._excess.raw.shape[-1] :]
            self._weighted_splines = by_age[..., None] * structure.shapes[excess.name].T
            seen = (grid.mask.any(axis=2) & ~shocked)[..., self._excess_years]
            self._gain = _gain(self._excess, start, structure.shapes[excess.name] @ self._weighted_splines, seen)
        self._at_pilot = self._trend(NUMPY, joint.pilot)

    @property
    def ties_sexes(self) -> bool:
        """The excess's prior holds the sexes together, and through the move it holds their trends."""
        return self._excess is not None

    def __call__(self, xp: Arrays, values: Values) -> Values:
        """The variables that the move changes."""
        moved, change = {}, {name: now - self._at_pilot[name] for name, now in self._trend(xp, values).items()}
        if shock := self._shock:
            moved[shock.raw.name] = values[shock.raw.name] - shock.raw_change(xp, change["shock"] * self._shock_share)
            moved |= shock.derive(xp, moved)
        if excess := self._excess:
            shape = change["excess"].shape
            flat = change["excess"].reshape((*shape[:-3], 1, 1, self._gain.shape[-1]))
            moved[excess.raw.name] = values[excess.raw.name] - (flat @ self._gain).reshape(shape)
            moved[excess.name] = excess.whole(xp, moved)
        return moved

    def _trend(self, xp: Arrays, values: Values) -> Values:
        """The lasting terms' sum: by age in the years of shock, and weighted by spline in those of the excess."""
        times, found = self._structure.fitted_times(values, xp), {}
        sides = zip(*(self._structure.sides(term, values, times) for term in self._lasting), strict=True)
        age, time = (xp.concatenate(side, -2) for side in sides)
        if self._shock:
            found["shock"] = time[..., self._shock_years].swapaxes(-1, -2) @ age
        if self._excess:
            found["excess"] = (age @ self._weighted_splines).swapaxes(-1, -2) @ time[..., self._excess_years]
        return found


def _gain(excess: Path, start: Values, information: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """(population, 1, n, n): the excess's covariance given the data, with its sexes, splines and years end to end.

    Its prior is far tighter than the data on a rough pattern over age, or on one that parts the sexes.
    """
    populations, sexes, _, years = excess.raw.shape
    size = excess.raw.size // populations
    units = np.eye(size).reshape(size, 1, *excess.raw.shape[1:]) * np.ones(excess.raw.shape)
    root = excess.process.simulate(start, units).reshape(size, populations, size).swapaxes(0, 1)
    prior = root.swapaxes(-1, -2) @ root
    data = np.einsum("pskl,psy,st,yz->pskytlz", information, seen, np.eye(sexes), np.eye(years)).reshape(prior.shape)
    covariance = np.linalg.solve(np.eye(size) + prior @ data, prior)
    return (np.diagonal(data, axis1=-2, axis2=-1) > 0)[:, None, :, None] * covariance[:, None]
