"""Coordinates for age factors that would otherwise have to follow a product of other parameters along a curve.

Each class turns the sampler's coordinates into the raw factors, in place, and returns the log-Jacobian.
"""

import numpy as np

from bayesmort.backends.arrays import Array, Arrays, Operand, added
from bayesmort.inference.point.objectives import cell_weights
from bayesmort.modelling.parameters import densities
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.age_factors import AgeEffect
from bayesmort.modelling.structure.joint import Joint


class TimesTrend:
    """The sampler moves an age factor times the size of its series' trend, as far as the data fix that product.

    Where series share a trend, only one of them holds its scale, and perhaps loosely. Along each shape over age, the
    others are given the mean and the spread that the prior and the data leave them under a trend of that size.
    """

    def __init__(self, joint: Joint, effect: AgeEffect, start: Values) -> None:
        structure, pilot, self._raw = joint.structure, joint.pilot, effect.raw
        self._path, self._seen = structure.paths[effect.term.name], structure.grid.seen("year", effect.term.age.by)
        latent = self._path.time.mixed and any(variable.name == "memberships" for variable in joint.sampled)
        self._memberships = structure.priors.require("memberships") if latent else None
        self._blend = pilot["memberships"] if self._path.time.mixed else np.eye(1)
        trend = (start["memberships"] if latent else self._blend) @ pilot[self._path.name]
        self._at_start = np.sum(trend**2 * self._seen, axis=-1, keepdims=True) + 1e-300

        weights = cell_weights(structure, pilot)
        by_age = structure.grid.pooled(np.sum(weights * trend**2, axis=-1)[:, :, None], effect.term.age.by)
        size = self._raw.shape[-1]
        mean, covariance = (
            effect.gaussian() if effect.prior else (np.zeros(self._raw.shape), np.eye(size)[None, None, None])
        )
        root = np.linalg.cholesky(covariance[..., 0, :, :])
        moves = root.swapaxes(-1, -2) @ effect.raw_shapes
        information, turns = np.linalg.eigh(moves * by_age @ moves.swapaxes(-1, -2))
        # (population, sex, shape, element): the shapes are independent under both, and standard under the prior.
        self._shapes = (root @ turns).swapaxes(-1, -2)
        self._measures = np.linalg.inv(self._shapes)
        self._information = np.maximum(information[:, :, None], 0) * effect.unconstrained
        self._mean, self._weighted = mean @ self._measures, self._information * (start[self._raw.name] @ self._measures)

    def __call__(self, xp: Arrays, free: Values) -> Array:
        blend = densities.constrain(xp, self._memberships, free["memberships"])[0] if self._memberships else self._blend
        trend = self._path.whole(xp, free)
        trend = blend @ trend if self._path.time.mixed else trend
        squared = xp.sum(trend * trend * self._seen, -1) / self._at_start + 1e-12
        variances = 1 / (1 + squared * self._information)
        stretches = xp.sqrt(variances * (1 + self._information))
        apart = free[self._raw.name] @ self._measures - (self._mean + self._weighted) / (1 + self._information)
        means = (self._mean + xp.sqrt(squared) * self._weighted) * variances
        free[self._raw.name] = (means + apart * stretches) @ self._shapes
        return xp.total(xp.log(stretches))


class PlusTerms:
    """The sampler moves age factors plus what other terms add along their time factors, which is what the data fix.

    At one age, a smooth cohort effect is nearly a level and a trend, and a period index is nearly a covariate that
    grows. With an estimated age factor each is a product of two vague parts, which those factors would have to follow.
    """

    def __init__(self, joint: Joint, moved: list[AgeEffect], others: list[AgeEffect]) -> None:
        structure, grid, pilot = joint.structure, joint.structure.grid, joint.pilot
        self._moved, self._others = moved, [(other, structure.paths[other.term.name]) for other in others]
        times = structure.fitted_times(pilot)
        columns = [times[effect.term.name] for effect in moved]
        columns += [] if any(effect.term.is_level for effect in moved) else [np.ones(1)]
        roots = np.sqrt(grid.mask * (grid.deaths + 0.5))
        design = np.stack([column * roots for column in columns], axis=-1)
        by_year = np.moveaxis(np.linalg.pinv(design, rcond=1e-6) * roots[..., None, :], -2, 0)[: len(moved)]
        # (moved, population, sex, time, age): each age's regression of the others' time factor on the moved ones'.
        self._slopes = by_year.swapaxes(-1, -2)
        if others[0].term.by_cohort:
            self._slopes = np.zeros((*by_year.shape[:3], len(grid.cohorts), len(grid.ages)))
            cells = grid.cohort_index(grid.years), np.arange(len(grid.ages))[:, None]
            np.add.at(self._slopes, (..., *cells), by_year)  # type: ignore[arg-type]
        self._at_pilot = added(
            pilot[other.term.age.name] * (pilot[path.name] @ self._slopes) for other, path in self._others
        )

    def __call__(self, xp: Arrays, free: Values) -> Operand:
        sides = [(other.with_sampled_time(xp, free), path.whole(xp, free)) for other, path in self._others]
        for effect, slopes, at_pilot in zip(self._moved, self._slopes, self._at_pilot, strict=True):
            change = added(age * (time @ slopes) for age, time in sides) - at_pilot
            free[effect.raw.name] = free[effect.raw.name] - effect.raw_change(xp, change)
        return 0.0


def age_coordinates(joint: Joint, start: Values) -> list[TimesTrend | PlusTerms]:
    """In the order to apply them."""
    found: list[TimesTrend | PlusTerms] = [
        TimesTrend(joint, effect, start) for effect in joint.effects if _shares_a_trend(joint, effect)
    ]
    series, paths = joint.structure.grid.deaths.shape[:2], joint.structure.paths
    plain = [effect for effect in joint.effects if not (effect.term.mixed or effect.term.groupings)]
    trends = [effect for effect in plain if effect.term.is_period]
    # With a Gaussian curve for each series, these can take up what any other term adds.
    movable = [effect for effect in plain if effect.prior and effect.value.shape[:2] == series]
    steady = [effect for effect in movable if effect.term.is_level or effect.term.is_period]
    for effect in plain:
        # A gauged age factor varies over no series that its time factor does not.
        if effect.term.by_cohort and effect.gauged and steady and paths[effect.term.name].value.shape[:2] == series:
            found.append(PlusTerms(joint, steady, [effect]))
        elif effect.term.is_regressor and trends and effect in movable:
            found.append(PlusTerms(joint, [effect], trends))
    return found


def _shares_a_trend(joint: Joint, effect: AgeEffect) -> bool:
    """Whether it is one curve for each of several series, over a period factor that is sampled for them all."""
    path = joint.structure.paths.get(effect.term.name)
    shared = effect.term.is_period and bool(effect.term.pooled_dims) and bool(effect.unconstrained.any())
    return shared and not (effect.term.age.mixed or effect.term.groupings) and path in joint.estimated
