"""From the tables of a model file to a `Spec`. A spec is data: nothing in it is evaluated."""

import json
from collections.abc import Mapping
from dataclasses import replace

from bayesmort._errors import BayesmortError, unknown, whole_number
from bayesmort._tables import TomlTable, check_keys, choice, subset, typed
from bayesmort.modelling.factors.age import read_age
from bayesmort.modelling.families.base import FAMILIES, Family
from bayesmort.modelling.families.links import Link
from bayesmort.modelling.families.poisson import Poisson
from bayesmort.modelling.parameters.priors import parse_prior
from bayesmort.modelling.spec.areas import parse_areas
from bayesmort.modelling.spec.identification import identify
from bayesmort.modelling.spec.outlook import parse_catch_up
from bayesmort.modelling.spec.schema import BAYESIAN_METHODS, CLASSICAL_ESTIMATORS, Spec
from bayesmort.modelling.terms.base import TERMS, Term
from bayesmort.modelling.terms.index import processes_that
from bayesmort.modelling.terms.struck import named_years, weights_in

_TEXT_KEYS = ("name", "title", "formula", "source", "use")
_SWITCHES = ("overdispersion", "sexes_together", "open_group", "wild_cells", "departures")
_OTHER_KEYS = (
    *("likelihood", "link", "terms", "aliases", "estimators", "min_series", "priors", "by_default"),
    *("exclude_years", "exclude_cells", "trend_window", "catch_up", "frontier", "sex_gap", "stalls", "common"),
    *("method", "areas"),
)
_COMMON_FITS = ("pooled", "joint")


def top_keys() -> list[str]:
    return [*_TEXT_KEYS, *_SWITCHES, *_OTHER_KEYS, *(key for kind in TERMS.values() for key in kind.model_keys)]


def parse(document: TomlTable) -> Spec:
    """Check a model's tables and derive the constraints that identify it."""
    check_keys(document, "the model", top_keys())
    text = {key: typed(document, key, str, "the model", "") for key in _TEXT_KEYS}
    switches = {key: typed(document, key, bool, "the model", False) for key in _SWITCHES}
    by_default = tuple(map(str, typed(document, "by_default", list, "the model", [])))
    tables = document.get("terms")
    if not isinstance(tables, Mapping) or not tables:
        raise BayesmortError("A model needs at least one [terms.NAME] table.")
    kinds = {name: _kind(f"[terms.{name}]", table) for name, table in tables.items()}
    terms = [_term(kind, name, document) for name, kind in kinds.items()]
    terms += [term for kind in TERMS.values() for term in kind.implied(document, terms)]
    terms = [replace(term, age=replace(term.age, open_apart=switches["open_group"])) for term in terms]
    family = FAMILIES.find(document.get("likelihood", Poisson.name))
    _check_whole(terms, family)
    weightless = {year for year, weight in weights_in(document).items() if not weight}
    spec = Spec(
        **text,
        family=family,
        link=_link(family, document.get("link")),
        terms=identify(tuple(terms)),
        aliases=tuple(map(str, typed(document, "aliases", list, "the model", []))),
        estimators=subset(document, "estimators", CLASSICAL_ESTIMATORS, "the model"),
        min_series=whole_number("min_series", document.get("min_series", 1), 1),
        method=choice(document, "method", BAYESIAN_METHODS, Spec.method),
        areas=parse_areas(document),
        priors=tuple(
            (name, parse_prior(name, table))
            for name, table in sorted(typed(document, "priors", Mapping, "the model", {}).items())
        ),
        exclude_years=tuple(sorted(named_years(document)["exclude_years"] | weightless)),
        exclude_cells=_cells(document),
        open_group=switches["open_group"],
        departures=switches["departures"],
        by_default=by_default,
        catch_up=parse_catch_up(document),
        trend_window=_trend_window(document.get("trend_window")),
        start_age=whole_number("start_age", document["start_age"], 0) if "start_age" in document else None,
        document=json.dumps(document, ensure_ascii=False, default=float),
    )
    return replace(spec, common=_common(spec, document["common"])) if "common" in document else spec


