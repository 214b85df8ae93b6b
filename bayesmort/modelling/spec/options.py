"""Write the options of `bm.model` into a model's tables, so that one parser checks both."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError, as_whole, unknown, warn_unused, whole_number
from bayesmort.modelling.families.base import FAMILIES
from bayesmort.modelling.parameters.notation import as_table
from bayesmort.modelling.processes.base import PROCESSES
from bayesmort.modelling.spec.parsing import parse
from bayesmort.modelling.spec.schema import NO_LAST_YEAR, Spec

Document = dict[str, Any]
# No table of deaths is this many years long, so a larger trend window is a calendar year.
_FIRST_CALENDAR_YEAR = 1000


def with_options(document: Document, options: Mapping[str, Any]) -> Spec:
    """The spec of `document` as changed by the options that are not None."""
    parse(document)
    for name, value in options.items():
        if value is not None:
            OPTIONS[name](document, value)
    if options.get("clusters") is None and options.get("memberships") is not None:
        document["clusters"] = len(document["memberships"][0]["weights"])
    if (as_whole(document.get("trend_window")) or 0) >= _FIRST_CALENDAR_YEAR:
        # Here and not in the parser: in a fit saved by release 0.1.0, such a number was a count of years.
        document["trend_window"] = [min(as_whole(document["trend_window"]) or 0, NO_LAST_YEAR - 2), NO_LAST_YEAR]
    return parse(document)


def _factors(document: Document, *kinds: str) -> Iterator[Document]:
    return (term[kind] for term in document["terms"].values() for kind in kinds if kind in term)


def _named(document: Document, option: str, given: Any, *kinds: str) -> Iterator[tuple[Document, Any]]:
    """Each factor that a ``{name: value}`` option names, with its value."""
    factors = {factor["name"]: factor for factor in _factors(document, *kinds) if "name" in factor}
    if not isinstance(given, Mapping):
        raise BayesmortError(f"{option} must be a dict whose keys are among {', '.join(factors)}, not {given!r}.")
    for name, value in given.items():
        if name not in factors:
            raise unknown(f"factor in {option}:", name, factors)
        yield factors[name], value


def _plain(value: Any) -> Any:
    """NumPy numbers, ranges and tuples as the ints and lists that a file would hold."""
    if (whole := as_whole(value)) is not None:
        return whole
    if isinstance(value, np.generic | np.ndarray | xr.DataArray):
        return _plain(np.asarray(value).tolist())
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return [_plain(item) for item in value]
    return value


def _years(key: str) -> Any:
    def set_years(document: Document, years: Any) -> None:
        if isinstance(years, slice):
            # As in `data.sel`, a slice includes both ends.
            ends = [whole_number(f"Each end of the slice in {key}", end, 0, 9999) for end in (years.start, years.stop)]
            step = 1 if years.step is None else whole_number(f"The step in {key}", abs(years.step), 1)
            years = range(min(ends), max(ends) + 1, step)
        years = [] if years is False else _plain(years)
        document[key] = years if isinstance(years, list) else [years]

    return set_years


def _trend_window(document: Document, window: Any) -> None:
    if isinstance(window, slice):
        if window.step not in (None, 1):
            warn_unused("The step in trend_window", "the window holds every year from its first to its last")
        window = window.start, window.stop
    elif isinstance(window, range) and len(window) > 2 and window.step == 1:
        window = window[0], window[-1]
    window = _plain(window)
    if isinstance(window, list) and len(window) == 2:
        window = [0 if window[0] is None else window[0], NO_LAST_YEAR if window[1] is None else window[1]]
    document["trend_window"] = window


def _likelihood(document: Document, likelihood: Any) -> None:
    # A count model defined on the logit scale keeps it; any other link belonged to the old likelihood.
    if parse(document).link not in FAMILIES.find(likelihood)._links:
        document.pop("link", None)
    document |= {"likelihood": likelihood, "overdispersion": False}


def _priors(document: Document, priors: Any) -> None:
    if not isinstance(priors, Mapping) or not all(isinstance(name, str) for name in priors):
        raise BayesmortError(f"priors must be a dict from parameter names to distributions, not {priors!r}.")
    document["priors"] = document.get("priors", {}) | {name: as_table(name, one) for name, one in priors.items()}


def _processes(document: Document, processes: Any) -> None:
    for factor, process in _named(document, "processes", processes, "period", "cohort"):
        factor["process"] = process
        if "intercept" not in getattr(PROCESSES.get(str(process)), "keys", ()):
            factor.pop("intercept", None)


def _correlate(document: Document, across: Any) -> None:
    document["sexes_together"] = False
    for factor in _factors(document, "period"):
        factor["correlate"] = [across] if isinstance(across, str) else [] if across is False else _plain(across)


def _smooth(document: Document, smooth: Any) -> None:
    smooth, free = _plain(smooth), [factor["name"] for factor in _factors(document, "age") if "name" in factor]
    if smooth is not False and not free:
        raise BayesmortError(f"{document['name']} estimates no age factor, so it has nothing to smooth.")
    given = smooth if isinstance(smooth, Mapping) else dict.fromkeys(free, smooth)
    for factor, value in _named(document, "smooth", given, "age"):
        factor.pop("splines", None)
        factor["smooth" if isinstance(_plain(value), bool) else "splines"] = _plain(value)


def _only(document: Document, factors: list[Document], option: str, needs: str) -> list[Document]:
    if not factors:
        raise BayesmortError(f"{option} needs a model with {needs}, and {document['name']} has none.")
    return factors


def _scale_each_series(document: Document, each: Any) -> None:
    if each:
        free = [
            term["age"] for term in document["terms"].values() if "period" in term and "name" in term.get("age", {})
        ]
        _only(document, free, "scale_each_series", "an estimated age factor")[0]["scale"] = "sum_each"
    else:
        for factor in _factors(document, "age"):
            if factor.get("scale") == "sum_each":
                factor["scale"] = "sum"


def _pivot_age(document: Document, age: Any) -> None:
    pivoted = [factor for factor in _factors(document, "age") if factor.get("shape") == "to_pivot"]
    for factor in _only(document, pivoted, "pivot_age", "a pivot, such as m8"):
        factor["pivot"] = _plain(age)


def _covariate(document: Document, name: Any) -> None:
    terms = [term for term in document["terms"].values() if "covariate" in term]
    term = _only(document, terms, "covariate", "a covariate, such as acf3_gdp")[0]
    term["covariate"]["name"], term["age"]["name"] = name, f"{name}_loading"


def _log_covariate(document: Document, log: Any) -> None:
    for factor in _only(document, list(_factors(document, "covariate")), "log_covariate", "a covariate"):
        factor["log"] = _plain(log)


def _memberships(document: Document, given: Any) -> None:
    if isinstance(given, xr.DataArray):
        if set(given.dims) not in ({"population", "cluster"}, {"population", "sex", "cluster"}):
            raise BayesmortError(
                f"memberships must have the dims (population, sex, cluster), not {given.dims}. "
                "Average a fit's draws first: fit.memberships.mean(['chain', 'draw'])."
            )
        given = given.transpose("population", ..., "cluster").to_series().unstack("cluster")
    if isinstance(given, pd.DataFrame):
        given = {series: list(row) for series, row in given.iterrows()}
    if not isinstance(given, Mapping | pd.Series) or len(given) == 0:
        raise BayesmortError(
            "memberships must be a DataArray, a DataFrame with a column for each cluster, or a dict from each "
            "population, or (population, sex), to its cluster or to its weights."
        )
    values = {series: _plain(value) for series, value in given.items()}
    if not any(isinstance(value, list) for value in values.values()):
        labels = sorted(set(values.values()), key=lambda label: (isinstance(label, str), label))
        values = {series: [float(label == value) for label in labels] for series, value in values.items()}
    document["memberships"] = []
    for series, weights in values.items():
        labelled = dict(zip(("population", "sex"), map(str, np.atleast_1d(series)), strict=False))
        try:
            document["memberships"].append({**labelled, "weights": [float(weight) for weight in weights]})
        except (TypeError, ValueError):
            raise BayesmortError(f"The memberships of {series} must be numbers, not {weights!r}.") from None


def _innovations(document: Document, innovations: Any) -> None:
    for factor in _factors(document, "period"):
        factor["innovations"] = innovations


def _year_weights(document: Document, weights: Any) -> None:
    if not isinstance(weights, Mapping | pd.Series):
        raise BayesmortError(f"year_weights must be a dict such as {{2020: 0, 2022: 0.25}}, not {weights!r}.")
    years = (str(whole_number("Each year of year_weights", year, 0, 9999)) for year, _ in weights.items())
    document["year_weights"] = dict(zip(years, dict(weights).values(), strict=True))


def _textbook(document: Document, textbook: Any) -> None:
    if not isinstance(textbook, bool | np.bool_):
        raise BayesmortError(f"textbook must be True or False, not {textbook!r}.")
    if textbook:
        document["overdispersion"] = False
        document.setdefault("shocks", [])
        for key in ("sexes_together", "pandemic", "open_group", "wild_cells"):
            document.setdefault(key, False)


def _setter(key: str) -> Any:
    def set_key(document: Document, value: Any) -> None:
        document[key] = _plain(value)

    return set_key


OPTIONS = {
    # First, so that the options that are named with it still apply.
    "textbook": _textbook,
    "likelihood": _likelihood,
    "link": _setter("link"),
    "priors": _priors,
    "processes": _processes,
    "correlate": _correlate,
    "smooth": _smooth,
    "clusters": _setter("clusters"),
    "memberships": _memberships,
    "shocks": _years("shocks"),
    "exclude_years": _years("exclude_years"),
    "wild_cells": _setter("wild_cells"),
    "trend_window": _trend_window,
    "year_weights": _year_weights,
    "pandemic": _setter("pandemic"),
    "innovations": _innovations,
    "jumps": _setter("jumps"),
    "catch_up": _setter("catch_up"),
    "reference": _setter("frontier"),
    "scale_each_series": _scale_each_series,
    "pivot_age": _pivot_age,
    "covariate": _covariate,
    "log_covariate": _log_covariate,
    "start_age": _setter("start_age"),
    "common": _setter("common"),
}
