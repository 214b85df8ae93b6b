"""The `pm.Model` that users get, scaled to where the posterior lies and to how wide it is."""

import warnings
from collections.abc import Callable

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

from bayesmort import _threads
from bayesmort._errors import BayesmortError, BayesmortWarning, warn
from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.posterior import Posterior
from bayesmort.inference.sampler.mode import find_mode
from bayesmort.inference.sampler.whitening import Whitening
from bayesmort.modelling.structure.edits import Edits
from bayesmort.modelling.structure.joint import Joint
from bayesmort.modelling.structure.neighbourhood import Neighbourhood
from bayesmort.modelling.structure.pymc_model import assemble

# In posterior standard deviations: short enough for every variable to be linear in it.
_STEP = 1e-4
# A model with more parameters than this is probed in so many random directions, and not along each.
_MOST_PROBES = 2500
_ROWS_AT_ONCE = 250


def for_sampling(joint: Joint, horizon: int, edits: Edits, rates: bool) -> pm.Model:
    if edits.horizon and horizon not in (0, edits.horizon):
        raise BayesmortError(
            f"The model's edits see {edits.horizon} future years, so it cannot be built with {horizon}. Leave the "
            "horizon out: a fit forecasts beyond them."
        )
    with threadpool_limits(1, "blas"):
        near, within = _neighbourhood(joint), pm.Model.get_context(error_if_none=False)
        return assemble(joint, edits.horizon or horizon, edits, rates=rates, near=near, within=within).model


def digest(joint: Callable[[], Joint], horizon: int, edits: Edits) -> str:
    """Of what the edits build. Warnings and errors are left for the fit to give."""
    try:
        with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
            return f"{edits.horizon} {assemble(joint(), edits.horizon or horizon, edits).digest}"
    except BayesmortError as error:
        return str(error)


def _neighbourhood(joint: Joint) -> Neighbourhood | None:
    """From the native engine's mode and whitening; None, with a warning, if there is no mode to be found."""
    posterior = Posterior(joint)
    try:
        with np.errstate(all="ignore"):
            mode = find_mode(posterior)
            whitening = Whitening(mode, posterior)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        warn(
            f"{joint.structure.spec.name}: the posterior's mode was not found ({error}), so the pm.Model is not scaled "
            "to it and pm.sample may not converge. Check any priors that you replaced."
        )
        return None
    size, rng = len(mode.point), np.random.default_rng(0)
    count = 1 + min(size, _MOST_PROBES)
    points = {variable.name: np.empty((count, *variable.shape)) for variable in joint.sampled}
    for rows in _threads.runs(count, _ROWS_AT_ONCE):
        numbers = np.arange(count)[rows, None]
        if size <= _MOST_PROBES:
            white = 1.0 * (numbers - 1 == np.arange(size))
        else:
            white = (numbers > 0) * rng.choice([-1.0, 1.0], (len(numbers), size)) / np.sqrt(_MOST_PROBES)
        values = posterior.values(NUMPY, whitening(NUMPY, _STEP * white)[0])[0]
        for name, kept in points.items():
            kept[rows] = values[name]
    return Neighbourhood(joint, points, _STEP)
