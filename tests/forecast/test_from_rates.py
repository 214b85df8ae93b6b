"""Anyone's draws as a forecast."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from tests.cases import denmark, quiet, short_fit

AGES, YEARS = np.arange(60, 101), np.arange(2030, 2095)


def gompertz(draws=6, years=YEARS):
    trend = np.linspace(0.005, 0.02, draws)[:, None, None] * (years - 2030)
    values = 0.008 * np.exp(0.1 * (AGES[:, None] - 60) - trend)
    return xr.DataArray(values, {"age": AGES, "year": years}, ("draw", "age", "year"))


def test_a_constant_rate_gives_the_closed_forms():
    rates = xr.full_like(gompertz(2), 0.05)
    forecast = bm.Forecast.from_rates(rates, open_age=100)
    assert forecast.horizon == len(YEARS) and forecast.rates.dims == (
        "chain",
        "draw",
        *bm.datasets.denmark().deaths.dims,
    )
    np.testing.assert_allclose(forecast.life_expectancy(65, year=2030), 20)
    living = 1 - 0.05 / 1.025
    np.testing.assert_allclose(forecast.annuity(65, 0.03, term=20), sum((living / 1.03) ** k for k in range(20)), 1e-4)


def test_a_cohort_follows_the_diagonal_of_the_draws():
    rates = gompertz()
    met = np.array([rates.sel(age=65 + k, year=2032 + k) for k in range(9)])
    alive = np.vstack([np.ones(6), np.cumprod(1 - met / (1 + met / 2), axis=0)])
    found = bm.Forecast.from_rates(rates).annuity(65, 0.02, 2032, term=10)
    np.testing.assert_allclose(found.squeeze(), 1.02 ** -np.arange(10.0) @ alive, rtol=1e-6)


def test_each_chain_keeps_its_own_draws_in_a_portfolio():
    slow = gompertz()[:2]
    forecast = bm.Forecast.from_rates(xr.concat([slow, 1.2 * slow], "chain"))
    np.testing.assert_allclose(forecast.portfolio({"age": [65], "amount": [1]}), forecast.annuity(65).squeeze())


def test_a_fits_own_rates_give_its_own_values_and_history():
    data = denmark(ages=(60, 89))
    fit = short_fit(bm.model("cbd"), data, method="laplace", draws=10)
    own = fit.forecast(70)
    again = bm.Forecast.from_rates(xr.concat([fit.rates, own.rates], "year"), data)
    assert again.horizon == 70
    with quiet():
        xr.testing.assert_allclose(again.annuity(65), own.annuity(65))
        xr.testing.assert_allclose(*(one.life_expectancy(65, "cohort", year=2000) for one in (again, own)))


@given(st.permutations(["draw", "age", "year"]), st.booleans(), st.sampled_from(["array", "lazy", "frame", "set"]))
def test_the_layout_of_the_draws_changes_nothing(order, reverse, kind):
    rates = gompertz(3, YEARS[:4])
    laid = rates.transpose(*order).isel(age=slice(None, None, -1 if reverse else 1)).rename(draw="sample")
    laid = laid.assign_coords(age=laid["age"].astype(float), sex="male")
    laid = {
        "array": laid,
        "lazy": laid.chunk(age=7),
        "frame": laid.to_dataframe("mx").reset_index().sample(frac=1, random_state=0),
        "set": laid.to_dataset(name="rates"),
    }[kind]
    found = bm.Forecast.from_rates(laid).rates
    np.testing.assert_array_equal(found.sel(sex="male", population="all", chain=0), rates)


def test_later_changes_to_the_array_do_not_reach_the_forecast():
    rates = gompertz(2)
    forecast = bm.Forecast.from_rates(rates)
    rates[:] = 0.3
    np.testing.assert_array_equal(forecast.rates.squeeze(), gompertz(2))


def test_a_horizon_too_short_for_a_cohort_is_refused_and_each_mend_works():
    short = gompertz(years=YEARS[:10])
    with pytest.raises(bm.BayesmortError, match=r"needs rates until 20\d\d, and the draws given end in 2039"):
        bm.Forecast.from_rates(short).annuity(65)
    assert np.isfinite(bm.Forecast.from_rates(short).annuity(65, kind="period")).all()
    held, by_hand = bm.Forecast.from_rates(short, beyond="constant"), short.reindex(year=YEARS, method="ffill")
    np.testing.assert_allclose(held.annuity(65), bm.Forecast.from_rates(by_hand).annuity(65))


@pytest.mark.parametrize("with_data", [False, True])
def test_every_plot_and_export_works_with_no_fitted_years(with_data, tmp_path):
    rates = gompertz(20, YEARS[:30]).sel(age=slice(60, 89)).assign_coords(sex="male")
    data = bm.datasets.denmark() if with_data else None
    forecast = bm.Forecast.from_rates(rates, data, name="Gompertz", beyond="constant")
    first = int(forecast.rates["year"][0])
    assert first == 2030 and "Gompertz" in repr(forecast) and not forecast.terms
    assert forecast.check().ok
    forecast.plot(exposure=1e4)
    forecast.plot_life_expectancy()
    forecast.plot_survival()
    forecast.plot_improvement()
    forecast.plot_improvement_map()
    forecast.plot_improvement_map(observed=True)
    forecast.plot_annuity(age=65)
    assert forecast.improvement().sel(age=60).mean() == pytest.approx(0.0124, abs=1e-4)
    assert forecast.deaths(1e6).sel(age=60, year=2030).mean() == pytest.approx(8000, rel=0.01)
    table, assumptions = forecast.export(tmp_path / "basis.csv")
    assert pd.read_csv(table)["year"].min() == 2030 and "made outside bayesmort" in assumptions.read_text()
    with pytest.raises(bm.BayesmortError, match="no rates for 2029: they begin in 2030"):
        forecast.life_expectancy(year=2029)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rates: rates.values, "labelled numbers"),
        (np.log, "log rates"),
        (lambda rates: rates * 1000, "per 1,000"),
        (lambda rates: rates.where(rates["age"] != 70), "age 70, year 2030 is missing"),
        (lambda rates: rates.where(rates["age"] != 70, 0), "is zero"),
        (lambda rates: rates.rename("qx"), "probabilities of death"),
        (lambda rates: rates.isel(year=slice(None, None, 5)), "consecutive years"),
        (lambda rates: rates.rename(draw="country"), "the dim 'country'"),
        (lambda rates: rates.rename(year="time"), "labelled dim 'year'"),
        (lambda rates: rates.drop_vars("age"), "labelled dim 'age'"),
        (lambda rates: rates.isel(draw=[]), "empty"),
        (lambda rates: rates.to_dataframe("rate").reset_index().drop(columns="draw"), "several rows"),
        (lambda rates: xr.Dataset({"a": rates, "b": rates}), "one variable"),
    ],
)
def test_what_is_not_a_forecast_of_rates_is_refused_by_its_cause(change, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.Forecast.from_rates(change(gompertz(2)))


def test_data_that_do_not_go_with_the_rates_are_refused():
    rates = gompertz(2).assign_coords(sex="male")
    with pytest.raises(bm.BayesmortError, match="lack the age"):
        bm.Forecast.from_rates(rates, denmark())
    with pytest.raises(bm.BayesmortError, match="nothing is forecast"):
        bm.Forecast.from_rates(gompertz(2, np.arange(2000, 2005)).sel(age=slice(70, 81)), denmark(sex=("male",)))


def test_held_out_years_are_drawn_over_the_fan():
    data = denmark(sex=("male",))
    forecast = bm.model("lee_carter").fit(data.sel(year=slice(None, 2007)), method="mle").forecast(8)
    axes = forecast.plot(75, observed=data).axes[0]
    drawn = np.vstack([line.get_xydata() for line in axes.lines if line.get_linestyle() == "None"])
    later = drawn[(drawn[:, 0] > 2007) & np.isfinite(drawn[:, 1])]
    np.testing.assert_array_equal(later[:, 1], data.rates.sel(age=75, year=slice(2008, None)).squeeze())
    with pytest.raises(bm.BayesmortError, match="no year of this forecast"):
        forecast.plot(75, observed=data.sel(year=slice(None, 2007)))
