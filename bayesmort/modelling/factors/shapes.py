"""Fixed functions of age: the polynomial shapes and spline bases."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from bayesmort.modelling.factors.age import AgeFactor
from bayesmort.modelling.grid import Grid

# A trend's knots are even in this power of age, and about this far apart on that scale.
_TREND_POWER, _TREND_SPACING, _MOST_TREND_SPLINES = 0.7, 2.5, 12
_KNOTS_REACH, _LEAST_REACH = 100, 0.15


def fixed_shape(age: AgeFactor, grid: Grid) -> np.ndarray:
    """(rank, age) values of a factor that is not estimated."""
    x = grid.midpoints
    if age.shape == "splines":
        if _apart(age, grid):
            return block_diag(_below_open_group(x, age.splines), 1)
        return splines(x, age.splines or _trend_spline_count(x), _TREND_POWER)
    if age.shape == "fading":
        # An open group holds many cohorts, so it shows none.
        return (np.isfinite(grid.widths) * np.interp(x, age.fading, (1, 0)))[None]
    centred = x - x.mean()
    shapes = {
        "constant": np.ones_like(centred),
        "linear": centred,
        "reversed": -centred,
        "quadratic": centred**2 - np.mean(centred**2),
        "below_mean": np.maximum(-centred, 0),
        "to_pivot": (x[-1] if age.pivot is None else age.pivot) - x,
    }
    return shapes[age.shape][None]


def _below_open_group(x: np.ndarray, count: int | None) -> np.ndarray:
    """A trend's splines at the closed ages, on knots that do not move with the open age, which is the last of `x`."""
    whole = np.append(x[:-1], np.arange(x[-1], max(x[-1], _KNOTS_REACH) + 1))
    basis = splines(whole, count or _trend_spline_count(whole), _TREND_POWER)[:, : len(x) - 1]
    # Those that the closed ages hardly reach go with the last that they do.
    last = np.flatnonzero(basis.max(axis=1) >= _LEAST_REACH)[-1]
    basis = np.vstack([basis[:last], basis[last:].sum(axis=0)])
    return basis if len(basis) < len(x) - 1 else np.eye(len(x) - 1)


def smoothing_basis(age: AgeFactor, grid: Grid) -> np.ndarray | None:
    """(basis, age) functions in whose span an estimated factor must lie, or None where it is free at each age."""
    x = grid.midpoints
    # Infants are unlike one-year-olds, so age 0 keeps a value of its own.
    infant, apart = int(x[0] == 0), _apart(age, grid)
    x = x[infant : len(x) - apart]
    count = age.splines or default_spline_count(x)
    if not age.smooth or count >= len(x):
        return None
    basis = block_diag(np.eye(infant), splines(x, count), np.eye(apart))
    return basis if np.linalg.matrix_rank(basis) == len(basis) else None


def _apart(age: AgeFactor, grid: Grid) -> int:
    """1 if the last row is an open group that stands outside the splines."""
    return int(age.open_apart and len(grid.ages) > 1 and grid.open_ended)


def default_spline_count(x: np.ndarray) -> int:
    """14 for ages 0-89 and 8 for ages 50-89."""
    return int(np.clip(round(3 + (x[-1] - x[0]) / 8), 4, 16)) if len(x) else 4


def _trend_spline_count(x: np.ndarray) -> int:
    """12 for ages 0-89 and 7 for ages 50-89."""
    return int(np.clip(3 + np.ceil(np.ptp(x**_TREND_POWER) / _TREND_SPACING), 4, _MOST_TREND_SPLINES))


def splines(x: np.ndarray, count: int, power: float = 0.5) -> np.ndarray:
    """(count, age) cubic B-splines. Knots are even in a root of age: mortality changes fastest among the young."""
    if count >= len(x):
        return np.eye(len(x))
    root = x**power
    inner = np.linspace(root[0], root[-1], count - 2)
    knots = np.concatenate([[inner[0]] * 3, inner, [inner[-1]] * 3])
    return BSpline.design_matrix(root, knots, 3).toarray().T
