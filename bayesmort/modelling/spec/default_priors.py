"""Which priors a spec has: those that its terms and its family ask for."""

from bayesmort.modelling.parameters.priors import Prior, parse_prior
from bayesmort.modelling.parameters.slots import Priors, Slot, slots_for
from bayesmort.modelling.spec import areas
from bayesmort.modelling.spec.catalogue import shipped_priors
from bayesmort.modelling.spec.schema import Spec


def slots_of(spec: Spec) -> dict[str, Slot]:
    slots = [slot for term in spec.terms for slot in term.slots(spec.terms, bool(spec.trend_window))]
    slots += slots_for(spec.family.priors)
    return {slot.name: slot for slot in (*slots, *(areas.SLOTS if spec.areas else ()))}


def priors_of(spec: Spec) -> Priors:
    return Priors(spec.name, slots_of(spec).values(), spec.priors)


def own_priors(spec: Spec) -> dict[str, Prior]:
    """Those that the user chose: they are neither defaults nor part of a model of the catalogue."""
    shipped = {name: str(parse_prior(name, table)) for name, table in shipped_priors(spec.name).items()}
    return {name: chosen for name, chosen in priors_of(spec).given.items() if str(chosen) != shipped.get(name)}
