"""The areas' part of the `pm.Model`."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.areas.shares import COEFFICIENTS, DISPERSION, LEVELS
from bayesmort.areas.terms import Areas
from bayesmort.backends.arrays import Array
from bayesmort.backends.pytensor_arrays import TENSORS
from bayesmort.inference.ratios.terms import Hyperparameters, Knots, Layer
from bayesmort.modelling.families.base import Family
from bayesmort.modelling.families.observed import CellLikelihood
from bayesmort.modelling.families.poisson import Poisson
from bayesmort.modelling.parameters.priors import Prior


def add_areas(model: pm.Model, areas: Areas, family: Family) -> None:
    """Beside the nation's deaths, the likelihood of how they are shared out."""
    layer, observed = areas.layer, areas.pooled.shares
    with model:
        model.add_coord("area", areas.grid.populations.tolist())
        model.add_coord("area_coefficient", np.arange(layer.edges[-1]))
        coefficients = _coefficients(layer, {name: _scale(name, prior) for name, prior in layer.priors.items()})
        logs = (coefficients @ layer.design.T).reshape(observed.deaths.shape)
        totals, seen = areas.pooled.deaths, observed.exposure > 0
        expected = pt.sum(observed.exposure * pt.exp(logs), axis=0) + (totals == 0)
        logs = (logs + pt.log(np.where(totals > 0, totals, 1) / expected))[np.nonzero(seen)]
        own = {name: _scale(DISPERSION, prior) for name, prior in family.default_priors.items()}
        cells = CellLikelihood(observed[seen], family if own else Poisson(), parameters=own)
        found: pt.TensorVariable = cells.family.log_density(
            TENSORS, cells.observed.deaths, cells.observed.exposure, logs, own
        )
        for places, part in cells.of_inexact(TENSORS, logs):
            found = found[places].set(part)
        pm.Potential("area_deaths", found.sum())


def _scale(name: str, prior: Prior) -> Array:
    if prior.fixed:
        return pm.Deterministic(name, pt.as_tensor(np.float64(prior["value"])))
    return getattr(pm, prior.dist)(name, **{key: value for key, value in prior.parameters if np.isfinite(value)})


def _coefficients(layer: Layer, values: Hyperparameters) -> Array:
    """(area, sex, coefficient), from a standard normal variable for each term."""
    populations, sexes = layer.series
    found = {id(one): pt.zeros((one.shape[1], sexes, layer.edges[-1])) for one in layer.loadings}
    found[id(None)] = pt.zeros((populations, sexes, layer.edges[-1]))
    for number, term in enumerate(layer.terms):
        at, loadings = layer.surfaces.index(term.surface), term.grouping.loadings
        leading = populations if loadings is None else loadings.shape[1], sexes if term.grouping.by_sex else 1
        white = pm.Normal(f"area_{term.surface.name}_{number}_raw", shape=(*leading, *layer.shapes[at]))
        if isinstance(path := term.surface.time, Knots):
            white = white @ pt.linalg.cholesky(path.covariance(path.years, values)).T
        place = found[id(loadings)][..., layer.edges[at] : layer.edges[at + 1]]
        found[id(loadings)] = place.inc(term.scale(values) * white.reshape((*leading, -1)))
    own = found.pop(id(None))
    if found:
        levels = pm.Deterministic(LEVELS, pt.concatenate(list(found.values())))
        own = own + pt.tensordot(np.hstack(layer.loadings), levels, 1)
    return pm.Deterministic(COEFFICIENTS, own, dims=("area", "sex", "area_coefficient"))
