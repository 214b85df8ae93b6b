"""A population may stall instead of catching up, with a chance that its own track record sets.

A stalled draw loses the long-run pace for some decades, gives back its last swing, and wanders by a share of its gap to
the frontier. Populations that are fitted together share the two random numbers, so the likelier to stall do so first.
"""

import numpy as np
from scipy.special import ndtri

from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.parameters.variables import Variable
from bayesmort.modelling.spec.outlook import Stalls
from bayesmort.modelling.structure.track_record import Sides, TrackRecord

STALL_NOISE = Variable(
    "stall_noise", (None, None, None, ("stall_part", np.array(["onset", "size"]))), prior("Normal"), reported=False
)
# Steps are rounded over this much of a probit, so that a view on future rates still has a gradient.
_ROUNDING = 0.1
_UNIT_VOLATILITY = 0.01


def probit(xp: Arrays, stalls: Stalls, record: TrackRecord, trend: Sides, gap: Array) -> Array:
    """Of each population's chance to stall."""
    score = (
        stalls.intercept
        + stalls.gap * record.mean(xp, gap)
        + stalls.pace * record.pace(xp, trend)
        + stalls.volatility * xp.log(record.volatility(xp, trend) / _UNIT_VOLATILITY)
    )
    highest = float(ndtri(stalls.highest_chance))
    return highest - _ROUNDING * xp.softplus((highest - score) / _ROUNDING)


def stalled_share(xp: Arrays, probits: Array, noise: Array) -> Array:
    """Nearly 1 in the draws that stall, and nearly 0 in the others."""
    return xp.exp(-xp.softplus((noise[..., :1] - probits) / _ROUNDING))


def stall_sides(
    xp: Arrays, stalls: Stalls, stalled: Array, noise: Array, gap: Array, drift: Array, off_line: Array, horizon: int
) -> list[tuple[Array, Array]]:
    """The age and time factors of what stalls, and the doubt about catching up, add to a forecast."""
    ahead = np.arange(1, horizon + 1).reshape(1, 1, 1, -1)
    spread = stalls.spread + stalled * (stalls.stalled_spread - stalls.spread)
    # A gap counts for less as it passes 1, beyond most of those that the spreads were learnt from.
    moved = spread * noise[..., 1:] * gap / xp.sqrt(1 + gap * gap) - stalled * off_line
    return [
        (-stalled * drift, np.cumsum(stalls.persistence**ahead, axis=-1)),
        (moved, 1 - stalls.swing_persistence**ahead),
    ]
