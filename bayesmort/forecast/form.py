"""The steps at which a model that is not a plain sum of terms goes its own way."""

from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.continuation import Choices, Continuation
from bayesmort.forecast.departure_fit import with_departures
from bayesmort.forecast.estimate import Estimate
from bayesmort.inference.point.pilot import Estimators
from bayesmort.modelling.spec.schema import Spec
from bayesmort.modelling.structure.predictor import Structure

# The user's method, with its settings.
type Fitter = Callable[[Structure, Estimators], Estimate]


@dataclass(frozen=True)
class Form:
    """A sum of terms. Another form overrides the steps that differ, and `form_of` chooses it for its specs."""

    spec: Spec

    structure_type = Structure
    estimators = Estimators()
    takes_targets = False
    # Why it takes no edits in PyMC, if it does not.
    edit_refusal = ""
    # Why its LOO, or its count of parameters, does not compare with other models'.
    loo_caveat = statistics_caveat = ""

    def structure(self, data: MortalityData) -> Structure:
        return self.structure_type(self.spec, data)

    def captions(self) -> dict[str, str]:
        """How to describe the time factors that no process carries forward."""
        return {}

    def constraints(self) -> dict[str, str]:
        """How to describe the constraints of the factors that do not keep those of the spec."""
        return {}

    def estimate(self, structure: Structure, run: Fitter) -> Estimate:
        """The whole estimate, in as many stages as it takes."""
        return with_departures(run(structure, self.estimators))

    def project(self, estimate: Estimate, choices: Choices) -> Continuation:
        if choices.targets is not None:
            raise self._no_targets()
        if choices.closure is not None:
            raise BayesmortError(
                f"The rates of {self.spec.name} do not depend on a closure. Give closure= to the life table or annuity."
            )
        return Continuation(estimate, choices)

    def schedule(self, estimate: Estimate, target: object) -> xr.DataArray:
        raise self._no_targets()

    def _no_targets(self) -> BayesmortError:
        return BayesmortError(f"{self.spec.name} takes no target life expectancy. Use bm.model('linear_link').")
