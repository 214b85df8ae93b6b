"""The years of a panel that a war, an epidemic or the pandemic struck: those that are named, and those that show."""

from collections.abc import Collection

import numpy as np

from bayesmort._tables import TomlTable
from bayesmort.demography.shocks import COVID_YEARS, clear_excess, shock_years
from bayesmort.modelling.grid import Grid

COVID = COVID_YEARS.start
# A pandemic's waves come in its first years. After the second number little is left of it, and after the third none.
WAVE_YEARS, PANDEMIC_YEARS, _LINGERING_YEARS = len(COVID_YEARS), 4, 8
# In log rate: the excess from which a year is no guide to the trend.
_STRUCK = 0.02


def named_years(document: TomlTable) -> dict[str, set[int]]:
    """By key, the years that a model's tables single out."""
    return {key: set(map(int, document.get(key, ()))) for key in ("year_weights", "shocks", "exclude_years")}


def struck_years(grid: Grid, treated: Collection[int] | np.ndarray, pandemic: int | None) -> dict[str, set[int]]:
    """By series, for those that have any, the shocks outside the `treated` years and those of a pandemic."""
    lingering = () if pandemic is None else range(pandemic, pandemic + _LINGERING_YEARS)
    left = ~np.isin(grid.years, [*treated, *lingering])
    found = shock_years(grid.deaths[..., left], grid.exposure[..., left], grid.ages, grid.years[left])
    return {label: years for label, years in zip(grid.series_labels(), found, strict=True) if years}


def pandemic_excess(grid: Grid, first: int, span: int) -> np.ndarray:
    """(population, year): the `clear_excess` in so many years from the first, and 0 in the others.

    It is NaN where the data cannot tell. A period counts in its middle year, if it holds any of those years.
    """
    starts, ends = grid.years.copy(), grid.years.copy()
    for start, end in grid.periods:
        inside = (grid.years >= start) & (grid.years <= end)
        starts[inside], ends[inside] = start, end
    during = (ends >= first) & (starts < first + span) & grid.mask.any(axis=(1, 2))
    begins = int(starts[ends >= first].min(initial=first))
    counts = zip(grid.deaths, grid.exposure, strict=True)
    return np.where(during, [clear_excess(*one, grid.years, begins) for one in counts], 0.0)


def pandemic_years(grid: Grid, first: int) -> np.ndarray:
    """Flags (population, year) from the first year with a clear excess to the last: a lull is no more usual."""
    struck = ~(pandemic_excess(grid, first, PANDEMIC_YEARS) < _STRUCK)
    between = np.maximum.accumulate(struck, axis=1) & np.maximum.accumulate(struck[:, ::-1], axis=1)[:, ::-1]
    return between & grid.mask.any(axis=(1, 2))
