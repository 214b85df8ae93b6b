"""Linear-Link laid over data: the log of life expectancy multiplies its level."""

from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError, warn
from bayesmort.data.panel import MortalityData, expected_counts, working_counts
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.kannisto import Kannisto
from bayesmort.demography.observed import observed_table, open_group_factors
from bayesmort.demography.panel_closure import PanelClosure
from bayesmort.inference.point.starts import bridged
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.spec.schema import Spec
from bayesmort.modelling.structure.predictor import Structure

# Its logarithm multiplies the whole schedule, so it must stay well away from 1.
_LOWEST_EXPECTANCY = 2.0
# From this age on, a life table fills masked cells itself, from the Kannisto curve.
_CLOSED_FROM = 80
_MOST_FILLED = 0.25


class LinkedStructure(Structure):
    level_varies = True

    @cached_property
    def level_time(self) -> np.ndarray:
        return np.log(_observed_expectancy(self.data, self.grid, factors_of(self)))


def names(spec: Spec) -> tuple[str, str, str]:
    """What the spec calls beta, v and k."""
    (level,), (period,) = spec.levels, spec.periods
    return level.age.name, period.age.name, period.time.name


def factors_of(structure: Structure) -> xr.DataArray:
    """The rates are made from life expectancies, so here it is part of the model how those close an open group."""
    factors = open_group_factors(expected_counts(structure.data))
    return factors if structure.spec.open_group else xr.ones_like(factors)


def fitted_closure(data: MortalityData) -> Kannisto | None:
    """For the same reason the fitted years keep the plain curve, whatever the default becomes."""
    return Kannisto() if data.open_age is None else None


def closure(structure: Structure, method: Kannisto | None = None) -> PanelClosure:
    """How a period `life_expectancy` closes these ages."""
    return PanelClosure(AgeGrid.of(structure.data.age_widths), structure.grid.mask, factors_of(structure), method)


def _observed_expectancy(data: MortalityData, grid: Grid, factors: xr.DataArray) -> np.ndarray:
    """(population, sex, 1, year) period life expectancy at the first age, joined across the years with no data."""
    table = observed_table(_filled(data, grid), None, "period", None, fitted_closure(data), factors)
    expectancy = table["ex"].values[:, :, 0].copy()
    for label, series in zip(grid.series_labels(), np.ndindex(expectancy.shape[:2]), strict=True):
        known = grid.mask[series].any(axis=0) & np.isfinite(expectancy[series])
        if known.sum() < 3:
            raise BayesmortError(
                f"Linear-Link needs the life expectancy of {label}, which these data give in fewer than 3 years. "
                "Select an unbroken range of ages that all have data."
            )
        years, seen = grid.years[known], expectancy[series][known]
        beyond = grid.years - np.clip(grid.years, years[0], years[-1])
        slope = np.log(seen[-1] / seen[0]) / (years[-1] - years[0])
        expectancy[series] = np.interp(grid.years, years, seen) * np.exp(slope * beyond)
        if expectancy[series].min() < _LOWEST_EXPECTANCY:
            raise BayesmortError(
                f"The life expectancy of {label} at {grid.ages[0]} falls to {expectancy[series].min():.2f} years, too "
                "low for Linear-Link, which scales rates by its logarithm. Begin at a younger age."
            )
    return expectancy[:, :, None, :]


def _filled(data: MortalityData, grid: Grid) -> MortalityData:
    """A masked cell, such as one of a clipped cohort, takes the counts of its age in the nearest years."""
    data = working_counts(data)
    in_year = grid.mask.any(axis=2, keepdims=True)
    kept = grid.mask | (in_year & (grid.ages >= _CLOSED_FROM)[:, None])
    counts = [one.where(kept, bridged(one.values, grid.mask, grid.years)) for one in (data.deaths, data.exposure)]
    if (sparse := ((~grid.mask & in_year).mean(axis=2) > _MOST_FILLED).any(axis=(0, 1))).any():
        warn(
            f"Many ages are masked in {', '.join(map(str, grid.years[sparse]))}, so life expectancy there rests on the "
            "neighbouring years. Leave those years out with exclude_years."
        )
    return data.with_counts(*counts)
