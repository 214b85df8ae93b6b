"""Individual records against a count of their days, one day at a time."""

import calendar
import datetime
import io
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmort as bm

DAY = datetime.timedelta(1)
HEADER = "id,sex,birth,entry,exit,died,amount\n"
GOOD = "1,F,1950-07-02,2015-01-01,2017-01-01,0,100\n"


def random_lives(seed, size=12):
    """Lives whose dates often fall on a birthday, a new year or a leap day."""
    rng = np.random.default_rng(seed)
    rows = []
    for number in range(size):
        day = [(1, 1), (12, 31), (2, 29), (3, 1), (rng.integers(1, 13), rng.integers(1, 29))][rng.integers(5)]
        birth = datetime.date(int(rng.choice([1940, 1944, 1948])), *map(int, day))
        awkward = [birth.replace(year=2016), datetime.date(2016, 1, 1), datetime.date(2015, 12, 31)]
        awkward += [datetime.date(2014, 1, 1) + int(days) * DAY for days in rng.integers(0, 1500, 4)]
        entry, left = sorted(rng.choice(awkward, 2))
        rows.append(
            (number, rng.choice(["female", "male"]), birth, entry, left, rng.random() < 0.5, rng.integers(1, 99))
        )
    return pd.DataFrame(rows, columns=HEADER.strip().split(","))


def day_by_day(lives, start, end, power):
    deaths, exposure = Counter(), Counter()
    for life in lives.itertuples():
        for day in (life.entry + n * DAY for n in range((life.exit - life.entry).days + life.died)):
            if start <= day <= end:
                age = day.year - life.birth.year - ((day.month, day.day) < (life.birth.month, life.birth.day))
                exposure[life.sex, age, day.year] += life.amount**power / (365 + calendar.isleap(day.year))
                deaths[life.sex, age, day.year] += life.amount**power * (day == life.exit)
    return deaths, exposure


def cells(array):
    return array.isel(population=0).to_series().dropna().to_dict()


@pytest.mark.filterwarnings("ignore:.*left out because (no time passes|the life was not observed)")
@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%d %b %Y", "%Y%m%d"]), st.booleans())
def test_counts_equal_a_count_of_days(seed, style, by_amounts):
    lives, start, end = random_lives(seed), datetime.date(2014, 9, 13), datetime.date(2017, 6, 30)
    written = lives.assign(**{name: [f"{day:{style}}" for day in lives[name]] for name in ("birth", "entry", "exit")})
    weight = "amounts" if by_amounts else "lives"
    file = io.StringIO(written.to_csv(index=False, sep=";"))
    data = bm.read_records(file, start=start, end=end, weight=weight, date_order="day_first")
    deaths, exposure = day_by_day(lives, start, end, int(by_amounts))
    assert cells(data.exposure) == pytest.approx(dict(exposure), rel=1e-8)
    assert cells(data.deaths) == dict(deaths)
    squares = day_by_day(lives, start, end, 2 * by_amounts)[1]
    effective = {cell: exposure[cell] ** 2 / squares[cell] for cell in exposure}
    assert cells(data.effective_counts().exposure) == pytest.approx(effective, rel=1e-8)


def read(text, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = bm.read_records(io.StringIO(text), **options)
    return data, " | ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (GOOD.strip(), "the row is a duplicate of an earlier one"),
        ("2,F,1950-02-30,2015-01-01,2017-01-01,0,1", "there is no such date of birth"),
        ("2,F,2016-01-01,2015-01-01,2017-01-01,0,1", "the entry is before the birth"),
        ("2,F,1950-01-01,2015-01-01,2014-12-31,1,1", "the exit or death is before the entry"),
        ("2,F,1850-01-01,2015-01-01,2016-01-01,0,1", "the life would be over 125 years old"),
        ("2,F,,2015-01-01,2016-01-01,0,1", "the date of birth or the age at entry is missing"),
        ("2,F,1950-01-01,,2016-01-01,0,1", "the entry is missing"),
        ("2,,1950-01-01,2015-01-01,2016-01-01,0,1", "the sex is missing"),
        ("2,F,1950-01-01,2015-01-01,2016-01-01,1,", "the amount is missing, zero or negative"),
    ],
)
def test_a_row_that_cannot_be_right_is_left_out_by_number(row, cause):
    data, warned = read(HEADER + GOOD + row, weight="amounts")
    assert warned == f"1 row was left out because {cause}: the open file, row 3."
    assert (data.deaths.sum(), data.exposure.sum()) == (0, pytest.approx(200))


def test_rows_that_may_be_two_people_are_kept_and_named():
    data, warned = read(HEADER + GOOD + GOOD.replace("100", "7") + "1,F,1950-07-02,2017-01-01,2018-01-01,0,1")
    assert data.exposure.sum() == pytest.approx(5)
    assert "duplicates the id" in warned and warned.endswith("row 3.")
    data, warned = read(HEADER[3:] + GOOD[2:] * 2)
    assert data.exposure.sum() == pytest.approx(4)
    assert "duplicate of an earlier row" in warned


@pytest.mark.parametrize("heading", ["Date of death", "Died"])
def test_dates_of_death_and_lives_still_in_force(heading):
    text = f"Gender,DOB,{heading},Joined\nM,1940-01-01,2018-12-31,2017-01-01\nM,1940-01-01,,2016-01-01"
    data, warned = read(text, end=2019)
    assert (cells(data.deaths)["male", 78, 2018], data.exposure.sum(), warned) == (1, pytest.approx(6), "")
    data, warned = read(text)
    assert data.exposure.sum() == pytest.approx(5) and "latest date in the records, 2018-12-31" in warned


