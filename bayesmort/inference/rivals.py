"""Rival modes, laid over each other so that NUTS meets one (the Warp-U of Wang, Jones and Meng, 2022).

Each mode has its own whitening, and a share of every point that is near one around it and near zero around the others.
The sampler's density is the sum of the modes' whitened shares. A draw is then given to one mode, with a chance in
proportion to that mode's term, and coloured by its whitening. The result is a draw from the posterior itself, however
well or badly the modes were found.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import softmax

from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.backends.native.tape import Tape, Taped, record
from bayesmort.inference.mode import Mode, adapted, find_mode
from bayesmort.inference.target import Multimodal, Target
from bayesmort.inference.whitening import Whitening

# Modes are distinct once so many standard deviations apart, and matter if they have this share of the largest's mass.
_APART, _LEAST_MASS = 3.0, 0.002
# Below 1, the shares change more gently between modes than Gaussians' would.
_SHARPNESS = 0.5


class _KnownModeError(Exception):
    pass


@dataclass(frozen=True)
class Basin:
    """A mode, in the coordinates of a target that is adapted to it."""

    target: Target
    mode: Mode

    @property
    def centre(self) -> np.ndarray:
        return self.mode.point[self.target.hypers.span] + self.mode.last_step

    @property
    def spreads(self) -> np.ndarray:
        return self.mode.hypers.spreads

    @property
    def log_mass(self) -> float:
        """By Laplace's method, up to a constant."""
        height = record(self.target.log_density, len(self.mode.point))(self.mode.point)[0]
        return (
            float(height) + self.mode.factor.log_determinant + self.mode.hypers.information.factorise().log_determinant
        )


def basins(target: Target, mode: Mode) -> list[Basin]:
    """Those that hold any mass: of this mode, to which the target is adapted, and of the rivals that it suggests."""
    found = [Basin(target, mode)]

    def require_new(point: np.ndarray) -> None:
        if any(np.linalg.norm((point[target.hypers.span] - one.centre) / one.spreads) < _APART for one in found):
            raise _KnownModeError

    for rival, start in target.rivals(mode.point) if isinstance(target, Multimodal) else ():
        with suppress(_KnownModeError, FloatingPointError, np.linalg.LinAlgError):
            require_new(start)
            found.append(Basin(rival, adapted(rival, find_mode(rival, require_new, start))))
    masses = np.array([basin.log_mass for basin in found] if len(found) > 1 else [0.0])
    return [basin for basin, mass in zip(found, masses, strict=True) if not mass < masses.max() + np.log(_LEAST_MASS)]


class Overlay:
    def __init__(self, target: Target, found: list[Basin], for_nuts: bool) -> None:
        """Its points are in the coordinates of `target`."""
        self._target, self._targets = target, [basin.target for basin in found]
        self.whitenings = [Whitening(basin.mode, basin.target, for_nuts) for basin in found]
        if len(found) > 1:
            spreads = np.sqrt(np.mean([basin.spreads**2 for basin in found], axis=0))
            self._centres, self._spreads = np.array([basin.centre for basin in found]), spreads
            self._terms = [record(partial(self._term, one), len(found[0].mode.point)) for one in range(len(found))]

    def log_density(self, tape: Tape, white: Taped) -> Taped:
        if len(self._targets) == 1:
            return self._term(0, tape, white)
        return _log_sum(tape, [tape.whole(partial(self._term, one, tape, white)) for one in range(len(self._targets))])

    def colour(self, white: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """The points for rows of whitened coordinates, given a uniform number for each."""
        chosen, points = np.zeros(len(white), int), np.empty(white.shape)
        if len(self._targets) > 1:
            terms = np.nan_to_num([term(white)[0] for term in self._terms], nan=-np.inf)
            chosen = np.sum(np.cumsum(softmax(terms, axis=0), axis=0)[:-1] < chances, axis=0)
        for one in np.unique(chosen):
            own, coloured = self._targets[one], self.whitenings[one](NUMPY, white[chosen == one])[0]
            if own is not self._target:
                assert isinstance(self._target, Multimodal)
                coloured = self._target.translated(own, coloured)
            points[chosen == one] = coloured
        return points

    def _term(self, one: int, tape: Tape, white: Taped) -> Taped:
        point, log_jacobian = self.whitenings[one](tape, white)
        if len(self._targets) > 1:
            gaps = (point[self._target.hypers.span] - self._centres) / self._spreads
            nearness = [-0.5 * _SHARPNESS * tape.total(gaps[row] * gaps[row]) for row in range(len(self._targets))]
            log_jacobian = (
                log_jacobian + self.whitenings[one].log_determinant + nearness[one] - _log_sum(tape, nearness)
            )
        return self._targets[one].log_density(tape, point) + log_jacobian


def _log_sum(xp: Arrays, logs: list[Array]) -> Array:
    total = logs[0]
    for log in logs[1:]:
        total = total + xp.softplus(log - total)
    return total
