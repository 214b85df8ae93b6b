"""Coordinates for age factors that would otherwise have to follow a product of other parameters along a curve.

Each class turns the sampler's coordinates into the raw factors, in place, and returns the log-Jacobian.
"""

import numpy as np

from bayesmort.backends.arrays import NUMPY, Array, Arrays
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
        self._mean, self._pull = mean @ self._measures, self._information * (start[self._raw.name] @ self._measures)

    def __call__(self, xp: Arrays, free: Values) -> Array:
        blend = densities.constrain(xp, self._memberships, free["memberships"])[0] if self._memberships else self._blend
        trend = self._path.whole(xp, free)
        trend = blend @ trend if self._path.time.mixed else trend
        squared = xp.sum(trend * trend * self._seen, -1) / self._at_start + 1e-12
        variances = 1 / (1 + squared * self._information)
        stretches = xp.sqrt(variances * (1 + self._information))
        apart = free[self._raw.name] @ self._measures - (self._mean + self._pull) / (1 + self._information)
        means = (self._mean + xp.sqrt(squared) * self._pull) * variances
        free[self._raw.name] = (means + apart * stretches) @ self._shapes
        return xp.total(xp.log(stretches))


class PlusCohorts:
    """The sampler moves the level and the trend's age factor plus what a cohort term adds to them.

    At one age, a smooth cohort effect is nearly a level and a trend. With an estimated age factor it is a product of
    two vague parts, so that the data fix those sums far better than their terms.
    """

    def __init__(self, joint: Joint, cohort: AgeEffect) -> None:
        structure, grid = joint.structure, joint.structure.grid
        self._cohort, self._path = cohort, structure.paths[cohort.term.name]
        shape = np.broadcast_shapes(cohort.value.shape[:2], self._path.value.shape[:2])
        self._takers = [
            effect
            for effect in joint.effects
            if (effect.term.is_level or effect.term.is_period) and _takes_all_series(joint, effect)
            if shape == grid.deaths.shape[:2]
        ]
        times = structure.fitted_times(joint.pilot)
        columns = [np.broadcast_to(times[taker.term.name], grid.deaths.shape) for taker in self._takers]
        # For each taker, (population, sex, cohort, age): each age's regression of the cohort effect on its time factor.
        self._slopes = np.zeros((len(columns), *shape, len(grid.cohorts), len(grid.ages)))
        if columns:
            roots = np.sqrt(grid.mask * (grid.deaths + 0.5))
            by_year = np.linalg.pinv(np.stack(columns, axis=-1) * roots[..., None], rcond=1e-6) * roots[..., None, :]
            cells = grid.cohort_index(grid.years), np.arange(len(grid.ages))[:, None]
            np.add.at(self._slopes, (..., *cells), np.moveaxis(by_year, -2, 0))  # type: ignore[arg-type]
        self._at_pilot = joint.pilot[cohort.term.age.name] * (joint.pilot[self._path.name] @ self._slopes)

    def __call__(self, xp: Arrays, free: Values) -> Array:
        effect = self._cohort.with_sampled_time(xp, free), self._path.whole(xp, free)
        for taker, slopes, at_pilot in zip(self._takers, self._slopes, self._at_pilot, strict=True):
            added = effect[0] * (effect[1] @ slopes) - at_pilot
            free[taker.raw.name] = free[taker.raw.name] - taker.raw_change(xp, added)
        return 0.0


class PlusTrends:
    """The sampler moves a covariate's loading plus what the period terms add to it, which is what the data fix.

    A covariate that grows is nearly a trend, so how much of it a time factor holds is vague.
    """

    def __init__(self, joint: Joint, loading: AgeEffect, trends: list[AgeEffect]) -> None:
        structure, grid = joint.structure, joint.structure.grid
        self._loading, self._trends = loading, [(trend, structure.paths[trend.term.name]) for trend in trends]
        covariate = structure.fitted_times(joint.pilot)[loading.term.name].swapaxes(-1, -2)
        roots = np.sqrt(np.sum(grid.mask * (grid.deaths + 0.5), axis=2))[..., None]
        # Each series' regression of a time factor on the covariate, beside a constant.
        self._slopes = np.linalg.pinv(NUMPY.concatenate([covariate, np.ones(1)]) * roots)[..., :1, :] * roots.swapaxes(
            -1, -2
        )
        self._at_pilot = sum(
            self._added(NUMPY, joint.pilot[trend.term.age.name], joint.pilot[path.name]) for trend, path in self._trends
        )

    def __call__(self, xp: Arrays, free: Values) -> Array:
        added = sum(
            self._added(xp, trend.with_sampled_time(xp, free), path.whole(xp, free)) for trend, path in self._trends
        )
        name = self._loading.raw.name
        free[name] = free[name] - self._loading.raw_change(xp, added - self._at_pilot)
        return 0.0

    def _added(self, xp: Arrays, age: Array, time: Array) -> Array:
        return age * xp.sum(time * self._slopes, -1)


def age_coordinates(joint: Joint, start: Values) -> list[TimesTrend | PlusCohorts | PlusTrends]:
    """In the order to apply them."""
    found: list[TimesTrend | PlusCohorts | PlusTrends] = [
        TimesTrend(joint, effect, start) for effect in joint.effects if _shares_a_trend(joint, effect)
    ]
    trends = [
        effect for effect in joint.effects if effect.term.is_period and not (effect.term.mixed or effect.term.groupings)
    ]
    for effect in joint.effects:
        if effect.term.by_cohort and effect.gauged and not effect.term.groupings:
            found.append(PlusCohorts(joint, effect))
        elif effect.term.is_regressor and trends and _takes_all_series(joint, effect):
            found.append(PlusTrends(joint, effect, trends))
    return found


def _shares_a_trend(joint: Joint, effect: AgeEffect) -> bool:
    """Whether it is one curve for each of several series, over a period factor that is sampled for them all."""
    path = joint.structure.paths.get(effect.term.name)
    shared = effect.term.is_period and bool(effect.term.pooled_dims) and bool(effect.unconstrained.any())
    return shared and not (effect.term.age.mixed or effect.term.groupings) and path in joint.estimated


def _takes_all_series(joint: Joint, effect: AgeEffect) -> bool:
    """Whether it has a Gaussian curve for each series, and so can take up what any other term adds."""
    return (
        bool(effect.prior)
        and not (effect.term.mixed or effect.term.groupings)
        and effect.value.shape[:2] == joint.structure.grid.deaths.shape[:2]
    )
