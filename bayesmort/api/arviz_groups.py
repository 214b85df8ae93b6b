"""The groups over the cells that ArviZ's checks need beside the posterior."""

from collections.abc import Iterator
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


def cell_groups(
    projection: Projection, seed: int, max_gigabytes: float, predictive: bool, prior_draws: int
) -> xr.DataTree:
    data, rates = projection.data, projection.fitted_rates()
    sizes, cells = (rates.sizes["chain"], rates.sizes["draw"]), int(data.mask.sum())
    _check_size(max_gigabytes, cells, sizes[0] * sizes[1] * (1 + predictive) + prior_draws)

    def joined(blocks: Iterator[np.ndarray]) -> xr.Dataset:
        """From arrays (cell, draw), with room for no more than one copy of them all."""
        values, done = np.empty((sizes[0] * sizes[1], cells)), 0
        for block in blocks:
            values[:, done : done + len(block)] = block.T
            done += len(block)
        return deaths_group(values, sizes, data)

    def predicted() -> Iterator[np.ndarray]:
        noise, rng = noise_by_series(projection.noise(), rates), stream(seed, "posterior predictive")
        for place, draws in pieces(rates):
            used = data.mask.values[place]
            yield noise[place[:2]].draw(rng, data.exposure.values[place][used][:, None], draws[:, used].T)

    groups = {"log_likelihood": joined(log_likelihood_blocks(projection))}
    for group, counts in (("observed_data", data.deaths), ("constant_data", data.exposure)):
        groups[group] = xr.Dataset({counts.name: ("cell", counts.values[data.mask.values])}, cell_labels(data))
    return xr.DataTree.from_dict(groups | ({"posterior_predictive": joined(predicted())} if predictive else {}))


def _check_size(max_gigabytes: float, cells: int, draws: int) -> None:
    if isinstance(max_gigabytes, bool) or not isinstance(max_gigabytes, Real) or not max_gigabytes > 0:
        raise BayesmortError(f"max_gigabytes must be a positive number, not {max_gigabytes!r}.")
    if (needed := cells * draws * 8 / 1e9) > max_gigabytes:
        raise BayesmortError(
            f"The groups hold {cells:,} cells and {draws:,} draws in all, which takes {needed:.2g} GB, above the limit "
            f"of {max_gigabytes:g} GB. Use fit.loo() or bm.compare, which work in blocks, or raise max_gigabytes."
        )
