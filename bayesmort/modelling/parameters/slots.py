"""Places for priors, by name, and the user's replacements for their defaults.

A default for a time factor is stated as its effect on the predictor, and multiplied by the factor's `unit`: how far
the factor must move to move the predictor by about 1.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesmort._errors import BayesmortError, unknown
from bayesmort.modelling.parameters.notation import SMOOTH
from bayesmort.modelling.parameters.priors import Prior, parse_prior
from bayesmort.modelling.parameters.units import in_own_units

REAL, POSITIVE, SIGNED, FRACTION = (-math.inf, math.inf), (0.0, math.inf), (-1.0, 1.0), (0.0, 1.0)
# A process that takes no unit has these on the predictor's scale already.
_EFFECTS = ("_drift", "_mean", "_sigma")


@dataclass(frozen=True)
class Slot:
    """A place for a prior. With no `default`, the factor's own smooth Gaussian prior applies."""

    name: str
    default: Prior | None
    domain: tuple[float, float] = REAL
    # The one distribution that fits, where only one does.
    only: str = ""
    in_units: bool = False

    @property
    def stated(self) -> Prior:
        """The default as a user would write it."""
        return replace(self.default, on_predictor=self.in_units) if self.default else Prior(SMOOTH, ())


def slots_for(defaults: Mapping[str, object], prefix: str = "") -> list[Slot]:
    """From a component's `priors`, as users write them. A replacement must keep within its default's range."""
    parsed = {prefix + suffix: parse_prior(suffix, written) for suffix, written in defaults.items()}
    return [Slot(name, default, default.support) for name, default in parsed.items()]


class Priors:
    """The defaults of a spec, with the user's replacements checked against them."""

    def __init__(self, model: str, slots: Iterable[Slot], given: Iterable[tuple[str, Prior]]) -> None:
        self.slots = {slot.name: slot for slot in slots}
        self.given: dict[str, Prior] = {}
        for name, chosen in given:
            if name not in self.slots:
                raise unknown(f"prior of {model}:", name, self.slots)
            # A default typed back is that default, to its last digit.
            if str(chosen) != str(self.slots[name].stated):
                _check(self.slots[name], chosen)
                self.given[name] = chosen

    def get(self, name: str, unit: float = 1.0) -> Prior | None:
        """On the parameter's own scale; None for a factor's smooth Gaussian."""
        slot = self.slots[name]
        chosen = self.given.get(name, slot.stated)
        return None if chosen.dist == SMOOTH else in_own_units(name, chosen, unit if slot.in_units else 1.0)

    def describe(self, name: str) -> str:
        return str(self.given.get(name, self.slots[name].stated))

    def require(self, name: str, unit: float = 1.0) -> Prior:
        chosen = self.get(name, unit)
        assert chosen is not None
        return chosen

    def fixed(self, name: str) -> Prior | None:
        return self.given[name] if name in self.given and self.given[name].fixed else None


def _check(slot: Slot, given: Prior) -> None:
    if given.dist == SMOOTH:
        raise BayesmortError(f"{slot.name!r} does not vary over age. Give it a distribution, such as {slot.stated}.")
    if given.on_predictor:
        if not slot.in_units and not slot.name.endswith(_EFFECTS):
            raise BayesmortError(
                f"units='predictor' is for drifts, means and volatilities, and {slot.name!r} is none. Drop it."
            )
        in_own_units(slot.name, given, 1.0)
    if given.fixed:
        _check_fixed(slot, given)
    elif slot.only:
        if given.dist != slot.only:
            raise BayesmortError(f"The prior for {slot.name!r} must be {slot.only}, not {given.dist}.")
        if given.nested:
            raise BayesmortError(
                f"{slot.name!r} is constrained or smoothed, so its {slot.only} prior takes plain numbers. To pool it "
                "over series, use a model that shares it, such as cae."
            )
    elif given.dist in ("LKJ", "Dirichlet"):
        raise BayesmortError(f"The prior for {slot.name!r} must be a distribution of one number, not {given.dist}.")
    elif given.support[0] < slot.domain[0] or given.support[1] > slot.domain[1]:
        raise BayesmortError(
            f"{slot.name!r} lies between {slot.domain[0]:g} and {slot.domain[1]:g}, but its prior {given} reaches "
            "beyond that. Use one that does not, such as TruncatedNormal with `lower` and `upper`."
        )


def _check_fixed(slot: Slot, given: Prior) -> None:
    if slot.only == "Dirichlet":
        raise BayesmortError(f"Fix {slot.name!r} by series, with bm.model's option {slot.name}=, and not in priors=.")
    if slot.only == "LKJ" and np.ndim(given["value"]):
        raise BayesmortError(f"{slot.name!r} can be fixed only at one number, which then serves every pair.")
    lower, upper = SIGNED if slot.only == "LKJ" else slot.domain
    if not (lower < given.support[0] and given.support[1] < upper):
        raise BayesmortError(f"{slot.name!r} must be fixed strictly between {lower:g} and {upper:g}.")
