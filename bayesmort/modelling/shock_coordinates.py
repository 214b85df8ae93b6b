"""Coordinates for what passes: the sampler moves a shock, or a pandemic's excess, plus the trend beneath it.

In such a year the data fix only that sum. The trend spreads with its volatility, so the shock alone would have to
follow it along a ridge that steepens, where NUTS diverges. The move depends on the other terms alone, and keeps volume.
"""

import numpy as np

from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.estimation.objectives import cell_weights
from bayesmort.parameters.variables import Values
from bayesmort.structure.joint import Joint

_PRIOR_DRAWS = 50


class PlusTrend:
    """Each year is moved as far as its data outweigh the prior of what passes."""

    def __init__(self, joint: Joint, start: Values) -> None:
        structure, grid = joint.structure, joint.structure.grid
        self._structure = structure
        self._lasting = [term for term in structure.terms if term.kind not in ("shock", "excess", "cohort")]
        self._shock = next((effect for effect in joint.effects if effect.term.kind == "shock" and effect.prior), None)
        excess = next((term for term in structure.terms if term.kind == "excess" and not grid.periods), None)
        self._excess = excess and structure.paths[excess.name]
        self._at_pilot = self._sides(NUMPY, joint.pilot)

        weights = cell_weights(structure, joint.pilot)
        by_age = weights.sum(axis=-1) / np.maximum((weights > 0).sum(axis=-1), 1)
        information = (by_age[..., None] * grid.mask).sum(axis=2, keepdims=True)
        shocked = np.isin(grid.years, structure.shock_years)
        if self._shock and self._shock.prior:
            self._shock_years = np.flatnonzero(shocked)
            self._shock_share = _share(information[..., shocked].swapaxes(-1, -2), self._shock.prior.spread)
        if excess and self._excess:
            splines, raw = structure.shapes[excess.name], self._excess.raw
            self._excess_years = np.arange(len(grid.years))[-raw.shape[-1] :]
            weighted = splines * by_age[:, :, None]
            # (population, sex, age, spline): least squares, with a ridge for splines that no deaths inform.
            self._to_splines = np.linalg.solve(weighted @ splines.T + np.eye(len(splines)), weighted).swapaxes(-1, -2)
            noise = np.random.default_rng(0).standard_normal((_PRIOR_DRAWS, *raw.shape))
            spread = self._excess.process.simulate(start, noise).std(axis=(0, -2))[:, :, None]
            self._excess_share = _share((information * ~shocked)[..., self._excess_years] / len(splines), spread)

    @property
    def ties_sexes(self) -> bool:
        """The excess's prior holds the sexes together, and through the move it holds their trends."""
        return self._excess is not None

    def __call__(self, xp: Arrays, values: Values) -> Values:
        """The variables that the move changes."""
        moved, sides = {}, self._sides(xp, values)
        if shock := self._shock:
            now, then = (time[..., self._shock_years].swapaxes(-1, -2) @ age for age, time in (sides, self._at_pilot))
            moved[shock.raw.name] = values[shock.raw.name] - shock.raw_change(xp, (now - then) * self._shock_share)
            moved |= shock.derive(xp, moved)
        if excess := self._excess:
            now, then = (
                (age @ self._to_splines).swapaxes(-1, -2) @ time[..., self._excess_years]
                for age, time in (sides, self._at_pilot)
            )
            moved[excess.raw.name] = values[excess.raw.name] - (now - then) * self._excess_share
            moved[excess.name] = excess.whole(xp, moved)
        return moved

    def _sides(self, xp: Arrays, values: Values) -> tuple[Array, Array]:
        times = self._structure.fitted_times(values)
        ages, years = zip(*(self._structure.sides(term, values, times) for term in self._lasting), strict=True)
        return xp.concatenate(ages, -2), xp.concatenate(years, -2)


def _share(information: np.ndarray, spread: float | np.ndarray) -> np.ndarray:
    return information / (information + 1 / np.square(spread))
