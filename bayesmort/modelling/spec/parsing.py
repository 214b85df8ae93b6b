"""From the tables of a model file to a `Spec`. A spec is data: nothing in it is evaluated."""

import json
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from bayesmort._errors import BayesmortError, unknown, whole_number
from bayesmort._tables import check_keys, choice, number, numbers, subset, typed
from bayesmort.modelling.families.base import FAMILIES, Family
from bayesmort.modelling.families.links import Link
from bayesmort.modelling.families.poisson import Poisson
from bayesmort.modelling.parameters.priors import parse_prior
from bayesmort.modelling.parameters.series import SERIES_DIMS, By
from bayesmort.modelling.processes.base import PROCESSES, Process, TimeFactor
from bayesmort.modelling.processes.cohort import Cohort
from bayesmort.modelling.processes.pandemic import Pandemic
from bayesmort.modelling.processes.random_walk import RandomWalk
from bayesmort.modelling.spec.identification import identify
from bayesmort.modelling.spec.outlook import parse_catch_up, parse_jumps
from bayesmort.modelling.spec.schema import CLASSICAL_ESTIMATORS, SHAPE_DEGREES, AgeFactor, Spec, Term

_TEXT_KEYS = ("name", "title", "formula", "source", "use")
_TOP_KEYS = (
    *_TEXT_KEYS,
    *("likelihood", "link", "terms", "aliases", "estimators", "min_series", "priors"),
    *("clusters", "memberships", "shocks", "exclude_years", "trend_window", "start_age"),
    *("year_weights", "pandemic", "jumps", "catch_up", "frontier", "common"),
    *("overdispersion", "sexes_together", "pandemic_sizes", "open_group", "by_default"),
    *("wild_cells", "exclude_cells"),
)
_TIME_KEYS = {
    "period": ("name", "by", "process", "mixed"),
    "cohort": ("name", "by", "process", "remove", "bayesian_remove"),
    "covariate": ("name", "log"),
}
_DEFAULT_PROCESSES = {"period": RandomWalk.name, "cohort": Cohort.name}
_USUAL_FREEDOM = 5
_COMMON_FITS = ("pooled", "joint")
_POLYNOMIALS = {"nothing": -1, "mean": 0, "linear": 1, "quadratic": 2}
_RESERVED = (
    *SERIES_DIMS,
    *("age", "year", "cohort", "cluster", "chain", "draw", "cell", "series", "basis", "spline"),
    *("deaths", "exposure", "rates", "dispersion", "memberships", "shock"),
)
_SUFFIXES = re.compile(
    r"_(raw|drift|sigma|rho|theta|mean|corr|common|future|noise|pin|lag|basis|partner|pair|tilt|state)$"
)


