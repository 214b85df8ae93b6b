"""Whether a top age that is written as a bare number stands for that age and over, as the counts show."""

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.data.arrays import PanelArrays

# Tables that reach the last of these ages end there, and from the first it hardly matters how they end.
_HARMLESS_AGE, _LAST_AGE = 100, 110
_YOUNGEST_AGE, _AGES_COMPARED, _FEWEST_DEATHS = 50, 5, 8
# On the log scale, how far neighbouring cohorts commonly differ in size.
_COHORTS_DIFFER = 0.25


def opened(arrays: PanelArrays) -> PanelArrays:
    """With the top age as that age and over."""
    top = arrays.labels["age"][-1]
    step = f"The top age, written as {top}, is {top} and over. If not, pass open_age=False."
    return arrays.but(widths=np.append(arrays.widths[:-1], np.inf), reading=(*arrays.reading, step))


def is_open(arrays: PanelArrays) -> bool:
    """Whether the top age holds far more people than survive from the age below it. Refuses if that is unclear.

    A closed age holds the survivors of the age below. An open one also holds all its own survivors, and so is larger by
    about 1 / (1 - exp(-n m)), where m is its death rate and n the width of the age below.
    """
    (deaths, exposure), labels = arrays.known(), arrays.labels
    ages, width = labels["age"], arrays.widths[-1]
    if ages[-1] >= _LAST_AGE:
        return True
    even = int(np.cumprod(np.diff(ages)[::-1][:_AGES_COMPARED] == width).sum())
    if even < 3 or ages[-1] < _YOUNGEST_AGE or np.nansum(deaths[:, :, -1]) < _FEWEST_DEATHS:
        return False
    deaths, exposure = deaths[:, :, -even - 1 :], (exposure + 0 * deaths)[:, :, -even - 1 :]
    # Each cohort is followed where the years allow, since one may be half as large again as the next.
    later, earlier = np.nonzero(labels["year"][:, None] - labels["year"] == width)
    followed = later.size > 0
    later, earlier = (later, earlier) if followed else (slice(None), slice(None))
    both = ~np.isnan(exposure[:, :, 1:][..., later] + exposure[:, :, :-1][..., earlier])
    (died, lived), (died_below, lived_below) = (
        [np.where(both, counts[:, :, own][..., years], 0).sum(axis=(0, 1, 3)) for counts in (deaths, exposure)]
        for own, years in ((slice(1, None), later), (slice(-1), earlier))
    )
    # Counts that do not thin out with age are not those of a population.
    if not (lived * lived_below).all() or not died[-1] or np.ptp(np.log(lived)) < 0.05:
        return False
    rates, rates_below = died / lived, died_below / lived_below
    excess = np.log(lived / lived_below) + width * (rates + rates_below) / 2
    # A sample or a portfolio may change in size from year to year, at all ages alike.
    excess -= np.median(excess[:-1])
    if_open = -np.log(-np.expm1(-width * rates[-1]))
    noise = max(np.abs(excess[:-1]).max(), 0.02 if followed else _COHORTS_DIFFER) + 1 / np.sqrt(lived[-1])
    if excess[-1] > max(if_open / 2, 2 * noise):
        return True
    unclear = noise < 3 * _COHORTS_DIFFER and excess[-1] > min(
        if_open / 2, max(if_open - 2 * noise, 0 if followed else -1)
    )
    if unclear and ages[-1] + width < _HARMLESS_AGE:
        raise BayesmortError(
            f"The top age is written as {ages[-1]}, and the counts do not show whether that is {ages[-1]} and over. If "
            f"it is, pass open_age={ages[-1]}; if not, open_age=False."
        )
    return False
