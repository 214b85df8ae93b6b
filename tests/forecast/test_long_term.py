import numpy as np
import pytest
import xarray as xr

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore:.*(overdispersed|Laplace)")
DRAWS = ["chain", "draw"]
QUICK = {"method": "laplace", "draws": 50, "chains": 2, "seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def data():
    return bm.datasets.denmark().sel(sex="male", age=slice(70, 94), year=slice(1990, 2012))


@pytest.fixture(scope="module")
def fit(data):
    return bm.model("lee_carter").fit(data, method="mle", seed=1)


def mean_improvement(forecast):
    return 1 - np.exp(np.log(forecast.rates.load()).mean(DRAWS).diff("year"))


@pytest.mark.parametrize("years", [None, 1, 8])
def test_improvement_moves_from_its_present_value_to_the_tapered_rate(fit, years):
    own = mean_improvement(fit.forecast(30, paths=100))
    found = mean_improvement(fit.forecast(30, paths=100, long_term_rate=0.03, convergence_years=years))
    present, u = own.isel(year=[0, 1]).mean("year"), np.minimum((found.year - 2012) / (years or 20), 1)
    rate = 0.03 * np.minimum((110 - found.age) / 25, 1)
    assert abs(found - rate - (present - rate) * (1 - 3 * u**2 + 2 * u**3)).max() < 1e-4


@pytest.mark.parametrize("name", ["apc", "linear_link", "frontier"])
@pytest.mark.many_cases
def test_any_model_reaches_the_rate_and_keeps_its_fan(data, name):
    fit = bm.model(name).fit(data, **QUICK)
    own, view = fit.forecast(25), fit.forecast(25, long_term_rate=0.005)
    np.testing.assert_allclose(mean_improvement(view).sel(age=slice(None, 85), year=slice(2032, None)), 0.005)
    moved = np.log(view.rates / own.rates).load()
    assert moved.std(DRAWS).max() < 1e-12 and abs(moved.isel(year=0)).max() < 1e-3
    # No cohort's mark is kept at its age and compounded.
    assert abs(np.log(view.rates.isel(year=-1)).mean(DRAWS).diff("age", 2)).max() < 0.25


def test_a_longer_horizon_begins_with_the_shorter_ones_draws(fit):
    short, long = (fit.forecast(h, paths=30, long_term_rate=0.015) for h in (1, 60))
    xr.testing.assert_allclose(short.rates, long.rates.isel(year=[0]), rtol=1e-12)
    xr.testing.assert_allclose(short.annuity(70), long.annuity(70), rtol=1e-12)
    assert (short.annuity(70) > fit.forecast(1, paths=30, long_term_rate=0).annuity(70)).all()
    assert "1.5% a year, reached in 20 years" in short._projection.assumptions()["long-term rate"]


@pytest.mark.parametrize("name", ["lee_carter", "linear_link"])
@pytest.mark.slow
def test_the_fading_of_a_pandemic_is_neither_compounded_nor_frozen(data, name):
    struck = bm.MortalityData(data.deaths * xr.where(data.deaths.year == 2012, 1.25, 1), data.exposure)
    fits = bm.model(name).fit(data, **QUICK), bm.model(name, pandemic=2012).fit(struck, **QUICK)
    for years in (1, 20):
        plain, pandemic = (fit.forecast(30, long_term_rate=0.01, convergence_years=years) for fit in fits)
        assert abs(np.log(pandemic.rates / plain.rates).isel(year=-1).mean()) < 0.07
    assert "curve of 2011" in pandemic.life_table(year=2013).closure


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"long_term_rate": 1.5}, "0.015 for 1.5%"),
        ({"long_term_rate": 0.01, "convergence_years": 0}, "convergence_years must be"),
        ({"convergence_years": 10}, "Give long_term_rate too"),
        ({"long_term_rate": 0.01, "targets": 20}, "off their targets"),
    ],
)
def test_bad_views_are_refused(fit, arguments, message):
    with pytest.raises(bm.BayesmortError, match=message):
        fit.forecast(5, **arguments)


def test_the_equivalent_rates_of_the_sexes_give_the_forecasts_own_annuities():
    data = bm.datasets.denmark().sel(age=slice(70, 94), year=slice(1990, 2012))
    fit = bm.model("lee_carter").fit(data, method="mle", seed=1)
    rates = fit.forecast(5, paths=20).equivalent_long_term_rate(70).squeeze("population").to_series().to_dict()
    own, viewed = (fit.forecast(5, paths=20, long_term_rate=rate).annuity(70) for rate in (None, rates))
    assert abs(rates["male"] - rates["female"]) > 1e-4
    np.testing.assert_allclose(viewed.mean(DRAWS), own.mean(DRAWS), rtol=1e-5)
