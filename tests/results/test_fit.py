import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from tests.cases import denmark, panel, quiet, short_fit

MARKUP = "<b onclick='x'>&"


@pytest.fixture(scope="module")
def fit():
    return short_fit(bm.model("renshaw_haberman", departures=False), denmark(), draws=300, horizon=3)


def test_rates_are_lazy_and_are_the_formula_of_the_reported_parameters(fit):
    found, future = fit.parameters, fit.forecast(3)
    assert fit.rates.chunks and future.rates.chunks
    kappa = xr.concat([found["kappa"], future.terms["kappa_future"].rename(future_year="year")], "year")
    gamma = xr.concat([found["gamma"], future.terms["gamma_future"].rename(future_cohort="cohort")], "cohort")
    cohort = gamma.sel(cohort=kappa["year"] - found["age"]).drop_vars("cohort")
    rates = xr.concat([fit.rates, future.rates], "year")
    xr.testing.assert_allclose(rates, np.exp(found["alpha"] + found["beta"] * kappa + cohort).transpose(*rates.dims))


def test_the_diagnostics_are_arvizs(fit):
    tree = xr.DataTree.from_dict({"posterior": fit.parameters})
    rhat, ess = az.rhat(tree).to_dataset(), az.ess(tree).to_dataset()
    assert fit.diagnostics().max_rhat == pytest.approx(max(float(values.max()) for values in rhat.values()))
    assert fit.diagnostics().min_ess == pytest.approx(min(float(values.min()) for values in ess.values()))
    assert fit.diagnostics().divergences == fit.idata["sample_stats"]["diverging"].sum()


def test_statistics_and_residuals_agree_with_scipy():
    data = denmark()
    fit = bm.model("lee_carter").fit(data, method="mle")
    found, loglik = fit.statistics(), stats.poisson(fit.rates[0, 0] * data.exposure).logpmf(data.deaths).sum()
    assert (found["n_cells"], found["n_parameters"]) == (2 * 12 * 20, 2 * (12 + 12 + 20 - 2))
    assert found["loglik"] == pytest.approx(loglik) and found["aic"] == pytest.approx(2 * 84 - 2 * loglik)
    assert found["deviance"] == pytest.approx(float((fit.residuals() ** 2).sum()))


def test_a_binomial_fit_gives_central_rates():
    data = denmark(ages=(85, 96))
    rates = short_fit(bm.model("cbd"), data).rates.mean(["chain", "draw"])
    assert float((rates * data.exposure).sum() / data.deaths.sum()) == pytest.approx(1, abs=0.002)


def test_a_point_fits_forecast_of_fixed_targets_still_has_the_noise_of_its_deaths():
    forecast = bm.model("linear_link").fit(denmark(ages=(60, 89)), method="svd").forecast(1, targets=22)
    table = forecast.interval(0.95, exposure=1e5)
    np.testing.assert_allclose(table["upper"] - table["lower"], 3.92 * np.sqrt(table["median"] / 1e5), rtol=0.15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(0), "horizon"),
        (lambda fit: fit.forecast(2050), "from 1 to 300"),
        (lambda fit: fit.forecast(3, seed=1.5), "seed"),
        (lambda fit: fit.forecast(3, covariates={"gdp": None}), "'gdp'"),
        (lambda fit: fit.memberships, "no clusters"),
    ],
)
def test_bad_requests_are_refused(fit, call, message):
    with pytest.raises(bm.BayesmortError, match=message):
        call(fit)


def test_the_display_has_the_formula_priors_and_convergence(fit):
    for text in (repr(fit), fit._repr_html_()):
        assert all(part in text for part in ("γ[t-x", "kappa_drift", "R-hat", "ages 70-81", "seed 1"))


def test_users_labels_stay_text_in_notebook_html(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        f'name = "{MARKUP}"\ntitle = "{MARKUP}"\nformula = "{MARKUP}"\n[terms.a]\nperiod = {{ name = "k" }}'
    )
    model, data = bm.model(path), bm.read(panel(1).to_frame().assign(population=MARKUP))
    fit = short_fit(model, data)
    with quiet():
        backtest = bm.backtest({MARKUP: model}, data, 2010, method="mle", baselines=False, progressbar=False)
    for shown in (model, data, fit, fit.forecast(2), backtest):
        assert "<b onclick" not in shown._repr_html_() and "&lt;b onclick" in shown._repr_html_()
