from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.api.model import spec_of
from bayesmort.forecast.projection import Projection

DIMS = ("population", "sex", "age", "year")


class KnownFit(bm.Fit, Projection):
    """A fit, and its own projection, whose draws are a stated law times lognormal noise.

    A draw's future is its last fitted year falling by `fall` a year, so a path can be traced to its source.
    """

    data = name = seed = method = rates = idata = None
    spec = spec_of(bm.model("lee_carter"))

    @property
    def _of_structure(self):
        return self

    @property
    def _estimate(self):
        return SimpleNamespace(is_bayesian=self.method == "nuts", record=self, structure=self)

    def __init__(self, data, name="known", *, level=1.0, spread=0.003, fall=0.02, draws=200, seed=0, **noise):
        self.data, self.name, self.seed, self.fall, self.method = data, name, seed, fall, "nuts"
        shape = {"chain": 2, "draw": draws}
        samples = {dim: np.arange(size) for dim, size in shape.items()}
        shocks = np.random.default_rng(seed).normal(size=(2, draws, data.mask.sizes["age"]))
        shocks = xr.DataArray(shocks, samples | {"age": data.mask["age"]}, (*shape, "age"))
        rates = (level * np.exp(spread * shocks) * gompertz(data.mask)).transpose(*shape, *DIMS)
        self.rates = rates.chunk(population=1, sex=1, chain=1, draw=70)
        self.idata = xr.DataTree.from_dict({"posterior": shocks.to_dataset(name="shocks")})
        family = "binomial" if noise.get("binomial") else "negative_binomial" if "dispersion" in noise else "poisson"
        self._noise = xr.Dataset({"family": (tuple(shape), np.full((2, draws), family))}, samples)
        if "dispersion" in noise:
            self._noise["dispersion"] = xr.ones_like(rates.isel(age=0, year=0, drop=True)) * noise["dispersion"]
        self._projection, self._scores = self, {}

    def fitted_rates(self):
        return self.rates

    def future_rates(self, horizon):
        steps = np.arange(1, horizon + 1)
        ahead = xr.DataArray(steps, {"year": self.rates["year"].values[-1] + steps}, "year")
        return self.rates.isel(year=-1, drop=True) * np.exp(-self.fall * ahead)

    def noise(self):
        return self._noise

    def assumptions(self):
        return {"model": self.name, "jump_off": "fitted"}

    def diagnostics(self):
        return SimpleNamespace(ok=True)

    def forecast(self, horizon, force=False):
        return bm.Forecast(self, horizon)


def gompertz(like):
    place = xr.DataArray(
        [{"A": 0.0, "B": 0.3}[p] for p in like["population"].values], {"population": like["population"]}
    )
    log_rate = -4.5 + 0.1 * (like["age"] - 60) - 0.02 * (like["year"] - 2000) + 0.4 * (like["sex"] == "male") + place
    return np.exp(log_rate).transpose(*DIMS)


@pytest.fixture(scope="session")
def known_fit():
    return KnownFit


@pytest.fixture(scope="session")
def simulated():
    """Poisson deaths from the law that `known_fit` draws around, 2000-2011, with two masked cells."""
    coords = {"population": ["A", "B"], "sex": ["female", "male"], "age": range(70, 90), "year": range(2000, 2012)}
    exposure = xr.DataArray(np.full((2, 2, 20, 12), 5000.0), coords, DIMS)
    deaths = exposure.copy(data=np.random.default_rng(0).poisson(exposure * gompertz(exposure)).astype(float))
    deaths[0, 1, 3, 2] = deaths[1, 0, 4, 10] = np.nan
    return bm.MortalityData(deaths, exposure)


@pytest.fixture(scope="session")
def denmark():
    return bm.datasets.denmark().sel(age=slice(65, 89), year=slice(1985, 2012))
