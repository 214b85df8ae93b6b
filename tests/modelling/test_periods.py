"""Models on age groups and periods of five years. The truth is by single age and year, and is then summed."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.cases import denmark, short_fit
from tests.modelling.test_same_density import assert_same_density

pytestmark = pytest.mark.filterwarnings("ignore:.*(overdispersed|Laplace)")
DRAWS = ["chain", "draw"]
QUICK = {"draws": 100, "chains": 2, "seed": 1, "progressbar": False}
AGE, YEAR = (
    xr.DataArray(labels, {dim: labels}) for dim, labels in (("age", range(50, 90)), ("year", range(1960, 2020)))
)
SHAPES = {"5x1": lambda data: data.group_ages(5), "5x5": lambda data: data.group_ages(5).group_years(5)}


def sampled(log_rates, seed=0, people=2e5):
    rates = np.exp(log_rates if "population" in log_rates.dims else log_rates.expand_dims(population=["A"]))
    rates = rates.expand_dims(sex=["male"]).transpose("population", "sex", "age", "year")
    deaths = rates.copy(data=np.random.default_rng(seed).poisson(rates * people).astype(float))
    return bm.MortalityData(deaths, xr.full_like(deaths, people))


def walk(seed, drift=-0.02, sigma=0.015):
    return YEAR.copy(data=np.cumsum(np.random.default_rng(seed).normal(drift, sigma, YEAR.size)))


def cohort_effect(cohort):
    return 0.1 * np.sin((cohort - 1870) / 7)


def detrended(values):
    x = values[values.dims[0]].values
    return values.values - np.polyval(np.polyfit(x, values.values, 1), x)


@pytest.mark.parametrize("method", ["laplace", "mle"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", ["apc", "renshaw_haberman"])
@pytest.mark.slow
def test_cohort_models_recover_the_truth_from_groups(name, shape, method):
    loading = 1 + (name != "apc") * (69.5 - AGE) / 40
    kappa = walk(1)
    truth = -9 + 0.09 * AGE + loading * kappa + cohort_effect(YEAR - AGE)
    data = SHAPES[shape](sampled(truth))
    fit = bm.model(name).fit(data, method=method, **(QUICK if method == "laplace" else {}))
    found = fit.parameters.mean(DRAWS).squeeze()
    cohorts, cells = np.unique(data.mask.year - data.mask.age - 2, return_counts=True)
    # A cohort of one or two cells has a standard error of up to 0.02.
    gamma = found.gamma.sel(cohort=cohorts[cells > 2])
    assert np.abs(detrended(gamma) - detrended(cohort_effect(gamma.cohort))).max() < 0.025
    index = (found.kappa / (1 if name == "apc" else 8)).sel(year=data.mask.year)
    means = kappa.coarsen(year=5 if shape == "5x5" else 1).mean()
    assert np.abs(detrended(index) - detrended(means)).max() < 0.025
    exact = SHAPES[shape](sampled(truth, people=1e10)).rates
    assert abs(np.log(fit.rates.mean(DRAWS) / exact)).mean() < 0.006


@pytest.mark.parametrize("method", ["laplace", "mle"])
# One of these walks ends with a step of four times its estimated spread.
@pytest.mark.filterwarnings("ignore:.*2017 jumps far above")
@pytest.mark.slow
def test_drift_and_volatility_are_per_year(method):
    """Taken for its middle year alone, a period would give 0.82 of the volatility."""
    walks = xr.concat([walk(seed, sigma=0.03) for seed in range(24)], "population")
    data = sampled(-9 + 0.09 * AGE[-5:] + walks.assign_coords(population=list("ABCDEFGHIJKLMNOPQRSTUVWX"))).group_years(
        5
    )
    found = bm.model("lee_carter").fit(data, method=method, **(QUICK if method == "laplace" else {})).parameters / 5
    assert found.kappa_drift.mean().item() == pytest.approx(-0.02, abs=0.002)
    # 24 series of 11 steps measure it to 4.5%.
    assert np.sqrt((found.kappa_sigma**2).mean()).item() == pytest.approx(0.03, rel=0.11)


@pytest.mark.parametrize("name", ["lee_carter", "apci", "frontier"])
@pytest.mark.parametrize("width", [5, 10])
@pytest.mark.slow
def test_forecasts_and_cohorts_keep_calendar_time(name, width):
    def truth(year):
        """At the pace that frontier expects, so that its prior does not pull."""
        return -9 + 0.09 * AGE - 0.0175 * (year - 1960)

    data = sampled(truth(YEAR), people=1e6).sel(age=slice(65, 79)).group_years(width)
    forecast = bm.model(name, catch_up=0).fit(data, method="laplace", **QUICK).forecast(3)
    assert forecast.rates.year.values.tolist() == [2020, 2021, 2022]
    # Dating a period by its first year would be out by 0.035 or more.
    assert abs((np.log(forecast.rates).mean(DRAWS) - truth(forecast.rates.year)).mean()) < 0.012
    met = np.exp(truth(2020 + AGE - 65).sel(age=slice(65, 79)))
    alive = ((2 - met) / (2 + met)).cumprod().sum().item()
    assert forecast.annuity(65, 0, timing="immediate", term=15).mean().item() == pytest.approx(alive, abs=0.02)


def test_periods_survive_saving_and_are_scored_as_periods(tmp_path):
    data = sampled(-9 + 0.09 * AGE + walk(2)).group_ages(5).group_years(5)
    fit = short_fit(bm.model("apc"), data)
    fit.save(tmp_path / "fit.nc")
    again = bm.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(again.forecast(7).rates.load(), fit.forecast(7).rates.load())
    assert again.simulate().year_widths.sel(year=2017) == 5
    cells = bm.backtest("lee_carter", data, 2007, method="mle", paths=200, progressbar=False).rates
    assert set(cells.year) == {2012, 2017} and cells.groupby("model").log_error.mean().abs().max() < 0.1


def test_a_period_is_a_shock_as_a_whole():
    data = sampled(-9 + 0.09 * AGE + walk(2)).group_years(5)
    with pytest.raises(bm.BayesmortError, match=r"period 2015-2019.*middle year, 2017"):
        bm.model("lee_carter", shocks=[2019]).fit(data, method="mle")
    assert bm.model("lee_carter", shocks=range(2015, 2020)).fit(data, method="mle").forecast(1).check().ok


@pytest.mark.parametrize(("name", "options"), [("m6", {}), ("li_lee", {"pandemic": 2009})])
@pytest.mark.slow
def test_both_engines_have_one_density(name, options):
    assert_same_density(bm.model(name, **options), denmark(1998, (70, 81)).group_ages(3).group_years(3))


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", ["apc", "renshaw_haberman"])
def test_seeds_agree_on_real_groups(name, shape):
    data = SHAPES[shape](denmark(1978, (50, 89), ("female",)))
    fits = [bm.model(name, "negative_binomial").fit(data, seed=seed, progressbar=False) for seed in (1, 2)]
    assert all(fit.diagnostics().ok for fit in fits)
    for first, second in [
        [fit.parameters.gamma for fit in fits],
        [np.log(fit.forecast(20).rates).load() for fit in fits],
    ]:
        assert (abs(first.mean(DRAWS) - second.mean(DRAWS)) / first.std(DRAWS)).max() < 0.2
