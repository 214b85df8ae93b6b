"""What a path repeats of its partners' innovations, where its memory differs from theirs.

Each memory delays a wave by its own amount, which the wave's amplitudes alone cannot show. A path that is closely
correlated with its partners would then hold their autocorrelations together, in a funnel. So it is moved by the
difference, as far as its prior outweighs the data. The move depends on the partners alone, and so keeps volume.
"""

import numpy as np

from bayesmort.backends.arrays import Array, Arrays
from bayesmort.inference.coordinates.path_waves import PathChannel
from bayesmort.modelling.parameters.variables import Values


class Echo:
    def __init__(self, channel: PathChannel, partners: list[PathChannel], information: np.ndarray) -> None:
        """`information` is the data's on each of the channel's amplitudes."""
        self.name, self._channel, self._partners, self._information = channel.name, channel, partners, information
        self._by_column = np.linalg.pinv(channel.centred * channel.used[:, None]) * ~channel.unseen

    def __call__(self, xp: Arrays, hypers: Values, plain: Values, moved: Values) -> Array:
        """The move, from the partners' amplitudes by name, without and with their own."""
        process, gains = self._channel.path.process, self._channel.gains(xp, hypers)
        slopes, drive, expected = process.standard_shock(xp, hypers), 0.0, 0.0
        for partner in self._partners:
            weight, seen = -slopes[partner.name] / slopes[self.name], 1.0 * ~partner.unseen
            centred = moved[partner.name] @ (partner.centred * seen[:, None])
            drive = drive + weight * partner.path.process.innovations(xp, hypers, centred)
            expected = expected + weight * (partner.gains(xp, hypers) * seen) * plain[partner.name]
        missed = (process.from_innovations(xp, hypers, drive) @ self._by_column) * gains - expected
        firmness = slopes[self.name] * slopes[self.name] * (gains * ~self._channel.unseen)
        return missed * firmness / (firmness * gains + self._information)


def partners_of(channel: PathChannel, channels: list[PathChannel]) -> list[PathChannel]:
    """Those that it echoes; none if all pass their innovations on at once."""
    process = channel.path.process
    partners = [other for other in channels if other.path.process in process.earlier]
    return partners if any(one.path.process.remembers for one in [channel, *partners]) else []
