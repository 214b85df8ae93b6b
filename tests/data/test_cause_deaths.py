"""A column of causes of death."""

import re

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


@pytest.mark.parametrize(
    ("shares", "why"),
    [
        ({"Total": 1, "injury": 0.5, "heart": 0.6}, "more than all"),
        ({"Total": 1, "cancer": 0.3, "lung cancer": 0.1}, "shares"),
    ],
)
def test_causes_that_overlap_beside_a_total_are_not_kept(whole, shares, why):
    with pytest.warns(bm.BayesmortWarning, match=why):
        data = bm.read(by_cause(whole, shares))
    np.testing.assert_allclose(data.deaths, whole.deaths)
    with pytest.raises(bm.BayesmortError, match="no causes of death"):
        _ = data.cause_deaths


@pytest.mark.parametrize(
    ("chapter", "part"),
    [
        ("C00-C97", "C33-C34"),
        ("Tumeurs (C00–D48)", "Sein (C50)"),
        ("I20_I25", "I21.9"),
        ("140-208", "162"),
        ("Cancer", "Lung cancer"),
        ("Neoplasms", "Breast cancer"),
        ("Diseases of the circulatory system", "Stroke"),
    ],
)
def test_a_chapter_is_not_summed_with_its_own_part(whole, chapter, part):
    with pytest.raises(bm.BayesmortError, match=re.escape(f"{part!r} shares deaths with {chapter!r}")):
        bm.read(by_cause(whole, {chapter: 0.3, part: 0.1, "rest": 0.7}))


@pytest.mark.parametrize(
    "names",
    [
        ("C00-C97 excluding C33-C34", "C33-C34"),
        ("Other cancers (remainder of C00-C97)", "Lung cancer (C33-C34)"),
        ("Hodgkin lymphoma", "Non-Hodgkin lymphoma"),
        ("Malignant neoplasms", "Benign neoplasms"),
        ("cause 1", "cause 10"),
        ("Lung cancer", "Cancer"),
    ],
)
def test_causes_that_only_seem_to_overlap_are_summed(whole, names):
    shares = dict(zip(names, (0.7, 0.3), strict=True))
    assert_shares(bm.read(by_cause(whole, shares)), whole, shares)


def test_a_subtotal_is_found_by_its_numbers_and_the_mends_work(whole):
    cells, rng = whole.to_frame(), np.random.default_rng(0)
    deaths = {name: rng.poisson(cells["deaths"] / 4) for name in "abcd"}
    table = pd.concat(
        [
            cells.assign(cause=n, deaths=own)
            for n, own in (deaths | {"e": deaths["a"] + deaths["b"] + rng.integers(-1, 2, len(cells))}).items()
        ]
    )
    with pytest.raises(bm.BayesmortError, match="'e' is the sum of 'a', 'b'"):
        bm.read(table)
    assert bm.read(table, only={"cause": list("abcd")}).deaths.sum() == sum(deaths.values()).sum()
    assert bm.read(table, check_totals=False).deaths.sum() == table["deaths"].sum()
