"""A user's view of the long-term rate of improvement, laid over a model's forecast."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from bayesmort._errors import whole_number
from bayesmort.demography import open_group
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import number_between, plain
from bayesmort.demography.old_age import fading
from bayesmort.forecast.base_tables import by_sex
from bayesmort.forecast.blocks import CELL_DIMS, DRAW_DIMS, computed
from bayesmort.forecast.projection import MAX_HORIZON, Projection, Recipe, Variation, Wrapper
from bayesmort.forecast.schedules import age_grid

USUAL_CONVERGENCE = 20
_TAPER_FROM = 85
# The present improvement is the trend's over so many years, since one year's has the draws' chance in it.
_PRESENT_YEARS = 2
# Several rates are often tried on one projection.
_MEAN_LOGS: WeakKeyDictionary[Projection, np.ndarray] = WeakKeyDictionary()


class LongTerm(Wrapper):
    """Its mean improvement moves from its present value to a given rate.

    Every draw's log rates move by the same amount, so the fan keeps its width. The model's cohort effects fade from
    the improvement as its present value does, and a passing excess runs its own course.
    """

    def __init__(self, inner: Projection, rate: float | Mapping[str, float], years: int | None) -> None:
        super().__init__(inner)
        sexes = inner.data.mask["sex"].values.tolist()
        self._rates = {
            sex: number_between("long_term_rate", plain(own), -0.05, 0.1, "0.015 for 1.5%")
            for sex, own in zip(sexes, by_sex("long_term_rate", rate, sexes), strict=True)
        }
        self._rate = self._rates if len(set(self._rates.values())) > 1 else self._rates[sexes[0]]
        years = USUAL_CONVERGENCE if years is None else years
        self._years = whole_number("convergence_years", plain(years), 1, MAX_HORIZON)
        self.name = f"{inner.name}, long-term rate {rate_in_words(self._rate)}"
        self._factors = np.empty((*inner.data.mask.shape[:3], 0))

    def future_rates(self, horizon: int) -> xr.DataArray:
        rates, known = self.inner.future_rates(horizon), self._factors.shape[-1]
        if horizon > known:
            self._factors = np.concatenate([self._factors, np.exp(self._shift(horizon)[..., known:])], axis=-1)
        return rates * xr.DataArray(self._factors[..., :horizon], dims=CELL_DIMS)

    def varied(self, variation: Variation) -> Projection:
        # Another view takes the place of this one.
        return self.inner.varied(variation) if variation.view else super().varied(variation)

    def recipe(self) -> Recipe:
        recipe = self.inner.recipe()
        view = {"long_term_rate": self._rate, "convergence_years": self._years}
        return replace(recipe, forecast={**(recipe.forecast or {}), **view})

    def assumptions(self) -> dict[str, str]:
        how = f"reached in {self._years} years, tapering from age {_TAPER_FROM} to 110"
        return self.inner.assumptions() | {"long-term rate": f"{rate_in_words(self._rate)} a year, {how}"}

    def _shift(self, horizon: int) -> np.ndarray:
        """What each log rate (population, sex, age, year) gains."""
        span = max(horizon, _PRESENT_YEARS + 1)
        lasting, trend = _mean_logs(self.inner, span)
        present = (trend[..., _PRESENT_YEARS, None] - trend[..., :1]) / _PRESENT_YEARS
        # The first year's step may hold a jump-off or the end of a shock, which are no improvement and stay.
        modelled = np.concatenate([present, np.diff(lasting)], axis=-1)
        cohorts = np.diff(lasting - trend, prepend=(lasting - trend)[..., :1])
        tapered = np.outer([*self._rates.values()], fading(age_grid(self).midpoints - 0.5, _TAPER_FROM))
        ultimate = np.log1p(-tapered)[..., None]
        elapsed = np.minimum(np.arange(1, span + 1) / self._years, 1)
        wanted = ultimate + (present + cohorts - ultimate) * (1 - 3 * elapsed**2 + 2 * elapsed**3)
        if open_group.is_wide(grid := age_grid(self)):
            wanted[:, :, -1] = _of_open_group(np.exp(trend[:, :, -1, :1]), wanted, grid)
        return np.cumsum(wanted - modelled, axis=-1)[..., :horizon]


def rate_in_words(rate: float | Mapping[str, float]) -> str:
    if isinstance(rate, Mapping):
        return " and ".join(f"{100 * own:g}% ({sex})" for sex, own in rate.items())
    return f"{100 * rate:g}%"


def with_long_term_rate(projection: Projection, rate: float | Mapping[str, float], years: int | None) -> Projection:
    """In place of any that it has. Rates that no model here made take it over their own."""
    view = partial(LongTerm, rate=rate, years=years)
    return projection.varied(Variation(view=view)) if projection.specs else view(projection)


def _of_open_group(rate: np.ndarray, yearly: np.ndarray, grid: AgeGrid) -> np.ndarray:
    """The yearly change in a wide open group's log `rate`, whose ages take that of the ages below it, tapered."""
    rows, ages = open_group.threshold_rows(grid), open_group.single_ages(grid).ages
    shares = fading(ages, _TAPER_FROM) / fading(grid.midpoints[rows] - 0.5, _TAPER_FROM).mean()
    change = np.cumsum(yearly[:, :, rows].mean(axis=2), axis=-1)
    return np.diff(open_group.change_of_rate(rate, np.multiply.outer(shares, change), grid), prepend=0)


def _mean_logs(projection: Projection, span: int) -> np.ndarray:
    """The mean log rates without a passing excess, and without cohort effects either."""
    if projection not in _MEAN_LOGS or _MEAN_LOGS[projection].shape[-1] < span:
        ways = [True, False] if any(spec.cohorts for spec in projection.specs.values()) else [True]
        futures = (projection.varied(Variation(shocks=False, cohorts=way)).future_rates(span) for way in ways)
        means = [computed(xr.ufuncs.log(one).mean(DRAW_DIMS, skipna=False)).transpose(*CELL_DIMS) for one in futures]
        _MEAN_LOGS[projection] = np.array([means[0], means[-1]])
    return _MEAN_LOGS[projection][..., :span]
