"""What an estimator found, as a plain value. A `Fit` fronts one, and a continuation is made from one."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort import _threads
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.added_terms import AddedTerms
from bayesmort.forecast.departures import Departures
from bayesmort.forecast.lazy_rates import FactorRates
from bayesmort.forecast.record import BAYESIAN_METHODS, IMPORTED, Record, unlabelled
from bayesmort.modelling.families.noise import Noise
from bayesmort.modelling.parameters.variables import ScaleMode, Values
from bayesmort.modelling.structure.predictor import Structure

# The name of an estimate's own departures, and the end of any others'.
DEPARTURES = "departures"
_DRAWS_FOR_A_MEAN = 1000
# Few enough to stay in the processor's cache.
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Estimate:
    """A structure and its draws; a point estimate has one chain and one draw."""

    structure: Structure
    record: Record
    posterior: xr.Dataset
    sample_stats: xr.Dataset = field(default_factory=xr.Dataset)
    # Where the search for the mode ended, for a warm start. The record saves it.
    scale_mode: ScaleMode | None = None
    # By the name of their group in a file: its own, and those of any earlier stage that it keeps.
    departures: Mapping[str, Departures] = field(default_factory=dict)

    @property
    def is_bayesian(self) -> bool:
        return self.record.method in (*BAYESIAN_METHODS, IMPORTED)

    @property
    def data(self) -> MortalityData:
        """Those whose rates it gives."""
        return self.structure.data

    @property
    def later_stages(self) -> dict[str, xr.Dataset]:
        """What it has beyond the structure's posterior, by the name of its group in a file."""
        grid, (chains, draws) = self.structure.grid, map(np.arange, self.sizes)
        labels = {"chain": chains, "draw": draws, "population": grid.populations, "sex": grid.sexes, "age": grid.ages}
        return {name: departures.to_dataset(labels) for name, departures in self.departures.items()}

    @property
    def later_parameters(self) -> int:
        """How many those stages add to its statistics."""
        return 0

    def describe(self) -> dict[str, str]:
        """Their lines in its display."""
        return {}

    @property
    def given_model(self) -> str:
        """Its tables as JSON, with nothing that came from the data. Before format 3 only the frontier did."""
        tables = {key: value for key, value in self.structure.spec.tables().items() if key != "frontier"}
        return json.dumps(self.record.settings.get("model", tables))

    @property
    def parameters(self) -> xr.Dataset:
        return self.posterior[list(self.record.parameters)]

    @property
    def sizes(self) -> tuple[int, int]:
        return self.posterior.sizes["chain"], self.posterior.sizes["draw"]

    def with_record(self, record: Record) -> "Estimate":
        """The same draws, with the mean that has been worked out from them."""
        other = replace(self, record=record)
        vars(other)["mean_predictor"] = self.mean_predictor
        return other

    @cached_property
    def values(self) -> Values:
        processes = [variable for path in self.structure.paths.values() for variable in path.variables]
        years = self.record.settings.get("sampled_years")
        noise = self.structure.future_noise(years).values() if years else ()
        return unlabelled([*self.structure.factors, *processes, *noise], self.posterior)

    @cached_property
    def added(self) -> AddedTerms:
        return AddedTerms(self.record, self.posterior)

    @cached_property
    def fitted(self) -> FactorRates:
        """The structure's, with no departures. So are the means below."""
        structure, times = self.structure, self.structure.fitted_times(self.values)
        return FactorRates(structure, self.values, times, structure.grid.years, terms=self.added.fitted)

    @cached_property
    def mean_predictor(self) -> np.ndarray:
        count, eta = int(np.prod(self.sizes)), np.zeros(self.structure.grid.deaths.shape)
        draws = np.arange(0, count, -(-count // _DRAWS_FOR_A_MEAN))
        for series in np.ndindex(eta.shape[:2]):
            for batch in _threads.runs(len(draws), 1 + _CELLS_AT_ONCE // eta[0, 0].size):
                eta[series] += self.fitted.predictor(draws[batch], *series).sum(axis=0)
        return eta / len(draws)

    @property
    def mean_rates(self) -> np.ndarray:
        return self.structure.rates(self.mean_predictor)

    @property
    def typical_noise(self) -> Noise:
        structure = self.structure
        return structure.noise({name: np.median(self.values[name], axis=0) for name in structure.spec.family.priors})
