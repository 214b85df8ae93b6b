"""The pilot: a quick, gently regularised estimate on which the Bayesian model anchors its constraints."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.point.clustering import cluster
from bayesmort.inference.point.normalise import normalise
from bayesmort.inference.point.objectives import Likelihood, family_estimates
from bayesmort.inference.point.scoring import Scoring
from bayesmort.inference.point.starts import fill_unseen, graduated, other_patterns, starting_values
from bayesmort.modelling.parameters.densities import typical
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.spec.catalogue import find
from bayesmort.modelling.spec.parsing import parse
from bayesmort.modelling.structure.common_trend import held_term
from bayesmort.modelling.structure.joint import Joint
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.modelling.terms.base import Term

# How far, in log rate, the pilot lets a term stray from its start where the data say little.
_LEEWAY = 0.3
# With fewer, free splines leave too little of the noise to measure it by.
_AGES_FOR_A_SPLINE = 3


def pilot(structure: Structure) -> Values:
    if splined := [term for term in structure.spec.periods if term.age.shape == "splines"]:
        # Linear in its effects, with no constraint to anchor: the search for the mode needs only the family's start.
        values, splines = starting_values(structure), max((structure.shapes[term.name] for term in splined), key=len)
        if len(structure.grid.ages) >= _AGES_FOR_A_SPLINE * len(splines):
            return values | family_estimates(structure, graduated(structure, splines), pilot=True)
        priors = structure.spec.family.default_priors
        return values | {name: values[name] + typical(one) for name, one in priors.items()}
    return _refined(structure, starting_values(structure, _two_stage_memberships(structure)))


type Pilot = Callable[[Structure], Values]


@dataclass(frozen=True)
class Estimators:
    """The steps of estimation that a model may replace."""

    pilot: Pilot = pilot
    # In place of "svd". It leaves out the cells with no deaths.
    classical: Callable[[Structure], Values] | None = None
    # Whether a point fit needs its processes' parameters, to forecast with.
    fits_processes: bool = True

    def joint(self, structure: Structure) -> Joint:
        """The Bayesian model. More BLAS threads would change the last digits of its anchor."""
        with threadpool_limits(1, "blas"):
            return Joint(structure, *bayesian_pilot(structure, self.pilot))


def bayesian_pilot(structure: Structure, pilot: Pilot = pilot) -> tuple[Values, Term | None]:
    """The pilot, and the common term if that fits the pooled series alone and is to be held there."""
    term = held_term(structure.spec)
    if term is None:
        return pilot(structure), None
    return _refined(structure, starting_values(structure), [term.age.name, term.time.name]), term


def _refined(structure: Structure, values: Values, held: Collection[str] = ()) -> Values:
    scoring = partial(Scoring, structure, bayesian=True, held=held, ridge=_ridge(structure, values))

    def best(objective: Likelihood, start: Values, iterations: int) -> Values:
        found = scoring(objective, start).run(iterations, tolerance=0.1).values
        second = other_patterns(structure, objective, found)
        if second is None:
            return found
        other = scoring(objective, second).run(iterations, tolerance=0.1).values
        return min(found, other, key=lambda one: objective.loss(structure.fitted_predictor(NUMPY, one)))

    # Under the Poisson, a series that the model does not suit would outweigh all the others and the ridge.
    values = best(Likelihood(structure, family_estimates(structure, values, pilot=True)), values, 25)
    if own := family_estimates(structure, values, pilot=True):
        values = best(Likelihood(structure, own), values, 10) | own
    return normalise(structure, fill_unseen(structure, values))


def separate_lee_carter(structure: Structure) -> Structure:
    """Each series by itself, with the same years kept out of its trend."""
    shocks = structure.grid.years[structure.passing].tolist()
    return Structure(parse(find("lee_carter") | {"shocks": shocks}), structure.data)


def _two_stage_memberships(structure: Structure) -> Values:
    """Fuzzy c-means on each series' own Lee-Carter, where they are to be estimated."""
    for term in (term for term in structure.terms if term.mixed and not term.constants(structure.grid)):
        (shares,) = term.parameters(structure.grid)
        points = pilot(separate_lee_carter(structure))["beta" if term.age.mixed else "kappa"]
        return {shares.name: cluster(points.reshape(-1, points.shape[-1]), shares.shape[-1]).reshape(shares.shape)}
    return {}


def _ridge(structure: Structure, values: Values) -> Values:
    ridge = {name: np.array(_LEEWAY**-2) for name in values}
    times = structure.fitted_times(values)
    for term in structure.spec.indices:
        age = structure.sides(term, values, times)[0]
        size = np.mean(age.sum(axis=-2) ** 2)
        ridge[term.time.name] = size / _LEEWAY**2
        if term.age.free:
            ridge[term.age.name] = 1 / size
    return ridge
