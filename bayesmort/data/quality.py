"""What a panel covers, and which of its values look wrong."""

from collections import defaultdict

import numpy as np
import pandas as pd

from bayesmort._dimensions import CELL_DIMS, SERIES_DIMS, runs
from bayesmort.data.arrays import PanelArrays

# A spike must be this many times the values on both sides of it, and too large to be chance.
_SPIKE = 3.0
_STANDARD_ERRORS = 6.0
_RATE_SPIKE = "rate far from both neighbouring years"


def suspect_cells(arrays: PanelArrays) -> pd.DataFrame:
    """One row for each suspect cell and reason."""
    (deaths, exposure), labels, widths = arrays.known(), arrays.labels, arrays.widths
    rates = deaths / exposure
    earlier, later = _neighbours(rates, labels["year"])
    low, high = (np.minimum(earlier, later) * exposure, np.maximum(earlier, later) * exposure)
    # On the square-root scale a Poisson count has a standard error of one half.
    gap = _STANDARD_ERRORS / 2 * np.sqrt(2)
    spike = (deaths > _SPIKE * high) & (np.sqrt(deaths) - np.sqrt(high) > gap)
    dip = (deaths < low / _SPIKE) & (np.sqrt(low) - np.sqrt(deaths) > gap)
    before, after = _neighbours(exposure, labels["year"])
    jump = (exposure > _SPIKE * np.maximum(before, after) + 100) | (exposure < np.minimum(before, after) / _SPIKE - 100)

    repeated = np.zeros(deaths.shape, bool)
    same = (deaths[..., 1:] == deaths[..., :-1]) & (deaths[..., 1:] >= 20)
    copied = (same.sum(axis=2) >= 5) & (same.sum(axis=2) == (deaths[..., 1:] >= 20).sum(axis=2))
    repeated[..., 1:] = same & copied[:, :, None]

    looks_open = np.zeros(deaths.shape, bool)
    if widths.size > 1 and labels["age"][-1] >= 80 and widths[-1] == widths[-2]:
        larger = exposure[:, :, -1] > exposure[:, :, -2]
        both = ~np.isnan(exposure[:, :, -1] + exposure[:, :, -2])
        looks_open[:, :, -1] = larger & (larger.sum(axis=2) > both.sum(axis=2) / 2)[..., None]

    reasons = {
        "more deaths than lives": deaths > 2 * exposure,
        _RATE_SPIKE: spike | dip,
        "exposure far from both neighbouring years": jump,
        "deaths repeat the year before": repeated,
        "top age looks like an open group": looks_open,
    }
    if arrays.rounding is not None:
        reasons, deaths, exposure = {_RATE_SPIKE: spike | dip}, deaths * np.nan, exposure * np.nan
    reason, *index = np.nonzero([*reasons.values()])
    cells = {dim: labels[dim][positions] for dim, positions in zip(CELL_DIMS, index, strict=True)}
    return pd.DataFrame(cells).assign(
        deaths=deaths[*index], exposure=exposure[*index], reason=np.take([*reasons], reason)
    )


def _neighbours(values: np.ndarray, years: np.ndarray) -> list[np.ndarray]:
    """The values a year earlier and a year later."""
    return [np.where(np.isin(years + step, years), np.roll(values, -step, axis=-1), np.nan) for step in (-1, 1)]


def age_range(ages: np.ndarray, widths: np.ndarray) -> str:
    """The ages covered, such as `0-99+` or `60-64, 70-74`."""
    spans = zip(ages, np.nan_to_num(widths, posinf=1).astype(int), strict=True)
    return runs([age + more for age, width in spans for more in range(width)]) + "+" * (np.inf in widths)


def coverage(arrays: PanelArrays, suspects: pd.DataFrame) -> pd.DataFrame:
    """One row for each series. Its deaths have no total if some are suppressed."""
    (deaths, exposure), labels, hidden = arrays.known(), arrays.labels, arrays.hidden
    index = pd.MultiIndex.from_product([labels["population"], labels["sex"]], names=SERIES_DIMS)
    notes, flagged = defaultdict[tuple[str, ...], list[str]](list), suspects.drop_duplicates([*CELL_DIMS])
    for (*series, reason), cells in suspects.groupby([*SERIES_DIMS, "reason"]):
        notes[*series].append(f"{reason} ({len(cells)}, first at age {cells['age'].iat[0]} in {cells['year'].iat[0]})")

    def row(at: tuple[int, ...]) -> dict[str, object]:
        used = exposure[at] > 0
        return {
            "years": runs(labels["year"][used.any(axis=0)]),
            "ages": age_range(labels["age"][used.any(axis=1)], arrays.widths[used.any(axis=1)]),
            "cells": used.sum(),
            "masked": (~used).sum(),
            "suppressed": hidden[at].sum(),
            "zero_deaths": (deaths[at] == 0).sum(),
            "deaths": np.nan if hidden[at].any() else np.nansum(deaths[at]),
            "exposure": np.nansum(exposure[at]),
        }

    unknown = ["deaths", "exposure"] * (arrays.rounding is not None) + ["suppressed"] * (not hidden.any())
    table = pd.DataFrame(map(row, np.ndindex(deaths.shape[:2])), index).drop(columns=unknown)
    table["suspect"] = flagged.value_counts([*SERIES_DIMS]).reindex(index, fill_value=0)
    return table.assign(notes=["; ".join(notes[series]) for series in index])
