"""Point estimates of a structure."""

from dataclasses import dataclass

import numpy as np

from bayesmort._arrays import NUMPY
from bayesmort._errors import BayesmortError
from bayesmort.estimation.normalise import normalise
from bayesmort.estimation.objectives import Likelihood, best_dispersion
from bayesmort.estimation.pilot import pilot
from bayesmort.estimation.scoring import Scoring
from bayesmort.estimation.starts import fill_unseen
from bayesmort.structure.predictor import Structure
from bayesmort.structure.variables import Values, Variable


@dataclass(frozen=True)
class Estimate:
    values: Values
    problems: tuple[str, ...]
    extra_variables: tuple[Variable, ...]


def estimate(structure: Structure, method: str) -> Estimate:
    if method != "mle":
        raise BayesmortError(f"The {method!r} estimator is not available yet.")
    scoring, values = Scoring(structure, bayesian=False), pilot(structure)
    for _ in range(3 if "dispersion" in values else 1):
        if "dispersion" in values:
            values["dispersion"] = best_dispersion(structure, structure.fitted_predictor(NUMPY, values))
        scored = scoring.run(Likelihood(structure, values.get("dispersion")), values, iterations=300)
        values = scored.values
    values = normalise(structure, fill_unseen(structure, values))
    grid = structure.grid
    for term in structure.terms:
        if term.kind == "shock":
            at = np.searchsorted(grid.years, structure.shock_years)
            observed = structure.link((grid.deaths + 0.5) / np.where(grid.mask, grid.exposure, 1))
            gap = np.where(grid.mask, observed - structure.fitted_predictor(NUMPY, values), 0)
            values[term.age.name] = values[term.age.name] + gap[..., at].swapaxes(-1, -2)
    return Estimate(values, () if scored.converged else ("The likelihood was still rising.",), ())
