"""ArviZ's groups about the prior. They are rebuilt from the spec and the data, so a loaded fit has them too."""

import warnings

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError, BayesmortWarning, warn
from bayesmort._forms import form_of
from bayesmort.api.arviz_groups import deaths_group
from bayesmort.backends.arrays import NUMPY
from bayesmort.forecast.estimate import Estimate
from bayesmort.forecast.record import labelled, unlabelled
from bayesmort.modelling.parameters import densities
from bayesmort.modelling.parameters.variables import Variable
from bayesmort.modelling.structure.future import stream
from bayesmort.modelling.structure.joint import Joint
from bayesmort.modelling.structure.prior_draws import draw_whole

PRIOR_DRAWS = 500
# A vague prior can give a rate that no count could be drawn for. This one already leaves nobody alive.
_HIGHEST_PRIOR_RATE = 100.0


def _joint(estimate: Estimate) -> Joint:
    # The fit gave them.
    with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
        return form_of(estimate.structure.spec).estimators.joint(estimate.structure)


def log_prior(estimate: Estimate) -> xr.Dataset:
    joint, sizes = _joint(estimate), estimate.sizes
    if added := estimate.record.edits_described().get("added in PyMC"):
        warn(f"log_prior leaves out what was added in PyMC ({added}). pm.stats.compute_log_prior has it.")
    values = unlabelled(joint.variables, estimate.posterior)
    # The noise of a process, such as the shocks common to all series, is neither reported nor named so.
    stated, found = [], {}
    for v in joint.sampled:
        if v.prior and not v.prior.nested and (v.reported or v.name.endswith("_raw")):
            stated.append(v)
            found[v.name] = densities.whole_log_density(v.prior, values[v.name], v.prior_arguments(values))
    ages, own_constraints = joint.derive_ages(NUMPY, values), form_of(joint.structure.spec).constraints()
    for effect in joint.effects:
        name = effect.term.age.name
        if effect.prior is None:
            continue
        # The constraints rest on a starting estimate, which another release of bayesmort may not find again.
        if not (name in own_constraints or np.allclose(ages[name], values[name], atol=1e-6)):
            warn(f"log_prior leaves out {name!r}, whose prior cannot be rebuilt here. Fit again to include it.")
            continue
        scores = effect.prior.scores(NUMPY, ages[f"{name}_anchored"])
        stated.append(Variable(name, (*effect.value.axes[:3], None)))
        found[name] = -0.5 * NUMPY.sum(scores**2, -1)
    return labelled(stated, found, *sizes)


def prior(estimate: Estimate, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    if "edits" in estimate.record.settings:
        raise BayesmortError(
            "A fit keeps none of its edits' code, so it cannot draw their prior. Use "
            "pm.sample_prior_predictive(model=model.build(data))."
        )
    joint, structure, rng = _joint(estimate), estimate.structure, stream(seed, "prior")
    values, grid = draw_whole(joint, PRIOR_DRAWS, rng), structure.grid
    deaths = np.empty((PRIOR_DRAWS, grid.mask.sum()))
    for draw in range(PRIOR_DRAWS):
        one = {v.name: np.broadcast_to(values[v.name], (PRIOR_DRAWS, *v.shape))[draw] for v in structure.factors}
        with np.errstate(over="ignore"):
            rates = np.minimum(structure.rates(structure.fitted_predictor(NUMPY, one)), _HIGHEST_PRIOR_RATE)
        rates = np.broadcast_to(rates, grid.mask.shape)
        deaths[draw] = structure.noise(one).draw(rng, grid.exposure, rates)[grid.mask]
    reported = [variable for variable in joint.variables if variable.reported]
    return labelled(reported, values, 1, PRIOR_DRAWS), deaths_group(deaths, (1, PRIOR_DRAWS), structure.data)
