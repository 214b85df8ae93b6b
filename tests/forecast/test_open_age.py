"""A forecast does not depend on where the data's open group begins."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
DRAWS = ["chain", "draw"]


@pytest.fixture(scope="module")
def whole():
    """Growing cohorts of long-lived women, whose rates improve by 2.5% a year at 80, and not at all at 110."""
    ages, years = np.arange(60, 111), np.arange(1945, 2020)
    steps = np.random.default_rng(0).normal(1, 0.7, years.size)
    progress = np.cumsum(steps) - steps.sum()
    pace = 0.025 * np.interp(ages, [80, 90, 100, 110], [1, 0.55, 0.12, 0])
    rates = np.exp(-pace[:, None] * progress) / (1 + np.exp(3 - 0.135 * (ages[:, None] - 85)))
    lives = np.zeros(rates.shape)
    lives[0] = 1e6 * 1.02 ** (years - 2019)
    for row in range(1, len(ages)):
        lives[row, 1:] = lives[row - 1, :-1] * np.exp(-(rates[row - 1, :-1] + rates[row, 1:]) / 2)
    exposure = xr.DataArray(lives, {"age": ages, "year": years}).expand_dims(population=["A"], sex=["female"])
    return bm.MortalityData(exposure * rates, exposure, open_age=110).sel(year=slice(1995, None))


def fitted(data, open_age, width=1, name="lee_carter", **options):
    method = {"method": "laplace", "draws": 300, "chains": 1} if name == "frontier" else {"method": "mle"}
    return bm.model(name, **options).fit(data.group_ages(width, open_age=open_age), seed=1, progressbar=False, **method)


def fan(draws):
    low, median, high = draws.quantile([0.1, 0.5, 0.9], DRAWS).values.ravel()
    return median, high - low


@pytest.fixture(scope="module")
def reference(whole):
    return fitted(whole, 105)


@pytest.mark.parametrize(("open_age", "width"), [(80, 1), (85, 1), (85, 5), (90, 5)])
@pytest.mark.many_cases
def test_life_expectancy_and_annuities_are_those_of_single_ages(whole, reference, open_age, width):
    found, truth = (fit.forecast(1, paths=400) for fit in (fitted(whole, open_age, width), reference))
    for value, within in (
        (lambda forecast: forecast.life_expectancy(60, year=2074), 0.3),
        (lambda forecast: forecast.life_expectancy(65, "cohort"), 0.15),
        (lambda forecast: forecast.annuity(80, 0.02, year=2040), 0.15),
    ):
        (median, spread), (true_median, true_spread) = fan(value(found)), fan(value(truth))
        assert median == pytest.approx(true_median, abs=within)
        assert spread == pytest.approx(true_spread, rel=0.2)


def test_the_textbook_takes_the_group_for_one_age(whole, reference):
    default, textbook = fitted(whole, 85), fitted(whole, 85, textbook=True)
    forecast, terms = textbook.forecast(55, paths=50), textbook.parameters.squeeze(DRAWS, drop=True)
    line = np.exp(terms.alpha + terms.beta * forecast.terms.kappa_future.rename(future_year="year"))
    np.testing.assert_allclose(forecast.rates, line.transpose(*forecast.rates.dims))
    assert (
        fan(forecast.life_expectancy(60, year=2074))[0]
        > fan(reference.forecast(1).life_expectancy(60, year=2074))[0] + 1
    )
    assert "open group" in repr(default)
    assert "open group" not in repr(textbook)


def test_the_groups_rate_is_the_life_tables_and_is_saved(whole, tmp_path):
    fit = fitted(whole, 85)
    fit.save(tmp_path / "fit.nc")
    forecast = fit.forecast(40, paths=20)
    xr.testing.assert_allclose(bm.load(tmp_path / "fit.nc").forecast(5, paths=20).rates, forecast.rates[..., :5])
    factor = fit.life_table(85, year=2019).mx.item() / fit.rates.sel(age=85, year=2019).values.item()
    np.testing.assert_allclose(forecast.life_expectancy(85) * forecast.rates.sel(age=85) * factor, 1)


@pytest.mark.parametrize(
    "view",
    [
        lambda fit: fit.forecast(1, paths=200, long_term_rate=0.015),
        lambda fit: fit.forecast(1, paths=200, jump_off="observed"),
        lambda fit: fit.forecast(1, paths=200).rebase(pd.Series(np.geomspace(0.003, 0.6, 50), range(60, 110)), 2019),
    ],
)
def test_other_views_of_the_future_do_not_depend_on_it(whole, reference, view):
    found, truth = (fan(view(fit).life_expectancy(60, year=2074))[0] for fit in (fitted(whole, 85), reference))
    assert found == pytest.approx(truth, abs=0.3)


@pytest.mark.slow
def test_the_group_does_not_bend_the_trend_of_younger_ages(whole):
    found, truth = (fitted(whole, open_age, name="frontier").forecast(55) for open_age in (85, 105))
    without = fitted(whole.sel(age=slice(None, 84)), None, name="frontier").forecast(55)
    rates, true_rates = (one.rates.sel(age=slice(60, 79), year=2074).median(DRAWS) for one in (found, without))
    np.testing.assert_allclose(rates, true_rates, rtol=0.08)
    (median, spread), (true_median, true_spread) = (fan(one.life_expectancy(60, year=2074)) for one in (found, truth))
    # The ages above 85 improve faster than the prior expects, and say so more clearly one by one.
    assert median == pytest.approx(true_median, abs=0.75)
    assert spread == pytest.approx(true_spread, rel=0.25)


def test_a_smooth_age_factor_leaves_the_group_a_value_of_its_own(whole):
    fit = fitted(whole, 85, smooth=True)
    np.testing.assert_allclose(fit.rates.squeeze()[:-1], fit.data.rates.squeeze()[:-1], rtol=0.03)


def test_frontier_passes_its_check_on_data_to_110_as_they_come(shared_data):
    sweden = bm.read(sorted(shared_data.glob("hmd/SWE.*"))).sel(sex="male", age=slice(80, None), year=slice(1985, 2014))
    forecast = bm.model("frontier").fit(sweden, method="laplace", draws=200, chains=1, seed=1).forecast(30)
    rates = forecast.rates.sel(age=slice(100, None), year=2015).median(DRAWS).squeeze()
    assert forecast.check().ok
    assert (np.diff(rates) > 0).all()
    assert rates.max() < 1
