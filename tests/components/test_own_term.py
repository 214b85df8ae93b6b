"""A kind of term from one file outside the package does all that the package's own do."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.modelling.terms.base import TERMS
from tests.cases import panel, short_fit
from tests.modelling.test_same_density import assert_same_density

AGES, YEARS, START, PACE = np.arange(60, 68), np.arange(1995, 2016), 2008, 0.25
# The period index moves all ages alike, so only the reform can tilt them.
TILT = np.linspace(-0.2, 0.2, len(AGES))
MODEL = """
[terms.level]
age = { name = "alpha", by = ["population", "sex"] }
[terms.trend]
period = { name = "kappa", by = ["population", "sex"] }
[terms.law]
age = { name = "delta", by = ["population", "sex"] }
"""


@pytest.fixture
def model(monkeypatch, tmp_path):
    monkeypatch.setattr(TERMS, "_components", dict(TERMS))
    runpy.run_path(Path(__file__).with_name("reform.py"))

    def written(table=f"reform = {{ start = {START} }}", **options):
        (tmp_path / "law.toml").write_text(MODEL + table)
        return bm.model(tmp_path / "law.toml", **options)

    return written


def simulated(reform):
    rng = np.random.default_rng(0)
    trend = rng.normal(-0.02, 0.01, len(YEARS)).cumsum()
    mean = 1e6 * np.exp(-4 + 0.1 * (AGES[:, None] - 60) + trend + np.outer(TILT, reform))
    labels = {"population": ["A"], "sex": ["total"], "age": AGES, "year": YEARS}
    deaths = xr.DataArray(rng.poisson(mean)[None, None].astype(float), labels, list(labels))
    return bm.MortalityData(deaths, xr.full_like(deaths, 1e6))


def gradual(years):
    return 1 - np.exp(-PACE * np.maximum(years - START, 0))


def tilts(forecast):
    """By year, how much of the TILT the rates have."""
    logs = np.log(forecast.rates).median(["chain", "draw"]).values[0, 0] - 0.1 * (AGES[:, None] - 60)
    return TILT @ logs / (TILT @ TILT)


@pytest.mark.parametrize("method", ["laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_it_recovers_the_truth_forecasts_from_it_and_is_saved(model, method, tmp_path, monkeypatch):
    # The default prior is smooth over age, and would shrink so steep a tilt.
    vague = model(priors={"delta": "Normal(mu=0, sigma=0.3)"}, departures=False)
    fit = short_fit(vague, simulated(gradual(YEARS)), method=method, draws=300)
    pace = fit.parameters["law_pace"]
    assert abs(pace.mean() - PACE) < 3 * pace.std() < 0.5 * PACE
    np.testing.assert_allclose(tilts(fit.forecast(15)), gradual(np.arange(2016, 2031)), atol=0.07)
    assert "reform, start 2008" in repr(fit)

    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(bm.load(tmp_path / "fit.nc").forecast(3).rates, fit.forecast(3).rates)
    monkeypatch.delitem(TERMS._components, "reform")
    with pytest.raises(bm.BayesmortError, match=r"'reform'.*bm\.register"):
        bm.load(tmp_path / "fit.nc")


def test_the_pymc_model_has_it(model):
    assert_same_density(model('reform = { start = 2007, by = ["sex"] }', shocks=[2010]), panel(1))
    built = model().build(panel(1), horizon=2, rates=True)
    assert {"delta", "law_pace", "rates_future"} <= set(built.named_vars)


def test_one_with_no_parameters_has_a_point_estimate(model):
    @bm.register
    class Step(bm.Term):
        key, keys = "step", ("start",)

        def over_time(self, xp, years, start):
            return 1.0 * (years >= start)

    fit = model(f"step = {{ start = {START} }}").fit(simulated(YEARS >= START), method="mle")
    np.testing.assert_allclose(tilts(fit.forecast(3, paths=50)), 1, atol=0.03)
    with pytest.raises(bm.BayesmortError, match="method='laplace'"):
        model().fit(panel(1), method="mle")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("reform = {}", "needs a number for 'start'"),
        ("reform = { start = 'soon' }", "start must be a number"),
        ("reform = { start = 2008, end = 2010 }", "'end'"),
        ("refrom = { start = 2008 }", "Did you mean 'reform'"),
        ("reform = { start = 2008 }\nperiod = { name = 'k' }", "both period and reform"),
    ],
)
def test_a_faulty_table_is_refused(model, table, message):
    with pytest.raises(bm.BayesmortError, match=message):
        model(table)
