"""Experience by amounts, as counts that keep every pension's weight."""

import numpy as np

from bayesmort.data.levels import usual_rates
from bayesmort.data.panel import MortalityData, changed


def death_sizes(data: MortalityData) -> np.ndarray:
    """(population, sex, 1, 1): the amount that stands for one death, at which a series' deaths vary as a count does."""
    if (own := data.arrays).squares is None:
        return np.ones((*own.exposure.shape[:2], 1, 1))
    rates = usual_rates(own.labels["age"] + 0.5)[:, None]
    squares, sums = (np.nansum(one * rates, axis=(2, 3), keepdims=True) for one in (own.squares, own.exposure))
    return np.divide(squares, sums, out=np.ones_like(sums), where=sums > 0)


def as_counts(data: MortalityData) -> MortalityData:
    """Effective counts with one unit for each series, so that any ratio over its cells is still by amounts.

    A unit for each cell would weigh a thin cell's one large pension like a small one, and draw the ratio towards that
    by lives.
    """
    sizes, own = death_sizes(data), data.arrays
    return changed(data, deaths=own.deaths / sizes, exposure=own.exposure / sizes, squares=None, lives=())
