"""The areas' rates: the nation's, shared out so that in every draw they add up to it."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort._dimensions import DRAW_DIMS
from bayesmort.areas.terms import Areas
from bayesmort.forecast.blocks import computed
from bayesmort.forecast.lazy_rates import lazy_rates
from bayesmort.forecast.projection import ObservedLives, Projection, Wrapper
from bayesmort.inference.ratios.draws import Draws, LogRatio

_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class SharedRates:
    """A `SeriesRates`. The `weights` are (population, sex, age, year), and the `nation`'s rates are lazy."""

    nation: xr.DataArray
    ratio: LogRatio
    weights: np.ndarray
    _bases: dict[int, np.ndarray] = field(default_factory=dict)

    def __call__(self, draws: np.ndarray, population: int, sex: int) -> np.ndarray:
        return self._base(sex)[draws] * self._ratios(population, sex, draws)

    def _ratios(self, population: int, sex: int, draws: np.ndarray | slice = slice(None)) -> np.ndarray:
        logs = self.ratio((population, sex), self.nation["age"].values, self.nation["year"].values, draws)
        return np.exp(logs, out=logs)

    def _base(self, sex: int) -> np.ndarray:
        """The nation's rates over the areas' mean ratio. It takes a pass through all the areas, and so is kept."""
        with _ONE_AT_A_TIME:
            if sex not in self._bases:
                nation = computed(self.nation.isel(population=0, sex=sex)).values
                mean = np.zeros((nation.shape[0] * nation.shape[1], *nation.shape[2:]))
                for population, weights in enumerate(self.weights[:, sex]):
                    ratios = self._ratios(population, sex)
                    mean += np.multiply(ratios, weights, out=ratios)
                self._bases[sex] = nation.reshape(mean.shape) / mean
            return self._bases[sex]


class AreaProjection(Wrapper):
    """In future years the areas are weighted by their last observed exposures."""

    def __init__(self, nation: Projection, areas: Areas, draws: Draws, noise: Mapping[str, xr.DataArray]) -> None:
        super().__init__(nation)
        self.data, self.independent = areas.data, frozenset()
        self._areas, self._draws, self._noise = areas, draws, noise

    def transform(self, rates: xr.DataArray) -> xr.DataArray:
        grid, years, weights = self._areas.grid, rates["year"].values, self._areas.pooled.weights
        future = bool(years[0] > grid.years[-1])
        if future not in self._latest or not np.array_equal(self._latest[future].nation["year"], years):
            self._latest[future] = SharedRates(rates, self._ratio, weights[..., -1:] if future else weights)
        return lazy_rates(self._latest[future], grid, years, rates.sizes["chain"], rates.sizes["draw"])

    def future_terms(self, horizon: int) -> xr.Dataset:
        return self.inner.future_terms(horizon).isel(population=0, drop=True)

    def noise(self) -> xr.Dataset:
        family = self.inner.noise()["family"]
        own = {name: one.broadcast_like(family).transpose(*DRAW_DIMS, ...) for name, one in self._noise.items()}
        return xr.Dataset({"family": family, **own})

    @cached_property
    def open_group_factors(self) -> xr.DataArray:
        """The nation's: an area has too few old people to give its own."""
        populations = self._areas.grid.populations
        return self.inner.open_group_factors.isel(population=[0] * len(populations)).assign_coords(
            population=populations
        )

    def observed_lives(self) -> list[ObservedLives]:
        return [ObservedLives(self, self.data)]

    def assumptions(self) -> dict[str, str]:
        return self.inner.assumptions() | {"data hash (SHA-256)": self.data.fingerprint(), **self._areas.describe()}

    @cached_property
    def _ratio(self) -> LogRatio:
        return LogRatio(self._areas.layer, self._draws, self.seed)

    @cached_property
    def _latest(self) -> dict[bool, SharedRates]:
        """Those of the fitted years and of the last horizon asked for."""
        return {}
