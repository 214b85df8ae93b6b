"""Proper scores of a predictive distribution that is given by draws. Lower is better in all."""

import numpy as np
from scipy.special import logsumexp

LEVELS = (50, 80, 95)


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Continuous ranked probability score of the draws' empirical distribution, in the observation's units.

    The draws lead. It is twice the mean pinball loss of the ordered draws, each the quantile at the middle of its step.
    """
    error = np.sort(draws, axis=0) - observed
    probability = ((np.arange(len(error)) + 0.5) / len(error)).reshape(-1, *[1] * (error.ndim - 1))
    return 2 * (error * ((error > 0) - probability)).mean(axis=0)


def log_score(log_mass: np.ndarray) -> np.ndarray:
    """Minus the log of the predictive probability, from each draw's log probability of what was observed."""
    return np.log(len(log_mass)) - logsumexp(log_mass, axis=0)


def sample_scores(values: np.ndarray) -> dict[str, np.ndarray]:
    """Of values whose last axis holds the observation, and then the draws.

    `pit` is the share of draws below the observation, with ties counted as half. At each of `LEVELS`, coverage is 1
    where the central interval, ends included, holds it; and the interval score is the width, plus 2 / (1 - level) times
    any miss.
    """
    observed, draws = values[..., 0], np.moveaxis(values[..., 1:], -1, 0)
    pit = np.heaviside(observed - draws, 0.5).mean(axis=0)
    scores = {"observed": observed, "predicted": np.median(draws, axis=0), "crps": crps(draws, observed), "pit": pit}
    ends = np.quantile(draws, 0.5 + np.outer(LEVELS, [-1, 1]) / 200, axis=0)
    for level, (lower, upper) in zip(LEVELS, ends, strict=True):
        missed_by = np.abs(observed - np.clip(observed, lower, upper))
        scores[f"coverage_{level}"] = np.heaviside(-missed_by, 1)
        scores[f"interval_score_{level}"] = upper - lower + 2 / (1 - level / 100) * missed_by
    return scores
