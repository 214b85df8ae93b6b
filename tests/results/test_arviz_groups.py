"""ArviZ's own checks run on `to_arviz`, and say what they should."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from tests.cases import case, denmark, quiet, short_fit

EVERYTHING = {"posterior_predictive": True, "log_prior": True, "prior": True}
MEN = denmark(1974, (70, 81), ("male",))


@pytest.fixture(scope="module")
def fit():
    """Of deaths that the model itself made, so that it is right."""
    model = bm.model("lee_carter", "negative_binomial", departures=False)
    return short_fit(model, short_fit(model, MEN, method="laplace").simulate(), method="laplace", draws=500)


@pytest.fixture(scope="module")
def tree(fit):
    return fit.to_arviz(**EVERYTHING)


def test_loo_pit_is_uniform_for_the_right_model_and_not_for_a_wrong_one(tree):
    assert stats.kstest(az.loo_pit(tree)["deaths"], "uniform").pvalue > 0.05
    frame = MEN.to_frame()
    noisy = bm.read(frame.assign(deaths=frame["deaths"] * np.random.default_rng(0).lognormal(0, 0.1, len(frame))))
    wrong = short_fit(bm.model("lee_carter", textbook=True), noisy, method="laplace", draws=200).to_arviz(
        posterior_predictive=True
    )
    assert (abs(az.loo_pit(wrong)["deaths"] - 0.5) > 0.475).mean() > 0.3


def test_predictive_deaths_have_the_likelihoods_mean_and_variance_in_each_cell(fit, tree):
    expected = (fit.rates * fit.data.exposure).values.reshape(2, 500, -1)
    variance = expected + expected**2 / fit.parameters["dispersion"].values.reshape(2, 500, 1)
    scores = (tree["posterior_predictive"]["deaths"].values - expected) / np.sqrt(variance)
    assert abs(scores.mean()) < 0.005 and scores.std() == pytest.approx(1, abs=0.005)
    az.plot_ppc_dist(tree, kind="ecdf", num_samples=5, backend="matplotlib")


def test_psense_finds_the_prior_that_is_too_tight(fit, tree):
    drift, sigma = az.psense_summary(tree, var_names=["kappa_drift", "kappa_sigma"])["prior"]
    # The volatility's is 0.046 with ten times the draws, and has a standard error of 0.007 with these.
    assert drift < 0.05 and sigma < 0.07
    tight = bm.model("lee_carter", "negative_binomial", priors={"kappa_drift": "Normal(mu=0, sigma=0.03)"})
    tree = short_fit(tight, fit.data, method="laplace", draws=500).to_arviz(log_prior=True)
    assert az.psense_summary(tree, var_names="kappa_drift")["prior"].item() > 0.1


def test_the_log_prior_and_the_prior_draws_are_those_printed(fit, tree):
    drift = stats.norm(0, 0.05 * 12)
    np.testing.assert_allclose(tree["log_prior"]["kappa_drift"], drift.logpdf(fit.parameters["kappa_drift"]))
    assert set(tree["log_prior"].data_vars) == set(fit.priors)
    prior = tree["prior"]
    assert stats.kstest(prior["kappa_drift"].values.ravel(), drift.cdf).pvalue > 0.01
    steps = (prior["kappa"].diff("year") - prior["kappa_drift"]) / prior["kappa_sigma"]
    assert float(steps.std()) == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(prior["beta"].sum("age"), 1)
    assert np.isfinite(tree["prior_predictive"]["deaths"]).all()


def test_a_loaded_fit_gives_the_same_groups(fit, tree, tmp_path):
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(bm.load(tmp_path / "fit.nc").to_arviz(**EVERYTHING), tree)


def test_the_first_argument_is_still_the_limit_on_memory(fit):
    assert "posterior_predictive" not in fit.to_arviz(0.005)
    with pytest.raises(bm.BayesmortError, match=r"above the limit of 0\.005 GB"):
        fit.to_arviz(0.005, posterior_predictive=True)


@pytest.mark.parametrize(
    "name",
    ["nested_priors", "fixed_priors", "acf3_gdp", "m7", "fuzzy_cae", "frontier_options", "heavy_tails", "linear_link"],
)
@pytest.mark.slow
def test_every_kind_of_model_has_finite_groups_on_its_unmasked_cells(name, monkeypatch):
    monkeypatch.setattr("bayesmort.api.arviz_priors.PRIOR_DRAWS", 20)
    with quiet():
        fit = short_fit(*case(name), method="laplace", draws=10)
    tree = fit.to_arviz(**EVERYTHING)
    for group in ("posterior_predictive", "log_prior", "prior", "prior_predictive"):
        assert all(np.isfinite(values).all() for values in tree[group].data_vars.values()), group
    assert tree["posterior_predictive"].sizes["cell"] == fit.data.mask.sum()
    assert not [
        name for name in tree["log_prior"].data_vars if {"year", "step_year"} & set(tree["log_prior"][name].dims)
    ]
    if name == "nested_priors":
        assert "kappa_drift_mu" in tree["log_prior"] and "kappa_drift" not in tree["log_prior"]
