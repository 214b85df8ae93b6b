"""What a classical structure misses, against simulated truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.api.result import projection_of
from bayesmort.forecast.departures import DepartureProcess
from bayesmort.forecast.projection import Variation
from tests.cases import quiet

AGES, DRAWS = np.arange(60, 80), ("chain", "draw")


def truth(years, apart=0.0):
    """Log rates (sex, age, year) that fall 2% a year. From 2000 the men fall behind, by `apart` a year."""
    x, t = AGES[:, None] - 70, np.asarray(years)
    women = -4 + 0.1 * x - 0.02 * (t - 2000) + 0.01 * np.sin(t)
    return np.stack([women, women + 0.4 + apart * np.clip(t - 1999, 0, None)])


def observed(log_rates, years, exposure=1e6):
    labels = {"sex": ["female", "male"], "age": AGES, "year": years}
    deaths = np.random.default_rng(0).poisson(exposure * np.exp(log_rates)).ravel()
    cells = pd.MultiIndex.from_product(labels.values(), names=labels)
    return bm.read(pd.DataFrame({"deaths": deaths, "exposure": exposure}, cells).reset_index())


def fitted(name, data, **options):
    with quiet():
        return bm.model(name, **options).fit(data, method="laplace", chains=2, draws=150, seed=1, progressbar=False)


def logs(rates):
    """(draw, sex, age, year)"""
    return np.log(rates.values[:, :, 0]).reshape(-1, *rates.shape[3:])


YEARS = np.arange(1985, 2010)
STALLED = observed(truth(YEARS, 0.015), YEARS)


@pytest.fixture(scope="module")
def fit():
    return fitted("common_factor", STALLED)


@pytest.fixture(scope="module")
def bare():
    return fitted("common_factor", STALLED, departures=False)


def test_the_process_has_the_covariance_of_its_recursion():
    for persistence in (0.9, 1.0):
        process, rng = DepartureProcess(constant=0.0, level_persistence=persistence), np.random.default_rng(0)
        level, slope, paths = np.zeros(20_000), np.zeros(20_000), []
        for _ in range(80):
            slope = process.slope_persistence * slope + process.slope * rng.standard_normal(level.size)
            level = persistence * level + slope + process.level * rng.standard_normal(level.size)
            paths.append(level + process.transient * rng.standard_normal(level.size))
        np.testing.assert_allclose(np.var(paths[:30], axis=1), sum(process.onward(30)).diagonal(), rtol=0.04)
    years, change = np.array([59, 60, 69, 79]), np.eye(4)[1:] - np.eye(4)[0]
    expected = change @ process.covariance(years.astype(float)) @ change.T
    np.testing.assert_allclose(np.cov(change @ np.array(paths)[years]).diagonal(), expected.diagonal(), rtol=0.04)


def test_the_rates_follow_what_the_structure_misses_and_the_forecast_goes_on_from_them(fit, bare):
    true = truth([2009, 2010, 2014], 0.015)
    assert np.abs(logs(bare.rates).mean(axis=0)[..., -1] - true[..., 0]).mean() > 0.04
    assert np.abs(logs(fit.rates).mean(axis=0)[..., -1] - true[..., 0]).mean() < 0.005
    ahead, without = (logs(one.forecast(5).rates) for one in (fit, bare))
    assert np.abs(ahead.mean(axis=0)[..., 0] - true[..., 1]).max() < 0.025
    errors = [np.abs(one.mean(axis=0)[..., 4] - true[..., 2]).mean() for one in (ahead, without)]
    assert errors[0] < errors[1] / 3


def test_the_structure_and_its_scores_are_as_without_them(fit, bare):
    xr.testing.assert_identical(fit.parameters, bare.parameters)
    xr.testing.assert_identical(fit.residuals(), bare.residuals())
    with quiet():
        assert fit.loo().elpd == bare.loo().elpd


def test_the_fan_has_the_width_of_real_errors_and_the_sexes_move_together(fit, bare):
    ahead = logs(fit.forecast(10).rates)[..., -1]
    np.testing.assert_allclose(ahead.std(axis=0)[:, [0, 15]], [[0.14, 0.103]] * 2, rtol=0.15)
    own = ahead - logs(bare.forecast(10).rates)[..., -1]
    assert np.corrcoef(own[:, :, 10].T)[0, 1] == pytest.approx(0.75, abs=0.1)


@pytest.mark.slow
def test_calm_data_keep_their_small_yearly_steps():
    calm = observed(truth(YEARS), YEARS)
    first, bare = (logs(fitted("cbd", calm, departures=own).forecast(1).rates).std(axis=0) for own in (True, False))
    assert np.sqrt(np.mean(first**2 - bare**2)) < 0.012


@pytest.mark.parametrize("name", ["lee_carter", "apc"])
def test_each_draw_takes_back_the_structures_own_error(name):
    fit = fitted(name, STALLED.sel(sex="male"))
    with_them, alone = logs(fit.rates)[:, 0], fit._estimate.fitted.predictor(np.arange(300), 0, 0)
    whole, own = (one.mean(axis=1)[:, -5:] for one in (with_them, alone))
    # A year's mean over the ages is known from its deaths, whatever the structure drew.
    error = np.sqrt(np.sum(1 / STALLED.deaths.values[0, 1, :, -5:], axis=0)) / AGES.size
    np.testing.assert_allclose(whole.std(axis=0), error, rtol=0.25)
    assert (
        abs(np.corrcoef(whole.ravel() - np.tile(whole.mean(axis=0), 300), (own - own.mean(axis=0)).ravel())[0, 1])
        < 0.15
    )


def test_the_noise_of_future_deaths_no_longer_holds_the_misfit(fit, bare):
    left, whole = (projection_of(one).noise()["dispersion"].median(DRAWS).min() ** -0.5 for one in (fit, bare))
    assert left < 0.01 < 0.02 < whole


def test_a_coherent_models_ratios_stay_bounded_and_anothers_do_not(fit):
    for one, bounds in ((fit, (0.85, 1.2)), (fitted("joint_k", STALLED), (1.4, np.inf))):
        ratio = np.diff(logs(one.forecast(300).rates.sel(age=[70])), axis=1)[:, 0, 0].std(axis=0)
        assert bounds[0] < ratio[-1] / ratio[99] < bounds[1]


def test_futures_follow_their_seed_and_a_longer_one_begins_with_a_shorter(fit):
    short, long = fit.forecast(3).rates, fit.forecast(12).rates
    np.testing.assert_allclose(short, long[..., :3], rtol=1e-6)
    other = projection_of(fit.forecast(3)).varied(Variation(future_seed=5))
    np.testing.assert_array_equal(other.future_rates(3), fit.forecast(3, seed=5).rates)
    np.testing.assert_array_equal(other.fitted_rates(), fit.rates)


def test_they_are_saved_and_shown(fit, bare, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with quiet():
        copies = bm.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))
    for copy in copies:
        np.testing.assert_array_equal(copy.rates, fit.rates)
        np.testing.assert_array_equal(copy.forecast(3).deaths(1e4), fit.forecast(3).deaths(1e4))
    assert "departures=False leaves them out" in repr(fit)
    for plain in (
        bare,
        bm.model("cbd", textbook=True),
        bm.model("frontier"),
        bm.model("cbd").fit(STALLED, method="mle"),
    ):
        assert "departures" not in repr(plain)
    with pytest.warns(bm.BayesmortWarning, match="only a Bayesian fit"):
        bm.model("cbd", departures=True).fit(STALLED, method="mle")


@pytest.mark.parametrize("option", [{"pandemic": 2008}, {"shocks": [2008, 2009]}])
def test_an_excess_in_the_last_years_is_fitted_once_and_passes(option):
    true = truth(YEARS, 0.015) + 0.2 * (YEARS >= 2008)
    fit = fitted("common_factor", observed(true, YEARS), **option)
    assert np.abs(logs(fit.rates).mean(axis=0) - true)[..., -4:].max() < 0.025
    gap = np.diff(logs(fit.forecast(10).rates).mean(axis=0)[..., -1], axis=0).mean()
    # The men had fallen 0.12 further behind before it struck, and were still losing ground.
    assert 0.4 + 0.12 < gap < 0.4 + 0.3


def test_a_small_population_does_not_jump_at_the_last_year():
    fit = fitted("common_factor", observed(truth(YEARS, 0.06), YEARS, exposure=150))
    rates = np.concatenate([logs(fit.rates)[..., -1:], logs(fit.forecast(2).rates)], axis=-1).mean(axis=(0, 2))
    np.testing.assert_allclose(np.diff(rates, 2), 0, atol=0.025)


def test_a_bend_in_age_stays_out_of_the_cohort_effect_and_so_lasts():
    def bent(years):
        return truth(years) + 0.002 * (AGES[:, None] - 69.5) ** 2

    data, errors = observed(bent(YEARS), YEARS).sel(sex="male"), {}
    for curve in (None, False):
        fit = fitted("m6", data, departures=False, age_curve=curve)
        errors[curve] = np.abs(logs(fit.forecast(15).rates).mean(axis=0)[0, :, -1] - bent([2024])[1, :, 0]).mean()
    assert errors[None] < 0.03 < 0.1 < errors[False]
    with pytest.raises(bm.BayesmortError, match="such as m6"):
        bm.model("apc", age_curve=True)
