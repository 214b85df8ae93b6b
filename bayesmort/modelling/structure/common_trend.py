"""Whether a model's passing deviations have taken over the trend that all series share.

In the Li-Lee model the likelihood often gains by spending the common factor on something else, such as cohort effects,
and leaving the common fall in mortality to the stationary terms. The fit is then good, but the forecast undoes it.
"""

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.modelling.parameters.constraints import SoftConstraint
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.spec.schema import Spec
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import Term

# A yearly change in log rate, over all ages and series, that stationary deviations seldom reach by chance.
_CHANCE_SLOPE = 0.003


def held_term(spec: Spec) -> Term | None:
    """The common term, if a Bayesian fit holds it at its fit to the pooled series."""
    term = spec.common_term
    return None if term is None or spec.common == "joint" or term.age.name in dict(spec.priors) else term


def held_constraints(structure: Structure, pilot: Values, held: Term) -> list[SoftConstraint]:
    """It keeps every value, but in the years of a shock, where the pilot has only guessed the trend."""
    seen = structure.grid.seen("year", ()).ravel() & ~structure.passing
    planes = {held.age.name: np.eye(len(structure.grid.ages)), held.time.name: np.eye(len(seen))[:, seen]}
    return [SoftConstraint(name, plane, pilot[name][0, 0] @ plane) for name, plane in planes.items()]


def check_method(spec: Spec, method: str) -> None:
    """A point estimator has one way with the common term."""
    if spec.common == "pooled" and method == "mle":
        raise BayesmortError("method='mle' estimates all terms jointly. For common='pooled' use method='two_step'.")
    if spec.common == "joint" and method == "two_step":
        raise BayesmortError("method='two_step' fits the common term to the pooled series. Use method='mle'.")


def how_estimated(spec: Spec) -> list[str]:
    """What a Bayesian fit did with the common term, if the model has one."""
    term = spec.common_term
    if term is None:
        return []
    names = f"{term.age.name} and {term.time.name}"
    if held_term(spec):
        return [
            f"The common term ({names}) is held at its fit to the pooled series, as in Li and Lee's own estimate, so "
            "that the deviations cannot take over the trend (common='pooled'). common='joint' sets it free."
        ]
    why = "" if spec.common else f", because {term.age.name} has a prior of its own"
    return [f"The common term ({names}) is estimated jointly with the deviations (common='joint'){why}."]


def strayed_share(structure: Structure, values: Values) -> float:
    """The share of the pooled trend that the stationary terms carry; 0 if chance could explain it.

    Only for a spec that has a `common_term`.
    """
    times, slopes = structure.fitted_times(values), {True: 0.0, False: 0.0}
    for term in structure.spec.periods:
        age, time = structure.sides(term, values, times)
        pooled = (age.swapaxes(-1, -2) @ time).mean(axis=(0, 1, 2))
        slopes[term.stationary] += np.polyfit(np.arange(len(pooled)), pooled, 1)[0]
    strayed = abs(slopes[True])
    return strayed / max(abs(sum(slopes.values())), strayed) if strayed > _CHANCE_SLOPE else 0.0
