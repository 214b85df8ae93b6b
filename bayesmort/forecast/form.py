"""The steps at which a model that is not a plain sum of terms goes its own way."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.continuation import Choices, Continuation
from bayesmort.forecast.departure_fit import with_departures
from bayesmort.forecast.departures import Departures
from bayesmort.forecast.estimate import DEPARTURES, Estimate
from bayesmort.forecast.pairing import with_paired_draws
from bayesmort.forecast.projection import Projection
from bayesmort.inference.point.pilot import Estimators
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.spec.schema import Spec
from bayesmort.modelling.structure.predictor import Structure

if TYPE_CHECKING:
    import pymc as pm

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

    def sampled_grid(self, grid: Grid, data: MortalityData) -> Grid:
        """The counts that the spec's terms describe, from the cells of the data that the grid keeps."""
        return grid

    def require_one_stage(self, what: str, mend: str) -> None:
        """Refuse what would see only those counts, if they are not the user's."""

    def complete(self, model: "pm.Model", structure: Structure) -> None:
        """Add to the `pm.Model` whatever the posterior has beyond the structure."""

    def restored(self, estimate: Estimate, saved: xr.DataTree) -> Estimate:
        """With its `later_stages`, from their groups."""
        names = [name for name in saved if name.endswith(DEPARTURES)]
        return replace(estimate, departures={name: Departures.from_dataset(saved[name].to_dataset()) for name in names})

    def captions(self) -> dict[str, str]:
        """How to describe the time factors that no process carries forward."""
        return {}

    def constraints(self) -> dict[str, str]:
        """How to describe the constraints of the factors that do not keep those of the spec."""
        return {}

    def estimate(self, structure: Structure, run: Fitter) -> Estimate:
        """The whole estimate, in as many stages as it takes."""
        return with_departures(with_paired_draws(run(structure, self.estimators)))

    def project(self, estimate: Estimate, choices: Choices) -> Projection:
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
