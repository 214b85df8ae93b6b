"""Deaths that are reported late."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma

import bayesmort as bm
from bayesmort.data.records.delays import share_reported

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
START, END = pd.Timestamp("2010-01-01"), pd.Timestamp("2012-12-31")


@pytest.fixture(scope="module")
def whole():
    rng = np.random.default_rng(1)
    death = START + pd.to_timedelta(rng.exponential(8 * 365, 30_000).clip(0, 9999).round(), "D")
    lives = pd.DataFrame(
        {"id": range(30_000), "birth": "1925-03-14", "entry": START, "death": death.where(death <= END)}
    )
    return lives.assign(amount=rng.lognormal(8, 0.5, 30_000)), pd.to_timedelta(rng.gamma(1, 90, 30_000).round(), "D")


@pytest.fixture(scope="module")
def extract(whole):
    lives, delays = whole
    known = (told := lives["death"] + delays) <= END
    return lives.assign(death=lives["death"].where(known), told=told.where(known))


def test_the_delays_are_estimated_though_the_long_ones_are_not_yet_seen():
    rng, truth = np.random.default_rng(1), gamma(2, scale=50)
    delays, longest = truth.rvs(20_000, rng).astype(int), rng.integers(900, size=20_000)
    shares = share_reported(delays[delays <= longest], longest[delays <= longest])
    np.testing.assert_allclose(shares, truth.cdf(np.arange(1, 901)), atol=0.012)


@pytest.mark.parametrize("weight", ["lives", "amounts"])
@pytest.mark.slow
def test_the_last_year_keeps_its_rate(whole, extract, weight):
    def last(lives, **options):
        data = bm.read_records(lives, end=2012, weight=weight, **options).sel(year=2012)
        return (data.deaths.sum() / data.exposure.sum()).item()

    truth = last(whole[0])
    assert last(extract, complete=True) < 0.8 * truth
    assert last(extract, reported="told") == pytest.approx(truth, rel=0.04)
    assert last(extract.rename(columns={"told": "Date notified"})) == last(extract, reported="told")


def test_the_data_say_how_many_deaths_are_to_come(whole, extract):
    missing = 1 - extract["death"].count() / whole[0]["death"].count()
    said = bm.read_records(extract, end=2012, reported="told").reading[0]
    assert float(said.split("about ")[1].split("%")[0]) == pytest.approx(100 * missing, abs=1.5)
    assert "2012-12-31" in said


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lives: lives.drop(columns="told"), "dates in a column 'told'"),
        (lambda lives: lives.assign(told=END), "still to be reported"),
        (lambda lives: lives.assign(told=lives["told"].where(lives["told"] < "2011")), "no date in 'told'"),
        (lambda lives: lives.replace({"told": {lives["told"].max(): pd.Timestamp("2021-01-01")}}), "over a year after"),
    ],
)
def test_dates_that_cannot_show_the_delay_are_refused(extract, change, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.read_records(change(extract[:3000]), end=2012, reported="told")
