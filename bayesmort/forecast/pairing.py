"""Pair the draws of populations that were fitted apart, so that their drifts err together, as their steps move.

Their posteriors are independent, so any pairing leaves each as it is. Decades ahead the drift is most of the fan.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort._dimensions import DRAW_DIMS
from bayesmort.backends.arrays import NUMPY, added
from bayesmort.forecast.estimate import Estimate
from bayesmort.modelling.structure.future import stream

_YEARS_AHEAD = 30
# Draws change places only within runs of so many, so that a chain that mixes slowly still shows it.
_RUN = 50


def with_paired_draws(estimate: Estimate) -> Estimate:
    structure, (chains, draws) = estimate.structure, estimate.sizes
    terms = [term.name for term in structure.spec.periods if term.name in structure.moving_together]
    if not (terms and estimate.is_bayesian and _fitted_apart(estimate)) or estimate.record.is_extended:
        return estimate
    falls, correlation = _expected_changes(estimate, terms).reshape(chains, draws, -1), structure.population_correlation
    rng, runs = stream(estimate.record.seed, "pairing"), np.indices(falls.shape)[1] // _RUN
    wanted = rng.normal(
        np.sqrt(correlation) * rng.normal(size=(chains, draws, 1)), np.sqrt(1 - correlation), falls.shape
    )
    order = np.empty(falls.shape, int)
    np.put_along_axis(order, np.lexsort((wanted, runs), axis=1), np.lexsort((falls, runs), axis=1), axis=1)
    taken = xr.Variable((*DRAW_DIMS, "population"), order)
    places = {dim: xr.Variable(dim, range(size)) for dim, size in taken.sizes.items()} | {"draw": taken}
    paired = {
        name: one.variable.isel(places).transpose(*one.dims)
        for name, one in estimate.posterior.items()
        if places.keys() <= set(one.dims)
    }
    return replace(estimate, posterior=estimate.posterior.assign(paired))


def _fitted_apart(estimate: Estimate) -> bool:
    """A factor or a nested prior that they share ties their draws. A pandemic's scales hardly touch their trends."""
    paths = [path for name, path in estimate.structure.paths.items() if estimate.structure.spec.term(name).passes]
    passing = {variable.name for path in paths for variable in path.variables}
    return all("population" in draws.dims for name, draws in estimate.posterior.items() if name not in passing)


def _expected_changes(estimate: Estimate, terms: list[str]) -> np.ndarray:
    """(draw, population): how far these terms move the predictor in a future with no innovations."""
    structure, values, draws = estimate.structure, estimate.values, np.prod(estimate.sizes)
    none = {key: np.zeros((draws, *one.shape)) for key, one in structure.future_noise(_YEARS_AHEAD).items()}
    times = {
        term: path.extend(NUMPY, values, none, _YEARS_AHEAD)[..., -1:] - values[path.name][..., -1:]
        for term, path in structure.paths.items()
        if term in terms
    }
    return added(np.sum(age * time, axis=(-3, -2, -1)) for age, time in structure.all_sides(values, times).values())
