"""Write the options of `bm.model` into a model's tables, so that one parser checks both."""

from collections.abc import Iterator, Mapping

from bayesmort._errors import BayesmortError, as_whole, true_or_false, unknown, warn_unused
from bayesmort._tables import Document, needed, plain, setter, years_setter
from bayesmort.modelling.families.base import FAMILIES
from bayesmort.modelling.parameters.notation import as_table
from bayesmort.modelling.processes.base import PROCESSES
from bayesmort.modelling.spec.areas import set_covariates
from bayesmort.modelling.spec.parsing import parse
from bayesmort.modelling.spec.schema import NO_LAST_YEAR, Spec
from bayesmort.modelling.terms.base import TERMS, OptionWriter

# No table of deaths is this many years long, so a larger trend window is a calendar year.
_FIRST_CALENDAR_YEAR = 1000


def with_options(document: Document, options: Mapping[str, object]) -> Spec:
    """The spec of `document` as changed by the options that are not None."""
    parse(document)
    known = all_options()
    if strange := [name for name in options if name not in known]:
        raise unknown("option of bm.model:", strange[0], known)
    for name, write in known.items():
        if options.get(name) is not None:
            write(document, options[name])
    if (window := as_whole(document.get("trend_window")) or 0) >= _FIRST_CALENDAR_YEAR:
        document["trend_window"] = [min(window, NO_LAST_YEAR - 2), NO_LAST_YEAR]
    return parse(document)


def _factors(document: Document, *kinds: str) -> Iterator[Document]:
    return (term[kind] for term in document["terms"].values() for kind in kinds if kind in term)


def _named(document: Document, option: str, given: object, *kinds: str) -> Iterator[tuple[Document, object]]:
    """Each factor that a ``{name: value}`` option names, with its value."""
    factors = {factor["name"]: factor for factor in _factors(document, *kinds) if "name" in factor}
    if not isinstance(given, Mapping):
        raise BayesmortError(f"{option} must be a dict whose keys are among {', '.join(factors)}, not {given!r}.")
    for name, value in given.items():
        if name not in factors:
            raise unknown(f"factor in {option}:", name, factors)
        yield factors[name], value


def _trend_window(document: Document, window: object) -> None:
    if isinstance(window, slice):
        if window.step not in (None, 1):
            warn_unused("The step in trend_window", "the window holds every year from its first to its last")
        window = window.start, window.stop
    elif isinstance(window, range) and len(window) > 2 and window.step == 1:
        window = window[0], window[-1]
    window = plain(window)
    if isinstance(window, list) and len(window) == 2:
        window = [0 if window[0] is None else window[0], NO_LAST_YEAR if window[1] is None else window[1]]
    document["trend_window"] = window


def _likelihood(document: Document, likelihood: object) -> None:
    # A count model defined on the logit scale keeps it; any other link belonged to the old likelihood.
    if parse(document).link not in FAMILIES.find(likelihood).links:
        document.pop("link", None)
    document |= {"likelihood": likelihood, "overdispersion": False}


def _priors(document: Document, priors: object) -> None:
    if not isinstance(priors, Mapping) or not all(isinstance(name, str) for name in priors):
        raise BayesmortError(f"priors must be a dict from parameter names to distributions, not {priors!r}.")
    document["priors"] = document.get("priors", {}) | {name: as_table(name, one) for name, one in priors.items()}
    for key, kind in TERMS.items():
        if kind.default and kind.default.on and any(name.startswith(f"{key}_") for name in document["priors"]):
            document.setdefault(key, kind.default.on)


def _processes(document: Document, processes: object) -> None:
    for factor, process in _named(document, "processes", processes, "period", "cohort"):
        factor["process"] = process
        if "intercept" not in getattr(PROCESSES.get(str(process)), "keys", ()):
            factor.pop("intercept", None)


def _correlate(document: Document, across: object) -> None:
    document["sexes_together"] = False
    for factor in _factors(document, "period"):
        factor["correlate"] = [across] if isinstance(across, str) else [] if across is False else plain(across)


def _smooth(document: Document, smooth: object) -> None:
    smooth, free = plain(smooth), [factor["name"] for factor in _factors(document, "age") if "name" in factor]
    if smooth is not False and not free:
        raise BayesmortError(f"{document['name']} estimates no age factor, so it has nothing to smooth.")
    given = smooth if isinstance(smooth, Mapping) else dict.fromkeys(free, smooth)
    for factor, value in _named(document, "smooth", given, "age"):
        factor.pop("splines", None)
        factor["smooth" if isinstance(plain(value), bool) else "splines"] = plain(value)


def _scale_each_series(document: Document, each: object) -> None:
    if each:
        free = [
            term["age"] for term in document["terms"].values() if "period" in term and "name" in term.get("age", {})
        ]
        needed(document, free, "scale_each_series", "an estimated age factor")[0]["scale"] = "sum_each"
    else:
        for factor in _factors(document, "age"):
            if factor.get("scale") == "sum_each":
                factor["scale"] = "sum"


def _pivot_age(document: Document, age: object) -> None:
    pivoted = [factor for factor in _factors(document, "age") if factor.get("shape") == "to_pivot"]
    for factor in needed(document, pivoted, "pivot_age", "a pivot, such as m8"):
        factor["pivot"] = plain(age)


def _innovations(document: Document, innovations: object) -> None:
    for factor in _factors(document, "period"):
        factor["innovations"] = innovations


def _textbook(document: Document, textbook: object) -> None:
    if true_or_false("textbook", textbook):
        off = {key: kind.default.off for key, kind in TERMS.items() if kind.default}
        off |= dict.fromkeys(("sexes_together", "open_group", "wild_cells", "departures", "age_curve"), False)
        document |= off | document | {"overdispersion": False}


def _stalls(document: Document, stalls: object) -> None:
    if not true_or_false("stalls", stalls) or "stalls" not in document:
        document["stalls"] = bool(stalls)


def all_options() -> dict[str, OptionWriter]:
    """In the order to apply them."""
    return {
        "likelihood": _likelihood,
        **{key: setter(key) for key in ("link", "wild_cells", "departures", "catch_up", "common")},
        "stalls": _stalls,
        "priors": _priors,
        "processes": _processes,
        "correlate": _correlate,
        "smooth": _smooth,
        "exclude_years": years_setter("exclude_years"),
        "trend_window": _trend_window,
        "innovations": _innovations,
        "reference": setter("frontier"),
        "scale_each_series": _scale_each_series,
        "pivot_age": _pivot_age,
        "covariates": set_covariates,
        **{key: setter(key) for key, kind in TERMS.items() if key in kind.model_keys},
        **{name: option for kind in TERMS.values() for name, option in kind.options.items()},
        "textbook": _textbook,
    }
