"""The closure of forecast years, and of top ages that have no data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.demography import old_age, tables
from bayesmort.demography.ages import AgeGrid

pytestmark = pytest.mark.filterwarnings("ignore:.*(overdispersed|Laplace|forecast.check)")
ONE = {"chain": 1, "draw": 1, "population": "A", "sex": "female"}
DRAWS = ["chain", "draw"]


@pytest.fixture(scope="module")
def recent():
    return bm.datasets.denmark().sel(age=slice(70, 99), year=slice(1993, 2012))


def scaled(data, factor):
    return bm.MortalityData(data.deaths * factor, data.exposure, age_widths=data.age_widths)


@pytest.mark.parametrize("ages", [range(60, 90), range(60, 100), range(60, 90, 5)])
def test_closed_ages_follow_the_top_by_a_weight_that_ends_at_110(make_forecast, ages):
    forecast = make_forecast(ages=ages)
    top, pace = ages[-1] + ages.step - 1, forecast._projection.pace.sel(chain=1, draw=1).item()
    table = forecast.life_table(year=[2010, 2019, 2059])
    rates = table.mx.sel(ONE).sel(age=slice(top + 1, None))
    change = np.log(rates.sel(year=2059) / rates.sel(year=2019))
    np.testing.assert_allclose(change, -40 * pace * (110 - rates.age) / (110 - top), atol=1e-12)
    named = forecast.life_table(year=[2010, 2019], closure=bm.Kannisto())
    xr.testing.assert_allclose(table.mx.sel(year=[2010, 2019]), named.mx)
    assert "keep the curve of 2019" in table.closure
    assert "keep the curve" not in named.closure + forecast.life_table(year=2019).closure


def test_a_tail_from_an_early_age_loses_its_improvement_sooner(make_forecast):
    forecast = make_forecast(ages=range(60, 80))
    rates = forecast.life_table(80, year=[2019, 2059]).mx.sel(ONE).sel(age=[80, 95, 110])
    pace = forecast._projection.pace.sel(chain=1, draw=1).item()
    np.testing.assert_allclose(np.log(rates[:, 1] / rates[:, 0]), -40 * pace * np.array([1, 0.3, 0]), atol=1e-12)


def test_cohorts_annuities_and_exports_meet_the_same_rates(forecast, tmp_path):
    period = forecast.life_table(85, year=slice(2015, 2040)).sel(ONE)
    cohort = forecast.life_table(85, "cohort", year=2015).sel(ONE).squeeze()
    np.testing.assert_allclose(cohort.mx, np.diag(period.mx))
    np.testing.assert_allclose(
        forecast.annuity(85, 0.0, year=2015, term=26).sel(ONE), cohort.lx.sum() / 100_000, rtol=1e-12
    )
    forecast.export(tmp_path / "q.csv", extend=True)
    written = pd.read_csv(tmp_path / "q.csv").query("sex == 'female' and year == 2029 and age >= 85")
    np.testing.assert_allclose(written.q_mean, forecast.life_table(85, year=2029).qx.mean(DRAWS)[0, 0, :, 0])


@pytest.mark.parametrize("open_age", [85, 99, 109])
def test_an_open_group_keeps_its_rate_while_its_ages_fade(make_forecast, open_age):
    forecast = make_forecast(ages=range(60, open_age + 1), open_age=open_age, pace=0.003, spread=0.001, male_excess=1)
    inside = forecast.life_table(open_age + 1, year=[2019, 2049]).mx
    np.testing.assert_allclose(inside.sel(age=110, year=2049), inside.sel(age=110, year=2019))
    whole = forecast.annuity(open_age, 0.0, year=2029, kind="period", frequency=1)
    np.testing.assert_allclose(whole - 0.5, 1 / forecast.rates.sel(age=open_age, year=2029), rtol=0.02)
    assert forecast.life_table(year=2029).age[-1] == open_age


def test_the_change_in_an_open_group_gives_its_life_expectancy():
    rng, grid = np.random.default_rng(0), AgeGrid.single_years(90, 110)
    tail = np.sort(rng.uniform(0.1, 0.9, (21, 1, 200)), axis=0)
    weights, rates = old_age.fading(grid.ages, 90), np.exp(rng.uniform(np.log(0.07), np.log(3), (5, 200)))
    moved = old_age.moved(tail, weights, old_age.change_in_open_group(tail, weights, rates))
    np.testing.assert_allclose(tables.life_expectancy(moved, grid, "male"), 1 / rates, rtol=1e-9)
    # Nobody outlives 110 by much, so no fading change gives 50 years.
    assert np.isnan(old_age.change_in_open_group(tail, weights, np.full((1, 200), 0.02))).all()


def test_a_shock_in_the_last_year_does_not_stay_in_the_tail(recent):
    data = recent.sel(age=slice(None, 89), sex="male")
    struck = scaled(data, xr.where(data.deaths.year == 2012, 1.4, 1))
    fit = bm.model("lee_carter", shocks=[2012]).fit(struck, method="mle", seed=1)
    table = fit.forecast(5, paths=50).life_table(100, year=[2011, 2012, 2013])
    rates = table.mx.median(DRAWS).sel(age=100).squeeze().values
    assert rates[1] > 1.15 * rates[0]
    assert rates[2] == pytest.approx(rates[0], rel=0.02)
    assert "curve of 2011" in table.closure


def test_a_jump_off_from_observed_rates_carries_into_the_tail(recent):
    data = recent.sel(age=slice(None, 89), sex="male")
    data = scaled(data, xr.where((data.deaths.year == 2012) & (data.deaths.age >= 87), 1.1, 1))
    fit = bm.model("cbd").fit(data, method="mle", seed=1)
    observed, fitted = (fit.forecast(1, jump_off=start, paths=5).life_table(87).mx for start in ("observed", "fitted"))
    moved = np.log(observed / fitted)
    assert moved.sel(age=90).min() > 0.03
    np.testing.assert_allclose(moved.sel(age=90), moved.sel(age=[87, 88, 89]).mean("age") * 20 / 21)


@pytest.mark.parametrize("empty", [["female", "male"], ["male"]])
@pytest.mark.filterwarnings("ignore:.*Some ages have no data")
@pytest.mark.slow
def test_top_ages_without_data_change_nothing(recent, empty):
    holed = scaled(recent, xr.where((recent.deaths.age > 89) & recent.deaths.sex.isin(empty), np.nan, 1))
    fits = [
        bm.model("lee_carter", correlate=[]).fit(d, method="mle", seed=1)
        for d in (holed, recent.sel(age=slice(None, 89)))
    ]
    base = pd.Series(np.linspace(0.02, 0.4, 36), range(70, 106))

    def results(fit):
        forecast = fit.forecast(3, paths=20)
        yield fit.life_expectancy(70)
        yield fit.life_expectancy(95, closure=bm.Kannisto(to_age=120))
        yield forecast.life_table(80).mx
        yield forecast.life_expectancy(70, "cohort")
        yield forecast.annuity(75, term=18)
        yield forecast.rebase(base, 2010).annuity(75)

    for ours, theirs in zip(*map(results, fits), strict=True):
        np.testing.assert_allclose(ours.sel(sex="male"), theirs.sel(sex="male"), rtol=1e-4)
    assert "no data from age 90" in fits[0].life_table().closure
    if empty == ["male"]:
        whole = bm.model("lee_carter").fit(recent, method="mle").life_expectancy(70)
        np.testing.assert_allclose(fits[0].life_expectancy(70).sel(sex="female"), whole.sel(sex="female"), rtol=1e-5)
    with pytest.warns(bm.BayesmortWarning, match="ages from 90, where there are no data"):
        named = fits[0].life_expectancy(70, closure=bm.Kannisto(fit_ages=(80, 95), from_age=95))
    np.testing.assert_allclose(named.sel(sex="male"), fits[1].life_expectancy(70).sel(sex="male"), rtol=1e-4)


@pytest.mark.parametrize("closure", [None, bm.Kannisto(to_age=120)])
@pytest.mark.filterwarnings("ignore:.*Some ages have no data", "ignore:5 cells of the last observed year")
def test_linear_link_meets_its_targets_under_its_closure(recent, closure):
    data = recent.sel(age=slice(None, 94))
    data = scaled(data, xr.where((data.deaths.age > 89) & (data.deaths.sex == "male"), np.nan, 1))
    fit = bm.model("linear_link", shocks=[2012]).fit(data, method="mle", seed=1)
    forecast = fit.forecast(2, jump_off="observed", targets=17.0, paths=2, closure=closure)
    np.testing.assert_allclose(forecast.life_expectancy(70, closure=closure), 17, atol=1e-4)


def test_other_models_take_their_closure_later(recent):
    with pytest.raises(bm.BayesmortError, match="Give closure= to the life table"):
        bm.model("lee_carter").fit(recent, method="mle").forecast(2, closure=bm.Kannisto())