def _kind(where: str, table: TomlTable) -> type[Term]:
    keys = [
        "age",
        "optional",
        *(key for key, kind in TERMS.items() if kind.claims({key: True}) and not kind.claims({})),
    ]
    for key, value in table.items() if isinstance(table, Mapping) else ():
        if key not in keys and isinstance(value, Mapping):
            TERMS.find(key, where)
    check_keys(table, where, keys)
    claimed = [kind for kind in TERMS.values() if kind.claims(table)]
    # A kind may be a special case of another.
    first, *others = (kind for kind in claimed if not any(kind in other.__mro__[1:] for other in claimed))
    if others:
        raise BayesmortError(f"{where} has both {first.key} and {others[0].key}: a term has one time factor at most.")
    return first


def _term(kind: type[Term], name: str, document: TomlTable) -> Term:
    where, table = f"[terms.{name}]", document["terms"][name]
    age = read_age(table.get("age", {"shape": "constant"}), f"{where} age")
    term = replace(kind.read(name, age, table, document), optional=typed(table, "optional", bool, where, False))
    if term.optional and not term.pools_series:
        raise BayesmortError(
            f"{where}: only a term with the process {processes_that(lambda p: p.pools_series)} can be optional."
        )
    if not term.is_index and not age.free:
        raise BayesmortError(f"{where} has nothing to estimate: give its age factor a name.")
    if (age.shape == "splines") != bool(term.process and term.process.over_splines):
        takers = processes_that(lambda process: process.over_splines)
        raise BayesmortError(f"{where}: the age shape 'splines' and the process {takers} go only together.")
    if len(term.groupings) > 1:
        raise BayesmortError(
            f"{where} varies by both {' and '.join(sorted(term.groupings))}: a term takes one grouping."
        )
    return term


def _check_whole(terms: list[Term], family: Family) -> None:
    names = [name for term in terms for name in (term.age.name, term.time.name) if name]
    names += [f"{term.name}_{suffix}" for term in terms for suffix in term.priors]
    for listed in (
        [*names, *family.priors, *{name for term in terms for name in term.groupings}],
        [term.name for term in terms],
    ):
        for name in listed:
            if listed.count(name) > 1:
                raise BayesmortError(f"The name {name!r} is used twice; every term and factor needs its own.")
    if all(term.optional for term in terms if term.is_period):
        raise BayesmortError("A model needs a term with a period factor, or it has nothing to forecast.")


def _common(spec: Spec, given: object) -> str:
    if not isinstance(given, str) or given not in _COMMON_FITS:
        raise unknown("value of common:", given, _COMMON_FITS)
    if (term := spec.common_term) is None:
        raise BayesmortError(
            f"common needs a model with one shared trend beside stationary terms, such as li_lee; {spec.name} has none."
        )
    if given == "pooled" and term.age.name in dict(spec.priors):
        raise BayesmortError(
            f"common='pooled' holds {term.age.name} at its fit to the pooled series, which would override its prior. "
            "Drop one of the two."
        )
    return given


def _link(family: Family, name: object) -> Link:
    for link in family.links:
        if name in (None, link.name):
            return link
    if any(name == link.name for other in FAMILIES.values() for link in other.links):
        taken = " or ".join(repr(link.name) for link in family.links)
        raise BayesmortError(f"The {family.name} likelihood takes only link={taken}.")
    raise unknown("link", name, [link.name for link in family.links])


def _cells(document: TomlTable) -> tuple[tuple[str, str, int, int], ...]:
    rows = typed(document, "exclude_cells", list, "the model", [])
    for row in rows:
        if not isinstance(row, list) or list(map(type, row)) != [str, str, int, int]:
            raise BayesmortError(f"Each of exclude_cells must be [population, sex, age, year], not {row!r}.")
    return tuple(map(tuple, rows))


def _trend_window(window: object) -> int | tuple[int, int] | None:
    if window is None:
        return None
    if not isinstance(window, list):
        return whole_number("trend_window (a number of final years, or a first and a last year)", window, 3)
    if len(window) != 2:
        raise BayesmortError(f"trend_window must be a number of final years, or a first and a last year, not {window}.")
    first = whole_number("The first year of trend_window", window[0], 0)
    return first, whole_number("The last year of trend_window", window[1], first + 2)
