"""Each rating factor's effect with the others held the same, from the draws of the groups' ratios."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import DRAW_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.data.population_groups import label_text
from bayesmort.demography.arguments import number_between, one_of
from bayesmort.forecast.blocks import interval_table
from bayesmort.forecast.book.estimate import BookEstimate


def multipliers(estimate: BookEstimate, age: float | None, reference: Mapping[str, object] | None) -> xr.Dataset:
    """The Dataset of `Book.factors`."""
    estimate = estimate.shareable
    factors = {one.name: one for one in estimate.match.factors}
    if not factors:
        raise BayesmortError(
            "This book has no rating factors. Name their columns, as in bm.read_records(lives, by=['postcode']), or "
            "label its populations with experience.with_groups(...)."
        )
    if not isinstance(reference := {} if reference is None else reference, Mapping):
        name, one = next(iter(factors.items()))
        raise BayesmortError(f"reference must be a dict such as {{{name!r}: {one.labels[0]!r}}}, not {reference!r}.")
    for name, label in reference.items():
        one_of(name, label_text(label), factors[one_of("rating factor", name, factors)].labels)

    # The main effects that lie nearest to the groups' log ratios. An interaction counts by its expected deaths.
    weights = estimate.expected.sum(axis=(1, 2, 3))
    weights = weights + 1e-3 * (weights.mean() or 1)
    design, root = np.hstack([one.indicators for one in factors.values()]), np.sqrt(weights)
    effects = (_log_ratios(estimate, age).T * root) @ np.linalg.pinv(root[:, None] * design, 1e-9).T
    edges, found = np.cumsum([len(one.labels) for one in factors.values()])[:-1], {}
    for (name, one), own in zip(factors.items(), np.split(effects, edges, axis=1), strict=True):
        base = weights @ one.indicators / weights.sum()
        if name in reference:
            base = np.array(one.labels) == label_text(reference[name])
        draws = np.exp(own - (own @ base)[:, None]).reshape(*estimate.sizes, -1)
        found[f"{name}_factor"] = xr.DataArray(draws, {**estimate.labels, name: one.labels}, (*DRAW_DIMS, name))
    return xr.Dataset(found)


def intervals(factors: xr.Dataset, level: float) -> dict[str, pd.DataFrame]:
    return {str(draws.dims[-1]): interval_table(draws, level) for draws in factors.values()}


def _log_ratios(estimate: BookEstimate, age: float | None) -> np.ndarray:
    """(population, draw), each over the whole book's mix of sexes, years and, unless one is given, ages."""
    layer, mix = estimate.approximation.layer, estimate.expected.sum(axis=0) + 1e-12
    match, ages = estimate.match, layer.ages
    if age is not None:
        first, last = match.grid.ages[0], np.ceil(max(match.typical_ages(match.grid)[-1], ages[-1]))
        ages, mix = np.array([number_between("age", age, first, last, "70")], float), mix.sum(axis=1, keepdims=True)
    design = np.hstack([np.kron(surface.shapes(ages), surface.time(layer.years)) for surface in layer.surfaces])
    return np.einsum("psdc,sc->pd", estimate.draws.coefficients, mix.reshape(len(mix), -1) @ design / mix.sum())
