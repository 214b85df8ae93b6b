"""What a panel covers, and which of its values look wrong."""

import numpy as np
import pandas as pd

from bayesmort._dimensions import CELL_DIMS, runs
from bayesmort.data.arrays import PanelArrays

# A spike must be this many times the values on both sides of it, and too large to be chance.
_SPIKE = 3.0
_STANDARD_ERRORS = 6.0
_RATE_SPIKE = "rate far from both neighbouring years"


def suspect_cells(arrays: PanelArrays) -> pd.DataFrame:
    """One row for each suspect cell and reason."""
    (deaths, exposure), labels, widths = arrays.known(), arrays.labels, arrays.widths
    rates = deaths / exposure
    consecutive = np.diff(labels["year"]) == 1
    earlier, later = _neighbours(rates, consecutive)
    low, high = (np.minimum(earlier, later) * exposure, np.maximum(earlier, later) * exposure)
    # On the square-root scale a Poisson count has a standard error of one half.
    gap = _STANDARD_ERRORS / 2 * np.sqrt(2)
    spike = (deaths > _SPIKE * high) & (np.sqrt(deaths) - np.sqrt(high) > gap)
    dip = (deaths < low / _SPIKE) & (np.sqrt(low) - np.sqrt(deaths) > gap)
    before, after = _neighbours(exposure, consecutive)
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
    found = [np.argwhere(cells) for cells in reasons.values()]
    index = np.concatenate(found).T
    return pd.DataFrame(
        {
            **{dim: labels[dim][positions] for dim, positions in zip(CELL_DIMS, index, strict=True)},
            "deaths": deaths[*index],
            "exposure": exposure[*index],
            "reason": np.repeat(list(reasons), [len(cells) for cells in found]),
        }
    )


def _neighbours(values: np.ndarray, consecutive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    earlier, later = np.full((2, *values.shape), np.nan)
    earlier[..., 1:] = np.where(consecutive, values[..., :-1], np.nan)
    later[..., :-1] = np.where(consecutive, values[..., 1:], np.nan)
    return earlier, later


def age_range(ages: np.ndarray, widths: np.ndarray) -> str:
    """The ages covered, such as `0-99+` or `60-64, 70-74`."""
    if not ages.size:
        return "none"
    covered = np.concatenate(
        [np.arange(age, age + (1 if np.isinf(w) else int(w))) for age, w in zip(ages, widths, strict=True)]
    )
    return runs(covered) + ("+" if np.isinf(widths[-1]) else "")


def coverage(arrays: PanelArrays, suspects: pd.DataFrame) -> pd.DataFrame:
    """One row for each series. Its deaths have no total if some are suppressed."""
    (deaths, exposure), labels, widths = arrays.known(), arrays.labels, arrays.widths
    hidden = arrays.hidden.sum(axis=(2, 3)).ravel()
    used = ~np.isnan(exposure)
    index = pd.MultiIndex.from_product([labels["population"], labels["sex"]], names=CELL_DIMS[:2])
    series = used.reshape(-1, *used.shape[2:])
    notes: dict[tuple[str, str], list[str]] = {}
    for (population, sex, reason), cells in suspects.groupby(["population", "sex", "reason"]):
        first = f"age {cells['age'].iloc[0]} in {cells['year'].iloc[0]}"
        notes.setdefault((population, sex), []).append(f"{reason} ({len(cells)}, first at {first})")
    counts = suspects.drop_duplicates(list(CELL_DIMS)).groupby(["population", "sex"]).size()
    table = pd.DataFrame(
        {
            "years": [runs(labels["year"][cells.any(axis=0)]) for cells in series],
            "ages": [age_range(labels["age"][cells.any(axis=1)], widths[cells.any(axis=1)]) for cells in series],
            "cells": used.sum(axis=(2, 3)).ravel(),
            "masked": (~used).sum(axis=(2, 3)).ravel(),
            "suppressed": hidden,
            "zero_deaths": (deaths == 0).sum(axis=(2, 3)).ravel(),
            "deaths": np.where(hidden, np.nan, np.nansum(deaths, axis=(2, 3)).ravel()),
            "exposure": np.nansum(exposure, axis=(2, 3)).ravel(),
            "suspect": [int(counts.get(key, 0)) for key in index],
            "notes": ["; ".join(notes.get(key, [])) for key in index],
        },
        index,
    )
    return table.drop(
        columns=["deaths", "exposure"] * (arrays.rounding is not None) + ["suppressed"] * (not hidden.any())
    )
