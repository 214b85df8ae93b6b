"""Priors as data: a distribution's PyMC name and its parameters, each a number or another prior."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from bayesmort._errors import BayesmortError, unknown
from bayesmort._tables import Document, KeyCheck, read
from bayesmort.modelling.parameters.notation import SMOOTH, as_table, number_text

# Each distribution's parameters, with their defaults (None where one must be given).
DISTRIBUTIONS: dict[str, dict[str, float | None]] = {
    "Normal": {"mu": 0.0, "sigma": 1.0},
    "StudentT": {"nu": None, "mu": 0.0, "sigma": 1.0},
    "Cauchy": {"alpha": None, "beta": None},
    "Laplace": {"mu": None, "b": None},
    "TruncatedNormal": {"mu": 0.0, "sigma": 1.0, "lower": -math.inf, "upper": math.inf},
    "Uniform": {"lower": 0.0, "upper": 1.0},
    "HalfNormal": {"sigma": 1.0},
    "HalfStudentT": {"nu": None, "sigma": 1.0},
    "HalfCauchy": {"beta": None},
    "Exponential": {"lam": None},
    "LogNormal": {"mu": 0.0, "sigma": 1.0},
    "Gamma": {"alpha": None, "beta": None},
    "InverseGamma": {"alpha": None, "beta": None},
    "Beta": {"alpha": None, "beta": None},
    "LKJ": {"eta": None},
    "Dirichlet": {"a": None},
    "Fixed": {"value": None},
}
POSITIVE_ONLY = ("HalfNormal", "HalfStudentT", "HalfCauchy", "Exponential", "LogNormal", "Gamma", "InverseGamma")
# The location and the spread of each distribution that has both; LogNormal's are those of the logarithm.
LOCATION_SCALE = {
    **dict.fromkeys(("Normal", "StudentT", "LogNormal", "TruncatedNormal"), ("mu", "sigma")),
    "Cauchy": ("alpha", "beta"),
    "Laplace": ("mu", "b"),
}
# Their normalising constants, or the sampler, need plain numbers.
_NEVER_NESTED = ("TruncatedNormal", "Uniform", "LKJ", "Dirichlet", "Fixed")
_SETTINGS: dict[str, KeyCheck] = {"dist": str, "dims": [str], "centered": bool, "units": ("parameter", "predictor")}


def _beta_from_moments(mu: float, sigma: float) -> dict[str, float]:
    size = mu * (1 - mu) / sigma**2 - 1
    return {"alpha": mu * size, "beta": (1 - mu) * size}


# PyMC's other ways to state a distribution, by the keys that they take.
_ALTERNATIVES: dict[str, dict[tuple[str, ...], Callable[..., dict[str, float]]]] = {
    **{dist: {("tau",): lambda tau: {"sigma": tau**-0.5}} for dist in ("Normal", "HalfNormal", "LogNormal")},
    **{dist: {("lam",): lambda lam: {"sigma": lam**-0.5}} for dist in ("StudentT", "HalfStudentT")},
    "Exponential": {("scale",): lambda scale: {"lam": 1 / scale}},
    "Gamma": {("mu", "sigma"): lambda mu, sigma: {"alpha": (mu / sigma) ** 2, "beta": mu / sigma**2}},
    "InverseGamma": {
        ("mu", "sigma"): lambda mu, sigma: {"alpha": (mu / sigma) ** 2 + 2, "beta": mu * ((mu / sigma) ** 2 + 1)}
    },
    "Beta": {
        ("mu", "sigma"): _beta_from_moments,
        ("mu", "nu"): lambda mu, nu: {"alpha": mu * nu, "beta": (1 - mu) * nu},
    },
}


# The tuples are the values of a fixed one.
type Parameter = float | Prior | tuple[Parameter, ...]


@dataclass(frozen=True)
class Prior:
    dist: str
    parameters: tuple[tuple[str, Any], ...]
    # Those along which a nested prior's variable varies.
    dims: tuple[str, ...] = ()
    centered: bool = True
    # Whether it is of the parameter's effect on the predictor, and so has yet to be multiplied by a unit.
    on_predictor: bool = False

    def __getitem__(self, name: str) -> Any:
        return dict(self.parameters)[name]

    @property
    def fixed(self) -> bool:
        return self.dist == "Fixed"

    @property
    def nested(self) -> dict[str, "Prior"]:
        return {key: value for key, value in self.parameters if isinstance(value, Prior)}

    @property
    def support(self) -> tuple[float, float]:
        if self.dist in ("Uniform", "TruncatedNormal"):
            return self["lower"], self["upper"]
        if self.fixed:
            return float(np.min(self["value"])), float(np.max(self["value"]))
        if self.dist == "Beta":
            return 0.0, 1.0
        return (0.0 if self.dist in POSITIVE_ONLY else -math.inf), math.inf

    def __str__(self) -> str:
        """Text that `parse_prior` reads back."""
        if self.dist == SMOOTH:
            return SMOOTH
        parts = [f"{name}={_text(value)}" for name, value in self.parameters]
        parts += [f"dims={list(self.dims)}"] * bool(self.dims) + ["centered=False"] * (not self.centered)
        return f"{self.dist}({', '.join(parts + ["units='predictor'"] * self.on_predictor)})"


@lru_cache(maxsize=256)
def prior(dist: str, **parameters: float) -> Prior:
    """Cached, because a fit asks for each of its defaults many times."""
    return parse_prior(dist, {"dist": dist, **parameters})


def parse_prior(name: str, written: object) -> Prior:
    """Check a prior such as ``{"dist": "Normal", "mu": 0, "sigma": 1}``, given for the parameter `name`."""
    table = as_table(name, written)
    dist = table["dist"]
    if table == {"dist": SMOOTH}:
        return Prior(SMOOTH, ())
    if dist not in DISTRIBUTIONS:
        raise unknown(f"distribution, in the prior for {name!r}:", dist, DISTRIBUTIONS)
    if "transform" in table:
        raise BayesmortError(
            f"The prior for {name!r} cannot take a transform. Name the transformed distribution, such as LogNormal."
        )
    defaults, table = DISTRIBUTIONS[dist], _in_usual_terms(name, table)
    dims = table.get("dims") or []
    table |= {"dims": dims if isinstance(dims, list) else [dims]}
    table = read(table, f"the {dist} prior for {name!r}", **dict.fromkeys(defaults, object), **_SETTINGS)
    values = {key: _parameter(name, dist, key, table.get(key, default)) for key, default in defaults.items()}
    on_predictor = table.get("units") == "predictor"
    found = Prior(dist, tuple(values.items()), table["dims"], table.get("centered", True), on_predictor)
    if "lower" in values and found["lower"] >= found["upper"]:
        raise BayesmortError(f"The prior for {name!r} needs lower < upper.")
    return found


def _text(value: Parameter) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_text, value))}]"
    return str(value) if isinstance(value, Prior) else number_text(value)


def _in_usual_terms(name: str, table: Document) -> Document:
    dist = table["dist"]
    for keys, convert in _ALTERNATIVES.get(dist, {}).items():
        if not all(key in table for key in keys):
            continue
        if not all(isinstance(table[key], Real) and 0 < table[key] < math.inf for key in keys):
            raise BayesmortError(
                f"The {dist} prior for {name!r} needs plain, positive numbers for {' and '.join(keys)}. To nest a "
                f"prior in it, state it by {' and '.join(DISTRIBUTIONS[dist])}."
            )
        usual = convert(*(table[key] for key in keys))
        if twice := [key for key in usual if key in table]:
            raise BayesmortError(f"The {dist} prior for {name!r} has both {keys[0]!r} and {twice[0]!r}. Drop one.")
        return {key: value for key, value in table.items() if key not in keys} | usual
    return table


def _parameter(name: str, dist: str, key: str, value: object) -> Parameter:
    is_location = key in ("lower", "upper", "value") or key == LOCATION_SCALE.get(dist, ("",))[0]
    if isinstance(value, dict):
        inner = _nested(name, dist, key, value, is_location)
        return _parameter(name, dist, key, inner["value"]) if inner.fixed else inner
    if isinstance(value, list) and dist == "Fixed" and value:
        items = tuple(_parameter(name, dist, key, item) for item in value)
        if len({np.shape(np.array(item)) for item in items}) > 1:
            raise BayesmortError(f"The rows of the fixed value of {name!r} must be of one length.")
        return items
    if isinstance(value, bool) or not isinstance(value, Real):
        raise BayesmortError(f"The {dist} prior for {name!r} needs a number for {key!r}, not {value!r}.")
    number = float(value)
    if math.isnan(number) or (math.isinf(number) and not (key in ("lower", "upper") and dist == "TruncatedNormal")):
        raise BayesmortError(f"The {dist} prior for {name!r} needs a finite {key!r}, not {value!r}.")
    if not is_location and number <= 0:
        raise BayesmortError(f"The {dist} prior for {name!r} needs a positive {key!r}, not {value!r}.")
    return number


def _nested(name: str, dist: str, key: str, table: Document, is_location: bool) -> Prior:
    if dist in _NEVER_NESTED:
        raise BayesmortError(
            f"The {dist} prior for {name!r} needs a number for {key!r}. Priors can be nested in any distribution but "
            f"{', '.join(_NEVER_NESTED)}."
        )
    inner = parse_prior(f"{name}_{key}", table)
    if inner.dist in ("LKJ", "Dirichlet", SMOOTH):
        raise BayesmortError(f"The prior for '{name}_{key}' must be a distribution of one number, not {inner.dist}.")
    if inner.on_predictor:
        raise BayesmortError(f"Give units='predictor' in the outermost prior for {name!r}: it serves those inside.")
    if not is_location and inner.support[0] < 0:
        raise BayesmortError(
            f"The {key!r} of the {dist} prior for {name!r} is positive, but its own prior {inner} reaches below "
            "zero. Use one that does not, such as HalfNormal."
        )
    return inner
