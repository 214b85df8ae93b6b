import numpy as np
import pytest
import xarray as xr

from bayesmort import BayesmortError, MortalityData
from bayesmort.api.forecast import Forecast

CELL = ["population", "sex", "age", "year"]


def exposure_for(forecast, value=1e4):
    return xr.full_like(forecast.rates.isel(chain=0, draw=0, drop=True).load(), value)


def test_rates_are_lazy_and_cover_the_future_only(forecast):
    assert forecast.rates.dims == ("chain", "draw", *CELL)
    assert forecast.rates.chunks is not None
    assert forecast.rates.year.values.tolist() == list(range(2020, 2030))
    assert forecast.terms.sizes["future_year"] == forecast.horizon == 10


@pytest.mark.parametrize("horizon", [0, -1, 2.5, 301, "5", True])
def test_a_bad_horizon_is_refused(forecast, horizon):
    with pytest.raises(BayesmortError, match="horizon"):
        Forecast(forecast._projection, horizon)


def test_death_probabilities_follow_the_life_table_rules(make_forecast):
    forecast = make_forecast(lambda age: 0.01, ages=range(5), open_age=4)
    m, q = forecast.rates.load(), forecast.death_probabilities
    assert q.dims == m.dims
    np.testing.assert_allclose(q.sel(age=2), (m / (1 + m / 2)).sel(age=2))
    infant = m.sel(age=0, sex="female")
    np.testing.assert_allclose(q.sel(age=0, sex="female"), infant / (1 + (1 - 0.14903 + 2.05527 * infant) * infant))
    assert (q.sel(age=4) == 1).all()


def test_interval_is_the_quantiles_of_the_draws(make_forecast):
    forecast = make_forecast(populations=("A", "B"))
    table = forecast.interval(0.8)
    assert list(table) == [*CELL, "median", "lower", "upper"]
    expected = np.quantile(forecast.rates.values, [0.5, 0.1, 0.9], axis=(0, 1)).reshape(3, -1).T
    np.testing.assert_allclose(table[["median", "lower", "upper"]], expected)


@pytest.mark.parametrize("level", [0, 1, 95, "0.9", np.nan])
def test_a_bad_level_is_refused(forecast, level):
    with pytest.raises(BayesmortError, match="level"):
        forecast.interval(level)


@pytest.mark.parametrize("dispersion", [np.inf, 50])
def test_deaths_have_the_likelihoods_mean_and_variance(make_forecast, dispersion):
    forecast = make_forecast(spread=0, draws=300, horizon=3, dispersion=dispersion)
    mean = 1e4 * forecast.rates
    scores = ((forecast.deaths(1e4, seed=1) - mean) / np.sqrt(mean + mean**2 / dispersion)).values
    assert abs(scores.mean()) < 0.015
    assert scores.var() == pytest.approx(1, abs=0.02)
    for axis in (0, 3, 5):
        assert abs(np.mean(scores.take(0, axis) * scores.take(1, axis))) < 0.03


def test_deaths_repeat_with_a_seed_and_begin_a_longer_forecast(forecast):
    deaths = forecast.deaths(1e4, seed=3)
    assert deaths.equals(Forecast(forecast._projection, 15).deaths(1e4, seed=3).isel(year=slice(10)))
    assert not deaths.equals(forecast.deaths(1e4, seed=4))
    assert forecast.deaths(1e4).equals(forecast.deaths(1e4))


def test_exposure_is_matched_by_label_in_any_order(forecast):
    exposure = exposure_for(forecast) * np.random.default_rng(0).uniform(1, 9, (1, 2, 30, 10))
    shuffled = exposure.isel(sex=[1, 0], age=slice(None, None, -1)).transpose("year", "age", "sex", "population")
    assert forecast.deaths(shuffled).equals(forecast.deaths(exposure))


def test_an_exposure_without_a_year_serves_every_year(forecast):
    last = forecast._projection.data.exposure.sel(year=2019)
    assert forecast.deaths(last).equals(forecast.deaths(exposure_for(forecast, 1e5)))


def test_data_serve_as_exposure_only_with_the_same_age_groups(forecast):
    exposure = exposure_for(forecast)
    assert forecast.deaths(MortalityData(exposure / 100, exposure)).equals(forecast.deaths(exposure))
    with pytest.raises(BayesmortError, match=r"89\+"):
        forecast.deaths(MortalityData(exposure / 100, exposure, open_age=89))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda e: e.sel(age=slice(61, None)), "lacks 60"),
        (lambda e: e.assign_coords(year=e.year - 1), "lacks 2029 and has 2019"),
        (lambda e: e.sel(sex="male"), "lacks female"),
        (lambda e: e.drop_vars("age"), "one label for each age"),
        (lambda e: e.rename(sex="gender"), "gender"),
        (lambda e: e.isel(age=[0, *range(30)]), "no label twice"),
        (lambda e: -e, "negative"),
        (lambda e: e.values, "DataArray"),
    ],
)
def test_a_mismatched_exposure_is_refused(forecast, spoil, message):
    with pytest.raises(BayesmortError, match=message):
        forecast.deaths(spoil(exposure_for(forecast)))


def test_missing_and_zero_exposure(forecast):
    exposure = exposure_for(forecast)
    exposure.loc[{"age": 60}], exposure.loc[{"age": 61}] = np.nan, 0
    deaths = forecast.deaths(exposure)
    assert deaths.sel(age=60).isnull().all()
    assert (deaths.sel(age=61) == 0).all()
    table = forecast.interval(exposure=exposure)
    assert (table["median"].isna() == (table["age"] <= 61)).all()


def test_the_interval_of_an_observed_rate_is_that_of_the_deaths(forecast):
    table = forecast.interval(0.9, exposure=500, seed=2)
    np.testing.assert_allclose(table["upper"], np.quantile(forecast.deaths(500, 2) / 500, 0.95, axis=(0, 1)).ravel())


def test_display_keeps_labels_as_text(make_forecast):
    forecast = make_forecast(populations=("<b>",), ages=range(60, 100), open_age=99)
    assert "60 to 99+" in repr(forecast)
    assert "&lt;b&gt;" in forecast._repr_html_()
    assert forecast._repr_html_().count("<b>") == 1, "only the title is bold"
