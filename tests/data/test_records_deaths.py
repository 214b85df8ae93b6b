"""Records as administration systems keep them give the deaths and exposure of clean ones, or are refused."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm

START, END = pd.Timestamp("2010-01-01"), pd.Timestamp("2019-12-31")
STUDY = {"start": 2010, "end": 2019}


def days(count):
    return pd.to_timedelta(count, "D")


def pensioners(seed=1, count=6000):
    """Gompertz lives who were alive in 2010 and joined up to 15 years before."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(65, 90, count)
    years_left = np.log1p(0.1 * rng.exponential(size=count) / (0.011 * np.exp(0.1 * (age - 65)))) / 0.1
    death = pd.Series(START + days(np.floor(365.25 * years_left)))
    columns = {"birth": START - days(np.round(365.25 * age)), "entry": START - days(rng.integers(0, 5500, count))}
    amounts = rng.lognormal(8.5, 1.3, count).round(2)
    return pd.DataFrame({"id": range(count), **columns, "death": death.where(death <= END), "amount": amounts})


def read(lives, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = bm.read_records(lives, **options)
    return data, " | ".join(str(warning.message) for warning in caught)


def level(data):
    """Actual deaths over those of the law that made them."""
    return (data.deaths.sum() / (data.exposure * 0.011 * np.exp(0.1 * (data.deaths["age"] - 64.5))).sum()).item()


def assert_same(data, other):
    xr.testing.assert_allclose(data.to_dataset(), other.to_dataset())


@pytest.fixture(scope="module")
def lives():
    return pensioners()


@pytest.fixture(scope="module")
def clean(lives):
    data, warned = read(lives, **STUDY)
    assert (data.deaths.sum(), level(data), warned) == (lives["death"].count(), pytest.approx(1, abs=0.03), "")
    return data


def status(lives, dead="Dead", alive=""):
    return np.where(lives["death"].notna(), dead, alive)


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.assign(exit=f["death"] - days(1)),
        lambda f: f.assign(exit=(f["death"] - pd.offsets.MonthEnd()).fillna(END + days(1))),
        lambda f: f.assign(exit=f["death"] - pd.offsets.QuarterEnd(), reason=status(f)),
        lambda f: f.assign(death=f["death"].fillna(pd.Timestamp("1900-01-01"))),
        lambda f: f.assign(status=""),
        lambda f: f.assign(status="Pensioner"),
        lambda f: f.assign(exit=f["death"], status="Pensioner", reason=status(f, "Death")).drop(columns="death"),
        lambda f: f.assign(status=np.where(f["id"] % 2, status(f, alive="Alive"), "")),
        lambda f: f.assign(exit=f["death"], status="Pensioner", death=f["death"].notna().astype(int)),
        lambda f: f.assign(exit=f["death"], status=status(f)).drop(columns="death"),
    ],
)
@pytest.mark.many_cases
def test_every_death_is_counted(lives, clean, change):
    assert_same(read(change(lives), **STUDY)[0], clean)


