"""The areas' counts summed into their nation's."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort._dimensions import CELL_DIMS
from bayesmort.data.panel import MortalityData, with_most_deaths
from bayesmort.data.totals import exposure_weights
from bayesmort.modelling.families.observed import CellLikelihood
from bayesmort.modelling.grid import Grid

NATION = "nation"
_STEPS = 8
# A nation's cell is not summed where censoring has cost it all but this share of its information.
_LEAST_INFORMATION = 0.1


class Pooled:
    """Deaths taken as exposure x a rate for each of the nation's cells x a ratio for each area and sex.

    That is enough to fill in censored counts, and to keep an area's missing years from bending the nation's trend.
    """

    def __init__(self, areas: MortalityData) -> None:
        self.grid = grid = Grid.of(areas)
        self._areas, likelihood = areas, CellLikelihood(grid.observed)
        self._ratios, deaths = np.ones((*grid.mask.shape[:2], 1, 1)), grid.deaths
        self.rates = _divided(deaths.sum(axis=0), grid.exposure.sum(axis=0))
        for _ in range(_STEPS):
            score, weight = likelihood.score_and_weight(np.log(np.maximum(self.rates * self._ratios, 1e-300)))
            expected = grid.exposure * self.rates * self._ratios
            # A censored count's mean, given its bounds.
            deaths = np.where(grid.observed.inexact, expected + score, deaths)
            self.rates *= np.exp(np.clip(_divided(score.sum(axis=0), weight.sum(axis=0)), -1, 1))
            unadjusted = np.sum(grid.exposure * self.rates, axis=(2, 3), keepdims=True)
            self._ratios = (deaths.sum(axis=(2, 3), keepdims=True) + 1) / (unadjusted + 1)
        self.deaths, self._informed = (
            deaths.sum(axis=0),
            weight.sum(axis=0) >= _LEAST_INFORMATION * expected.sum(axis=0),
        )
        self.by_area = deaths.sum(axis=(1, 2, 3))
        self.rates = _divided(self.deaths, np.sum(grid.exposure * self._ratios, axis=0))
        # The deaths against the nation's rates, so that a cell in which it has none says nothing of the shares.
        self.shares = replace(grid.observed, exposure=grid.observed.exposure * self.rates)
        # Each area's share of the exposure, as a total takes it.
        filled = exposure_weights(areas, grid.years).values
        self.weights = filled / filled.sum(axis=0)

    @property
    def data(self) -> MortalityData:
        """Where too much is hidden to be summed, its largest area stands for it: that still bounds the rate."""
        # At the sum of these sizes, the deaths give the whole nation's rate even where some areas are masked.
        grid, sizes = self.grid, self.grid.exposure * self._ratios / np.sum(self.weights * self._ratios, axis=0)
        largest, own = sizes.argmax(axis=0)[None], np.array([*(grid.bounds or [grid.deaths] * 2), sizes])
        summed = np.array([self.deaths, self.deaths, sizes.sum(axis=0)])[:, None]
        least, most, exposure = np.where(self._informed, summed, np.take_along_axis(own, largest[None], axis=1))
        labels = list(zip(CELL_DIMS, ([NATION], grid.sexes, grid.ages, grid.years), strict=True))
        counts = (xr.DataArray(np.where(exposure > 0, own, np.nan), labels) for own in (least, exposure))
        return with_most_deaths(self._areas.with_counts(*counts), most)


def _divided(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
