"""Estimate the areas' ratios from how each of the nation's cells shares out its deaths.

Given their total, the areas' deaths are multinomial, with shares that are free of the nation's rate. So the ratios and
the nation are independent in the posterior, and each is fitted by itself.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort._dimensions import DRAW_DIMS, SERIES_DIMS
from bayesmort.areas.terms import Areas
from bayesmort.inference.ratios.draws import Draws
from bayesmort.inference.ratios.posterior import Approximation, approximate
from bayesmort.inference.ratios.terms import Grouping, Layer, RatioTerm
from bayesmort.modelling.families.observed import CellLikelihood, Observed

COEFFICIENTS, LEVELS, DISPERSION = "area_coefficients", "area_levels", "area_dispersion"
_POINTS, _FEWEST_EFFECTIVE, _NO_DISPERSION = 30, 5, 1e8


def observed_shares(areas: Areas) -> Observed:
    """A cell in which the nation has no deaths says nothing of the shares."""
    observed = areas.grid.observed
    return replace(observed, exposure=observed.exposure * areas.pooled.rates)


def fitted_shares(areas: Areas, sizes: tuple[int, int], seed: int) -> tuple[xr.Dataset, list[str]]:
    """The draws, and any faults of their estimation."""
    layer, populations = areas.layer, len(areas.grid.populations)
    # Poisson deaths are multinomial once all that the areas have in common is left free.
    common = Grouping("common", np.ones((populations, 1)), by_sex=True)
    terms = [*layer.terms, *(RatioTerm(surface, lambda _: 1.0, common) for surface in layer.surfaces)]
    free = Layer(terms, layer.priors, layer.series, layer.ages, layer.years)
    found = approximate(free, CellLikelihood(observed_shares(areas)), np.zeros(areas.grid.mask.shape), seed, _POINTS)
    draws = found.draw(sizes[0] * sizes[1], seed)
    draws.coefficients[:] -= draws.levels[-1]
    saved = as_dataset(areas, replace(draws, levels=draws.levels[:-1]), _dispersion(found), sizes)
    return saved, list(_faults(found))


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


def _dispersion(found: Approximation) -> np.ndarray:
    """(population, sex): the negative binomial's that has the excess variance which the layer found."""
    usual = (np.sum(found.fisher**2, axis=(2, 3)) + 1) / (np.sum(found.fisher, axis=(2, 3)) + 1)
    return 1 / (found.noise**2 + (found.inflation - 1) / usual + 1 / _NO_DISPERSION)


def _faults(found: Approximation) -> Iterator[str]:
    if not found.settled:
        yield "The search for the areas' ratios did not settle. Look at data.suspects()."
    if found.effective_size < _FEWEST_EFFECTIVE:
        yield (
            f"The scales of the areas' terms have an effective sample size of {found.effective_size:.0f}, so the "
            "intervals are rough. Try another seed, or fewer groupings."
        )