@pytest.mark.parametrize(
    ("change", "message", "advice"),
    [
        (lambda f: f.assign(exit=f["death"] - pd.offsets.QuarterEnd()), "death_within=92", {"death_within": 92}),
        (
            lambda f: f.assign(exit=f["death"] - days(1), reason=status(f, "Other")),
            "death_within=1",
            {"death_within": 1},
        ),
        (
            lambda f: f.assign(exit=f["death"], status=status(f, "", "Alive")).drop(columns="death"),
            r"died=\['dead', ''\]",
            {"died": ["dead", ""]},
        ),
    ],
)
@pytest.mark.slow
def test_deaths_in_doubt_are_refused_until_the_user_says(lives, clean, change, message, advice):
    with pytest.raises(bm.BayesmortError, match=message):
        read(change(lives), **STUDY)
    assert_same(read(change(lives), **STUDY, **advice)[0], clean)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.assign(exit=f["death"], status="").drop(columns="death"), {}, "'status' is empty"),
        (lambda f: f.assign(TransferDate=END), {}, "columns={'TransferDate': 'exit'}"),
        (lambda f: f.assign(death=""), {}, "hold 0 deaths"),
        (lambda f: f.assign(death=f["death"].mask(f["death"].dt.year == 2014)), {}, "no deaths in 2014.*complete="),
        (lambda f: f.assign(amount=f["amount"] * ~(f["death"] < "2013")), {"weight": "amounts"}, "low.*drop_faulty="),
        (
            lambda f: f.assign(death=f["death"].fillna(pd.Timestamp("1901-01-01"))),
            {},
            "high.*drop_faulty=",
        ),
        (lambda f: f.assign(died=f["death"] < "2018"), {}, "is not dead.*drop_faulty="),
    ],
)
def test_records_that_lack_deaths_are_refused(lives, change, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        read(change(lives), **STUDY | options)


def test_those_who_leave_and_die_later_are_alive_at_their_exit(lives):
    leaves = (START + days(np.random.default_rng(2).integers(1, 36_000, len(lives)))).to_series(lives.index)
    leaves = leaves.where(leaves < lives["death"].fillna(END))
    traced = lives.assign(exit=leaves, reason=np.where(leaves.notna(), "Transfer", ""))
    assert_same(read(traced, **STUDY)[0], read(traced.assign(death=lives["death"].mask(leaves.notna())), **STUDY)[0])


def test_a_death_just_after_the_study_closed_is_not_in_it(lives):
    closed = lives.assign(entry=START, exit=lives["death"].fillna(END).clip(upper=pd.Timestamp("2019-01-01")))
    data = read(closed[closed["death"] != "2019-01-01"])[0]
    assert_same(data, read(lives[lives["death"] != "2019-01-01"], start=2010, end=2018)[0])


def test_undated_deaths_are_refused_or_spread(lives, clean):
    undated = lives.assign(status=status(lives), death=lives["death"].mask(lives["id"] % 5 == 0))
    with pytest.raises(bm.BayesmortError, match="undated_deaths='spread'"):
        read(undated, **STUDY)
    data = read(undated, **STUDY, undated_deaths="spread")[0]
    assert data.deaths.sum() == clean.deaths.sum()
    assert level(data) == pytest.approx(level(clean), rel=0.02)


@pytest.mark.parametrize("study", [{"end": 2019}, {"start": 2005, "end": 2019}, {"start": 2010, "end": 2024}])
@pytest.mark.slow
def test_years_whose_deaths_the_file_lacks_are_no_exposure(lives, clean, study):
    data, warned = read(lives, **study)
    assert_same(data, clean)
    assert "The study starts on 2010-01-01" in warned or "The study ends on 2019-12-31" in warned
    assert level(read(lives, **study, complete=True)[0]) < 0.8


@pytest.mark.parametrize("column", ["death", "entry"])
@pytest.mark.parametrize("day", ["2020-11-05", "2031-05-05", "2202-05-05"])
@pytest.mark.slow
def test_one_mistyped_year_does_not_end_the_study(lives, clean, column, day):
    mistyped = lives.assign(
        **{column: lives[column].mask(lives.index == lives["death"].isna().idxmax(), pd.Timestamp(day))}
    )
    if day > "2021":
        with pytest.raises(bm.BayesmortError, match=f"{day}, so a year may be mistyped.*end="):
            read(mistyped, start=2010)
    else:
        assert read(mistyped, start=2010)[0].exposure.sum() == pytest.approx(clean.exposure.sum().item(), rel=1e-3)


@pytest.mark.parametrize("weight", ["lives", "amounts"])
def test_the_months_of_late_reports_are_left_out(lives, weight):
    reported = lives["death"] + days(np.random.default_rng(3).exponential(150, len(lives))) <= END
    data, warned = read(lives.assign(death=lives["death"].where(reported)), **STUDY, weight=weight)
    end = warned.split("The study ends on ")[1][:10]
    assert "reported late" in warned and "2017-12" < end < "2019-06"
    whole = read(lives, start=2010, end=end, weight=weight)[0]
    assert level(data) == pytest.approx(level(whole), rel=0.01)


def test_decimal_years_give_what_dates_give(lives, clean):
    def decimal(dates, share):
        return dates.dt.year + (dates.dt.day_of_year - share) / (365 + dates.dt.is_leap_year)

    written = lives.assign(birth=decimal(lives["birth"], 1), death=decimal(lives["death"], 0))
    data = read(io.StringIO(written.to_csv(sep=";", decimal=",", index=False)), **STUDY)[0]
    xr.testing.assert_allclose(data.deaths.sum("age"), clean.deaths.sum("age"))
    xr.testing.assert_allclose(data.exposure.sum("age"), clean.exposure.sum("age"))
    assert level(data) == pytest.approx(level(clean), rel=1e-3)
    with pytest.raises(bm.BayesmortError, match="whole years"):
        read(written.assign(birth=lives["birth"].dt.year), **STUDY)
    with pytest.raises(bm.BayesmortError, match="a year and a month"):
        read(written.assign(birth=lives["birth"].dt.strftime("%Y.%m")), **STUDY)


def test_whole_ages_must_say_their_birthday(lives, clean):
    aged = lives.assign(age_at_entry=(lives["entry"] - lives["birth"]).dt.days // 365.25).drop(columns="birth")
    with pytest.raises(bm.BayesmortError, match="age_basis='last'"):
        read(aged, **STUDY)
    assert level(read(aged, **STUDY, age_basis="last")[0]) == pytest.approx(level(clean), rel=0.005)


def test_spells_that_follow_each_other_are_one_life_with_one_death():
    data, warned = read(
        io.StringIO("id,entry_age,exit_age,died\n1,60,63.5,1\n1,63.5,70.25,1\n2,61.5,64,0\n2,64,66,0"), year=2010
    )
    assert (data.deaths.sum(), data.deaths.sel(age=70).item(), data.exposure.sum(), warned) == (1, 1, 14.75, "")


def test_an_exit_that_is_named_outranks_a_column_headed_like_a_duration():
    lives = pd.DataFrame({"entry_age": [60.5, 70.25], "age_out": [70.5, 75.25], "exposure": [1, 2], "died": [1, 0]})
    with pytest.raises(bm.BayesmortError, match="give different exits"):
        read(lives)
    for columns, years in (({"age_out": "exit_age"}, 15), ({"exposure": "duration"}, 3)):
        assert read(lives, columns=columns)[0].exposure.sum() == pytest.approx(years)
    assert read(lives.assign(exposure=[10, 5]))[0].exposure.sum() == pytest.approx(15)
