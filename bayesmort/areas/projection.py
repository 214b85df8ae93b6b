"""The areas' rates: the nation's, shared out so that in every draw they add up to it."""

import threading
from functools import cached_property, partial

import numpy as np
import xarray as xr

from bayesmort._dimensions import DRAW_DIMS
from bayesmort.areas.terms import Areas
from bayesmort.forecast.blocks import computed
from bayesmort.forecast.lazy_rates import lazy_rates
from bayesmort.forecast.projection import ObservedLives, Projection, Wrapper
from bayesmort.inference.ratios.draws import Draws, LogRatio

_ONE_AT_A_TIME = threading.Lock()


class AreaProjection(Wrapper):
    """In future years the areas are weighted by their last observed exposures."""

    def __init__(self, nation: Projection, areas: Areas, draws: Draws, dispersion: xr.DataArray) -> None:
        super().__init__(nation)
        self.data, self.independent = areas.data, frozenset()
        self._areas, self._draws, self._dispersion = areas, draws, dispersion

    def transform(self, rates: xr.DataArray) -> xr.DataArray:
        grid, sizes = self._areas.grid, (rates.sizes[dim] for dim in DRAW_DIMS)
        return lazy_rates(partial(self._shared_out, rates), grid, rates["year"].values, *sizes)

    def future_terms(self, horizon: int) -> xr.Dataset:
        return self.inner.future_terms(horizon).isel(population=0, drop=True)

    def noise(self) -> xr.Dataset:
        family = (nation := self.inner.noise())["family"]
        own = self._dispersion.broadcast_like(family).transpose(*DRAW_DIMS, ...)
        return xr.Dataset(dict.fromkeys(nation, own) | {"family": family})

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

    def _shared_out(self, nation: xr.DataArray, draws: np.ndarray, population: int, sex: int) -> np.ndarray:
        years = nation["year"].values
        with _ONE_AT_A_TIME:
            if (base := self._bases.get(key := (sex, years[0]))) is None or base.shape[-1] < years.size:
                base = self._bases[key] = self._base(computed(nation.isel(population=0, sex=sex)).values, sex, years)
        return base[draws, :, : years.size] * np.exp(self._log_ratio((population, sex), years, draws))

    def _base(self, nation: np.ndarray, sex: int, years: np.ndarray) -> np.ndarray:
        """The nation's rates over the areas' mean ratio."""
        fitted, nation = self._areas.grid.years, nation.reshape(-1, *nation.shape[2:])
        mean = np.zeros(nation.shape)
        for population, weights in enumerate(self._areas.pooled.weights[:, sex]):
            ratios = np.exp(logs := self._log_ratio((population, sex), years), out=logs)
            mean += np.multiply(ratios, weights[:, np.searchsorted(fitted[:-1], years)], out=ratios)
        return nation / mean

    @cached_property
    def _log_ratio(self) -> LogRatio:
        return LogRatio(self._areas.layer, self._draws, self.seed)

    @cached_property
    def _bases(self) -> dict[tuple[int, int], np.ndarray]:
        """By sex and first year. Each takes a pass through all the areas, and so is kept."""
        return {}
