"""Passing jumps in the future, such as pandemics. One strikes every series and age alike.

Those of the past are the model's shock years and pandemic, whose number and the years without one update the chance.
"""

import numpy as np

from bayesmort.backends.arrays import NUMPY
from bayesmort.modelling.spec.outlook import Jumps
from bayesmort.modelling.structure.future import stream


def draw_jumps(jumps: Jumps, struck: np.ndarray, draws: int, horizon: int, seed: int) -> np.ndarray:
    """(draw, 1, 1, 1, year) additions to the predictor. `struck` flags the fitted years that had a jump."""
    onsets = int(np.sum(np.diff(struck.astype(int), prepend=0) > 0))
    chance = stream(seed, "jump chance").beta(jumps.events + onsets, jumps.quiet_years + np.sum(~struck), draws)
    # A year at a time, so that a longer horizon begins with a shorter one's draws.
    strikes = stream(seed, "jump years").random((horizon, draws)) < chance
    sizes = jumps.size * np.exp(jumps.spread * stream(seed, "jump sizes").standard_normal((horizon, draws)))
    return NUMPY.recur((strikes * sizes).T, [jumps.persistence], horizon)[:, None, None, None]
