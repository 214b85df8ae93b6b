"""The forecast paths of point fits, against closed forms. With `with_index`, a log rate is the index itself."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.modelling.processes.base import PRESAMPLE
from bayesmort.modelling.processes.linear.index import LARGEST_PARTIAL, FittedIndex, first_order

MANY = 20_000


def walk(seed, shape=30):
    return np.cumsum(np.random.default_rng(seed).normal(-0.02, 0.015, shape), axis=-1)


def index_of(rates):
    """(path, population, year)"""
    return np.log(rates.isel(chain=0, sex=0, age=0).values) + 4.5


def future(data, horizon, name="lee_carter", **options):
    return index_of(bm.model(name, **options).fit(data, method="mle", seed=1).forecast(horizon, paths=MANY).rates)


def assert_normal(draws, mean, sd):
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / sd, 0, atol=0.03)
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.025)


def test_a_random_walk_carries_the_error_of_its_drift(with_index):
    index, ahead = walk(0), np.arange(1, 21)
    drift, sigma = np.diff(index).mean(), np.diff(index).std(ddof=1)
    assert_normal(
        future(with_index(index), 20)[:, 0], index[-1] + drift * ahead, sigma * np.sqrt(ahead + ahead**2 / 29)
    )
    found = bm.model("lee_carter").fit(with_index(index), method="mle").parameters
    assert (found.kappa_drift.item(), found.kappa_sigma.item()) == pytest.approx((10 * drift, 10 * sigma))


def test_a_trend_window_gives_the_drift(with_index):
    index = walk(1) - 0.03 * np.maximum(np.arange(30) - 19, 0)
    steps = np.diff(index)
    sigma = np.sqrt((19 * steps[:19].var() + 10 * steps[19:].var()) / 27)
    draws = future(with_index(index), 10, trend_window=11)[:, 0, -1]
    assert_normal(draws, index[-1] + steps[19:].sum(), sigma * np.sqrt(10 + 100 / 10))


def test_years_with_no_data_are_drawn(with_index):
    index, missing = walk(2), [0, 1, 10, 28, 29]
    known = np.delete(np.arange(30), missing)
    drift = (index[27] - index[2]) / 25
    sigma = np.sqrt(np.sum((np.diff(index[known]) - drift * np.diff(known)) ** 2 / np.diff(known)) / 23)
    model = bm.model("lee_carter", exclude_years=[1980 + year for year in missing])
    projection = model.fit(with_index(index), method="mle", seed=1).forecast(1, paths=MANY)._projection
    past, ahead = index_of(projection.fitted_rates())[:, 0], index_of(projection.future_rates(1))[:, 0, 0]
    np.testing.assert_allclose(past[:5, known] - index[known], 0, atol=1e-7)
    assert_normal(past[:, 0], index[2] - 2 * drift, sigma * np.sqrt(2 + 4 / 25))
    assert_normal(past[:, 10], (index[9] + index[11]) / 2, sigma * np.sqrt(0.5))
    assert_normal(ahead, index[27] + 3 * drift, sigma * np.sqrt(3 + 9 / 25))
    assert_normal(ahead - past[:, 29], drift, sigma * np.sqrt(1 + 1 / 25))


def test_a_series_that_ends_early_has_the_wider_fan(with_index):
    index = walk(3)
    data = with_index([index, index])
    ended = (data.deaths.population == "P01") & (data.deaths.year > 2004)
    draws = future(data.with_counts(data.deaths.where(~ended), data.exposure.where(~ended)), 1)[:, 1, 0]
    steps = np.diff(index[:25])
    assert_normal(draws, index[24] + 6 * steps.mean(), steps.std(ddof=1) * np.sqrt(6 + 36 / 24))


@pytest.mark.parametrize("correlate", [["series"], []])
def test_series_are_correlated_where_the_spec_says(with_index, correlate):
    index = walk(4, (3, 30)) + 2 * walk(5)
    found = np.corrcoef(future(with_index(index), 1, "cae1", correlate=correlate)[..., 0].T)
    np.testing.assert_allclose(found, np.corrcoef(np.diff(index)) if correlate else np.eye(3), atol=0.025)


def test_with_more_series_than_years_every_contrast_still_moves(with_index):
    index = walk(6, (15, 8)) + 2 * walk(7, 8)
    found, pairs = np.corrcoef(future(with_index(index), 1, "cae1")[..., 0].T), np.triu_indices(15, 1)
    assert np.linalg.eigvalsh(found).min() > 0.02
    assert found[pairs].mean() == pytest.approx(np.corrcoef(np.diff(index))[pairs].mean(), abs=0.02)


def test_the_factors_of_cbd_are_correlated(denmark):
    fit = bm.model("cbd").fit(denmark.sel(sex="male"), method="mle", seed=1)
    terms = fit.forecast(1, paths=MANY).terms.squeeze()
    expected = np.corrcoef(*(np.diff(fit.parameters[name].squeeze()) for name in ("kappa1", "kappa2")))
    np.testing.assert_allclose(np.corrcoef(terms.kappa1_future, terms.kappa2_future), expected, atol=0.02)


@pytest.mark.parametrize("name", ["logistic_multi", "cae", "li_lee"])
def test_paths_do_not_depend_on_the_order_of_series(denmark, name):
    # From 1988, Li-Lee's likelihood has no maximum, and where its search gives up is a matter of rounding.
    denmark = denmark.sel(year=slice(1989, None)) if name == "li_lee" else denmark
    swapped = bm.MortalityData(*(x.isel(sex=[1, 0]) for x in (denmark.deaths, denmark.exposure)))
    fits = [bm.model(name).fit(x, method="mle", seed=1) for x in (denmark, swapped)]
    assert all(fit.diagnostics().ok for fit in fits)
    first, second = (fit.forecast(10).rates for fit in fits)
    np.testing.assert_allclose(first, second.sel(sex=first.sex), rtol=1e-3)


@pytest.mark.parametrize("name", ["li_lee", "logistic_multi"])
def test_stationary_deviations_keep_the_sexes_together(name):
    data = bm.datasets.denmark().sel(age=slice(60, 89))
    rates = bm.model(name).fit(data, method="mle", seed=1).forecast(50, paths=4000).rates.sel(age=75, year=[2037, 2062])
    spread = np.log(rates.sel(sex="male") / rates.sel(sex="female")).std(["chain", "draw", "population"]).values
    assert spread[1] / spread[0] < 1.35


def test_deviations_still_cancel_beside_a_partner_that_has_no_common_term(denmark):
    terms = bm.model("logistic_two_sex_curved").fit(denmark, method="mle", seed=1).forecast(10, paths=50).terms
    np.testing.assert_allclose(terms.kappa1_future.sum("sex"), 0, atol=1e-9)


def test_an_autoregression_is_recovered_and_kept_stationary():
    noise, known, no_mean = np.random.default_rng(0).normal(0, 2, 400), np.ones(400, bool), np.zeros((400, 0))
    path = np.convolve(noise, 0.6 ** np.arange(400))[:400]
    found = first_order(FittedIndex(path, known, False, no_mean))
    assert found.partials[0] == pytest.approx(path[1:] @ path[:-1] / (path[:-1] @ path[:-1]), abs=0.01)
    draws = found.draw(np.random.default_rng(1).standard_normal((5000, PRESAMPLE + 430)))
    assert draws[:, -1].std() == pytest.approx(found.sigma / np.sqrt(1 - found.partials[0] ** 2), rel=0.04)
    explosive = first_order(FittedIndex(1.1 ** np.arange(40), known[:40], False, no_mean[:40]))
    assert 0.9 < explosive.partials[0] <= LARGEST_PARTIAL


@pytest.mark.filterwarnings("ignore:Non-(stationary|invertible) starting", "ignore:Maximum Likelihood optim")
@pytest.mark.parametrize("process", ["arima(1,1,1)", "arima(2,1,0)", "arima"])
def test_arima_agrees_with_statsmodels(with_index, process):
    from statsmodels.tsa.arima.model import ARIMA

    noise = np.random.default_rng(2).standard_normal(120)
    index = np.cumsum(np.convolve(noise, (-0.7) ** np.arange(120))[:120] - 0.5)
    orders = (
        [(p, 1, q) for p in range(3) for q in range(2)] if process == "arima" else [tuple(map(int, process[6:-1:2]))]
    )
    fits = [ARIMA(index, order=order, trend="t").fit() for order in orders]
    allowed = [fit for fit in fits if process != "arima" or all(abs(fit.maparams) <= 0.8)]
    best = min(allowed, key=lambda fit: fit.aic)
    assert best.model.order != (0, 1, 0)
    expected = best.get_forecast(4)
    draws = 100 * future(with_index(index / 100), 4, processes={"kappa": process})[:, 0]
    np.testing.assert_allclose(draws.mean(axis=0), expected.predicted_mean, atol=0.06)
    np.testing.assert_allclose(draws.std(axis=0), expected.se_mean, rtol=0.05)


def test_aic_does_not_undo_the_differencing(with_index):
    # Noise about a line, whose steps have a moving-average root of exactly one.
    index = -0.01 * np.arange(40) + np.random.default_rng(1).normal(0, 0.01, 40)
    spreads = {
        process: future(with_index(index), 30, processes={"kappa": process})[:, 0].std(axis=0)
        for process in ("arima(0,1,1)", "arima")
    }
    assert spreads["arima(0,1,1)"][-1] < 1.5 * spreads["arima(0,1,1)"][0]
    assert spreads["arima"][-1] > 2.5 * spreads["arima"][0]


def test_an_arima_needs_enough_years(with_index):
    with pytest.raises(bm.BayesmortError, match=r"5 years, too few for an ARIMA\(2,1,1\)"):
        bm.model("lee_carter", processes={"kappa": "arima(2,1,1)"}).fit(with_index(walk(0, 5)), method="mle")


@pytest.mark.parametrize("clipped", [0, 5])
def test_clipped_and_barely_seen_cohorts_are_drawn_whatever_the_horizon(denmark, clipped):
    data = denmark.sel(sex="male")
    fit = bm.model("apc").fit(data.clip_cohorts(clipped) if clipped else data, method="mle", seed=1)
    short, long = (fit.forecast(horizon, paths=2500)._projection._with_future(horizon) for horizon in (3, 20))
    drawn = max(clipped, 3)
    assert np.flatnonzero(np.ptp(short["gamma"], axis=0)).tolist() == [*range(drawn), *range(54 - drawn, 54)]
    np.testing.assert_array_equal(short["gamma"], long["gamma"])
    for name in ("gamma_future", "kappa_future"):
        np.testing.assert_array_equal(short[name], long[name][..., :3])


def test_a_covariate_walks_on_the_log_scale(denmark):
    fit = bm.model("acf3_gdp").fit(denmark, method="two_step", seed=1)
    gdp = np.log(denmark.covariates["gdp"].sel(year=slice(1988, 2012)).values[0])
    draws = np.log(fit.forecast(1, paths=MANY).terms.gdp_future.values.ravel())
    assert_normal(draws, gdp[-1] + np.diff(gdp).mean(), np.diff(gdp).std(ddof=1) * np.sqrt(1 + 1 / 24))


def test_a_saved_point_fit_gives_the_same_paths(denmark, tmp_path):
    fit = bm.model("plat", shocks=[2000], exclude_years=[2011]).fit(denmark.clip_cohorts(3), method="mle")
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(bm.load(tmp_path / "fit.nc").forecast(5).rates, fit.forecast(5).rates)