def parse(document: Mapping[str, Any]) -> Spec:
    """Check a model's tables and derive the constraints that identify it."""
    check_keys(document, "the model", _TOP_KEYS)
    text = {key: typed(document, key, str, "the model", "") for key in _TEXT_KEYS}
    tables = document.get("terms")
    if not isinstance(tables, Mapping) or not tables:
        raise BayesmortError("A model needs at least one [terms.NAME] table.")
    terms = [_term(name, table) for name, table in tables.items()]
    if typed(document, "sexes_together", bool, "the model", False) and not any(term.linked for term in terms):
        terms = [_with_sexes_together(term) for term in terms]
    typed(document, "overdispersion", bool, "the model", False)
    shocks, weights = _years(document, "shocks"), _year_weights(document)
    partial = tuple((year, weight) for year, weight in weights.items() if 0 < weight < 1)
    first_year = document.get("pandemic", False)
    pandemic = None if first_year is False else whole_number("pandemic (its first year)", first_year, 0, 9999)
    # Linear-Link is given each year's life expectancy, excess and all; the model of its targets takes the term.
    if pandemic is not None and not any(term.linked for term in terms):
        excess = TimeFactor("excess", "pandemic", SERIES_DIMS, Pandemic(pandemic, _pandemic_sizes(document)))
        terms.append(Term("pandemic", AgeFactor(shape="splines"), excess))
    if shocks or partial:
        terms.append(Term("shock", AgeFactor(name="shock", by=SERIES_DIMS), TimeFactor("shock")))
    if open_group := typed(document, "open_group", bool, "the model", False):
        terms = [replace(term, age=replace(term.age, open_apart=True)) for term in terms]
    family = FAMILIES.find(document.get("likelihood", Poisson.name))
    spec = Spec(
        **text,
        family=family,
        link=_link(family, document.get("link")),
        terms=tuple(terms),
        aliases=tuple(map(str, typed(document, "aliases", list, "the model", []))),
        estimators=subset(document, "estimators", CLASSICAL_ESTIMATORS, "the model"),
        min_series=whole_number("min_series", document.get("min_series", 1), 1),
        priors=tuple(
            (name, parse_prior(name, table))
            for name, table in sorted(typed(document, "priors", Mapping, "the model", {}).items())
        ),
        clusters=whole_number("clusters", document["clusters"], 1, 50) if "clusters" in document else None,
        memberships=_memberships(document),
        shocks=shocks,
        exclude_years=tuple(sorted({*_years(document, "exclude_years"), *(y for y in weights if not weights[y])})),
        exclude_cells=_cells(document),
        year_weights=partial,
        pandemic=pandemic,
        open_group=open_group,
        by_default=tuple(map(str, typed(document, "by_default", list, "the model", []))),
        jumps=parse_jumps(document),
        catch_up=parse_catch_up(document),
        trend_window=_trend_window(document.get("trend_window")),
        start_age=whole_number("start_age", document["start_age"], 0) if "start_age" in document else None,
    )
    _check_whole(spec)
    spec = replace(spec, terms=identify(spec.terms), document=json.dumps(document, ensure_ascii=False, default=float))
    return replace(spec, common=_common(spec, document["common"])) if "common" in document else spec


def _with_sexes_together(term: Term) -> Term:
    """Stationary terms are left alone: they are departures from a trend that the sexes share."""
    time = term.time
    keys = time.process.keys if time and time.process else ()
    if time is None or time.kind != "period" or "correlate" not in keys:
        return term
    if "sex" not in time.by or time.share or not time.integrated or {"series", "sexes"} & set(time.correlate):
        return term
    return replace(term, time=replace(time, correlate=(*time.correlate, "sexes")))


def _pandemic_sizes(document: Mapping[str, Any]) -> tuple[tuple[str, float], ...]:
    given = typed(document, "pandemic_sizes", Mapping, "the model", {})
    return tuple((population, number(given, population, "pandemic_sizes", 1, 0.01, 10)) for population in given)


def _common(spec: Spec, given: Any) -> str:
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


def without_terms(spec: Spec, dropped: Collection[Term]) -> Spec:
    """The spec less some optional terms and their priors."""
    if not dropped:
        return spec
    document = json.loads(spec.document)
    for term in dropped:
        del document["terms"][term.name]
    factors = tuple(f"{term.time.name}_" for term in dropped if term.time)
    priors = {name: table for name, table in document.get("priors", {}).items() if not name.startswith(factors)}
    formula = f"{spec.formula}, without {' and '.join(factor[:-1] for factor in factors)}" if spec.formula else ""
    return parse(document | {"priors": priors, "formula": formula})


def _link(family: Family, name: Any) -> Link:
    for link in family._links:
        if name in (None, link.name):
            return link
    if any(name == link.name for other in FAMILIES.values() for link in other._links):
        taken = " or ".join(repr(link.name) for link in family._links)
        raise BayesmortError(f"The {family.name} likelihood takes only link={taken}.")
    raise unknown("link", name, [link.name for link in family._links])


