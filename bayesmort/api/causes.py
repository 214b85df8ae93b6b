"""Fits and forecasts by cause of death."""

from collections.abc import Callable, Iterable
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort import plots
from bayesmort._dimensions import runs
from bayesmort._errors import BayesmortError, warn
from bayesmort.api.forecast import Forecast
from bayesmort.api.result import LEVELS, Labels, Levels, Result, projection_of
from bayesmort.data.totals import in_years, known_exposure
from bayesmort.demography.arguments import among
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.blocks import computed
from bayesmort.forecast.causes.projection import ByCause
from bayesmort.forecast.causes.shares import Shares
from bayesmort.forecast.schedules import chosen_series, last_fitted_year
from bayesmort.report import display

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS_SHOWN = 250


class _WithCauses(Result):
    _projection: ByCause

    @property
    def cause_rates(self) -> xr.DataArray:
        """Central death rates (chain, draw, population, sex, cause, age, year), which sum to `rates`. Lazy."""
        return self._projection.cause_rates(self.rates["year"].values)

    @property
    def shares(self) -> xr.DataArray:
        """Each cause's share of the deaths, like `cause_rates`."""
        return (self.cause_rates / self.rates).rename("shares")

    def plot_shares(self, *, population: Labels = None, sex: Labels = None) -> "Figure":
        """The causes' mean shares of the deaths at all ages, stacked. Later years keep the last exposures."""
        exposure = known_exposure(self._projection.data)
        deaths = self._over_ages(lambda years: in_years(exposure, years), population, sex).mean(["chain", "draw"])
        title = f"Shares of deaths by cause, by {self._projection.name}"
        return plots.share_chart(deaths / deaths.sum("cause"), last_fitted_year(self._projection), title)

    def plot_causes(
        self, causes: Labels = None, *, population: Labels = None, sex: Labels = None, levels: Levels = LEVELS
    ) -> "Figure":
        """A fan for each cause, of its rate at all ages in the last year's population, over the observed rates."""
        data, last = self._projection.data, last_fitted_year(self._projection)
        weights = in_years(known_exposure(data), np.array([last])).isel(year=0, drop=True)
        weights = weights / weights.sum("age")
        names = self._projection.causes
        wanted = {"cause": names if causes is None else among("cause", causes, names)}
        draws = self._over_ages(lambda _: weights, population, sex).sel(wanted)
        observed = (data.cause_deaths / data.exposure * weights).where(weights > 0, 0).sum("age", skipna=False)
        observed = chosen_series(observed, population, sex).sel(wanted)
        draws, observed = (plots.by_series(1e5 * rates) for rates in (draws, observed))
        title = f"Death rates by cause, by {self._projection.name}"
        words = title, f"All ages together, weighted as the population of {last}.", "Deaths per 100,000"
        return plots.fan_chart(draws, levels, *words, rows="cause", hue="series", observed=observed, zero=True)

    def _over_ages(
        self, weights: Callable[[np.ndarray], xr.DataArray], population: Labels, sex: Labels
    ) -> xr.DataArray:
        """Some draws of the weighted sum, from the first fitted year on."""
        years = np.union1d(self._projection.fitted_rates()["year"], self.rates["year"])
        sums = (self._projection.cause_rates(years) * weights(years)).sum("age").isel(draw=slice(_DRAWS_SHOWN))
        return computed(chosen_series(sums, population, sex))


class Causes(_WithCauses, display.Displayed):
    """A fit's rates by cause of death. Made by `Fit.by_cause`; its `rates` and life tables are those of all causes."""

    def __init__(self, fit: Result, forecast: Callable[..., Forecast], seed: int, changes: int | Iterable[int]) -> None:
        projection, self._forecast = projection_of(fit), forecast
        self._projection = ByCause(projection, Shares(projection, seed, changes), {})
        for caveat in self._projection.caveats[len(projection.caveats) :]:
            warn(caveat)

    def forecast(self, horizon: int | None = None, seed: int | None = None, **options: object) -> "CauseForecast":
        """The fit's own forecast, with its causes. The arguments are `Fit.forecast`'s."""
        whole = self._forecast(horizon, seed, **options)
        return CauseForecast(ByCause(projection_of(whole), self._projection.shares, {}), whole.horizon)

    def _description(self) -> tuple[str, list[display.Section]]:
        stated = self._projection.assumptions()
        facts = {"causes": listed(self._projection.causes), "years": runs(self.rates["year"])}
        facts |= {caption: stated[caption] for caption in ["changes of coding"] if caption in stated}
        return f"Fit of {self._projection.name}, by {len(self._projection.causes)} causes", [("", facts)]


class CauseForecast(Forecast, _WithCauses):
    """A `Forecast` that also has each cause's rates. Made by `Causes.forecast`."""

    _projection: ByCause

    def without(self, cause: str | Iterable[str], share: float = 1.0) -> "CauseForecast":
        """The same draws, less this `share` of one or more causes from the first forecast year on.

        The other causes' rates are taken to stay as they are. Those who are spared may be frailer than the rest, so
        the gain is more likely too high than too low.
        """
        if isinstance(share, bool) or not (isinstance(share, Real) and 0 <= float(share) <= 1):
            raise BayesmortError(f"share must be a number from 0 to 1, such as 0.5, not {share!r}.")
        causes = self._projection.causes
        cured = self._projection.without(dict.fromkeys(among("cause", cause, causes), float(share)))
        if all(cured.removed.get(one) == 1 for one in causes):
            raise BayesmortError("With every cause removed nobody would die. Leave at least one.")
        return CauseForecast(cured, self.horizon)
