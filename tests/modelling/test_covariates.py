"""GDP's effect in data where it was planted, and scenarios for its future."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from tests.cases import short_fit

POPULATIONS, AGES, YEARS = ["A", "B", "C", "D"], np.arange(60, 70), np.arange(1990, 2020)
DRAWS = ["chain", "draw"]
GDP = xr.DataArray(
    3e4 * np.exp(np.random.default_rng(0).normal(0.01, 0.05, (4, 30)).cumsum(axis=1)),
    {"population": POPULATIONS, "year": YEARS},
    name="gdp",
)
STANDARD = (GDP - GDP.mean("year")) / GDP.std("year", ddof=1)
POSITION = xr.DataArray(np.linspace(-1, 1, len(AGES)), {"age": AGES})
EFFECT = xr.DataArray([0.04, -0.05, 0.03, -0.04], {"population": POPULATIONS}) * (POSITION + 0.5)


def planted(effect, structure):
    rng = np.random.default_rng(1)

    def walk(like, drift):
        return like.copy(data=rng.normal(drift, 0.02, like.shape)).cumsum("year")

    shared = GDP.isel(population=0, drop=True)
    if structure == "acf3_gdp":
        loadings = xr.DataArray([1, -1, 0.5, -0.3], {"population": POPULATIONS}) * np.cos(3 * POSITION)
        specific = loadings * walk(shared, 0)
    else:
        specific = np.cos(3 * POSITION) * walk(GDP, 0)
    log_rates = -4 + POSITION / 2 + (1 - POSITION / 3) * walk(shared, -0.02) + specific + effect * STANDARD
    expected = 1e6 * np.exp(log_rates).expand_dims(sex=["total"]).transpose("population", "sex", "age", "year")
    deaths = expected.copy(data=rng.poisson(expected).astype(float))
    return bm.MortalityData(deaths, xr.full_like(deaths, 1e6)).with_covariate("gdp", GDP)


@pytest.fixture(scope="module")
def fit():
    return short_fit(bm.model("acf3_gdp"), planted(EFFECT, "acf3_gdp"), draws=300, tune=200)


def assert_recovered(loading, truth):
    error = loading.mean(DRAWS) - truth
    assert float(abs(error).max()) < 0.012
    assert float((abs(error) < 2.6 * loading.std(DRAWS)).mean()) >= 0.9


def test_acf3_recovers_a_planted_effect(fit):
    assert_recovered(fit.parameters["gdp_loading"], EFFECT)


def test_acf3_finds_no_absent_effect():
    fit = short_fit(bm.model("acf3_gdp"), planted(0, "acf3_gdp"), draws=300, tune=200)
    assert_recovered(fit.parameters["gdp_loading"], 0)


@pytest.mark.slow
def test_acf1_recovers_the_part_that_its_specific_trends_cannot_absorb():
    fit = short_fit(bm.model("acf1_gdp"), planted(EFFECT, "acf1_gdp"), draws=300, tune=200)
    along = np.cos(3 * POSITION) / np.linalg.norm(np.cos(3 * POSITION))

    def identified(loading):
        return loading - along * (loading * along).sum("age")

    assert float(abs(identified(EFFECT)).max()) > 0.06
    assert_recovered(identified(fit.parameters["gdp_loading"]), identified(EFFECT))


def scenario(factor, years=range(2020, 2023), populations=POPULATIONS):
    rows = [(name, year, factor * GDP.sel(population=name)[-1].item()) for name in populations for year in years]
    return pd.DataFrame(rows, columns=["population", "year", "gdp"])


def test_a_scenario_moves_log_rates_by_the_loading_on_the_fitted_scale(fit):
    high, flat = (fit.forecast(3, covariates={"gdp": scenario(factor)}).rates for factor in (1.1, 1))
    expected = fit.parameters["gdp_loading"] * 0.1 * GDP.isel(year=-1, drop=True) / GDP.std("year", ddof=1)
    xr.testing.assert_allclose(np.log(high / flat), expected.broadcast_like(high).transpose(*high.dims))


def test_without_a_scenario_gdp_walks_on_from_its_last_value(fit):
    steps = np.log(fit.forecast(1).terms["gdp_future"] / GDP.isel(year=-1, drop=True)).squeeze()
    past = np.log(GDP).diff("year")
    np.testing.assert_allclose(steps.mean(DRAWS), past.mean("year"), atol=0.008)
    np.testing.assert_allclose(steps.std(DRAWS), past.std("year"), rtol=0.2)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"gdp": scenario(1, range(2020, 2022))}, "2022"),
        ({"gdp": scenario(1, populations=["A", "B", "D"])}, "C"),
        ({"income": scenario(1)}, "'income'"),
        (1.02, "must be a DataFrame"),
    ],
)
def test_an_incomplete_scenario_is_refused_by_name(fit, covariates, message):
    with pytest.raises(bm.BayesmortError, match=message):
        fit.forecast(3, covariates=covariates).rates.load()


def test_a_scenario_far_outside_the_fitted_range_warns(fit):
    with pytest.warns(bm.BayesmortWarning, match="far outside"):
        fit.forecast(3, covariates=scenario(10)).rates.load()


@pytest.mark.slow
def test_a_missing_fitted_year_is_named_and_later_years_are_ignored(fit):
    with pytest.raises(bm.BayesmortError, match="2004"):
        short_fit(bm.model("acf3_gdp"), fit.data.with_covariate("gdp", GDP.drop_sel(year=2004)))
    past, model = fit.data.sel(year=slice(None, 2010)), bm.model("acf3_gdp")
    spoilt = past.with_covariate("gdp", GDP.where(GDP["year"] <= 2010, 1e9))
    fits = [short_fit(model, data, draws=20) for data in (past, spoilt)]
    xr.testing.assert_identical(*(one.forecast(3, force=True).rates for one in fits))