def _term(name: str, table: Any) -> Term:
    where = f"[terms.{name}]"
    check_keys(table, where, ("age", "log_life_expectancy", "linear_in_time", "optional", *_TIME_KEYS))
    kinds = [kind for kind in _TIME_KEYS if kind in table]
    line = ["linear_in_time"] * typed(table, "linear_in_time", bool, where, False)
    if len(kinds + line) > 1:
        raise BayesmortError(
            f"{where} has both {' and '.join((kinds + line)[:2])}: a term has one time factor at most."
        )
    time = _time(kinds[0], table[kinds[0]], f"{where} {kinds[0]}") if kinds else TimeFactor("line") if line else None
    age = _age(table.get("age", {"shape": "constant"}), f"{where} age")
    term = Term(
        name, age, time, *(typed(table, key, bool, where, False) for key in ("log_life_expectancy", "optional"))
    )
    if term.optional and not term.pools_series:
        raise BayesmortError(
            f"{where}: only a term with the process {_those(lambda p: p.pools_series)} can be optional."
        )
    if term.kind in ("level", "line", "covariate") and not age.free:
        raise BayesmortError(f"{where} has nothing to estimate: give its age factor a name.")
    if (age.shape == "splines") != bool(term.process and term.process.over_splines):
        raise BayesmortError(
            f"{where}: the age shape 'splines' and the process {_those(lambda p: p.over_splines)} go only together."
        )
    if term.mixed and (time is None or term.kind != "period" or not age.free or (age.mixed and time.mixed)):
        raise BayesmortError(f"{where}: only one factor of a term with a named age factor and a period can be mixed.")
    if (age.mixed and age.by) or (time is not None and time.mixed and time.by):
        raise BayesmortError(f"{where}: a mixed factor varies by cluster, so it takes no `by`.")
    return term


def _age(table: Any, where: str) -> AgeFactor:
    check_keys(table, where, ("name", "by", "scale", "smooth", "mixed", "shape", "pivot", "splines", "ages"))
    if ("name" in table) == ("shape" in table):
        raise BayesmortError(f"{where} needs either a name (to estimate it) or a shape (to fix it).")
    splines = whole_number(f"{where} splines", table["splines"], 4, 60) if "splines" in table else None
    if "name" in table:
        check_keys(table, f"{where}, which has a name", ("name", "by", "scale", "smooth", "mixed", "splines"))
        return AgeFactor(
            name=_name(table, where),
            by=_by(table, where),
            mixed=typed(table, "mixed", bool, where, False),
            smooth=typed(table, "smooth", bool, where, False) or splines is not None,
            splines=splines,
            scale=choice(table, "scale", ("sum", "sum_each", "unit"), ""),
        )
    shape = choice(table, "shape", SHAPE_DEGREES, "")
    extra = {"to_pivot": ("pivot",), "splines": ("splines",), "fading": ("ages",)}.get(shape, ())
    check_keys(table, f"{where}, which has the shape {shape!r}", ("shape", *extra))
    pivot = typed(table, "pivot", int | float, where, None)
    if pivot is not None and not math.isfinite(pivot):
        raise BayesmortError(f"{where}: pivot must be a finite age, not {pivot!r}.")
    fading = numbers(table, "ages", where, 0, 150) or AgeFactor.fading
    if len(fading) != 2 or fading[0] >= fading[1]:
        raise BayesmortError(f"{where}: ages must be the one at which it begins to fade, and the one by which it has.")
    return AgeFactor(shape=shape, pivot=pivot, splines=splines, fading=fading)


