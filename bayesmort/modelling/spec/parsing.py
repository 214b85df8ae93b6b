"""From the tables of a model file to a `Spec`. A spec is data: nothing in it is evaluated."""

import json
from collections.abc import Mapping
from dataclasses import replace

from bayesmort._errors import BayesmortError, unknown, whole_number
from bayesmort._tables import YEARS, KeyCheck, TomlTable, checked, filled, read
from bayesmort.modelling.factors.age import read_age
from bayesmort.modelling.families.base import FAMILIES, Family
from bayesmort.modelling.families.links import Link
from bayesmort.modelling.families.poisson import Poisson
from bayesmort.modelling.parameters.priors import Prior, parse_prior
from bayesmort.modelling.spec.areas import read_areas
from bayesmort.modelling.spec.identification import identify
from bayesmort.modelling.spec.outlook import OUTLOOK_KEYS, catch_up_of
from bayesmort.modelling.spec.schema import BAYESIAN_METHODS, CLASSICAL_ESTIMATORS, Spec
from bayesmort.modelling.terms.base import TERMS, Term
from bayesmort.modelling.terms.index import processes_that


def top_keys() -> dict[str, KeyCheck]:
    """With what each takes. One that has the name of a field of `Spec` goes into that as it is read."""
    return {
        **dict.fromkeys(("name", "title", "formula", "source", "use"), str),
        **dict.fromkeys(("overdispersion", "sexes_together", "open_group", "wild_cells", "departures"), bool),
        **{key: [str] for key in ("aliases", "by_default")},
        **dict.fromkeys(("likelihood", "link", "terms"), object),
        "estimators": [CLASSICAL_ESTIMATORS],
        "method": BAYESIAN_METHODS,
        "min_series": range(1, 100_000),
        "priors": _priors,
        "exclude_years": [YEARS],
        "exclude_cells": [_cell],
        "trend_window": _trend_window,
        "common": ("pooled", "joint"),
        "areas": read_areas,
        **OUTLOOK_KEYS,
        **{key: check for kind in TERMS.values() for key, check in kind.model_keys.items()},
    }


def parse(document: TomlTable) -> Spec:
    """Check a model's tables and derive the constraints that identify it."""
    given = read(document, "the model", **top_keys())
    if not isinstance(tables := given.get("terms"), Mapping) or not tables:
        raise BayesmortError("A model needs at least one [terms.NAME] table.")
    kinds = {name: _kind(f"[terms.{name}]", table) for name, table in tables.items()}
    terms = [_term(kind, name, given) for name, kind in kinds.items()]
    terms += [term for kind in TERMS.values() for term in kind.implied(given, terms)]
    terms = [replace(term, age=replace(term.age, open_apart=given.get("open_group", False))) for term in terms]
    family = FAMILIES.find(given.get("likelihood", Poisson.name))
    _check_whole(terms, family)
    weightless = [year for year, weight in given.get("year_weights", {}).items() if not weight]
    given |= {
        "family": family,
        "link": _link(family, given.get("link")),
        "terms": identify(tuple(terms)),
        "exclude_years": tuple(sorted({*given.get("exclude_years", ()), *weightless})),
        "catch_up": catch_up_of(given),
        "document": json.dumps(document, ensure_ascii=False, default=float),
    }
    spec = filled(Spec, given)
    _check_common(spec)
    return spec


def _kind(where: str, table: TomlTable) -> type[Term]:
    level = TERMS.find("level")
    keys = [key for key, kind in TERMS.items() if kind.claims({key: True}) and kind is not level]
    for key, value in table.items() if isinstance(table, Mapping) else ():
        if key != "age" and isinstance(value, Mapping):
            TERMS.find(key, where)
    read(table, where, age=object, optional=bool, **dict.fromkeys(keys, object))
    claimed = [kind for kind in TERMS.values() if kind.claims(table)] or [level]
    # A kind may be a special case of another.
    first, *others = (kind for kind in claimed if not any(kind in other.__mro__[1:] for other in claimed))
    if others:
        raise BayesmortError(f"{where} has both {first.key} and {others[0].key}: a term has one time factor at most.")
    return first


def _term(kind: type[Term], name: str, document: TomlTable) -> Term:
    where, table = f"[terms.{name}]", document["terms"][name]
    age = read_age(table.get("age", {"shape": "constant"}), f"{where} age")
    term = replace(kind.read(name, age, table, document), optional=table.get("optional", False))
    if term.optional and not term.pools_series:
        raise BayesmortError(
            f"{where}: only a term with the process {processes_that(lambda p: p.pools_series)} can be optional."
        )
    if not term.is_index and not age.free:
        raise BayesmortError(f"{where} has nothing to estimate: give its age factor a name.")
    if (age.shape == "splines") != bool(term.process and term.process.over_splines):
        takers = processes_that(lambda process: process.over_splines)
        raise BayesmortError(f"{where}: the age shape 'splines' and the process {takers} go only together.")
    if len(groupings := sorted(term.groupings)) > 1:
        raise BayesmortError(f"{where} varies by both {' and '.join(groupings)}: a term takes one grouping.")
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


def _check_common(spec: Spec) -> None:
    if spec.common and spec.common_term is None:
        raise BayesmortError(
            f"common needs a model with one shared trend beside stationary terms, such as li_lee; {spec.name} has none."
        )
    if spec.common == "pooled" and (term := spec.common_term) and term.age.name in dict(spec.priors):
        raise BayesmortError(
            f"common='pooled' holds {term.age.name} at its fit to the pooled series, which would override its prior. "
            "Drop one of the two."
        )


def _link(family: Family, name: object) -> Link:
    for link in family.links:
        if name in (None, link.name):
            return link
    if any(name == link.name for other in FAMILIES.values() for link in other.links):
        taken = " or ".join(repr(link.name) for link in family.links)
        raise BayesmortError(f"The {family.name} likelihood takes only link={taken}.")
    raise unknown("link", name, [link.name for link in family.links])


def _priors(tables: object, where: str) -> tuple[tuple[str, Prior], ...]:
    return tuple((name, parse_prior(name, table)) for name, table in sorted(checked(tables, Mapping, where).items()))


def _cell(row: object, where: str) -> tuple[str, str, int, int]:
    if not isinstance(row, list) or list(map(type, row)) != [str, str, int, int]:
        raise BayesmortError(f"In the model, {where} must be [population, sex, age, year], not {row!r}.")
    return tuple(row)


def _trend_window(window: object, where: str) -> int | tuple[int, int]:
    if not isinstance(window, list):
        return whole_number("trend_window (a number of final years, or a first and a last year)", window, 3)
    if len(window) != 2:
        raise BayesmortError(f"trend_window must be a number of final years, or a first and a last year, not {window}.")
    first = whole_number("The first year of trend_window", window[0], 0)
    return first, whole_number("The last year of trend_window", window[1], first + 2)
