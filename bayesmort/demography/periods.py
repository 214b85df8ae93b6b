"""Periods of several calendar years. Each is labelled by its middle year, so that its rate is dated rightly."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from bayesmort._errors import BayesmortError

# The first and last year of each period, in order.
type Periods = tuple[tuple[int, int], ...]

LONGEST = 10


def middle(first: int, last: int) -> int:
    """The earlier one, if there are two."""
    return (first + last) // 2


def checked_periods(spans: Iterable[tuple[int, int]]) -> Periods:
    """Sorted, and empty if all are single years."""
    periods = tuple(sorted({(int(first), int(last)) for first, last in spans}))
    for first, last in periods:
        if not 0 <= last - first < LONGEST:
            raise BayesmortError(f"A period must span 1 to {LONGEST} years, and {first}-{last} does not.")
    for earlier, later in pairwise(periods):
        if later[0] <= earlier[1]:
            raise BayesmortError(
                f"The periods {text(earlier)} and {text(later)} overlap, which would count deaths twice. Keep periods "
                "that do not."
            )
    return periods if any(first < last for first, last in periods) else ()


def text(period: tuple[int, int]) -> str:
    return f"{period[0]}-{period[1]}"


def labelled_in(periods: Periods, years: np.ndarray) -> Periods:
    return tuple(period for period in periods if middle(*period) in years)


def averaging(periods: Periods, years: np.ndarray) -> np.ndarray:
    """The matrix that puts each period's mean in its middle year, and leaves the other `years` as they are."""
    matrix = np.eye(len(years))
    for first, last in periods:
        matrix[:, middle(first, last) - years[0]] = ((years >= first) & (years <= last)) / (last - first + 1)
    return matrix
