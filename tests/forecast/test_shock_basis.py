"""Base tables and improvement factors of a year whose deaths held a passing excess."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm

AGES = np.arange(65, 121)
STANDARD = pd.Series(np.append(np.minimum(0.007 * 1.12 ** (AGES[:-1] - 65), 0.5), 1), AGES)


@pytest.fixture(scope="module")
def data():
    """Rates that fall by 1.5% a year, but are 20% higher in 2020 and 2021, and 10% in 2022."""
    age, year = (xr.DataArray(own, {dim: own}) for dim, own in (("age", AGES[:25]), ("year", np.arange(2000, 2023))))
    rates = 0.02 * np.exp(0.1 * (age - 65) - 0.015 * (year - 2000)) * (1 + 0.2 * (year > 2019) - 0.1 * (year > 2021))
    rates = rates.expand_dims(population=["A"], sex=["male"])
    return bm.MortalityData(rates.copy(data=np.random.default_rng(1).poisson(2e5 * rates)), xr.full_like(rates, 2e5))


def fitted(data, name="cbd", method="mle", **options):
    with warnings.catch_warnings(action="ignore", category=bm.BayesmortWarning):
        # The departures spread a log rate by 0.14 in a dozen years, so a mean to 0.01 takes many draws.
        draws = {"draws": 300} if method == "laplace" else {}
        return bm.model(name, **options).fit(data, method=method, seed=1, progressbar=False, **draws)


@pytest.fixture(scope="module", params=["shocks", "pandemic"])
def forecast(request, data):
    if request.param == "shocks":
        return fitted(data, shocks=[2020, 2021, 2022]).forecast(20, paths=50)
    return fitted(data, "lee_carter", "laplace", pandemic=2020).forecast(20)


def q_in_2040(forecast):
    return forecast.death_probabilities.sel(age=slice(70, 80), year=2040).mean().compute().item()


def observed(data, year):
    return 1 - np.exp(-data.rates.sel(year=year, drop=True))


def test_a_standard_table_gains_only_the_trends_improvement(forecast):
    with pytest.warns(bm.BayesmortWarning, match="taken for a standard one.*excess=True"):
        later = forecast.rebase(STANDARD, 2021)
    assert q_in_2040(later) / q_in_2040(forecast.rebase(STANDARD, 2019)) == pytest.approx(np.exp(0.03), abs=0.015)
    assert q_in_2040(forecast.rebase(STANDARD, 2021, excess=True)) / q_in_2040(later) == pytest.approx(
        1 / 1.2, abs=0.02
    )


@pytest.mark.parametrize("year", [2019, 2021, 2022])
def test_the_nations_own_table_of_any_year_gives_its_forecast(forecast, data, year):
    assert q_in_2040(forecast.rebase(observed(data, year), year)) == pytest.approx(q_in_2040(forecast), rel=0.015)


def test_a_schemes_observed_rates_must_say(forecast, data):
    table = 0.7 * observed(data, 2021)
    with pytest.raises(bm.BayesmortError, match=r"excess=True.*excess=False"):
        forecast.rebase(table, 2021, smooth=True)
    own = forecast.rebase(table, 2021, smooth=True, excess=True)
    assert q_in_2040(own) == pytest.approx(0.7 * q_in_2040(forecast), rel=0.015)


def test_a_fit_that_ends_before_the_pandemic_cannot_take_its_excess_out(data):
    forecast = fitted(data.sel(year=slice(None, 2019))).forecast(25, paths=20)
    for table, options in ((observed(data, 2021), {}), (STANDARD, {"excess": True})):
        with pytest.raises(bm.BayesmortError, match="has not seen that year"):
            forecast.rebase(table, 2021, **options)
    assert forecast.rebase(STANDARD, 2021).death_probabilities.sel(age=70, year=2021).mean() == pytest.approx(
        STANDARD[70]
    )


@pytest.mark.parametrize("base_year", [2021, None])
def test_exported_improvements_are_the_trends(forecast, tmp_path, base_year):
    table = (
        pd.read_csv(forecast.export(tmp_path / "q.csv", base_year=base_year)[0]).query("age == 70").set_index("year")
    )
    base = base_year or 2023
    assert table["improvement_factor"][base] == 1
    assert table["improvement_factor"][2033] == pytest.approx(np.exp(-0.015 * (2033 - base)), abs=0.025)
    np.testing.assert_allclose(table["annual_improvement"][table.index > base], 0.015, atol=0.012)


def test_an_observed_jump_off_is_no_improvement(data, tmp_path):
    fit = fitted(data.sel(year=slice(None, 2019)))
    forecasts = [fit.forecast(25, paths=20, jump_off=jump_off) for jump_off in ("fitted", "observed")]
    # The residuals are several per cent. What is left is because the improvement of q depends a little on its level.
    np.testing.assert_allclose(*(own.rebase(STANDARD, 2010).rates for own in forecasts), rtol=3e-3)
    factors = (
        pd.read_csv(own.export(tmp_path / "q.csv", base_year=2010)[0])["improvement_factor"] for own in forecasts
    )
    np.testing.assert_allclose(*factors, rtol=3e-3)


@pytest.mark.slow
def test_linear_link_has_a_trend_through_the_pandemic(data):
    forecast = fitted(data, "linear_link", "laplace", pandemic=2020).forecast(20)
    later, earlier = (q_in_2040(forecast.rebase(STANDARD, year, excess=False)) for year in (2021, 2019))
    assert later / earlier == pytest.approx(np.exp(0.03), abs=0.025)
