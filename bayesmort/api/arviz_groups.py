"""The groups over the cells that ArviZ's checks need beside the posterior."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.api.fit_scores import cell_labels, log_likelihood_blocks, noise_by_series, pieces
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.blocks import DRAW_DIMS
from bayesmort.forecast.projection import Projection
from bayesmort.modelling.structure.future import stream


def deaths_group(values: np.ndarray, sizes: tuple[int, int], data: MortalityData) -> xr.Dataset:
    """From (draw, unmasked cell)."""
    labels = dict(zip(DRAW_DIMS, map(np.arange, sizes), strict=True)) | cell_labels(data)
    return xr.Dataset({"deaths": ((*DRAW_DIMS, "cell"), values.reshape(*sizes, -1))}, labels)


@dataclass(frozen=True, eq=False)
class CellGroups:
    projection: Projection
    seed: int

    def added_to(self, idata: xr.DataTree, max_gigabytes: float, predictive: bool, prior_draws: int) -> xr.DataTree:
        data, tree = self.projection.data, idata.copy()
        self._check_size(max_gigabytes, int(np.prod(self._sizes)) * (1 + predictive) + prior_draws)
        tree["log_likelihood"] = self._log_likelihood()
        for group, counts in (("observed_data", data.deaths), ("constant_data", data.exposure)):
            tree[group] = xr.Dataset({counts.name: ("cell", counts.values[data.mask.values])}, cell_labels(data))
        if predictive:
            tree["posterior_predictive"] = self._posterior_predictive()
        return tree

    @cached_property
    def _sizes(self) -> tuple[int, int]:
        sizes = self.projection.fitted_rates().sizes
        return sizes["chain"], sizes["draw"]

    def _check_size(self, max_gigabytes: float, draws: int) -> None:
        if isinstance(max_gigabytes, bool) or not isinstance(max_gigabytes, Real) or not max_gigabytes > 0:
            raise BayesmortError(f"max_gigabytes must be a positive number, not {max_gigabytes!r}.")
        cells = int(self.projection.data.mask.sum())
        if (needed := cells * draws * 8 / 1e9) > max_gigabytes:
            raise BayesmortError(
                f"The groups hold {cells:,} cells and {draws:,} draws in all, which takes {needed:.2g} GB, above the "
                f"limit of {max_gigabytes:g} GB. Use fit.loo() or bm.compare, which work in blocks, or raise "
                "max_gigabytes."
            )

    def _room(self, draws: int) -> np.ndarray:
        return np.empty((draws, int(self.projection.data.mask.sum())))

    def _log_likelihood(self) -> xr.Dataset:
        values, done = self._room(int(np.prod(self._sizes))), 0
        for block in log_likelihood_blocks(self.projection):
            values[:, done : done + len(block)] = block.T
            done += len(block)
        return deaths_group(values, self._sizes, self.projection.data)

    def _posterior_predictive(self) -> xr.Dataset:
        data, rates = self.projection.data, self.projection.fitted_rates()
        noise, rng = noise_by_series(self.projection.noise(), rates), stream(self.seed, "posterior predictive")
        values, done = self._room(int(np.prod(self._sizes))), 0
        for place, draws in pieces(rates):
            used = data.mask.values[place]
            deaths = noise[place[:2]].draw(rng, data.exposure.values[place][used][:, None], draws[:, used].T)
            values[:, done : done + len(deaths)] = deaths.T
            done += len(deaths)
        return deaths_group(values, self._sizes, self.projection.data)
