"""Proper scores of a predictive distribution that is given by draws along the first axis. Lower is better in all."""

import numpy as np
from scipy.special import logsumexp

LEVELS = (50, 80, 95)


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Continuous ranked probability score of the draws' empirical distribution, in the observation's units.

    It is twice the mean pinball loss of the ordered draws, each taken as the quantile at the middle of its step.
    """
    error = np.sort(draws, axis=0) - observed
    probability = ((np.arange(len(error)) + 0.5) / len(error)).reshape(-1, *[1] * (error.ndim - 1))
    return 2 * (error * ((error > 0) - probability)).mean(axis=0)


def log_score(log_mass: np.ndarray) -> np.ndarray:
    """Minus the log of the predictive probability, from each draw's log probability of what was observed."""
    return np.log(len(log_mass)) - logsumexp(log_mass, axis=0)


def interval_score(lower: np.ndarray, upper: np.ndarray, observed: np.ndarray, probability: float) -> np.ndarray:
    """A central interval's width, plus 2 / (1 - probability) times the distance by which it missed."""
    missed_by = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return upper - lower + 2 / (1 - probability) * missed_by


def covered(lower: np.ndarray, upper: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """1 where the interval, ends included, holds the observation; 0 where not; NaN where there is none."""
    return np.where(np.isnan(observed + lower + upper), np.nan, (lower <= observed) & (observed <= upper))


def pit(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The share of draws below the observation, with ties counted as half."""
    return np.where(
        np.isnan(observed), np.nan, ((draws < observed).mean(axis=0) + (draws <= observed).mean(axis=0)) / 2
    )


def sample_scores(draws: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """CRPS, the probability integral transform, and the coverage and interval score at each of `LEVELS`."""
    scores = {"crps": crps(draws, observed), "pit": pit(draws, observed)}
    ends = np.quantile(draws, 0.5 + np.outer(LEVELS, [-1, 1]) / 200, axis=0)
    for level, (lower, upper) in zip(LEVELS, ends, strict=True):
        scores[f"coverage_{level}"] = covered(lower, upper, observed)
        scores[f"interval_score_{level}"] = interval_score(lower, upper, observed, level / 100)
    return scores
