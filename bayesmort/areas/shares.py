"""Estimate the areas' ratios from how each of the nation's cells shares out its deaths.

Given their total, the areas' deaths are multinomial, with shares that are free of the nation's rate. So the ratios and
the nation are independent in the posterior, and each is fitted by itself.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort._dimensions import DRAW_DIMS, SERIES_DIMS
from bayesmort.areas.terms import Areas
from bayesmort.inference.ratios.draws import Draws
from bayesmort.inference.ratios.posterior import approximate
from bayesmort.inference.ratios.terms import Grouping, Layer, RatioTerm
from bayesmort.modelling.families.observed import CellLikelihood

COEFFICIENTS, LEVELS, DISPERSION = "area_coefficients", "area_levels", "area_dispersion"
_POINTS, _FEWEST_EFFECTIVE, _NO_DISPERSION = 30, 5, 1e8


def fitted_shares(areas: Areas, sizes: tuple[int, int], seed: int) -> tuple[xr.Dataset, list[str]]:
    """The draws, and any faults of their estimation."""
    layer, populations = areas.layer, len(areas.grid.populations)
    # Poisson deaths are multinomial once all that the areas have in common is left free.
    common = Grouping("common", np.ones((populations, 1)), by_sex=True)
    terms = [*layer.terms, *(RatioTerm(surface, common) for surface in layer.surfaces)]
    free = Layer(terms, layer.priors, layer.series, layer.ages, layer.years)
    found = approximate(free, CellLikelihood(areas.pooled.shares), np.zeros(areas.grid.mask.shape), seed, _POINTS)
    draws = found.draw(sizes[0] * sizes[1], seed)
    draws.coefficients[:] -= draws.levels[-1]
    dispersion = 1 / (found.excess((2, 3)) + 1 / _NO_DISPERSION)
    saved = as_dataset(areas, replace(draws, levels=draws.levels[:-1]), dispersion, sizes)
    return saved, list(found.faults("the areas' ratios", _FEWEST_EFFECTIVE))


def as_dataset(areas: Areas, draws: Draws, dispersion: np.ndarray | float, sizes: tuple[int, int]) -> xr.Dataset:
    """With the parameters that users read, which are those that vary by draw but not by coefficient."""
    grid, layer = areas.grid, areas.layer

    def labelled(values: np.ndarray, before: tuple[str, ...], *after: str) -> xr.Variable:
        shape = (*values.shape[: len(before)], *sizes, *values.shape[len(before) + 1 :])
        return xr.Variable((*before, *DRAW_DIMS, *after), values.reshape(shape))

    found = {name: labelled(own, ()) for name, own in draws.values.items()}
    found[COEFFICIENTS] = labelled(draws.coefficients, SERIES_DIMS, "coefficient")
    found[DISPERSION] = xr.Variable(SERIES_DIMS, np.broadcast_to(dispersion, layer.series))
    deaths = areas.pooled.deaths.reshape(len(grid.sexes), -1)
    typical = (deaths / deaths.sum(axis=1, keepdims=True) @ layer.design).astype(draws.coefficients.dtype)
    effect = (draws.coefficients @ typical[..., None])[..., 0]
    shares = np.sum(areas.pooled.weights * areas.pooled.deaths, axis=(2, 3))[..., None]
    effect = effect - np.log(np.sum(shares * np.exp(effect), axis=0) / shares.sum(axis=0))
    found["area_effect"] = labelled(effect, SERIES_DIMS)
    starts = np.cumsum([0, *(one.shape[1] for one in layer.loadings)])
    design = layer.design.reshape(grid.ages.size, grid.years.size, -1)
    for name, (values, unit) in areas.covariates.items():
        level = next(start for start, one in zip(starts, layer.loadings, strict=False) if one is values)
        # A mean's effect is constant in time, and a change's runs from minus to plus half of itself.
        by_age = design[:, -1] + (design[:, -1] - design[:, 0]) / 2
        found[name] = labelled(draws.levels[level] @ by_age.T / unit, ("sex",), "age")
    labels = {"population": grid.populations, "sex": grid.sexes, "age": grid.ages}
    return xr.Dataset(found, labels | dict(zip(DRAW_DIMS, map(np.arange, sizes), strict=True)))