def _time(kind: str, table: Any, where: str) -> TimeFactor:
    of_processes = {key for process in PROCESSES.values() if kind == "period" for key in process.keys}
    check_keys(table, where, [*_TIME_KEYS[kind], *sorted(of_processes)])
    name = _name(table, where)
    if kind == "covariate":
        log = typed(table, "log", bool, where, False)
        return TimeFactor(kind, name, ("population",), RandomWalk(), correlate=("series",), log=log)
    process = _process(typed(table, "process", str, where, _DEFAULT_PROCESSES[kind]), kind, table, where)
    removed = {
        key: _POLYNOMIALS[choice(table, key, _POLYNOMIALS, "")] if key in table else None
        for key in ("remove", "bayesian_remove")
    }
    time = TimeFactor(
        kind,
        name,
        _by(table, where),
        process,
        correlate=subset(table, "correlate", ("factors", "series", "sexes"), where),
        share=subset(table, "share", _by(table, where), where),
        mixed=typed(table, "mixed", bool, where, False),
        freedom=_freedom(typed(table, "innovations", str, where, "normal"), where),
        remove=removed["remove"],
        bayesian_remove=removed["bayesian_remove"],
    )
    for key in sorted(of_processes - set(process.keys)):
        if table.get(key):
            takers = _those(lambda other, key=key: key in other.keys and kind in other.kinds)
            raise BayesmortError(f"{where}: this process takes no `{key}`; only {takers} does. Drop one of the two.")
    if time.share and {"series", "sexes"} & set(time.correlate):
        raise BayesmortError(
            f"{where}: series that `share` their scales cannot also be correlated. Drop one of the two."
        )
    if time.correlate and time.mixed:
        raise BayesmortError(f"{where}: a mixed factor takes no `correlate`.")
    return time


def _process(text: str, kind: str, table: Mapping[str, Any], where: str) -> Process:
    """Such as "ar1" or "arima(1,1,0)"."""
    call = re.fullmatch(r"(\w+)\((.*)\)", text.replace(" ", "").lower())
    process = PROCESSES.find(call[1] if call else text, where).configured(call[2] if call else None, table, where)
    if process is None or kind not in process.kinds:
        raise unknown(f"process in {where}:", text, [name for name, one in PROCESSES.items() if kind in one.kinds])
    return process


def _freedom(innovations: str, where: str) -> float | None:
    found = re.fullmatch(r"student_t(?:\((\d+\.?\d*)\))?", innovations.replace(" ", ""))
    if not found and innovations != "normal":
        raise unknown(f"innovations in {where}:", innovations, ("normal", "student_t", "student_t(5)"))
    freedom = float(found[1] or _USUAL_FREEDOM) if found else None
    if freedom is not None and not 3 <= freedom <= 100:
        raise BayesmortError(f"{where}: Student-t innovations take from 3 to 100 degrees of freedom, not {freedom:g}.")
    return freedom


def _those(chosen: Callable[..., bool]) -> str:
    return " or ".join(repr(name) for name, process in PROCESSES.items() if chosen(process))


def _check_whole(spec: Spec) -> None:
    names = [name for term in spec.terms for name in (term.age.name, term.time.name if term.time else "") if name]
    for listed in ([*names, *spec.family.priors], [term.name for term in spec.terms]):
        for name in listed:
            if listed.count(name) > 1:
                raise BayesmortError(f"The name {name!r} is used twice; every term and factor needs its own.")
    if all(term.optional for term in spec.terms_of("period")):
        raise BayesmortError("A model needs a term with a period factor, or it has nothing to forecast.")
    if spec.linear_link:
        shapes = sorted((term.kind, term.linked, term.age.free) for term in spec.terms if term.kind != "shock")
        if spec.joint or shapes != [("level", True, True), ("period", False, True)]:
            raise BayesmortError(
                "A model with log_life_expectancy has two terms, as linear_link has: a named age factor times that, "
                "and another times a period factor. Each series has its own, with no correlation between them."
            )
    elif spec.start_age is not None:
        raise BayesmortError(f"start_age is for linear_link. For {spec.name}, select the ages with data.sel.")
    if spec.catch_up and any(term.linked for term in spec.terms):
        raise BayesmortError(
            "Linear-Link's forecast follows its targets, so it takes no catch_up. Give it targets that do."
        )
    mixed = [term for term in spec.terms if term.mixed]
    if len(mixed) > 1:
        raise BayesmortError("Only one term of a model can be mixed over clusters.")
    if mixed and spec.clusters is None:
        raise BayesmortError(f"[terms.{mixed[0].name}] is mixed over clusters: say how many with `clusters`.")
    if not mixed and (spec.clusters is not None or spec.memberships):
        raise BayesmortError(f"{spec.name} has no clusters. Use fuzzy_cae or fuzzy_joint_k, or drop the option.")
    if any(len(weights) != spec.clusters for _, _, weights in spec.memberships):
        raise BayesmortError(f"clusters={spec.clusters}, but the memberships have another number of clusters.")
    if both := sorted(set(spec.shocks) & set(spec.exclude_years)):
        raise BayesmortError(f"The year {both[0]} is in both shocks and exclude_years: choose one.")


