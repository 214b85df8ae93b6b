"""From a prior on a parameter's effect on the predictor to the prior on the parameter itself."""

import math
from dataclasses import replace
from typing import cast

from bayesmort._errors import BayesmortError
from bayesmort.modelling.parameters.priors import Parameter, Prior

# The parameters that are multiplied with the variable, and those that move with it.
_SCALES = ("mu", "sigma", "b", "lower", "upper", "value")
_OTHER_SCALES = {"Cauchy": ("alpha", "beta"), "HalfCauchy": ("beta",), "InverseGamma": ("beta",)}
_RATES = {"Exponential": "lam", "Gamma": "beta"}
_LOCATIONS = {
    **dict.fromkeys(("Normal", "StudentT", "Laplace"), ("mu",)),
    "Cauchy": ("alpha",),
    "Uniform": ("lower", "upper"),
    "TruncatedNormal": ("mu", "lower", "upper"),
}


def in_own_units(name: str, prior: Prior, unit: float) -> Prior:
    return replace(cast(Prior, _times(name, prior, unit)), on_predictor=False) if prior.on_predictor else prior


def _times(name: str, value: Parameter, factor: float) -> Parameter:
    if isinstance(value, tuple):
        return tuple(_times(name, item, factor) for item in value)
    if not isinstance(value, Prior):
        return value * factor
    if value.dist == "Beta":
        raise _no_such_prior(name, value)
    given = dict(value.parameters)
    if value.dist == "LogNormal":
        given["mu"] = _plus(name, given["mu"], math.log(factor))
    elif rate := _RATES.get(value.dist):
        given[rate] = _times(name, given[rate], 1 / factor)
    else:
        scales = _OTHER_SCALES.get(value.dist, _SCALES)
        given |= {key: _times(name, given[key], factor) for key in scales if key in given}
    return replace(value, parameters=tuple(given.items()))


def _plus(name: str, value: float | Prior, shift: float) -> float | Prior:
    if not isinstance(value, Prior):
        return value + shift
    if value.dist not in _LOCATIONS:
        raise _no_such_prior(name, value)
    moved = {key: _plus(name, value[key], shift) for key in _LOCATIONS[value.dist]}
    return replace(value, parameters=tuple((dict(value.parameters) | moved).items()))


def _no_such_prior(name: str, prior: Prior) -> BayesmortError:
    return BayesmortError(
        f"In the prior for {name!r}, {prior} would be no {prior.dist} after a change of units. Use another "
        "distribution there, or drop units='predictor' and state the prior on the parameter's own scale."
    )