def test_an_entry_age_and_a_duration():
    text = "entry_age,duration,died\n60.5,2,1\n61.25,0.75,1"
    data, warned = read(text, year=1990)
    assert cells(data.exposure) == pytest.approx(
        {("total", 60, 1990): 0.5, ("total", 61, 1990): 1.75, ("total", 62, 1990): 0.5}
    )
    assert (data.deaths.values.ravel().tolist(), warned) == ([0, 1, 1], "")
    assert read(text, start="1990-01-01")[0].exposure.sum("age").values.ravel() == pytest.approx([1.75, 1])
    assert "no dates" in read(text)[1]


@pytest.mark.parametrize(
    ("text", "message", "advice"),
    [
        (
            "birth,entry,exit,died\n01/02/1950,01/02/2015,01/02/2016,1",
            "row 2.*date_order=",
            {"date_order": "day_first"},
        ),
        ("birth,exit,died\n1950-02-01,2016-02-01,1", "start=", {"start": "2015-02-01"}),
        ("birth,entry,exit,status\n1950-02-01,2015-02-01,2016-02-01,D", r"row 2.*died=\['D'\]", {"died": ["D"]}),
        (
            "birth,entry,exit,tod\n1950-02-01,2015-02-01,2016-02-01,1",
            "who died.*columns=",
            {"columns": {"tod": "died"}},
        ),
        ("sex,birth,entry,exit,died\n2,1950-02-01,2015-02-01,2016-02-01,1", "sexes=", {"sexes": {2: "female"}}),
        (
            "geb,entry,exit,died\n1950-02-01,2015-02-01,2016-02-01,1",
            "'birth' or 'entry_age'",
            {"columns": {"geb": "birth"}},
        ),
    ],
)
def test_a_refusal_names_the_argument_that_mends_it(text, message, advice):
    with pytest.raises(bm.BayesmortError, match=message):
        read(text)
    data, warned = read(text, **advice)
    assert (data.deaths.sel(age=66, year=2016).item(), warned) == (1, "")
    assert data.exposure.sum() == pytest.approx(334 / 365 + 32 / 366)


def test_groups_add_up_to_the_whole():
    lives = random_lives(1, 60).query("exit > entry").assign(Region=lambda f: np.where(f["id"] % 2, "north", "south"))
    with pytest.warns(bm.BayesmortWarning, match="not used: 'Region'"):
        whole = bm.read_records(lives)
    split = bm.read_records(lives, by={"region": None, "amount": [50]})
    assert split.deaths.population.values.tolist() == [
        f"{region}/{band}" for region in ("north", "south") for band in ("under 50", "50 and over")
    ]
    xr.testing.assert_allclose(split.exposure.sum("population"), whole.exposure.sum("population"))
    assert (
        split.deaths.sel(population="north/50 and over").sum() == lives.query("id % 2 == 1 and amount >= 50").died.sum()
    )


def test_effective_counts_survive_selecting_grouping_and_saving(tmp_path):
    rows = [f"{n},{sex},{born}-01-01,2015-01-01,2016-01-01,0,{n}" for n, sex, born in ((1, "F", 1950), (3, "M", 1949))]
    data, _ = read(HEADER + "\n".join(rows), weight="amounts")
    data.to_dataset().to_netcdf(tmp_path / "book.nc")
    data = bm.read(xr.load_dataset(tmp_path / "book.nc"))
    assert data.by_amounts and not data.effective_counts().by_amounts
    assert data.sel(sex="male").effective_counts().exposure.sum() == pytest.approx(1)
    assert data.sel(sex="total").group_ages(2).effective_counts().exposure.item() == pytest.approx(4**2 / 10)


def test_stored_lives_with_no_dates_still_meet_no_year(denmark):
    data, _ = read("entry_age,duration,died\n70.5,2.5,1\n71.5,1.5,0")
    nation = denmark.sel(sex="total", age=slice(70, 75), year=slice(2000, 2005))
    forecast = bm.model("lee_carter").fit(nation, method="mle").forecast(1, seed=1)
    with pytest.raises(bm.BayesmortError, match="no dates"):
        forecast.actual_over_expected(bm.read(data.to_dataset()))


def test_canadian_annuitants(shared_data):
    path = shared_data / "canadian_annuitants.csv.gz"
    with warnings.catch_warnings(action="ignore", category=bm.BayesmortWarning):
        data = bm.read_records(path, year=1991)
    assert data.summary()["deaths"].tolist() == [572, 1554]
    assert data.exposure.sum() == pytest.approx(pd.read_csv(path)["years_observed"].sum(), abs=0.1)


def test_equal_amounts_say_no_more_than_the_lives_do(denmark):
    lives = denmark.sel(sex="male", age=slice(70, 75), year=slice(2000, 2005))
    dataset = lives.to_dataset()
    in_money = dataset.assign(
        deaths=lives.deaths * 900, exposure=lives.exposure * 900, squared_amounts=lives.exposure * 900**2
    )
    fit = bm.model("lee_carter").fit(bm.read(in_money), method="mle")
    xr.testing.assert_allclose(fit.data.deaths, lives.deaths)
    forecast, bounds = fit.forecast(1, seed=1), ["ratio", "lower", "upper"]
    by_amounts, by_lives = (forecast.actual_over_expected(data)[bounds] for data in (bm.read(in_money), lives))
    pd.testing.assert_frame_equal(by_amounts, by_lives, check_names=False)
