"""Hierarchical priors. That the sampler and PyMC have one density for them is tested with the other options."""

import numpy as np
import pytest

import bayesmort as bm
from tests.cases import case, panel, quiet, short_fit


@pytest.mark.parametrize("centered", [True, False])
@pytest.mark.slow
def test_pooled_drifts_have_the_normal_models_closed_form(centered):
    """With deaths so many that κ is known, and its volatility fixed, the hierarchy is two numbers' quadrature."""
    frame = panel(3).to_frame()
    data = bm.read(frame.assign(deaths=frame["deaths"] * 1e4, exposure=frame["exposure"] * 1e4))
    drift = f"Normal(mu=Normal(mu=0, sigma=0.2), sigma=HalfNormal(sigma=0.1), centered={centered})"
    model = bm.model("lee_carter", textbook=True, priors={"kappa_drift": drift, "kappa_sigma": "Fixed(value=0.1)"})
    found = short_fit(model, data, draws=1000, tune=200, target_accept=0.95).parameters

    steps = found["kappa"].mean(["chain", "draw"]).diff("year")
    seen, error = steps.mean("year").values.ravel(), 0.1**2 / steps.sizes["year"]
    mu, tau = np.linspace(-0.6, 0.6, 401)[:, None, None], np.linspace(0.0005, 0.5, 500)[:, None]
    log_weight = -0.5 * ((seen - mu) ** 2 / (tau**2 + error) + np.log(tau**2 + error)).sum(axis=-1, keepdims=True)
    weight = np.exp(log_weight - 0.5 * (mu / 0.2) ** 2 - 0.5 * (tau / 0.1) ** 2)
    weight /= weight.sum()
    pooled = (weight * (seen * tau**2 + mu * error) / (tau**2 + error)).sum(axis=(0, 1))
    assert np.abs(pooled - seen).max() > 0.015
    np.testing.assert_allclose(found["kappa_drift"].mean(["chain", "draw"]).values.ravel(), pooled, atol=0.004)
    assert found["kappa_drift_mu"].mean() == pytest.approx((weight * mu).sum(), abs=0.004)
    assert found["kappa_drift_sigma"].mean() == pytest.approx((weight * tau).sum(), rel=0.1)


def test_nested_priors_are_saved_as_data_and_forecast_after_loading(tmp_path):
    model, data = case("nested_priors")
    fit = short_fit(model, data, method="laplace")
    assert fit.parameters["alpha_mu"].dims == ("chain", "draw", "sex", "age")
    assert "kappa_sigma_offset" not in fit.parameters and "dispersion_beta_lam" in fit.parameters
    assert fit.priors["kappa_sigma"] == (
        "LogNormal(mu=Normal(mu=-2.05409, sigma=1, dims=['sex']), sigma=HalfNormal(sigma=1))"
    )
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.priors == fit.priors
    with quiet():
        np.testing.assert_array_equal(loaded.forecast(3).rates, fit.forecast(3).rates)
