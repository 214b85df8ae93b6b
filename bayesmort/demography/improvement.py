"""Annual rates of mortality improvement."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError, whole_number
from bayesmort.demography import tables
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import plain

type YearSpans = tuple[int, int] | Sequence[tuple[int, int]] | str | None


def checked_periods(periods: YearSpans, first: int, last: int) -> np.ndarray:
    """Rows of (start, end): those given, each year of `first` to `last` for "annual", or that whole span for None."""
    given: Any = (first, last) if periods is None else plain(periods)
    if isinstance(given, str) and given == "annual":
        given = [(year, year + 1) for year in range(first, max(last, first + 1))]
    if isinstance(given, tuple | list) and given and not isinstance(given[0], tuple | list):
        given = [given]
    if not (isinstance(given, tuple | list) and given and all(np.shape(pair) == (2,) for pair in given)):
        raise BayesmortError(
            f"periods must be a first and a last year, such as (1990, 2010), a list of such pairs, or 'annual', "
            f"not {periods!r}."
        )
    spans = [(whole_number("A period's first year", start, 0, 9999), end) for start, end in given]
    spans = [(start, whole_number("A period's last year", end, start + 1, 9999)) for start, end in spans]
    return np.array(list(dict.fromkeys(spans)))


def annual_improvement(rates: np.ndarray, grid: AgeGrid, sex: str, years: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """1 - (q at the end / q at the start)^(1/k) as (age, period, ...), from rates (age, year, ...)."""
    q = tables.death_probabilities(rates, grid, sex)
    if grid.is_open:
        # Everyone dies in the open group, so there it is the chance of dying within a year that improves.
        q[-1:] = tables.annual_probabilities(rates[-1:], grid[-1:], sex)
    start, end = (q[:, np.searchsorted(years, column)] for column in spans.T)
    lengths = np.diff(spans).reshape(-1, *[1] * (rates.ndim - 2))
    return 1 - (end / np.where(start > 0, start, np.nan)) ** (1 / lengths)


def labelled_by_period(improvement: xr.DataArray, periods: YearSpans, spans: np.ndarray) -> xr.DataArray:
    """Name the `period` dim's entries "1990-2010"; annual ones go by the year that improves on the one before."""
    improvement = improvement.rename("improvement")
    if isinstance(periods, str):
        return improvement.assign_coords(period=spans[:, 1]).rename(period="year")
    return improvement.assign_coords(period=[f"{start}-{end}" for start, end in spans])
