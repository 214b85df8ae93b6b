"""Corrections to the whitening, learnt from draws: of the hyperparameters' skew, and of a few misjudged directions.

Both are fitted to the gradients as well as the draws. That takes far fewer draws than moments would, since a standard
normal's gradient cancels its draw with no noise at all.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.backends.arrays import Array, Arrays, Operand, rounded

_MOST_DIRECTIONS, _POWER_STEPS = 40, 8
_WORTH_RESCALING = 1.15
_LEANS = np.linspace(-0.6, 0.6, 25)[:, None]
# The mean of √(1 + u²) for a standard normal u.
_MEAN_BEND = 1.3545


@dataclass(frozen=True)
class Skew:
    """Turns each of the last coordinates, u, into centre + scale (u + lean √(1 + u²)).

    A scale or correlation often has a wall on one side, which limits the step, and a long tail on the other.
    """

    centres: np.ndarray
    scales: np.ndarray
    leans: np.ndarray

    @classmethod
    def learnt(cls, draws: np.ndarray, gradients: np.ndarray) -> "Skew":
        """Of these columns: with their means and spreads, and the leans that best account for their gradients."""
        scales = np.maximum(draws.std(axis=0), 1e-3) / np.sqrt(1 + _LEANS**2 * (2 - _MEAN_BEND**2))
        centres, misfits = draws.mean(axis=0) - scales * _LEANS * _MEAN_BEND, []
        for candidate in zip(centres, scales, _LEANS, strict=True):
            standard, slopes, pushes = cls(*candidate).undone(draws)
            misfits.append(np.mean((gradients + (standard + pushes) / slopes) ** 2, axis=0))
        best = np.argmin(misfits, axis=0), np.arange(draws.shape[1])
        return cls(centres[best], scales[best], _LEANS[best[0], 0])

    def __call__(self, xp: Arrays, standard: Array) -> tuple[Array, Operand]:
        """Whitened coordinates, along the last axis, and the log-Jacobian up to a constant."""
        if not self.leans.size:
            return standard, 0.0
        first, last = standard[..., : -self.leans.size], standard[..., -self.leans.size :]
        bend = xp.sqrt(1 + last * last)
        skewed = self.centres + self.scales * (last + self.leans * bend)
        return xp.concatenate([first, skewed]), xp.total(xp.log(1 + self.leans * last / bend))

    def removed(self, draws: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows of whitened draws and their gradients, in the coordinates before this skew."""
        edge = draws.shape[1] - self.leans.size
        standard, slopes, pushes = self.undone(draws[:, edge:])
        pulled = gradients[:, edge:] * slopes + pushes
        return np.hstack([draws[:, :edge], standard]), np.hstack([gradients[:, :edge], pulled])

    def undone(self, skewed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The standard coordinates, this change's slope there, and the slope of that slope's logarithm."""
        shifted, leans = (skewed - self.centres) / self.scales, self.leans
        standard = (shifted - leans * np.sqrt(shifted**2 + 1 - leans**2)) / (1 - leans**2)
        bend = np.sqrt(1 + standard**2)
        slopes = 1 + leans * standard / bend
        return standard, self.scales * slopes, leans / (bend**3 * slopes)


@dataclass(frozen=True)
class Rescaling:
    """Linear, with the least Fisher divergence from a standard normal: the draws and gradients then spread alike."""

    centre: np.ndarray
    # (1, direction, coordinate), orthonormal, in the kernel's precision; and the factor along each.
    directions: np.ndarray
    scales: np.ndarray

    @classmethod
    def learnt(cls, draws: np.ndarray, gradients: np.ndarray) -> "Rescaling":
        """From rows of whitened draws, and the log density's gradient at each."""
        (count, size), centre = draws.shape, draws.mean(axis=0)
        draws, gradients = draws - centre, gradients - gradients.mean(axis=0)
        basis = np.random.default_rng(0).standard_normal((size, min(_MOST_DIRECTIONS, size, count // 8)))
        for _ in range(_POWER_STEPS):
            basis = np.linalg.qr(draws.T @ (draws @ basis) - gradients.T @ (gradients @ basis))[0]
        draws, gradients = draws @ basis, gradients @ basis
        # A covariance and its inverse have the same axes, which are also those of their difference.
        turns = np.linalg.eigh(draws.T @ draws - gradients.T @ gradients)[1]
        # Along a direction in which the chains never moved, the two are then alike and nothing is rescaled.
        spread, steepness = (np.mean((rows @ turns) ** 2, axis=0) + 1e-3 for rows in (draws, gradients))
        scales = (spread / steepness) ** 0.25
        kept = np.abs(np.log(scales)) > np.log(_WORTH_RESCALING)
        return cls(centre, rounded((basis @ turns[:, kept]).T[None]), scales[kept])

    def __call__(self, xp: Arrays, standard: Array) -> Array:
        """Whitened coordinates, along the last axis."""
        if not self.scales.size:
            return standard + self.centre
        along = xp.transform(self.directions, standard[..., None, :]) * (self.scales - 1)
        return standard + xp.transform(self.directions.swapaxes(1, 2), along)[..., 0, :] + self.centre
