"""Arguments that a model or a fit accepts and cannot use. Each is named in a warning."""

from collections.abc import Collection, Mapping

import numpy as np

from bayesmort._dimensions import runs
from bayesmort._errors import warn_unused
from bayesmort.api.fitting import Method
from bayesmort.forecast.record import BAYESIAN_METHODS
from bayesmort.modelling.parameters.series import covers
from bayesmort.modelling.spec.default_priors import own_priors, priors_of
from bayesmort.modelling.spec.schema import Spec
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.struck import named_years

_ONLY_FOR_NUTS = ("tune", "target_accept")


def in_options(spec: Spec, options: Mapping[str, object]) -> None:
    periods = spec.periods
    if spec.trend_window and not any(name.endswith("_outside_drift") for name in priors_of(spec).slots):
        warn_unused("trend_window", f"no period term of {spec.name} has a drift. To drop early years, use data.sel")
    across = {kind for term in periods for kind in term.time.correlate if options["correlate"] is not None}
    if "factors" in across and not any(term.partners(spec.terms) for term in periods):
        warn_unused("correlate='factors'", f"{spec.name} has no two period factors of one kind to correlate")
    if "series" in across and not any(term.time.by for term in periods):
        warn_unused("correlate='series'", f"all series share the period factors of {spec.name}")
    if "sexes" in across and not any("sex" in term.time.by for term in periods):
        warn_unused("correlate='sexes'", f"the sexes share the period factors of {spec.name}")
    if options["scale_each_series"] and not any(
        term.age.scale == "sum_each" and not covers(term.time.by, term.age.by) for term in periods
    ):
        warn_unused("scale_each_series", f"the first age factor of {spec.name} sums to 1 in each series already")


def in_fit(spec: Spec, structure: Structure, method: Method) -> None:
    """`spec` is the model's; the structure's may have lost its optional terms."""
    in_sampling([method.name], **{key: getattr(method, key) for key in ("draws", "chains", "cores", *_ONLY_FOR_NUTS)})
    in_priors(spec, method.name)
    in_years(spec, structure.grid.years)
    if method.name in BAYESIAN_METHODS:
        for name in own_priors(spec).keys() - structure.priors.slots.keys():
            warn_unused(f"The prior for {name!r}", "these data cannot carry its term, which is left out")
    elif spec.departures and "departures" not in spec.by_default:
        warn_unused("departures", "only a Bayesian fit estimates them. Use method='nuts' or 'laplace'")
    if spec.trend_window and structure.trend_window is None:
        years = structure.grid.years
        warn_unused("trend_window", f"it singles out no part of the years {runs(years)}, so all give the drift")


def in_sampling(methods: Collection[str], **sampling: object) -> None:
    """A value left at its default is not a request."""
    asked = [name for name, value in sampling.items() if value not in (None, getattr(Method, name))]
    if "nuts" in methods:
        return
    if "laplace" in methods:
        if asked := [name for name in asked if name in _ONLY_FOR_NUTS]:
            warn_unused(" and ".join(asked), "method='laplace' runs no chains to tune. Use method='nuts'")
    elif asked:
        warn_unused(" and ".join(asked), "a point estimator makes no draws. Its forecast takes their number as paths=")


def in_priors(spec: Spec, method: str) -> None:
    if method not in BAYESIAN_METHODS and (own := own_priors(spec)):
        warn_unused(
            f"The prior for {', '.join(map(repr, own))}",
            f"method={method!r} uses no priors, not even fixed values. Use method='nuts' or 'laplace'",
        )


def in_years(spec: Spec, years: np.ndarray) -> None:
    # A pandemic that began before the data still has its excess in them.
    for option, listed in (named_years(spec.tables()) | {"pandemic": {max(spec.pandemic or 0, years[0])}}).items():
        if outside := [year for year in listed if not years[0] <= year <= years[-1]]:
            warn_unused(f"{runs(outside)} in {option}", f"the data run from {years[0]} to {years[-1]}")
