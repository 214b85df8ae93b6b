"""Which priors a spec has: its age factors', and those that each process and the family ask for."""

from collections.abc import Iterator

from bayesmort.modelling.parameters.priors import Prior, parse_prior, prior
from bayesmort.modelling.parameters.slots import Priors, Slot
from bayesmort.modelling.spec.catalogue import shipped_priors
from bayesmort.modelling.spec.schema import Spec, Term


def priors_of(spec: Spec) -> Priors:
    return Priors(spec.name, _slots(spec), spec.priors)


def slot_names(spec: Spec) -> set[str]:
    return {slot.name for slot in _slots(spec)}


def own_priors(spec: Spec) -> dict[str, Prior]:
    """Those that the user chose: they are neither defaults nor part of a model of the catalogue."""
    shipped = {name: str(parse_prior(name, table)) for name, table in shipped_priors(spec.name).items()}
    return {name: chosen for name, chosen in priors_of(spec).given.items() if str(chosen) != shipped.get(name)}


def partners(spec: Spec, term: Term) -> list[Term]:
    """The earlier period terms with whose innovations this one's are correlated."""

    def group(member: Term) -> object:
        time = member.time
        return time and "factors" in time.correlate and (time.by, time.share, time.integrated)

    earlier = spec.terms[: spec.terms.index(term)]
    return [other for other in earlier if group(term) and group(other) == group(term)]


def _slots(spec: Spec) -> Iterator[Slot]:
    for term in spec.terms:
        if term.age.free:
            unconstrained = term.age.scale == "none" and not term.age.smooth and term.kind != "shock"
            yield Slot(term.age.name, None, only="" if unconstrained else "Normal")
        if term.time and term.time.process:
            windowed = bool(spec.trend_window) and term.kind == "period"
            yield from term.time.process.slots(term.time, windowed, bool(partners(spec, term)))
    if spec.clusters and not spec.memberships:
        yield Slot("memberships", prior("Dirichlet", a=1), only="Dirichlet")
    yield from (Slot(name, default, default.support) for name, default in spec.family._default_priors.items())
