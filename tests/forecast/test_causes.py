"""Shares of causes, recovered from simulated deaths."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")

YEARS = xr.DataArray(np.arange(2005, 2023), dims="year").pipe(lambda years: years.assign_coords(year=years))
AGES = xr.DataArray(np.arange(50, 90, 5), dims="age").pipe(lambda ages: ages.assign_coords(age=ages))
MALE = xr.DataArray([0, 1], {"sex": ["female", "male"]})
CAUSES = {
    "heart": np.exp(-0.03 * (YEARS - 2005)),
    "cancer": 0.8 * np.exp(-0.02 * (AGES - 50)),
    "prostate": 0.2 * MALE * (AGES >= 60),
    "recoded": xr.where(YEARS < 2016, 0.2, 0.4),
    "new": xr.where(YEARS >= 2020, 0.3, 0),
}
TRUTH = xr.concat(xr.broadcast(*CAUSES.values()), "cause").assign_coords(cause=list(CAUSES))
TRUTH = (TRUTH * 0.002 * np.exp(0.09 * (AGES - 50))).transpose("sex", "cause", "age", "year")


@pytest.fixture(scope="module")
def fit():
    deaths = TRUTH.copy(data=np.random.default_rng(0).poisson(TRUTH * 4e5))
    frame = deaths.to_dataframe("deaths").reset_index().assign(exposure=4e5)
    data = bm.read(frame.assign(age=frame["age"].map(lambda age: f"{age}-{age + 4}")))
    return bm.model("lee_carter").fit(data, method="laplace", draws=50, chains=2, seed=1, progressbar=False)


@pytest.fixture(scope="module")
def causes(fit):
    return fit.by_cause(coding_changes=2016, force=True)


def test_the_shares_are_recovered_and_absent_causes_have_none(causes):
    shares, truth = causes.shares.load()[:, :, 0], TRUTH / TRUTH.sum("cause")
    assert not shares.where(truth == 0, 0).any()
    low, high = shares.quantile([0.025, 0.975], ["chain", "draw"])
    assert ((low <= truth) & (truth <= high)).values[truth > 0].mean() > 0.9
    assert abs(shares.mean(["chain", "draw"]) - truth).max() < 0.025


def test_causes_sum_to_the_fits_own_forecast_and_a_longer_one_begins_with_a_shorter(fit, causes):
    rates = causes.forecast(6).cause_rates.load()
    xr.testing.assert_allclose(rates.sum("cause"), fit.forecast(6, force=True).rates.load(), rtol=1e-6)
    xr.testing.assert_allclose(causes.forecast(2).cause_rates, rates.isel(year=[0, 1]), rtol=1e-5)


def test_a_trend_goes_on_a_change_of_coding_does_not_and_a_pandemic_fades(causes):
    rates = causes.forecast(6).cause_rates.load().sel(sex="male").mean("age").median(["chain", "draw", "population"])
    change = np.log(rates / rates.sel(cause="cancer")).isel(year=[0, -1]).diff("year").squeeze()
    assert -0.17 < change.sel(cause="heart") < -0.05
    assert abs(change.sel(cause="recoded")) < 0.05
    assert change.sel(cause="new") < -2


def test_a_cure_takes_its_share_of_one_cause_and_is_priced(causes, tmp_path):
    whole = causes.forecast(3)
    cured, rates = whole.without("cancer", share=0.5), whole.cause_rates.load()
    xr.testing.assert_allclose(cured.rates, whole.rates - rates.sel(cause="cancer", drop=True) / 2, rtol=1e-6)
    xr.testing.assert_allclose(cured.without("cancer", 0.5).rates, whole.without("cancer", 0.75).rates)
    tables = [one.life_table(year=2023) for one in (whole, cured)]
    parts = bm.decompose(*tables, causes=(rates, cured.cause_rates)).sel(age=slice(85))
    xr.testing.assert_allclose(parts.sum("cause"), bm.decompose(*tables).sel(age=slice(85)))
    assert abs(parts.drop_sel(cause="cancer")).max() < 1e-5 < parts.sel(cause="cancer").min()
    assert "50% of cancer" in repr(cured) and (cured.annuity(65) > whole.annuity(65)).all()
    assert "stay as they are" in cured.export(tmp_path / "cure.csv")[1].read_text()


def test_figures_and_refusals(fit, causes):
    forecast = causes.forecast(2)
    assert len(forecast.plot_causes(["heart", "new"], sex="male").axes) == len(forecast.plot_shares().axes) == 2
    for call, cause in {
        lambda: forecast.without("cancr"): "cancer",
        lambda: forecast.without("cancer", 50): "from 0 to 1",
        lambda: forecast.without(list(CAUSES)): "nobody would die",
        lambda: fit.by_cause(coding_changes=1999, force=True): "2006",
    }.items():
        with pytest.raises(bm.BayesmortError, match=cause):
            call()
