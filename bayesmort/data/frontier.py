"""The frontier of low mortality: the 10th percentile, over populations, of their smoothed log death rates.

Each year's frontier is made from that year and earlier ones alone, so a fit that uses it sees nothing of its future.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from bayesmort._errors import BayesmortError
from bayesmort.data.panel import MortalityData

# The ages at which it is stated, close together where the log rate bends.
KNOTS = np.array([0, 1, 2, 5, 10, 14, 17, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100, 110])
SHIPPED = Path(__file__).with_name("frontier.csv")
_PERCENTILE = 10
_YEARS, _FEWEST_YEARS, _HALF_LIFE = 10, 5, 4.0
# A population with fewer deaths a year would reach the frontier by chance.
_FEWEST_DEATHS = 1000

# By sex, then by year as text: the log rates at the knots, None beyond the reference's ages. It is fit for JSON.
type Table = Mapping[str, Mapping[str, list[Any]]]


@cache
def shipped() -> Table:
    return as_table(pd.read_csv(SHIPPED, comment="#", index_col=["sex", "year"]))


def as_table(frame: pd.DataFrame) -> Table:
    return {
        str(sex): {
            str(year): [None if np.isnan(value) else value for value in row] for (_, year), row in rows.iterrows()
        }
        for sex, rows in frame.groupby("sex")
    }


def estimate(reference: MortalityData) -> pd.DataFrame:
    """Log rates at the knots, by sex and year. Data of both sexes also give their total."""
    if not isinstance(reference, MortalityData):
        raise BayesmortError(f"reference must be MortalityData, not {type(reference).__name__}. Make it with bm.read.")
    reference.require_counts("reference=")
    widths, ages, years = reference.age_widths.values, reference.mask["age"].values, reference.mask["year"].values
    closed = np.isfinite(widths)
    middles = (ages + (widths - 1) / 2)[closed]
    if closed.sum() < 2:
        raise BayesmortError("The reference populations need at least two ages below any open group.")
    counts = np.nan_to_num([reference.deaths.values, reference.exposure.values])[..., closed, :]
    by_sex = dict(zip(reference.mask["sex"].values.tolist(), np.moveaxis(counts, 2, 0), strict=True))
    if "total" not in by_sex and {"female", "male"} <= by_sex.keys():
        by_sex["total"] = by_sex["female"] + by_sex["male"]
    covered = slice(np.searchsorted(KNOTS, ages[0], "right") - 1, np.searchsorted(KNOTS, middles[-1]) + 1)
    basis, rows = CubicSpline(KNOTS[covered], np.eye(len(KNOTS[covered])), bc_type="natural")(middles), {}
    for sex, (deaths, exposure) in by_sex.items():
        for at, year in enumerate(years):
            recent = (years <= year) & (years > year - _YEARS)
            curves = [
                _smoothed(died[:, recent], lived[:, recent], years[recent] - year, basis)
                for died, lived in zip(deaths, exposure, strict=True)
                if died[:, at].sum() >= _FEWEST_DEATHS and died[:, recent].any(axis=0).sum() >= _FEWEST_YEARS
            ]
            if curves:
                rows[sex, int(year)] = np.full(len(KNOTS), np.nan)
                rows[sex, int(year)][covered] = np.percentile(curves, _PERCENTILE, axis=0)
    if not rows:
        raise BayesmortError(
            f"No reference population has {_FEWEST_YEARS} years within {_YEARS} and {_FEWEST_DEATHS:,} deaths a year "
            "in one sex. Give larger populations, or more years."
        )
    index = pd.MultiIndex.from_tuples(rows, names=["sex", "year"])
    return pd.DataFrame(list(rows.values()), index, KNOTS).round(3)


def _smoothed(deaths: np.ndarray, exposure: np.ndarray, lags: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The last year's value at each knot, of a Poisson fit that is a spline in age and a line in time."""
    size, fading = basis.shape[1], 0.5 ** (-lags / _HALF_LIFE)
    powers = np.vander(lags, 3, increasing=True)
    # Lightly, so that knots beyond the data follow their neighbours, and thin ages their neighbours' pace.
    bends, steps = np.diff(np.eye(size), 2, axis=0), np.diff(np.eye(size), axis=0)
    penalty = np.kron(np.diag([1.0, 0.0]), bends.T @ bends) + np.kron(np.diag([0.0, 1e4]), steps.T @ steps)
    eta = np.log((deaths + 0.5) / np.maximum(exposure, 0.5))
    for _ in range(6):
        mean = exposure * np.exp(eta)
        weight, response = (fading * mean) @ powers, (fading * (mean * eta + deaths - mean)) @ powers
        blocks = [(basis.T * weight[:, power]) @ basis for power in range(3)]
        information = np.block([blocks[:2], blocks[1:]]) + penalty
        level, pace = np.linalg.solve(information, (basis.T @ response[:, :2]).T.ravel()).reshape(2, size)
        eta = np.minimum((basis @ level)[:, None] + (basis @ pace)[:, None] * lags, 1.0)
    return level


def log_rates(row: list[Any], ages: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """One year's frontier for these ages or groups, as its own life table averages them; NaN where it has none."""
    values, single = np.array(row, dtype=float), np.arange(max(KNOTS[-1], ages[-1]) + 1)
    known = np.isfinite(values)
    curve = CubicSpline(KNOTS[known], values[known], bc_type="natural", extrapolate=False)
    rates = np.exp(curve(np.minimum(single, KNOTS[-1])))
    found = np.empty(len(ages))
    for at, (age, width) in enumerate(zip(ages, widths, strict=True)):
        group = rates[age : age + int(min(width, len(single)))]
        found[at] = np.log(np.average(group, weights=np.exp(group / 2 - np.cumsum(group))))
    return found
