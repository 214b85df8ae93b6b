import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from bayesmort import BayesmortError
from bayesmort.inference.scores.point import point_measures
from bayesmort.inference.scores.probabilistic import crps, log_score, sample_scores
from bayesmort.inference.scores.weights import stacking_weights

numbers = st.floats(-100, 100)


@given(arrays(float, st.integers(1, 30), elements=numbers), numbers)
def test_crps_equals_its_energy_form(draws, observed):
    expected = np.abs(draws - observed).mean() - np.abs(draws[:, None] - draws).mean() / 2
    assert crps(draws, observed) == pytest.approx(expected, abs=1e-9)


def test_crps_of_a_normal_matches_the_closed_form():
    z = np.array([-2.0, 0.0, 0.7])
    draws = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    np.testing.assert_allclose(crps(draws, z), exact, atol=1e-4)


def test_log_score_of_a_gamma_mixture_of_poissons_is_the_negative_binomial():
    means = stats.gamma.ppf((np.arange(20_000) + 0.5) / 20_000, 8, scale=2)[:, None]
    counts = np.array([3, 16, 30])
    exact = -stats.nbinom.logpmf(counts, 8, 1 / 3)
    np.testing.assert_allclose(log_score(stats.poisson.logpmf(counts, means)), exact, atol=1e-3)


def test_interval_score_and_coverage_by_hand():
    observed = np.array([0.5, 1.0, 2.0, 4.0, np.nan])
    # The draws' quartiles are 1 and 3.
    scores = sample_scores(np.column_stack([observed, np.tile(np.arange(5.0), (5, 1))]))
    np.testing.assert_allclose(scores["interval_score_50"], [4, 2, 2, 6, np.nan])
    np.testing.assert_array_equal(scores["coverage_50"], [0, 1, 1, 0, np.nan])
    np.testing.assert_allclose(scores["pit"], [0.2, 0.3, 0.5, 0.9, np.nan])


def test_the_true_distribution_is_calibrated_and_scores_best():
    rng = np.random.default_rng(0)
    observed, draws = rng.normal(size=4000), rng.normal(size=(500, 4000))
    true, narrow, wide = (sample_scores(np.vstack([observed, scale * draws]).T) for scale in (1, 0.6, 1.6))
    for level in (50, 80, 95):
        assert true[f"coverage_{level}"].mean() == pytest.approx(level / 100, abs=0.02)
    for name in ["crps", "interval_score_50", "interval_score_80", "interval_score_95"]:
        assert true[name].mean() < min(narrow[name].mean(), wide[name].mean())


def test_point_measures_by_hand():
    cells = pd.DataFrame({"s": list("aaaab"), "observed": [2, 4, 0, np.nan, 1], "predicted": [1, 6, 2, 9, 1.0]})
    table = point_measures(cells, ["s"])
    assert table.loc["a"].to_dict() == pytest.approx(
        {"afe": 5, "me": -1, "mse": 3, "rmse": np.sqrt(3), "mae": 5 / 3, "mape": 50}
    )
    assert (table.loc["b"] == 0).all()


def test_stacking_recovers_a_planted_mixture():
    rng = np.random.default_rng(0)
    y = rng.normal(np.where(rng.random(20_000) < 0.3, -2, 2))[:, None]
    weights = stacking_weights(stats.norm.logpdf(y, [-2, 2, 9]) - 5000)
    np.testing.assert_allclose(weights, [0.3, 0.7, 0], atol=0.01)


@given(arrays(float, st.tuples(st.integers(1, 30), st.integers(1, 5)), elements=st.floats(-2000, 0)))
def test_no_shift_of_weight_improves_the_stack(log_density):
    weights = stacking_weights(log_density)
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    assert weights.sum() == pytest.approx(1) and (weights >= 0).all()
    assert (density / (density @ weights)[:, None]).mean(axis=0).max() < 1 + 1e-5


def test_stacking_needs_a_possible_cell():
    with pytest.raises(BayesmortError, match="finite log score"):
        stacking_weights(np.full((3, 2), -np.inf))
