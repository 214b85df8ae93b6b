"""A refinement for the correlated factors of one series. Without it, correlated AR(1) paths diverge."""

import numpy as np

from bayesmort.backends.arrays import Array, Arrays, added
from bayesmort.inference.coordinates.basis import PathExpansion
from bayesmort.modelling.parameters.variables import Values

_UNIT = np.ones(())


class LagShift:
    """What a path repeats of its partners' innovations, where its memory differs from theirs.

    Each memory shifts a column's phase by its own amount, which the coefficients alone cannot show. A path that is
    closely correlated with its partners would then hold their autocorrelations together, in a funnel. So it is moved by
    the difference, as far as its prior outweighs the data. The move depends on the partners alone, and so keeps volume.
    """

    def __init__(self, path: PathExpansion, partners: list[PathExpansion], information: np.ndarray) -> None:
        """`information` is the data's on each of the path's coefficients."""
        self.name, self._path, self._partners, self._information = path.name, path, partners, information
        self._by_column = np.linalg.pinv(path.centred * path.used[:, None]) * ~path.unseen

    def __call__(self, xp: Arrays, hypers: Values, plain: Values, moved: Values) -> Array:
        """The move, from the partners' coefficients by name, without and with their own."""
        process, norms = self._path.process, self._path.innovation_norms(xp, hypers)
        own, drive, expected = process.standardised(xp, hypers, {self.name: _UNIT}), [], []
        for partner in self._partners:
            weight, seen = -process.standardised(xp, hypers, {partner.name: _UNIT}) / own, 1.0 * ~partner.unseen
            centred = moved[partner.name] @ (partner.centred * seen[:, None])
            drive.append(weight * partner.process.innovations(xp, hypers, centred))
            expected.append(weight * (partner.innovation_norms(xp, hypers) * seen) * plain[partner.name])
        missed = (process.from_innovations(xp, hypers, added(drive)) @ self._by_column) * norms - added(expected)
        precision = own * own * (norms * ~self._path.unseen)
        return missed * precision / (precision * norms + self._information)


def lagged_partners(path: PathExpansion, others: list[PathExpansion]) -> list[PathExpansion]:
    """Those that it is correlated with; none if all pass their innovations on at once."""
    partners = [other for other in others if other.path.process in path.path.process.earlier]
    return partners if any(one.process.has_memory for one in [path, *partners]) else []
