"""From a prior on a parameter's effect on the predictor to the prior on the parameter itself."""

import math
from dataclasses import replace
from typing import cast

from bayesmort._errors import BayesmortError
from bayesmort.modelling.parameters.priors import LOCATION_SCALE, POSITIVE_ONLY, Parameter, Prior


def in_own_units(name: str, prior: Prior, unit: float) -> Prior:
    return replace(cast(Prior, _mapped(name, prior, unit)), on_predictor=False) if prior.on_predictor else prior


def _mapped(name: str, value: Parameter, factor: float, shift: float | None = None) -> Parameter:
    """Of factor × x + shift, where x is these numbers or has this prior."""
    if isinstance(value, tuple):
        return tuple(_mapped(name, item, factor, shift) for item in value)
    if not isinstance(value, Prior):
        return value * factor + (shift or 0)
    if value.dist == "Beta" or (shift is not None and value.dist in POSITIVE_ONLY):
        raise BayesmortError(
            f"In the prior for {name!r}, {value} would be no {value.dist} after a change of units. Use another "
            "distribution there, or drop units='predictor' and state the prior on the parameter's own scale."
        )
    location, spread = LOCATION_SCALE.get(value.dist.removeprefix("Half"), ("", "beta"))
    maps = dict.fromkeys((location, "lower", "upper", "value"), (factor, shift)) | {spread: (factor, None)}
    if value.dist == "LogNormal":
        maps = {location: (1, math.log(factor))}
    elif value.dist in ("Exponential", "Gamma"):
        maps = dict.fromkeys(("lam", "beta"), (1 / factor, None))
    moved = ((key, _mapped(name, one, *maps[key]) if key in maps else one) for key, one in value.parameters)
    return replace(value, parameters=tuple(moved))
