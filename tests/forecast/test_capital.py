"""The one-year view, chance in lifetimes and the split of the variance, against cases that are known exactly."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import binom, norm

import bayesmort as bm
from bayesmort.api.forecast import Forecast
from bayesmort.demography.capital import revisions
from bayesmort.forecast.projection import Projection

STEPS, DRIFT, SIGMA, LEVEL, TERM = 19, -0.015, 0.02, 0.03, 25
LIFE = {"age": 60, "amount": 1, "term": TERM}
AGES, YEARS = np.arange(60, 90), np.arange(2000, 2001 + STEPS)


@dataclass(frozen=True)
class Walk(Projection):
    """log m is one random walk at every age, whose drift has a flat prior and `STEPS` observed steps."""

    exposure: float = 1e9
    draws: int = 2000
    seed: int = 1
    name = "walk"

    @property
    def data(self):
        rates = self.fitted_rates().isel(chain=0, draw=0, drop=True)
        return bm.MortalityData(rates * self.exposure, xr.full_like(rates, self.exposure))

    def _rates(self, walk, years):
        labels = {"chain": [0], "draw": np.arange(self.draws), "population": ["A"], "sex": ["male"], "age": AGES}
        shape = (1, self.draws, 1, 1, AGES.size, len(years))
        return xr.DataArray(np.broadcast_to(LEVEL * np.exp(walk), shape), {**labels, "year": years})

    def fitted_rates(self):
        return self._rates(DRIFT * (YEARS - YEARS[-1]), YEARS)

    def steps(self, horizon):
        drift = DRIFT + SIGMA / np.sqrt(STEPS) * np.random.default_rng(0).normal(size=self.draws)
        return (drift + SIGMA * np.random.default_rng(self.seed).normal(size=(horizon, self.draws))).T

    def future_rates(self, horizon):
        return self._rates(self.steps(horizon).cumsum(axis=1)[:, None, None, None], YEARS[-1] + 1 + np.arange(horizon))

    def varied(self, variation):
        return self if variation.future_seed is None else replace(self, seed=variation.future_seed)


def annuity(walk):
    """On paths (..., year) of log m less its last fitted value."""
    rates = LEVEL * np.exp(walk[..., : TERM - 1])
    return 1 + np.cumprod((2 - rates) / (2 + rates) / 1.03, axis=-1).sum(axis=-1)


def revised(surprise):
    """A surprise e moves the forecast h years further on by e (1 + h / (n + 1))."""
    further = np.arange(TERM)
    return annuity(DRIFT * (further + 1) + np.multiply.outer(surprise, 1 + further / (STEPS + 1)))


@pytest.fixture(scope="module")
def figures():
    return Forecast(Walk(), 1).capital(LIFE, view="one_year")


def test_the_one_year_values_are_those_of_the_closed_form():
    values = Forecast(Walk(), 1).portfolio(LIFE, view="one_year").values.ravel()
    exact = revised(Walk().steps(1)[:, 0] - DRIFT)
    assert np.corrcoef(values, exact)[0, 1] > 0.999
    assert values.std() == pytest.approx(exact.std(), rel=0.04)


def test_the_one_year_capital_is_that_of_the_closed_form(figures):
    surprise = -norm.ppf(0.995) * SIGMA * np.sqrt(1 + 1 / STEPS)
    assert figures["capital"] == figures["one_year_capital"] < figures["run_off_capital"]
    assert figures["capital"] == pytest.approx(revised(surprise) - revised(0.0), abs=3 * figures["one_year_error"])
    assert figures["one_year_error"] < 0.03 * figures["capital"]


@pytest.mark.slow
def test_noisy_deaths_move_the_best_estimate_less():
    prior, exposure = SIGMA**2 * (1 + 1 / STEPS), 2500
    credibility = prior / (prior + 1 / (AGES.size * exposure * LEVEL * np.exp(DRIFT)))
    values = Forecast(Walk(exposure), 1).portfolio(LIFE, view="one_year")
    assert values.std() == pytest.approx(
        -(revised(1e-4) - revised(0.0)) / 1e-4 * np.sqrt(prior * credibility), rel=0.06
    )


def test_the_variance_is_split_into_trend_and_parameters(figures):
    slopes = (annuity(DRIFT * np.arange(1, TERM + 1) + 1e-5 * np.tri(TERM).T) - revised(0.0)) / 1e-5
    trend, drift = SIGMA**2 * (slopes**2).sum(), SIGMA**2 / STEPS * slopes.sum() ** 2
    assert figures["standard_deviation"] == pytest.approx(np.sqrt(trend + drift), rel=0.03)
    assert figures["variance_share_parameters"] == pytest.approx(drift / (trend + drift), abs=0.03)
    assert figures.filter(like="variance_share").sum() == pytest.approx(1)
    assert figures["variance_share_basis"] == figures["variance_share_lifetimes"] == 0


@pytest.mark.slow
def test_few_draws_are_given_further_futures_for_the_capital(make_forecast):
    """Draws that can have none give no quantile."""
    few = Forecast(Walk(draws=100), 1).capital(LIFE)
    exact = annuity(Walk(draws=200_000).steps(TERM).cumsum(axis=1))
    # From seed to seed, 1,000 futures give a capital that varies by 6%, and 100 by 13%.
    assert few["capital"] == pytest.approx(np.quantile(exact, 0.995) - exact.mean(), rel=3 * 0.06)
    assert few["monte_carlo_error"] < 0.1 * few["capital"]
    with pytest.warns(bm.BayesmortWarning, match="40 draws are too few.* draws=500 in the fit"):
        given = make_forecast().capital({**LIFE, "sex": "male"})
    assert np.isnan(given["capital"]) and given["stress_capital"] > 0


def test_the_plain_call_gives_the_run_off_alone(figures):
    plain = Forecast(Walk(), 1).capital(LIFE)
    assert plain.index.tolist() == figures.index[:10].tolist()
    assert (plain["capital"], plain["monte_carlo_error"]) == (figures["run_off_capital"], figures["run_off_error"])


def test_the_error_of_the_revisions_is_the_spread_of_repeated_runs():
    rng, spreads, errors = np.random.default_rng(1), [], []
    for _ in range(100):
        signal, noise = rng.normal(size=(2, 500, 4, 12))
        moves, error = revisions(signal[..., 0] + 2 * rng.normal(size=(500, 4)), signal, signal + noise)
        spreads.append(moves.std()), errors.append(error)
    assert np.mean(spreads) == pytest.approx(np.sqrt(0.5), rel=0.02)
    assert np.mean(errors) == pytest.approx(np.std(spreads) / np.mean(spreads), rel=0.25)


def test_a_passing_shock_does_not_dilute_good_news():
    rng = np.random.default_rng(1)
    lasting, shock = rng.normal(size=(2, 5000, 4))
    signal = 10 * (lasting + 6 * (shock > 1.6))[..., None]
    moves, _ = revisions(-lasting + rng.normal(size=lasting.shape), signal, signal + rng.normal(size=signal.shape))
    assert np.quantile(moves, 0.995) == pytest.approx(norm.ppf(0.995), rel=0.15)


@pytest.mark.parametrize("members", [1, 150, 3000])
@pytest.mark.slow
def test_lifetimes_add_the_textbook_variance(make_forecast, members):
    forecast = make_forecast(spread=0, draws=1000, ages=range(80, 90))
    book = pd.DataFrame({"sex": "male", "age": 85, "amount": np.linspace(1, 3, members)})
    once, twice = (forecast.assurance(85, 1.03**k - 1).sel(sex="male").mean().item() for k in (1, 2))
    deviation = np.sqrt((twice - once**2) * (book["amount"] ** 2).sum()) / (1 - 1 / 1.03)
    values = forecast.portfolio(book, lifetimes=True)
    assert values.std() == pytest.approx(deviation, rel=0.06)
    assert values.mean() == pytest.approx(forecast.portfolio(book).mean(), abs=4 * deviation / np.sqrt(values.size))


@pytest.mark.slow
def test_simulated_benefits_cost_what_is_expected_and_one_life_costs_a_possible_sum(make_forecast):
    forecast = make_forecast(draws=1000, ages=range(80, 90), spread=0.01)
    life = {"sex": "male", "age": 82, "amount": 1}
    payments = forecast.portfolio(life, 0, lifetimes=True)
    np.testing.assert_allclose(payments, payments.round(), atol=1e-6)
    rich = {**life, "retirement_age": 85, "guarantee": 5, "spouse_fraction": 0.5, "spouse_age": 80, "married": 0.7}
    book = pd.DataFrame([{**rich, "death_benefit": 2, "lump_sum": 1, "frequency": 4, "escalation": 0.02}] * 30)
    chance = forecast.portfolio(book, lifetimes=True) - forecast.portfolio(book)
    assert abs(chance.mean()) < 4 * chance.std() / np.sqrt(chance.size)


def test_one_years_deaths_among_the_members_are_binomial(make_forecast):
    forecast, count = (
        make_forecast(lambda age: 0.1, pace=0, spread=0, male_excess=1, draws=1000, ages=range(80, 90)),
        600,
    )
    book = pd.DataFrame({"sex": "male", "age": [85] * count, "amount": 1})
    figures, q = forecast.capital(book, view="one_year", lifetimes=True), 0.1 / 1.05
    reserve = 1 / (1 - (1 - q) / 1.03) / 1.03
    assert figures["capital"] == pytest.approx((count * q - binom.ppf(0.005, count, q)) * reserve, rel=0.12)
    assert figures["variance_share_lifetimes"] == pytest.approx(1)
    assert np.isnan(figures["variance_share_parameters"])


@pytest.fixture(scope="module")
def danish():
    data = bm.datasets.denmark().sel(sex="male", age=slice(70, 89), year=slice(1995, 2012))
    return bm.model("lee_carter").fit(data, method="laplace", draws=250, seed=1, progressbar=False).forecast(5)


@pytest.mark.slow
def test_a_real_fit_and_its_rebasing_give_the_same_figures_again(danish):
    life = {"age": 75, "amount": 1, "term": 12}
    own = danish.capital(life, view="one_year")
    assert 0 < own["one_year_capital"] < own["run_off_capital"]
    assert 0.1 < own["variance_share_parameters"] < 0.9
    pd.testing.assert_series_equal(own, danish.capital(life, view="one_year"))
    table = danish.life_table(year=2012).qx.sel(age=slice(70, 89)).mean(["chain", "draw", "year"])
    rebased = danish.rebase(table, 2012, smooth=True).capital(life, view="one_year")
    # A table takes today's level as known. Next year's deaths would have revealed it, so both views lose its variance.
    level = own["standard_deviation"] ** 2 - rebased["standard_deviation"] ** 2
    expected = np.sqrt(own["one_year_capital"] ** 2 - 2.576**2 * level)
    assert level > 0 and rebased["one_year_capital"] == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"), [({"view": "1y"}, "run_off, one_year"), ({"lifetimes": 100}, "True or False")]
)
def test_bad_options_are_refused(forecast, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        forecast.capital({"sex": "male", **LIFE}, **options)
