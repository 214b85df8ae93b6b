import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize

import bayesmort as bm
from tests.cases import quiet


def log_rates(fit):
    return np.log(fit.rates.values[0, 0])


def low_rank(matrix, rank):
    left, lengths, right = np.linalg.svd(matrix, full_matrices=False)
    return left[..., :rank] * lengths[..., None, :rank] @ right[..., :rank, :]


def centred(data):
    observed = np.log(data.rates.values)
    return observed.mean(axis=-1, keepdims=True), observed - observed.mean(axis=-1, keepdims=True)


def edited(data, deaths=None, masked=None):
    deaths, exposure = data.deaths if deaths is None else deaths, data.exposure
    return data.with_counts(*(x if masked is None else x.where(~masked) for x in (deaths, exposure)))


@given(st.integers(0, 10_000), st.integers(3, 12), st.integers(5, 15))
def test_svd_is_the_textbook_decomposition(counts, seed, ages, years):
    rng = np.random.default_rng(seed)
    trend = np.outer(rng.uniform(0.5, 1.5, ages), -0.02 * np.arange(years))
    data = counts(1e5 * np.exp(-4 + trend + rng.normal(0, 0.03, trend.shape)), 1e5)
    level, rest = centred(data)
    left, lengths, right = np.linalg.svd(rest[0, 0])
    # Masked cells rule out a direct decomposition, so it is a search, which ends when a step moves the log rates by
    # less than 3e-6 in all. Each step leaves (lengths[1] / lengths[0])² of the error, and kappa's is √ages times that.
    assume(lengths[1] < 0.7 * lengths[0])
    found = bm.model("lee_carter").fit(data, method="svd").parameters.squeeze()
    np.testing.assert_allclose(np.outer(found.beta, found.kappa), low_rank(rest[0, 0], 1), rtol=0, atol=3e-6)
    np.testing.assert_allclose(found.alpha, level.ravel(), atol=1e-8)
    np.testing.assert_allclose(found.beta, left[:, 0] / left[:, 0].sum(), atol=1e-5)
    np.testing.assert_allclose(found.kappa, lengths[0] * right[0] * left[:, 0].sum(), atol=1e-5)


@pytest.mark.parametrize(("name", "rank"), [("joint_k", 1), ("cae1", 1), ("cae", 2)])
def test_joint_svd_decomposes_the_series_side_by_side(denmark, name, rank):
    level, rest = centred(denmark)
    axis = 0 if name == "joint_k" else 1
    expected = np.split(low_rank(np.concatenate(rest[0], axis), rank), 2, axis)
    np.testing.assert_allclose(log_rates(bm.model(name).fit(denmark, method="svd")), level + expected, atol=1e-6)


@pytest.mark.parametrize("name", ["common_factor", "li_lee", "acf1", "acf3"])
def test_two_step_takes_the_common_factors_from_the_mean(denmark, name):
    level, rest = centred(denmark)
    left, _, right = np.linalg.svd(rest.mean(axis=(0, 1)))
    common = low_rank(rest.mean(axis=(0, 1)), 1)
    specific = {
        "common_factor": 0,
        "li_lee": low_rank(rest - common, 1),
        "acf1": np.outer(left[:, 1], left[:, 1]) @ (rest - common),
        "acf3": (rest - common) @ np.outer(right[1], right[1]),
    }
    fit = bm.model(name).fit(denmark, method="two_step")
    np.testing.assert_allclose(log_rates(fit), level + common + specific[name], atol=1e-6)


@pytest.mark.parametrize("method", ["svd", "wls", "mle"])
def test_masked_cells_are_left_out_of_the_normal_equations(denmark, method):
    data = denmark.clip_cohorts(5)
    fit = bm.model("lee_carter").fit(data, method=method)
    found, rates = fit.parameters.isel(chain=0, draw=0), fit.rates[0, 0].load()
    error = np.log(data.rates / rates)
    score = {"svd": error, "wls": error * data.deaths / 500, "mle": (data.deaths - data.exposure * rates) / 500}[method]
    for total in (score.sum("year"), (score * found.kappa).sum("year"), (score * found.beta).sum("age")):
        np.testing.assert_allclose(total, 0, atol=1e-4)


def test_the_negative_binomial_fit_is_a_maximum_in_everything_at_once(counts):
    rng = np.random.default_rng(1)
    mean = 1e5 * np.exp(-4 + 0.1 * np.arange(8)[:, None] - 0.02 * np.arange(12))
    deaths = rng.negative_binomial(200, 200 / (200 + mean))
    fit = bm.model("cbd", "negative_binomial").fit(counts(deaths, 1e5), method="mle")

    def loss(x):
        size, expected = np.exp(x[0]), 1e5 * np.exp(x[1:13] + np.outer(np.arange(8) - 3.5, x[13:]))
        return -stats.nbinom.logpmf(deaths, size, size / (size + expected)).sum()

    best = minimize(loss, np.r_[5, np.full(12, -3.7), np.full(12, 0.1)])
    assert fit.statistics()["loglik"] == pytest.approx(-best.fun, abs=1e-4)
    assert fit.parameters.dispersion.item() == pytest.approx(np.exp(best.x[0]), rel=1e-2)
    assert fit.statistics()["n_parameters"] == 25


def test_balancing_is_scaling_the_counts(counts, denmark):
    deaths, exposure = (x.values.swapaxes(0, 1) * [[[[1]]], [[[0.01]]]] for x in (denmark.deaths, denmark.exposure))
    data = counts(deaths, exposure).balance("P00")
    scaled = counts(*(x * data.weights.values[:, None, None, None] for x in (deaths, exposure)))
    balanced, expected = (bm.model("common_factor").fit(x, method="mle") for x in (data, scaled))
    np.testing.assert_allclose(log_rates(balanced), log_rates(expected), atol=1e-6)


