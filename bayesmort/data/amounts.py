"""Experience by amounts, as counts that keep every pension's weight."""

import numpy as np

from bayesmort.data.levels import usual_rates
from bayesmort.data.panel import MortalityData


def death_sizes(data: MortalityData) -> np.ndarray:
    """(population, sex, 1, 1): the amount that stands for one death, at which a series' deaths vary as a count does."""
    if data._squares is None:
        return np.ones((*data._exposure.shape[:2], 1, 1))
    rates = usual_rates(data._labels["age"] + 0.5)[:, None]
    squares, sums = (np.nansum(own * rates, axis=(2, 3), keepdims=True) for own in (data._squares, data._exposure))
    return np.divide(squares, sums, out=np.ones_like(sums), where=sums > 0)


def as_counts(data: MortalityData) -> MortalityData:
    """Effective counts with one unit for each series, so that any ratio over its cells is still by amounts.

    A unit for each cell would weigh a thin cell's one large pension like a small one, and draw the ratio towards that
    by lives.
    """
    sizes = death_sizes(data)
    return data._replace(_deaths=data._deaths / sizes, _exposure=data._exposure / sizes, _squares=None, _lives=())
