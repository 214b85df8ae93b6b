"""Forecasts from rates that are known exactly, so that results can be checked by hand."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

from bayesmort.api.forecast import Forecast
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.projection import Projection

DIMS = ("chain", "draw", "population", "sex", "age", "year")
FITTED_YEARS = np.arange(2000, 2020)


def kannisto(age):
    return 1 / (1 + np.exp(-(-2.6 + 0.11 * (age + 0.5 - 85))))


@dataclass
class KnownProjection(Projection):
    """`base` (population, sex, age) in 2019, falling each year by each draw's own `pace`."""

    base: xr.DataArray
    pace: xr.DataArray
    data: MortalityData
    independent: frozenset = frozenset()
    dispersion: float = np.inf
    jump_off: str = "fitted"
    name: str = "known"
    seed: int = 7

    @property
    def observed_jump_off(self):
        return self.jump_off == "observed"

    def _rates(self, years):
        year = xr.DataArray(years, {"year": years})
        pace = self.pace.chunk(chain=1, draw=300)
        return (self.base.chunk(population=1, sex=1) * np.exp(-pace * (year - 2019))).transpose(*DIMS)

    def fitted_rates(self):
        return self._rates(FITTED_YEARS)

    def future_rates(self, horizon):
        return self._rates(2020 + np.arange(horizon))

    def future_terms(self, horizon):
        years = {"future_year": 2020 + np.arange(horizon)}
        return xr.Dataset({"kappa_future": -self.pace * xr.DataArray(np.arange(1, horizon + 1), years)})

    def noise(self):
        dispersion = xr.full_like(self.pace * self.base.isel(age=0, drop=True), self.dispersion)
        family = "poisson" if np.isinf(self.dispersion) else "negative_binomial"
        return xr.Dataset({"dispersion": dispersion, "family": self.pace.copy(data=np.full(self.pace.shape, family))})

    def assumptions(self):
        return {"seed": str(self.seed), "jump-off": self.jump_off, "note": "=known\ntwo lines"}


@pytest.fixture
def make_forecast():
    def make(
        hazard=kannisto,
        *,
        ages=range(60, 90),
        open_age=None,
        pace=0.015,
        spread=0.005,
        draws=20,
        horizon=10,
        populations=("A",),
        male_excess=1.4,
        **options,
    ):
        ages = np.array(ages)
        labels = {"population": list(populations), "sex": ["female", "male"], "age": ages}
        scale = np.outer(1 + 0.1 * np.arange(len(populations)), [1, male_excess])
        base = xr.DataArray(scale[:, :, None] * (hazard(ages) + np.zeros(ages.size)), labels)
        paces = pace + spread * np.random.default_rng(1).normal(size=(2, draws))
        paces = xr.DataArray(paces, {"chain": [0, 1], "draw": np.arange(draws)})
        rates = base * np.exp(-pace * (xr.DataArray(FITTED_YEARS, {"year": FITTED_YEARS}) - 2019))
        data = MortalityData(rates * 1e5, xr.full_like(rates, 1e5), open_age=open_age)
        return Forecast(KnownProjection(base, paces, data, **options), horizon)

    return make


@pytest.fixture
def forecast(make_forecast):
    return make_forecast()


@pytest.fixture
def unchanging(make_forecast):
    """A forecast in which rates never change, and both sexes have `hazard`."""
    return lambda hazard=kannisto, **options: make_forecast(hazard, pace=0, spread=0, male_excess=1, draws=2, **options)
