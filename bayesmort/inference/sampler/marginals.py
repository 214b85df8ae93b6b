"""The skew of each vague hyperparameter's marginal, which a Gaussian misses.

Where the data say little of a volatility, they still rule out a large one, and never a small one. A Gaussian on the log
scale then has far too heavy an upper tail, which is where capital is set. So, as in INLA, the marginal is traced
along each whitened axis, here from the mean gradient over draws of the effects, and draws are moved to its quantiles.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from bayesmort.inference.sampler.target import Blocks

# In standard deviations of the Gaussian: where the marginal's slope is measured, and where it is integrated.
_KNOTS = np.array([-5.5, -3.5, -2, -0.7, 0, 0.7, 2, 3.5, 5.5])
_FINE, _MIDDLE = np.linspace(_KNOTS[0], _KNOTS[-1], 441), len(_KNOTS) // 2
# A hyperparameter with a smaller standard deviation, on its unconstrained scale, has no skew that matters.
_VAGUE, _PAIRS = 0.2, 4
# The marginal is taken to fall away from its mode, at a slope between these.
_GENTLEST, _STEEPEST = 0.05, 100.0


class Marginals:
    def __init__(
        self,
        gradients: Callable[[np.ndarray], np.ndarray],
        centre: np.ndarray,
        hypers: Blocks,
        spreads: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """`gradients` are of the whitened density, at rows of points."""
        half = rng.standard_normal((_PAIRS, len(centre)))
        half[:, hypers.span] = 0
        # By position in the whitened vector, the distribution function at the `_FINE` points.
        self.distributions: dict[int, np.ndarray] = {}
        vague = spreads > _VAGUE
        for colour in np.unique(hypers.colours[vague]):
            moved = hypers.start + np.flatnonzero(vague & (hypers.colours == colour))
            points = np.tile(centre + np.concatenate([half, -half]), (len(_KNOTS), 1, 1))
            points[..., moved] = _KNOTS[:, None, None]
            slopes = gradients(points.reshape(-1, len(centre))).reshape(points.shape)[..., moved].mean(axis=1)
            self.distributions |= dict(zip(moved.tolist(), map(_distribution, slopes.T), strict=True))

    def __call__(self, white: np.ndarray) -> np.ndarray:
        """Rows of standard normals, with those hyperparameters at the same quantiles of their marginals."""
        white = white.copy()
        for position, distribution in self.distributions.items():
            white[:, position] = np.interp(ndtr(white[:, position]), distribution, _FINE)
        return white


def _distribution(slopes: np.ndarray) -> np.ndarray:
    """Where the effects' draws fit less well, the slopes are too steep. The curvature at the mode says by how much."""
    outwards = np.sign(_KNOTS)
    falls = np.clip(np.nan_to_num((slopes[_MIDDLE] - slopes) * outwards, nan=_STEEPEST), _GENTLEST, _STEEPEST)
    curvature = (falls[_MIDDLE - 1] + falls[_MIDDLE + 1]) / (2 * _KNOTS[_MIDDLE + 1])
    log_density = PchipInterpolator(_KNOTS, -outwards * falls / max(curvature, 1)).antiderivative()(_FINE)
    density = np.exp(log_density - log_density.max())
    mass = np.cumsum(density) - (density + density[0]) / 2
    return mass / mass[-1]
