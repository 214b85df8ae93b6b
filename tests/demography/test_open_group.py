"""Life in an open group is shorter than 1 / m where the group has been growing."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm

AGES, YEARS = np.arange(60, 111), np.arange(2000, 2010)


def stable(growth):
    """Each cohort is larger than the last by `growth`, and rates never change."""
    rates = 1 / (1 + np.exp(2.6 - 0.125 * (AGES + 0.5 - 85)))
    lives = np.exp(rates / 2 - np.cumsum(rates) - growth * (AGES - 60))[:, None] * np.exp(growth * (YEARS - 2000))
    exposure = xr.DataArray(1e6 * lives, {"age": AGES, "year": YEARS}).expand_dims(population=["A"], sex=["female"])
    return bm.MortalityData(exposure * rates[:, None], exposure, open_age=110)


@pytest.mark.parametrize("growth", [-0.02, 0, 0.05])
@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize("open_age", [80, 85, 90])
@pytest.mark.many_cases
def test_a_stable_population_gives_its_true_life_expectancy(growth, width, open_age):
    whole = stable(growth)
    data, truth = whole.group_ages(width, open_age=open_age), whole.life_expectancy(open_age, year=2005)
    for given in (data, data.sel(year=[2005]), data.sel(year=[2000, 2005])):
        np.testing.assert_allclose(given.life_expectancy(open_age, year=2005), truth, rtol=0.01)
    np.testing.assert_allclose(data.life_expectancy(open_age, "cohort", year=2005), truth, rtol=0.01)
    assert (1 / data.rates.sel(age=open_age, year=2005) > 1.03 * truth) == (growth > 0)
    assert "growth" in data.life_table().closure


def test_the_size_of_each_years_sample_does_not_pass_for_growth():
    data = stable(0.03).group_ages(open_age=85)
    share = xr.where(data.deaths.year < 2005, 0.001, 1)
    sampled = bm.MortalityData(data.deaths * share, data.exposure * share, open_age=85)
    np.testing.assert_allclose(sampled.life_expectancy(), data.life_expectancy())


@pytest.mark.parametrize("width", [1, 5])
def test_rates_with_nominal_exposures_are_taken_as_a_life_tables(width):
    rates = stable(0.03).group_ages(width, open_age=85).rates
    table = bm.MortalityData(rates * 1e5, xr.full_like(rates, 1e5), open_age=85).life_table()
    np.testing.assert_allclose(table.mx, rates)
    assert "growth" not in table.closure


@pytest.mark.parametrize("model", ["lee_carter", "linear_link"])
@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
def test_fits_and_forecasts_allow_for_growth_too(model):
    whole = stable(0.05)
    data = whole.group_ages(open_age=85)
    drift = np.exp(-1e-4 * (data.deaths.year - 2000) ** 1.5)
    data = bm.MortalityData(data.deaths * drift, data.exposure, open_age=85)
    fit, truth = bm.model(model).fit(data, method="mle", seed=1), whole.life_expectancy(60, year=2009).item()
    np.testing.assert_allclose(fit.life_expectancy(60).squeeze(), data.life_expectancy(60).squeeze(), rtol=1e-4)
    np.testing.assert_allclose(fit.forecast(1, paths=5).life_expectancy(60), truth, rtol=0.005)
    if model == "linear_link":
        np.testing.assert_allclose(fit.forecast(2, targets=27.0, paths=2).life_expectancy(60), 27, atol=1e-4)


def test_a_book_allows_for_its_nations_growth():
    data = bm.datasets.denmark().sel(sex="female", age=slice(70, None), year=slice(2000, 2012)).group_ages(open_age=85)
    fit = bm.model("lee_carter").fit(data, method="mle", seed=1)
    book = fit.book(data.sel(year=slice(2005, None)), seed=1)
    table = book.forecast(1).life_table(85, year=2012)
    factor = data.life_table(85, year=2012).mx / data.rates.sel(age=85, year=2012)
    assert factor > 1.005
    np.testing.assert_allclose(table.mx.squeeze() / book.rates.sel(age=85, year=2012).squeeze(), factor.item())


def test_japanese_womens_life_is_not_overstated(national):
    whole = national("JPN").sel(sex="female", year=slice(1990, 2015))
    data, truth = whole.group_ages(open_age=85), whole.life_expectancy(85)
    assert (1 / data.rates.sel(age=85) - truth).max() > 1
    np.testing.assert_allclose(data.life_expectancy(85), truth, rtol=0, atol=0.3)
