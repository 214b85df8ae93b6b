"""Statistics of present values over draws: Monte Carlo errors, and the best estimate after one more year of deaths."""

import numpy as np
from scipy.special import ndtri

_FEWEST_TAIL_DRAWS = 30
_FOLDS = 20
# A bend must be this many standard errors from none.
_CLEAR_BEND = 3.5


def quantile_error(values: np.ndarray, level: float) -> float:
    """The Monte Carlo standard error of an upper quantile of draws (chain, draw); NaN with too few draws."""
    from arviz_stats.base import array_stats

    if values.size < 2 * _FEWEST_TAIL_DRAWS:
        return float("nan")
    if np.ptp(values) == 0:
        return 0.0
    # The density at the quantile comes from the slope of the whole tail on a normal plot. The usual estimate, from
    # the few draws next to the quantile, is itself out by a factor of two at 99.5%.
    ordered = np.sort(values, axis=None)
    reach = max(round(min(3 * (1 - level), 0.1) * ordered.size), _FEWEST_TAIL_DRAWS)
    centre = int(level * ordered.size)
    ranks = np.arange(max(centre - reach, 0), min(centre + reach, ordered.size))
    slope = np.polyfit(ndtri((ranks + 0.5) / ordered.size), ordered[ranks], 1)[0]
    density = np.exp(-(ndtri(level) ** 2) / 2) / np.sqrt(2 * np.pi) / slope
    effective = np.fmin(array_stats.ess(values, method="quantile", prob=level), values.size)
    return float(np.sqrt(level * (1 - level) / effective) / density)


def mean_error(values: np.ndarray) -> float:
    """The Monte Carlo standard error of the mean of draws (chain, draw); NaN with too few draws."""
    from arviz_stats.base import array_stats

    if values.shape[1] < 4:
        return float("nan")
    if np.ptp(values) == 0:
        return 0.0
    return float(values.std(ddof=1) / np.sqrt(np.fmin(array_stats.ess(values, method="mean"), values.size)))


def revisions(values: np.ndarray, signal: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, float]:
    """How far each draw's next year moves the mean of `values` (draw, future), and the relative error of their spread.

    `observed` (draw, future, summary) is the `signal` with independent noise of variance 1. The gain is that of an
    ensemble Kalman step, in which a summary that is mostly noise counts for little.
    """
    centred, n_summaries = values - values.mean(), signal.shape[-1]
    signal, observed = (both - both.mean(axis=(0, 1)) for both in (signal, observed))
    flat = signal.reshape(-1, n_summaries)
    covariance = flat.T @ flat / len(flat) + np.eye(n_summaries)
    folds = np.array_split(np.arange(len(values)), min(_FOLDS, len(values)))
    sums = np.array([np.tensordot(centred[fold], signal[fold], 2) for fold in folds])
    gains, sizes = np.linalg.solve(covariance, sums.T), np.array([centred[fold].size for fold in folds])
    moves = observed @ gains.sum(axis=1) / values.size
    if len(folds) < 3 or not moves.any():
        return moves, float("nan") if moves.any() else 0.0

    # Cross-fitted: a gain is judged only on other folds than its own, or its sampling error would pass for risk.
    products, counts = sums @ gains, np.outer(sizes, sizes)
    in_sample = products.sum() / counts.sum()
    np.fill_diagonal(products, 0)
    np.fill_diagonal(counts, 0)
    variance = products.sum() / counts.sum()
    if variance <= 0:
        return 0 * moves, float("nan")
    without_each = (products.sum() - 2 * products.sum(axis=1)) / (counts.sum() - 2 * counts.sum(axis=1))
    error = without_each.std() * np.sqrt(len(folds) - 1) / (2 * variance)

    # Few deaths and many need not count alike: a year of many deaths may be a shock that passes.
    design = np.stack([np.ones(moves.size), moves.ravel(), np.abs(moves.ravel())], axis=1)
    inverse = np.linalg.pinv(design)
    slopes = inverse @ centred.ravel()
    bend_error = np.linalg.norm(inverse[2] * (centred.ravel() - design @ slopes))
    if abs(slopes[2]) > _CLEAR_BEND * bend_error:
        moves, error = (design @ slopes).reshape(moves.shape), np.hypot(error, bend_error / (slopes[1] + slopes[2]))
    return moves * np.sqrt(variance / in_sample), float(error)
