"""A column of causes of death."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.totals import total_data

SHARES = {"cancer": 0.3, "heart": 0.45, "injury": 0.25}


@pytest.fixture(scope="module")
def whole():
    return bm.datasets.denmark().sel(age=slice(60, 69), year=slice(2008, 2012))


def by_cause(data, shares=SHARES):
    frame = data.to_frame()
    return pd.concat([frame.assign(cause=name, deaths=frame["deaths"] * share) for name, share in shares.items()])


def assert_shares(data, whole, shares=SHARES):
    np.testing.assert_allclose([data.deaths, data.exposure], [whole.deaths, whole.exposure])
    assert data.cause_deaths["cause"].values.tolist() == list(shares)
    for name, share in shares.items():
        np.testing.assert_allclose(data.cause_deaths.sel(cause=name), whole.deaths * share)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.sel(sex="total", age=slice(62, 66)),
        lambda data: data.clip_cohorts(2).with_every_year(),
        lambda data: total_data(data.group_ages(5).group_years(2), np.array(["all"]), sexes=True),
    ],
)
def test_causes_go_wherever_the_deaths_do(whole, change):
    assert_shares(bm.MortalityData.from_dataset(change(bm.read(by_cause(whole))).to_dataset()), change(whole))


def test_the_readers_own_sums_and_a_separate_table_of_exposures(whole):
    tables = [by_cause(whole).drop(columns="exposure"), whole.to_frame().drop(columns="deaths")]
    assert_shares(bm.read(tables, open_age=65, sex="total"), whole.group_ages(open_age=65).sel(sex="total"))


def test_an_exposure_that_never_changes_is_taken_once(whole):
    assert (bm.read(by_cause(whole).assign(exposure=5e4)).exposure == 5e4).all()
    with pytest.raises(bm.BayesmortError, match="exposure differs"):
        bm.read(by_cause(whole).assign(exposure=lambda rows: rows["deaths"] * 100))


def test_what_the_causes_lack_of_a_total_is_other(whole):
    table = by_cause(whole, {"All causes": 1, "cancer": 0.3, "heart": 0.45}).rename(columns={"cause": "why"})
    assert_shares(bm.read(table, columns={"why": "cause"}), whole, {"cancer": 0.3, "heart": 0.45, "other": 0.25})


def test_a_cause_with_no_row_has_no_deaths(whole):
    table = by_cause(whole)
    data = bm.read(table[(table["cause"] != "injury") | (table["year"] > 2009)])
    assert (data.cause_deaths.sel(cause="injury", year=2009) == 0).all()
    np.testing.assert_allclose(data.cause_deaths.sum("cause"), data.deaths)


def test_causes_that_overlap_are_not_kept(whole):
    with pytest.warns(bm.BayesmortWarning, match="more than all causes"):
        data = bm.read(by_cause(whole, {"Total": 1, "lung cancer": 0.1} | SHARES))
    with pytest.raises(bm.BayesmortError, match="no causes of death"):
        _ = data.cause_deaths