def test_a_series_has_the_same_fit_and_paths_alone(denmark):
    both, alone = (
        bm.model("m7", textbook=True).fit(x, method="mle", seed=1) for x in (denmark, denmark.sel(sex="male"))
    )
    np.testing.assert_allclose(both.forecast(5).rates.sel(sex=["male"]), alone.forecast(5).rates, rtol=1e-7)


def test_renshaw_haberman_finds_a_maximum_that_lies_far_along_its_valley():
    data = bm.datasets.denmark().sel(sex="male", age=slice(55, 89))
    with pytest.warns(bm.BayesmortWarning, match="kappa and gamma are far larger|have run away"):
        fit = bm.model("renshaw_haberman").fit(data, method="mle")
    assert not fit.diagnostics().problems
    residual = (data.deaths - data.exposure * fit.rates[0, 0]).load()
    np.testing.assert_allclose(
        (residual * fit.parameters.kappa).sum("year") / abs(fit.parameters.kappa).max(), 0, atol=0.01
    )
    with pytest.raises(bm.BayesmortError, match="have run away"):
        fit.forecast(5)


def test_a_search_that_does_not_end_says_so(denmark, monkeypatch):
    monkeypatch.setattr("bayesmort.inference.point.scoring.Scoring._advance", lambda *_: False)
    with pytest.warns(bm.BayesmortWarning, match="no best fit for DNK female, DNK male"):
        assert not bm.model("lee_carter").fit(denmark, method="mle").diagnostics().ok


@pytest.mark.parametrize(("name", "method"), [("lee_carter", "mle"), ("lee_carter", "svd"), ("m7", "mle")])
def test_a_shock_year_is_fitted_exactly_and_forecast_as_if_excluded(denmark, name, method):
    struck = edited(denmark, denmark.deaths * np.where(denmark.deaths.year == 2012, 1.3, 1.0))
    shocked = bm.model(name, shocks=[2012]).fit(struck, method=method, seed=1)
    excluded = bm.model(name, exclude_years=[2012]).fit(denmark, method=method, seed=1)
    np.testing.assert_allclose(shocked.rates[0, 0].sel(year=2012), struck.rates.sel(year=2012), rtol=1e-9)
    np.testing.assert_allclose(shocked.forecast(10).rates, excluded.forecast(10).rates, rtol=1e-5)
    assert shocked.statistics()["n_parameters"] == excluded.statistics()["n_parameters"] + 60


@pytest.mark.parametrize("name", ["lee_carter", "apc", "li_lee", "cae"])
@pytest.mark.filterwarnings("ignore:li_lee. The deviations carry", "ignore:li_lee. The terms in K and kappa")
@pytest.mark.many_cases
def test_ages_with_no_deaths_or_no_data_are_named_and_follow_their_neighbours(denmark, name):
    male, age = denmark.deaths.sex == "male", denmark.deaths.age
    data = edited(denmark, denmark.deaths.where(~(male & (age == 65)), 0.0), masked=male & (age == 70))
    with pytest.warns(bm.BayesmortWarning, match=r"no data, or deaths in too few years.*\(DNK male: 65, 70\)"):
        fit = bm.model(name).fit(data, method="mle", seed=1)
    assert not fit.diagnostics().problems
    # li_lee's terms drift apart without end on these data, and it says so; their sum, which is compared, settles.
    with quiet():
        whole = bm.model(name).fit(denmark, method="mle")
    np.testing.assert_allclose(log_rates(fit)[0, 1, [5, 10]], log_rates(whole)[0, 1, [5, 10]], atol=0.15)


def test_a_cohort_or_year_with_no_deaths_is_named_and_drawn(denmark):
    deaths = denmark.sel(sex="male").deaths.copy()
    deaths[..., 0, -1] = deaths[..., 5] = 0
    with pytest.warns(bm.BayesmortWarning) as caught:
        fit = bm.model("apc", wild_cells=False).fit(edited(denmark.sel(sex="male"), deaths), method="mle", seed=1)
    text = " ".join(str(warning.message) for warning in caught)
    assert "years have too few deaths to estimate them (DNK male: 1993)" in text
    assert "cohorts have too few deaths to estimate them (DNK male: 1952)" in text
    assert fit.rates.min() > 1e-3


def test_too_few_deaths_altogether_is_an_error(counts):
    deaths = np.zeros((5, 8))
    deaths[2, :2] = 1
    with pytest.raises(bm.BayesmortError, match="P00 female has too few deaths"):
        bm.model("lee_carter").fit(counts(deaths, 100), method="mle")


def test_weighted_least_squares_says_that_it_leaves_out_zeros(denmark):
    deaths = denmark.deaths.copy()
    deaths[0, 0, 3, 4] = 0
    with pytest.warns(bm.BayesmortWarning, match="1 of 1,500 cells have no deaths.*DNK female: 63.*leaves them out"):
        fit = bm.model("lee_carter", wild_cells=False).fit(edited(denmark, deaths), method="wls")
    masked = bm.model("lee_carter").fit(edited(denmark, masked=deaths == 0), method="wls")
    np.testing.assert_allclose(log_rates(fit), log_rates(masked), atol=1e-6)


def test_the_thin_top_ages_of_real_data_are_named(panel):
    with pytest.warns(bm.BayesmortWarning) as caught:
        fit = bm.model("lee_carter").fit(panel.sel(population="DNK", year=slice(1970, 2019)), method="mle")
    text = " ".join(str(warning.message) for warning in caught)
    assert "(DNK male: 110)" in text
    assert "DNK male: 107-109" in text
    assert fit.diagnostics().ok
    assert np.isfinite(log_rates(fit)).all()
