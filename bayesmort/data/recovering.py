"""The exposure of cells with no deaths, which deaths and rates alone cannot give."""

import numpy as np
import pandas as pd

# From this age, a cohort that has no further deaths has most likely died out.
_EXTINCTION_AGE = 90


def recovered(
    deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray, widths: np.ndarray, years: np.ndarray
) -> np.ndarray:
    """One series' exposure (age, year), with each gap filled from the nearest cells that have one.

    Once its deaths are allowed for, a cohort's size changes slowly, so single ages are interpolated along cohorts.
    Groups, and cohorts with no known cell, are interpolated over the years, and any that remain over the ages.
    """
    known = exposure > 0
    spans = np.where(np.isfinite(widths), widths, 1)
    rates = np.nansum(deaths, axis=1) / np.nansum(np.where(known, exposure, np.nan), axis=1).clip(1e-9)
    # The cells that are known all have deaths, which overstates the rate by about the share of the others.
    hazards = (rates * known.sum(axis=1) / (known | (deaths == 0)).sum(axis=1).clip(1)).clip(max=1) * spans
    shrinking = (np.log(spans) - np.cumsum(hazards) + hazards / 2)[:, None]
    sizes = np.log(np.where(known, exposure, np.nan)) - shrinking
    single = np.flatnonzero(widths == 1)
    if single.size > 1:
        cohorts, column = np.unique(years - ages[single, None], return_inverse=True)
        lexis, rows = np.full((years.size, cohorts.size), np.nan), np.arange(years.size)
        lexis[rows, column] = sizes[single]
        sizes[single] = _filled(lexis, years)[rows, column]
        alive = np.zeros(exposure.shape, bool)
        alive[single] = pd.DataFrame(lexis).bfill().notna().to_numpy()[rows, column]
    else:
        alive = np.ones(exposure.shape, bool)
    sizes = _filled(_filled(sizes.T, years).T, ages)
    return np.where(alive | (ages < _EXTINCTION_AGE)[:, None], np.exp(sizes + shrinking), np.nan)


def _filled(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Each column interpolated in straight lines, and held level beyond its ends."""
    return np.array(pd.DataFrame(values, positions).interpolate("index", limit_direction="both"))
