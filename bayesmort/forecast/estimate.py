"""What an estimator found, as a plain value. A `Fit` fronts one, and a continuation is made from one."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort import _threads
from bayesmort.forecast.added_terms import AddedTerms
from bayesmort.forecast.lazy_rates import FactorRates
from bayesmort.forecast.record import BAYESIAN_METHODS, IMPORTED, Record, unlabelled
from bayesmort.modelling.families.noise import Noise
from bayesmort.modelling.parameters.variables import ScaleMode, Values
from bayesmort.modelling.structure.predictor import Structure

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
    # Where the search for the mode ended, for a warm start. It is not saved.
    scale_mode: ScaleMode | None = None

    @property
    def is_bayesian(self) -> bool:
        return self.record.method in (*BAYESIAN_METHODS, IMPORTED)

    @property
    def parameters(self) -> xr.Dataset:
        return self.posterior[list(self.record.parameters)]

    @property
    def sizes(self) -> tuple[int, int]:
        return self.posterior.sizes["chain"], self.posterior.sizes["draw"]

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
        structure, times = self.structure, self.structure.fitted_times(self.values)
        return FactorRates(structure, self.values, times, structure.grid.years, terms=self.added.fitted)

    @cached_property
    def mean_rates(self) -> np.ndarray:
        count = int(np.prod(self.sizes))
        return self.mean_over(np.arange(0, count, -(-count // _DRAWS_FOR_A_MEAN)))

    @property
    def typical_noise(self) -> Noise:
        structure = self.structure
        return structure.noise({name: np.median(self.values[name], axis=0) for name in structure.spec.family.priors})

    def mean_over(self, draws: np.ndarray) -> np.ndarray:
        """The rates at the mean predictor of these draws."""
        eta = np.empty(self.structure.grid.deaths.shape)
        batches = _threads.runs(len(draws), 1 + _CELLS_AT_ONCE // eta[0, 0].size)
        for series in np.ndindex(eta.shape[:2]):
            eta[series] = sum(self.fitted.predictor(draws[batch], *series).sum(axis=0) for batch in batches) / len(
                draws
            )
        return self.structure.rates(eta)
