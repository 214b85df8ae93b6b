"""A high quantile of present values, and how well the draws pin it down."""

import numpy as np
from scipy.special import ndtri

_FEWEST_TAIL_DRAWS = 30


def quantile_error(values: np.ndarray, level: float) -> float:
    """The Monte Carlo standard error of an upper quantile of draws (chain, draw); NaN with too few draws."""
    from arviz_stats.base import array_stats

    if values.size < 2 * _FEWEST_TAIL_DRAWS:
        return float("nan")
    if np.ptp(values) == 0:
        return 0.0
    # The density at the quantile comes from the slope of the whole tail on a normal plot. The usual estimate, from
    # the few draws next to the quantile, is itself out by a factor of two at 99.5%.
    ordered = np.sort(values, axis=None)
    reach = max(round(min(3 * (1 - level), 0.1) * ordered.size), _FEWEST_TAIL_DRAWS)
    centre = int(level * ordered.size)
    ranks = np.arange(max(centre - reach, 0), min(centre + reach, ordered.size))
    slope = np.polyfit(ndtri((ranks + 0.5) / ordered.size), ordered[ranks], 1)[0]
    density = np.exp(-(ndtri(level) ** 2) / 2) / np.sqrt(2 * np.pi) / slope
    effective = np.fmin(array_stats.ess(values, method="quantile", prob=level), values.size)
    return float(np.sqrt(level * (1 - level) / effective) / density)
