"""Jump-off, trend windows, shocks, excluded years, and the warnings of misfit, on data with a planted truth."""

import warnings

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.cases import denmark, short_fit

YEARS, AGES = np.arange(1990, 2021), np.arange(70, 80)
STEADY = np.cumsum(np.random.default_rng(1).normal(-0.02, 0.008, len(YEARS)))
SHOCK = np.linspace(0.1, 0.3, len(AGES))


def planted(index=STEADY, shock=0.0, noise=0.0):
    """Poisson deaths whose log rates all move with `index`, but for a shock in 2020 and noise in each cell."""
    rng = np.random.default_rng(0)
    log_rates = -4 + 0.1 * (AGES[:, None] - 70) + index + np.outer(shock, YEARS == 2020)
    deaths = rng.poisson(2e5 * np.exp(log_rates + rng.normal(0, noise, log_rates.shape)))
    labels = {"population": ["A"], "sex": ["male"], "age": AGES, "year": YEARS}
    deaths = xr.DataArray(deaths[None, None].astype(float), labels, tuple(labels))
    return bm.MortalityData(deaths, xr.full_like(deaths, 2e5))


def fitted(data, name="lee_carter", **options):
    return short_fit(bm.model(name, **options), data, draws=500)


def level(fit, year):
    """The median and the spread of the mean log rate in a future year."""
    rates = fit.forecast(year - int(fit.data.deaths["year"][-1])).rates.sel(year=year)
    mean = np.log(rates).mean("age").values
    return np.median(mean), mean.std()


def notes(fit):
    return " ".join(fit.diagnostics().notes)


def test_an_observed_jump_off_starts_from_the_last_observed_rates():
    data = denmark()
    fit = fitted(data)
    moved = fit.forecast(5, jump_off="observed").rates / fit.forecast(5).rates
    expected = data.rates.sel(year=2012, drop=True) / fit.rates.sel(year=2012, drop=True)
    xr.testing.assert_allclose(moved, expected.broadcast_like(moved))
    with pytest.raises(bm.BayesmortError, match="jump_off"):
        fit.forecast(5, jump_off="actual")


def test_an_observed_jump_off_passes_over_a_shock_and_an_empty_cell():
    data = planted(shock=SHOCK)
    empty = (data.deaths["age"] == 70) & (data.deaths["year"] == 2019)
    data = bm.MortalityData(data.deaths.where(~empty), data.exposure)
    fit = fitted(data, shocks=[2020])
    with pytest.warns(bm.BayesmortWarning, match="1 cells of the last observed year"):
        moved = fit.forecast(1, jump_off="observed").rates / fit.forecast(1).rates
    expected = (data.rates / fit.rates).sel(year=2019, drop=True).fillna(1)
    xr.testing.assert_allclose(moved, expected.broadcast_like(moved))


@pytest.mark.parametrize(("window", "slope"), [(None, -0.02), (11, -0.04), ((1990, 2010), -0.01)])
def test_the_forecast_follows_the_drift_of_the_trend_window(window, slope):
    bent = np.where(YEARS <= 2010, -0.01, -0.04).cumsum() + (STEADY - np.linspace(STEADY[0], STEADY[-1], 31)) / 4
    fit = fitted(planted(bent), trend_window=window, departures=False)
    assert (level(fit, 2041)[0] - level(fit, 2021)[0]) / 20 == pytest.approx(slope, abs=0.002)


@pytest.mark.parametrize("name", ["lee_carter", "cbd", "smooth_trend"])
@pytest.mark.slow
def test_a_treated_shock_leaves_the_forecast_of_the_years_before_it(name):
    data = planted(shock=SHOCK)
    centre, spread = level(fitted(data.sel(year=slice(None, 2019)), name), 2030)
    for option in ("shocks", "exclude_years"):
        fit = fitted(data, name, **{option: [2020]})
        found = level(fit, 2030)
        assert found[0] == pytest.approx(centre, abs=0.015) and found[1] == pytest.approx(spread, rel=0.25)
        assert "shock" not in notes(fit)


def test_an_untreated_shock_distorts_the_forecast_and_warns():
    data = planted(shock=SHOCK)
    with pytest.warns(bm.BayesmortWarning, match="2020 jumps far above the trend"):
        bm.model("lee_carter", textbook=True).fit(data, method="mle")
    assert level(fitted(data, pandemic=False), 2030)[0] > level(fitted(data, shocks=[2020]), 2030)[0] + 0.2


def test_a_shocks_age_pattern_is_recovered_and_its_year_is_fitted():
    data = planted(shock=SHOCK)
    fit = fitted(data, shocks=[2020])
    # That year's own step of the index cannot be told from the shock. Here it is 0.018 above the drift.
    surprise = STEADY[-1] - STEADY[-2] - np.diff(STEADY[:-1]).mean()
    draws = fit.parameters["shock"].values.reshape(-1, len(AGES))
    # The spread is mostly Poisson chance in that year's 2,000 to 6,500 deaths at each age.
    assert (draws.std(axis=0) < 0.03).all()
    assert (abs(draws.mean(axis=0) - SHOCK - surprise) < 2.5 * draws.std(axis=0)).all()
    np.testing.assert_allclose(fit.rates.mean(["chain", "draw"])[..., -1], data.rates[..., -1], rtol=0.03)


def test_the_counts_of_an_excluded_year_reach_nothing():
    clean = planted()
    spoilt = bm.MortalityData(clean.deaths * (1 + (clean.deaths["year"] == 2005)), clean.exposure)
    fits = [short_fit(bm.model("lee_carter", exclude_years=[2005]), data) for data in (clean, spoilt)]
    xr.testing.assert_identical(*(fit.parameters for fit in fits))


def test_poisson_data_raise_no_doubt():
    fit = fitted(planted())
    assert not notes(fit) and fit.diagnostics().overdispersion == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("variance", [1, 3])
def test_overdispersion_counts_only_the_freedom_that_shrunken_terms_spend(variance):
    """Frontier has over half as many parameters here as there are cells, but its priors let it use few."""
    data = planted()
    expected = 2e4 * np.exp(-4 + 0.1 * (AGES[:, None] - 70) + STEADY)
    poisson = np.random.default_rng(0).poisson(expected)
    deaths = data.deaths.copy(data=(expected + (poisson - expected) * variance**0.5)[None, None])
    with warnings.catch_warnings(action="ignore", category=bm.BayesmortWarning):
        model = bm.model("frontier", "poisson", departures=False)
        fit = short_fit(model, bm.MortalityData(deaths, data.exposure / 10), method="laplace")
    chance = np.mean((poisson - expected) ** 2 / expected)
    # The volatilities take up a little of any noise that the likelihood does not allow.
    assert (0.8 if variance > 1 else 0.9) < fit.diagnostics().overdispersion / (variance * chance) < 1.1
    assert ("overdispersed" in notes(fit)) == (variance > 1)


def test_overdispersion_warns_and_the_negative_binomial_measures_it():
    data = planted(noise=0.03)
    with pytest.warns(bm.BayesmortWarning, match="overdispersed.*negative_binomial"):
        bm.model("lee_carter", "poisson").fit(data, seed=1, progressbar=False)
    fit = fitted(data, likelihood="negative_binomial")
    assert not notes(fit)
    assert float(fit.parameters["dispersion"].median()) ** -0.5 == pytest.approx(0.03, rel=0.15)
