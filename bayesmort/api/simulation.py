"""Data from a model's prior."""

import numpy as np
import pymc as pm
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.backends.pytensor_arrays import interpreted
from bayesmort.data.panel import MortalityData, require_exposure
from bayesmort.forecast.record import labelled
from bayesmort.modelling.structure.edits import Edits
from bayesmort.modelling.structure.future import stream
from bayesmort.modelling.structure.joint import Joint
from bayesmort.modelling.structure.pymc_edits import plain
from bayesmort.modelling.structure.pymc_model import assemble


def simulate_prior(joint: Joint, edits: Edits, seed: int) -> tuple[MortalityData, xr.Dataset]:
    """The data, and the parameters and rates behind them."""
    structure, built = joint.structure, assemble(joint, edits.horizon, edits)
    model = built.model
    for name in built.editor.names:
        if model[name] in (*model.potentials, *model.observed_RVs):
            raise BayesmortError(
                f"The edits add {name!r}, a potential or an observation, which a draw from the prior would ignore. "
                "Simulate from the model without that edit, or from a fit, with fit.simulate()."
            )
    variables = [*(variable for variable in joint.variables if variable.reported), *built.added]
    with interpreted():
        drawn = pm.draw([plain(model[v.name]) for v in variables], random_seed=stream(seed, "prior"))
    values = {variable.name: variable.internal(value) for variable, value in zip(variables, drawn, strict=True)}
    require_exposure(structure.data, "simulate")
    exposure = structure.data.exposure
    rates = np.broadcast_to(structure.rates(built.predictor(values)), exposure.shape)
    deaths = structure.noise(values).draw(stream(seed, "deaths"), exposure.values, rates)
    truth = (
        labelled(variables, values, 1, 1).squeeze(("chain", "draw"), drop=True).assign(rates=exposure.copy(data=rates))
    )
    return structure.data.with_counts(exposure.copy(data=deaths), exposure), truth
