"""The plainest forecast that a model should beat: each age's log rate as a random walk with its own drift."""

from collections.abc import Iterator

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.api.held_out import FEWEST_YEARS, Paths, Split, in_periods

CLASSICAL_LEE_CARTER = "classical_lee_carter"
PER_AGE_DRIFT = "per_age_drift"


def drift_paths(parts: Split, paths: int, seed: int) -> Iterator[Paths]:
    past, rng = parts.past.with_every_year(), np.random.default_rng(seed)
    for series in np.ndindex(past.mask.shape[:2]):
        rates = per_age_drift(past.deaths.values[series], past.exposure.values[series], parts.horizon, paths, rng)
        yield Paths(in_periods(rates, parts.held_out))


def per_age_drift(
    deaths: np.ndarray, exposure: np.ndarray, horizon: int, paths: int, rng: np.random.Generator
) -> np.ndarray:
    """Future rates (path, age, year) of one series, from its counts (age, year) over consecutive years.

    Each age starts from its last observed log rate. Steps have the covariance over ages of the past ones, and the
    drift has its estimation error. An age with fewer than three observed years follows the nearest age with enough.
    """
    log_rates = np.log((deaths + 0.5) / exposure)
    ages, years = log_rates.shape
    enough = np.flatnonzero(np.isfinite(log_rates).sum(axis=1) >= FEWEST_YEARS)
    if not enough.size:
        raise BayesmortError(f"A drift needs an age with {FEWEST_YEARS} observed years in every series.")

    start, drift, span, since = np.empty((4, ages, 1))
    # Rows whose inner products are the covariances of the steps; it may be singular, so it is never factorised.
    root = np.zeros((ages, years))
    for age in range(ages):
        source = enough[np.abs(enough - age).argmin()]
        seen = np.flatnonzero(np.isfinite(log_rates[source]))
        steps, gaps = np.diff(log_rates[source, seen]), np.diff(seen)
        span[age], drift[age] = gaps.sum(), steps.sum() / gaps.sum()
        root[age, seen[1:]] = (steps - gaps * drift[age]) / np.sqrt(gaps * (steps.size - 1))
        known = age if np.isfinite(log_rates[age]).any() else source
        last = np.flatnonzero(np.isfinite(log_rates[known]))[-1]
        start[age], since[age] = log_rates[known, last], years - 1 - last

    drift_error, unseen, *shocks = rng.standard_normal((horizon + 2, paths, years)) @ root.T
    slope = drift + drift_error[..., None] / np.sqrt(span)
    walk = unseen[..., None] * np.sqrt(since) + np.cumsum(np.stack(shocks, axis=-1), axis=-1)
    return np.exp(start + slope * (since + np.arange(1, horizon + 1)) + walk)
