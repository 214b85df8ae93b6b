"""Li-Lee's forecast keeps the common trend, even where the likelihood would spend the common term on something else."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.cases import quiet, short_fit

AGES, YEARS = np.arange(60, 75), np.arange(1990, 2020)


def planted(wave):
    """Every log rate falls by about 0.02 a year, with an age pattern of its series' own, and all share a wave."""
    rng, position = np.random.default_rng(0), np.linspace(-1, 1, len(AGES))[:, None]
    patterns = 1 + np.array([-0.5, -0.2, 0.2, 0.5])[:, None, None, None] * position * (wave > 0)
    own = rng.normal(0, 0.015, (4, 1, 1, len(YEARS)))
    trend = rng.normal(-0.02, 0.005, len(YEARS)).cumsum()
    log_rates = -4 + position + patterns * (trend + own) + wave * np.cos(4 * position) * np.sin(YEARS / 2)
    labels = {"population": list("ABCD"), "sex": ["total"], "age": AGES, "year": YEARS}
    deaths = xr.DataArray(rng.poisson(1e6 * np.exp(log_rates)).astype(float), labels, list(labels))
    return bm.MortalityData(deaths, xr.full_like(deaths, 1e6))


def notes(fit):
    return " ".join(fit.diagnostics().notes)


@pytest.mark.parametrize("wave", [0.0, 0.08])
@pytest.mark.slow
def test_the_forecast_goes_on_falling(wave):
    fit = short_fit(bm.model("li_lee"), planted(wave), draws=300)
    level = np.log(fit.forecast(40).rates).mean(["population", "sex", "age"]).load().median(["chain", "draw"])
    assert float(level[-1] - level[0]) / 39 == pytest.approx(-0.02, abs=0.003)
    assert "held at its fit to the pooled" in notes(fit) and not fit.diagnostics().failures


@pytest.mark.parametrize(("common", "held"), [(None, True), ("pooled", True), ("joint", False)])
@pytest.mark.many_cases
def test_the_pymc_model_holds_what_the_fit_holds(common, held):
    with quiet():
        assert ("K_constraint" in bm.model("li_lee", common=common).build(planted(0.08)).named_vars) == held


def test_a_joint_fit_says_so_and_a_strayed_trend_is_refused(tmp_path):
    fit = short_fit(bm.model("li_lee", common="joint"), planted(0.08), method="laplace")
    assert "estimated jointly" in notes(fit)
    with pytest.raises(bm.BayesmortError, match="Use common='pooled'"):
        fit.forecast(1)
    fit.save(tmp_path / "fit.nc")
    assert "joint" in repr(bm.load(tmp_path / "fit.nc"))


def test_a_prior_on_the_common_age_factor_is_followed():
    data, level = planted(0.08), 1 / len(AGES)
    # The pooled pattern now rises with age, which the prior denies.
    data = bm.MortalityData(data.deaths.sel(population=["C", "D"]), data.exposure.sel(population=["C", "D"]))
    fit = short_fit(bm.model("li_lee", priors={"B": {"dist": "Normal", "mu": level, "sigma": 1e-5}}), data)
    np.testing.assert_allclose(fit.parameters["B"].mean(["chain", "draw"]), level, rtol=0.02)
    assert "B has a prior of its own" in notes(fit)


@pytest.mark.parametrize(
    ("name", "options", "method", "message"),
    [
        ("li_lee", {"common": "free"}, "laplace", "pooled"),
        ("li_lee", {"common": True}, "laplace", "pooled"),
        ("cae", {"common": "pooled"}, "laplace", "such as li_lee"),
        ("li_lee", {"common": "pooled", "priors": {"B": {"dist": "Normal"}}}, "laplace", "override its prior"),
        ("li_lee", {"common": "pooled"}, "mle", "two_step"),
        ("li_lee", {"common": "joint"}, "two_step", "mle"),
    ],
)
def test_what_cannot_be_honoured_is_refused(name, options, method, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.model(name, **options).fit(planted(0.0), method=method)


def test_maximum_likelihood_which_holds_nothing_warns():
    with pytest.warns(bm.BayesmortWarning) as caught:
        bm.model("li_lee").fit(planted(0.08), method="mle")
    assert any("deviations carry" in str(warning.message) for warning in caught)
