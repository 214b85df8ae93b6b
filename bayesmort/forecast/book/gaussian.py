"""The coefficients given the scales, where the likelihood is Gaussian.

Populations meet only in what they share, so each is integrated out by itself and the cost grows linearly with them.
"""

import numpy as np
from scipy.linalg import solve_triangular


class _Tier:
    """Coefficients that are a parent's plus `root` times standard normals, seen with a `precision`."""

    def __init__(self, root: np.ndarray, precision: np.ndarray) -> None:
        self._root, self._precision = root, precision
        factor = np.linalg.cholesky(np.eye(len(root)) + root.T @ precision @ root)
        self.log_determinant = float(np.log(factor.diagonal()).sum())
        # Its transpose is a root of the covariance given the parent.
        self.half = solve_triangular(factor, root.T, lower=True, check_finite=False)
        self.gain = self.half @ precision

    @property
    def parents_precision(self) -> np.ndarray:
        return self._precision - self.gain.T @ self.gain


class Conditional:
    """For the log-likelihood b'x - x'Hx / 2 in each population, with H the `precisions` and b the `information`."""

    def __init__(self, roots: tuple[np.ndarray, np.ndarray | None], precisions: np.ndarray) -> None:
        shared, own = roots
        self._own = [] if own is None else [_Tier(own, precision) for precision in precisions]
        seen = precisions[0] if own is None else np.sum([tier.parents_precision for tier in self._own], axis=0)
        self._shared = _Tier(shared, seen)

    def log_evidence(self, information: np.ndarray) -> float:
        """The log marginal likelihood, for information (population, coefficient)."""
        own, shared = self._whitened(information)
        squares = sum(float(part @ part) for part in (*own, shared))
        return squares / 2 - sum(tier.log_determinant for tier in (*self._own, self._shared))

    def draw(self, information: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Coefficients (population, draw, coefficient) for information of that shape; with no `rng`, their mean."""

        def noise(like: np.ndarray) -> np.ndarray | float:
            return 0.0 if rng is None else rng.standard_normal(like.shape)

        own, shared = self._whitened(information)
        parent = (shared + noise(shared)) @ self._shared.half
        pairs = zip(self._own, own, strict=True)
        children = [parent + (part - parent @ tier.gain.T + noise(part)) @ tier.half for tier, part in pairs]
        return np.array(children or [parent])

    def _whitened(self, information: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        own = [part @ tier.half.T for tier, part in zip(self._own, information, strict=False)]
        passed = information.sum(axis=0) - sum(part @ tier.gain for tier, part in zip(self._own, own, strict=True))
        return own, passed @ self._shared.half.T
