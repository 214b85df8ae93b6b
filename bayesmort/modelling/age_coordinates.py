"""Coordinates for age factors that would otherwise have to follow a product of other parameters along a curve.

Each class turns the sampler's coordinates into the raw factors, in place, and returns the log-Jacobian.
"""

import numpy as np

from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.parameters import densities
from bayesmort.parameters.variables import Values
from bayesmort.structure.age_factors import AgeEffect
from bayesmort.structure.joint import Joint


class TimesBlend:
    """The sampler moves an age factor times the size of its series' blend of trends, which is what the data fix."""

    def __init__(self, joint: Joint, effect: AgeEffect, start: Values) -> None:
        assert effect.term.time
        self._effect, self._prior = effect, joint.structure.priors.require("memberships")
        self._trends = joint.pilot[effect.term.time.name] * joint.structure.grid.seen("period", ())
        self._at_start = np.sum((start["memberships"] @ self._trends) ** 2, axis=-1, keepdims=True)

    def __call__(self, xp: Arrays, free: Values) -> Array:
        raw, blend = self._effect.raw, densities.constrain(xp, self._prior, free["memberships"])[0] @ self._trends
        log_size = xp.log(xp.sum(blend * blend, -1) / self._at_start) * (0.5 * self._effect.unconstrained)
        free[raw.name] = free[raw.name] * xp.exp(-log_size)
        return -xp.total(log_size) * raw.shape[-1]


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
            if effect.term.kind in ("level", "period") and _takes_all_series(joint, effect)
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


def age_coordinates(joint: Joint, start: Values) -> list[TimesBlend | PlusCohorts | PlusTrends]:
    found: list[TimesBlend | PlusCohorts | PlusTrends] = []
    trends = [effect for effect in joint.effects if effect.term.kind == "period" and not effect.term.mixed]
    latent = any(variable.name == "memberships" for variable in joint.sampled)
    for effect in joint.effects:
        if latent and effect.term.time and effect.term.time.mixed and effect.term.pooled_dims:
            found.append(TimesBlend(joint, effect, start))
        elif effect.term.kind == "cohort" and effect.gauged:
            found.append(PlusCohorts(joint, effect))
        elif effect.term.kind == "covariate" and trends and _takes_all_series(joint, effect):
            found.append(PlusTrends(joint, effect, trends))
    return found


def _takes_all_series(joint: Joint, effect: AgeEffect) -> bool:
    """Whether it has a Gaussian curve for each series, and so can take up what any other term adds."""
    return (
        bool(effect.prior) and not effect.term.mixed and effect.value.shape[:2] == joint.structure.grid.deaths.shape[:2]
    )