def _cells(document: Mapping[str, Any]) -> tuple[tuple[str, str, int, int], ...]:
    typed(document, "wild_cells", bool, "the model", True)
    rows = typed(document, "exclude_cells", list, "the model", [])
    for row in rows:
        if not isinstance(row, list) or list(map(type, row)) != [str, str, int, int]:
            raise BayesmortError(f"Each of exclude_cells must be [population, sex, age, year], not {row!r}.")
    return tuple(map(tuple, rows))


def _memberships(document: Mapping[str, Any]) -> tuple[tuple[str, str | None, tuple[float, ...]], ...]:
    rows = []
    for row in typed(document, "memberships", list, "the model", []):
        check_keys(row, "memberships", ("population", "sex", "weights"))
        population, weights = typed(row, "population", str, "memberships", ""), row.get("weights")
        numeric = isinstance(weights, list) and all(isinstance(weight, int | float) for weight in weights)
        if not numeric or not all(weight >= 0 for weight in weights) or not math.isclose(sum(weights), 1, abs_tol=0.01):
            raise BayesmortError(f"The memberships of {population} must be non-negative and sum to 1, not {weights}.")
        sex = typed(row, "sex", str, "memberships", None)
        rows.append((population, sex, tuple(weight / sum(weights) for weight in weights)))
    return tuple(rows)


def _trend_window(window: Any) -> int | tuple[int, int] | None:
    if window is None:
        return None
    if not isinstance(window, list):
        return whole_number("trend_window (a number of final years, or a first and a last year)", window, 3)
    if len(window) != 2:
        raise BayesmortError(f"trend_window must be a number of final years, or a first and a last year, not {window}.")
    first = whole_number("The first year of trend_window", window[0], 0)
    return first, whole_number("The last year of trend_window", window[1], first + 2)


def _year_weights(document: Mapping[str, Any]) -> dict[int, float]:
    given, weights = typed(document, "year_weights", Mapping, "the model", {}), {}
    for key in given:
        year = whole_number("Each year of year_weights", int(key) if str(key).isdecimal() else key, 0, 9999)
        weights[year] = number(given, key, "year_weights", 1, 0, 1)
        for other in ("shocks", "exclude_years"):
            if year in _years(document, other):
                raise BayesmortError(f"The year {year} is in both year_weights and {other}: choose one.")
    return dict(sorted(weights.items()))


def _years(document: Mapping[str, Any], key: str) -> tuple[int, ...]:
    years = typed(document, key, list, "the model", [])
    return tuple(sorted({whole_number(f"Each year of {key}", year, 0, 9999) for year in years}))


def _by(table: Mapping[str, Any], where: str) -> By:
    return subset(table, "by", SERIES_DIMS, where)


def _name(table: Mapping[str, Any], where: str) -> str:
    name = typed(table, "name", str, where, "")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise BayesmortError(f"{where} needs a name of letters, digits and underscores, not {name!r}.")
    if name in _RESERVED or _SUFFIXES.search(name):
        raise BayesmortError(f"{where}: the name {name!r} clashes with one that the package gives. Choose another.")
    return name
