"""The data as the plain arrays that a model is built on."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmort.data.panel import MortalityData, working_counts
from bayesmort.demography.ages import middle_ages
from bayesmort.demography.periods import Periods, averaging
from bayesmort.modelling.families.observed import Observed
from bayesmort.modelling.parameters.series import By, Series

# That a trend and its uncertainty need.
FEWEST_YEARS = 4


@dataclass(frozen=True, eq=False)
class Grid(Series):
    """Counts are (population, sex, age, year), with zeros in the masked cells.

    Years are consecutive. The counts of a period stand in its middle year, where each time factor holds its mean over
    the period. A cell that spans several birth cohorts goes by its middle one.
    """

    ages: np.ndarray
    years: np.ndarray
    widths: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray
    weights: np.ndarray  # (population, 1, 1, 1)
    periods: Periods = ()
    # The least and the most deaths, if any are suppressed. Where these differ, `deaths` is a rough expected value.
    bounds: tuple[np.ndarray, ...] = ()

    @classmethod
    def of(cls, data: MortalityData) -> "Grid":
        working = working_counts(data)
        deaths = working.deaths
        populations, sexes, ages, years = (deaths[dim].values for dim in deaths.dims)
        counts = np.nan_to_num(deaths.values), np.nan_to_num(working.exposure.values)
        bounds = tuple(np.nan_to_num(own.values) for own in data.death_bounds) if data.arrays.hidden.any() else ()
        weights = data.weights.values.reshape(-1, 1, 1, 1)
        groups = {name: labels.values for name, labels in data.groups.items()}
        return cls(
            populations,
            sexes,
            ages,
            years,
            data.age_widths.values,
            *counts,
            weights,
            data.periods,
            bounds,
            groups=groups,
        )

    def flags(self, cells: Iterable[Sequence[str | int]]) -> np.ndarray:
        """True in those of these (population, sex, age, year) that the grid has."""
        flags, labels = np.zeros(self.deaths.shape, dtype=bool), (self.populations, self.sexes, self.ages, self.years)
        for cell in cells:
            flags[np.ix_(*(along == label for along, label in zip(labels, cell, strict=True)))] = True
        return flags

    def without(self, cells: Iterable[Sequence[str | int]]) -> "Grid":
        kept = ~self.flags(cells)
        return replace(self, deaths=self.deaths * kept, exposure=self.exposure * kept)

    @cached_property
    def observed(self) -> Observed:
        if not self.bounds:
            return Observed(self.deaths, self.exposure)
        least, most = self.bounds
        return Observed.between(least * self.mask, most * self.mask, self.exposure)

    @cached_property
    def mask(self) -> np.ndarray:
        return self.exposure > 0

    @property
    def open_ended(self) -> bool:
        return bool(np.isinf(self.widths[-1]))

    @property
    def widest_group(self) -> int:
        """Apart from an open one."""
        return int(self.widths[np.isfinite(self.widths)].max(initial=1))

    def years_with_data(self, apart_from: np.ndarray) -> np.ndarray:
        """(population, sex): their number, without the years that are flagged."""
        return (self.mask.any(axis=2) & ~apart_from).sum(axis=-1)

    @cached_property
    def midpoints(self) -> np.ndarray:
        """The middle single age of each group; the open group keeps its lower bound."""
        return self.ages + np.where(np.isfinite(self.widths), (self.widths - 1) / 2, 0)

    @cached_property
    def averaging(self) -> np.ndarray | None:
        """(year, year): what turns a yearly path into one that holds the periods' means; None without periods."""
        return averaging(self.periods, self.years) if self.periods else None

    @cached_property
    def period_width(self) -> int:
        """The usual length of a period."""
        return statistics.mode([last - first + 1 for first, last in self.periods] or [1])

    @cached_property
    def cohort_cycles(self) -> np.ndarray:
        """(cycle, cohort): patterns that repeat with the width of the groups or periods.

        Unless both have one width, the data cannot tell such a pattern in the cohorts from one in the years or ages.
        """
        width = max(
            statistics.mode(self.widths[np.isfinite(self.widths)].astype(int).tolist() or [1]), self.period_width
        )
        places = np.unique(self.cohorts[self.seen("cohort", ()).ravel()] % width)
        return (self.cohorts % width == places[1:, None]).astype(float)

    @cached_property
    def cohort_ages(self) -> np.ndarray:
        return middle_ages(self.ages, self.widths)

    @cached_property
    def cohorts(self) -> np.ndarray:
        return np.arange(self.years[0] - self.cohort_ages[-1], self.years[-1] - self.cohort_ages[0] + 1)

    def cohort_index(self, years: np.ndarray) -> np.ndarray:
        """(age, year) positions among the cohorts, which run on past the fitted ones for later years."""
        return years - self.cohort_ages[:, None] - self.cohorts[0]

    def by_cohort(self, cells: np.ndarray) -> np.ndarray:
        """Sum (..., age, year) along each birth cohort."""
        totals = np.zeros((*cells.shape[:-2], len(self.cohorts)))
        for age, positions in enumerate(self.cohort_index(self.years)):
            totals[..., positions] += cells[..., age, :]
        return totals

    def seen(self, dim: str, by: By) -> np.ndarray:
        """(population, sex, 1, year or cohort): where a time factor that varies `by` these dims has data."""
        counts = self.by_cohort(self.mask) if dim == "cohort" else self.mask.sum(axis=2)
        return self.pooled(counts[:, :, None, :], by) > 0
