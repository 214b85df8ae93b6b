import numpy as np
import pytest

from bayesmort import BayesmortError
from bayesmort.evaluation.baselines import per_age_drift


def counts(log_rates):
    exposure = np.where(np.isnan(log_rates), np.nan, 1e9)
    return np.exp(log_rates) * exposure - 0.5, exposure


def walks(rng, ages, years):
    steps = rng.normal(-0.02, 0.03, (ages, years)) + rng.normal(0, 0.03, years)
    return -4 + steps.cumsum(axis=1)


def test_drift_has_the_textbook_mean_and_covariance():
    rng = np.random.default_rng(0)
    log_rates = walks(rng, 3, 21)
    paths = np.log(per_age_drift(*counts(log_rates), 10, 40_000, rng))[..., -1]
    steps = np.diff(log_rates)
    np.testing.assert_allclose(paths.mean(axis=0), log_rates[:, -1] + 10 * steps.mean(axis=1), atol=0.004)
    np.testing.assert_allclose(np.cov(paths.T), np.cov(steps) * (10 + 10**2 / 20), rtol=0.06)


def test_drift_carries_masked_ages_across_their_gaps():
    rng = np.random.default_rng(1)
    line = -4 - 0.02 * np.arange(15)
    log_rates = np.tile(line[:12], (4, 1)) + np.arange(4)[:, None]
    log_rates[0, [3, 4, 10, 11]] = np.nan
    log_rates[2, 1:] = np.nan
    log_rates[3] = np.nan
    paths = np.log(per_age_drift(*counts(log_rates), 3, 5, rng))
    np.testing.assert_allclose(paths[0], line[12:] + np.array([0, 1, 2, 1])[:, None], atol=1e-6)


def test_drift_needs_three_years():
    with pytest.raises(BayesmortError, match="3 observed years"):
        per_age_drift(*counts(np.full((2, 2), -4.0)), 3, 5, np.random.default_rng(0))
