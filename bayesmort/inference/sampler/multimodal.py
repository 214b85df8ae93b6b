"""Several modes, laid over each other so that NUTS meets one (the Warp-U of Wang, Jones and Meng, 2022).

Each mode has its own whitening, and a share of every point that is near one around it and near zero around the others.
The sampler's density is the sum of the modes' whitened shares. A draw is then given to one mode, with a chance in
proportion to that mode's term, and coloured by its whitening. The result is a draw from the posterior itself, however
well or badly the modes were found.
"""

from contextlib import suppress
from functools import cached_property, partial
from typing import cast

import numpy as np
from scipy.special import softmax

from bayesmort import _threads
from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.backends.native.program import Program
from bayesmort.backends.native.tape import Tape, Taped, record
from bayesmort.inference.sampler.mode import Mode, find_mode
from bayesmort.inference.sampler.target import Target
from bayesmort.inference.sampler.whitening import Whitening

# Modes are distinct once so many standard deviations apart, and matter if they have this share of the largest's mass.
_APART, _LEAST_MASS = 3.0, 0.002
# Below 1, the shares change more gently between modes than Gaussians' would.
_SHARPNESS = 0.5
_ROWS_AT_ONCE = 500


class _KnownModeError(Exception):
    pass


def weighty_modes(target: Target, mode: Mode) -> list[Mode]:
    """Those that hold any mass, of this mode and of those found from the target's other starts."""
    found = [mode]

    def require_new(point: np.ndarray) -> None:
        for known in found:
            if np.linalg.norm((point[target.hypers.span] - _centre(target, known)) / known.hypers.spreads) < _APART:
                raise _KnownModeError

    for start in target.other_starts(mode.point):
        with suppress(_KnownModeError, FloatingPointError, np.linalg.LinAlgError):
            require_new(start)
            found.append(find_mode(target, require_new, start))
    masses = np.array([one.log_mass for one in found])
    return [one for one, mass in zip(found, masses, strict=True) if not mass < masses.max() + np.log(_LEAST_MASS)]


def _centre(target: Target, mode: Mode) -> np.ndarray:
    return mode.point[target.hypers.span] + mode.last_step


class Overlay:
    def __init__(self, target: Target, modes: list[Mode], for_nuts: bool) -> None:
        self._target, self._each = target, range(len(modes))
        self.whitenings = [Whitening(mode, target, for_nuts) for mode in modes]
        if len(modes) > 1:
            self._centres = np.array([_centre(target, mode) for mode in modes])
            self._spreads = np.sqrt(np.mean([mode.hypers.spreads**2 for mode in modes], axis=0))
            self._terms = [record(partial(self._term, one), len(modes[0].point)) for one in self._each]

    @cached_property
    def program(self) -> Program:
        return record(self.log_density, len(self.whitenings[0].point))

    def log_density(self, tape: Tape, white: Taped) -> Taped:
        tape.is_a_sum = len(self._each) == 1
        return cast(Taped, _log_sum(tape, [self._term(one, tape, white) for one in self._each]))

    def colour(self, white: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Turn rows of whitened coordinates into points, in place."""
        # From a stream of their own, so that no other draw depends on how many there are.
        chances, chosen = rng.spawn(1)[0].random(len(white)), np.zeros(len(white), int)

        def colour(rows: slice) -> None:
            if len(self._each) > 1:
                terms = np.nan_to_num([term(white[rows])[0] for term in self._terms], nan=-np.inf)
                chosen[rows] = np.sum(np.cumsum(softmax(terms, axis=0), axis=0)[:-1] < chances[rows], axis=0)
            for one in np.unique(chosen[rows]):
                own = rows.start + np.flatnonzero(chosen[rows] == one)
                white[own] = self.whitenings[one](NUMPY, white[own])[0]

        _threads.each(colour, _threads.runs(len(white), _ROWS_AT_ONCE))
        return white

    def _term(self, one: int, tape: Tape, white: Taped) -> Taped:
        point, log_jacobian = self.whitenings[one](tape, white)
        if len(self._each) > 1:
            gaps = (point[self._target.hypers.span] - self._centres) / self._spreads
            nearness = [-0.5 * _SHARPNESS * tape.total(gaps[row] * gaps[row]) for row in self._each]
            log_jacobian += self.whitenings[one].log_determinant + nearness[one] - _log_sum(tape, nearness)
        return self._target.log_density(tape, cast(Taped, point)) + log_jacobian


def _log_sum(xp: Arrays, logs: list[Array]) -> Array:
    total = logs[0]
    for log in logs[1:]:
        total = total + xp.softplus(log - total)
    return total
