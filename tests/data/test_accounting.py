"""Every number is used, agrees with its parts, or is left out in plain view; and what counts show of themselves."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")


def read(*rows, header="year,age,deaths,exposure", **options):
    return bm.read(io.StringIO("\n".join([header, *rows])), **options)


def values(array):
    return array.values.ravel().tolist()


@pytest.mark.parametrize(
    ("labels", "widths"),
    [
        ("0 vjeç|1 vjeç|2 vjeç|3+", [1, 1, 1, np.inf]),
        ("nën 1|nga 1 deri 4|nga 5 deri 9|10 e sipër", [1, 4, 5, np.inf]),
        ("từ 60 đến 65|từ 65 đến 70|từ 70 đến 75", [5, 5, 5]),
        ("0-1|1-5|5-10|10+", [1, 4, 5, np.inf]),
        ("60-64|65-69|70", [5, 5, np.inf]),
        ("a60|a65|a70", [5, 5, 5]),
        ('"[0,4]"|"(4,9]"|"[10,15)"|"(14,Inf]"', [5, 5, 5, np.inf]),
    ],
)
def test_labels_that_tile_are_ages_in_any_language(labels, widths):
    assert values(read(*(f"2000,{label},1,100" for label in labels.split("|"))).age_widths) == widths


@pytest.mark.parametrize(
    "labels", ["nën 1|1 vjeç|2 vjeç|3 vjeç", "0 vjeç|1 vjeç|2 vjeç|3 e sipër", "0-5 months|6-11 months"]
)
def test_labels_that_may_be_other_ages_need_words(labels):
    with pytest.raises(bm.BayesmortError, match="ages="):
        read(*(f"2000,{label},1,100" for label in labels.split("|")))


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("year,age,deaths,exposure", ["2000,0-64,100,9000", "2000,65+,300,3000", "2000,Total,500,12000"]),
        ("year,age,deaths,exposure", ["2000,60,100,9000", "2000,61,300,3000", "2000,Total,200,99000"]),
        ("sex,year,age,deaths,exposure", ["f,2000,60,100,9000", "m,2000,60,300,3000", "total,2000,60,400,15000"]),
    ],
)
def test_a_total_must_agree_with_its_parts(header, rows):
    with pytest.raises(bm.BayesmortError, match=r"row 4: the total .* but its parts add up to .*check_totals=False"):
        read(*rows, header=header)
    assert values(read(*rows, header=header, check_totals=False).deaths) == [100, 300]


def test_those_of_unstated_age_or_sex_are_shared_out():
    rows = "2000,0-64,100,9000", "2000,65+,300,3000", "2000,Unknown,40,0", "2000,Total,440,12000"
    assert values(read(*rows).deaths) == pytest.approx([110, 330])
    assert values(read(*rows[1:]).deaths) == pytest.approx([330])
    assert values(read(*rows[:3], ages={"Unknown": None}).deaths) == [100, 300]
    sexes = read("f,2000,60,10,900", "m,2000,60,30,900", "unknown,2000,60,4,0", header="sex,year,age,deaths,exposure")
    assert values(sexes.deaths) == [11, 33]


def test_a_breakdown_gives_its_total_its_sum_or_the_label_asked_for():
    header, causes = "cause,year,age,deaths,exposure", {"A": 1, "B": 2, "C": 4}
    rows = [f"{cause},2000,{age},{n * (age - 59)},{1000 - age}" for cause, n in causes.items() for age in range(60, 65)]
    summed = read(*rows, header=header, columns={"cause": "sum"})
    assert (values(summed.deaths), values(summed.exposure)) == ([7, 14, 21, 28, 35], [940, 939, 938, 937, 936])
    every = [f"Z,2000,{age},{7 * (age - 59)},{1000 - age}" for age in range(60, 65)]
    for options in ({}, {"columns": {"cause": "sum"}}):
        assert read(*rows, *every, header=header, **options).deaths.equals(summed.deaths)
    assert values(read(*rows, header=header, only={"cause": "B"}).deaths) == [2, 4, 6, 8, 10]


def test_quarters_sum_deaths_and_average_people():
    rows = [f"{2000 + n // 4}Q{n % 4 + 1},60,{n + 1},{1000 + 10 * n}" for n in range(6)]
    data = read(*rows, header="period,age,deaths,population")
    assert data.to_frame().iloc[0].tolist()[3:] == [2000, 10, 1015] and data.deaths.size == 1


def test_a_table_above_a_wider_one_is_not_taken_for_its_title():
    def table(sex, years):
        return f"{sex}\nage,{','.join(map(str, years))}\n" + "".join(f"{age}{',7' * len(years)}\n" for age in (60, 61))

    deaths = table("Males", [2000, 2001]) + table("Females", [2000, 2001, 2002])
    data = bm.read({"deaths": io.StringIO(deaths), "exposure": io.StringIO(deaths.replace(",7", ",700"))})
    assert values(data.deaths.sum(["age", "year"])) == [42, 28]


def test_ages_at_the_next_birthday_lose_a_year():
    assert values(read("2000,61,1,100", header="year,age next birthday,deaths,exposure").deaths.age) == [60]


def test_regions_across_the_top_are_populations():
    deaths = ",,North,,South,\nyear,age,Male,Female,Male,Female\n2000,60,1,2,3,4"
    data = bm.read({"deaths": io.StringIO(deaths), "exposure": io.StringIO(deaths.replace("1,2,3,4", "50,50,50,50"))})
    assert (values(data.deaths.population), values(data.deaths)) == (["North", "South"], [2, 1, 4, 3])


def test_rows_with_no_deaths_that_a_table_omits(denmark):
    frame = denmark.sel(age=slice(1, 20), year=slice(2005, 2012)).to_frame()
    frame["deaths"] //= 3
    exposure = frame.drop(columns="deaths")
    assert (
        values(bm.read(frame.query("deaths > 0").drop(columns="exposure"), exposure).deaths) == frame["deaths"].tolist()
    )
    with pytest.raises(bm.BayesmortError, match=r"few deaths.*blank_deaths="):
        bm.read(frame.query("deaths > 1").drop(columns="exposure"), exposure)


def test_ages_at_the_nearest_birthday_are_converted():
    def counts(start):
        """The integrals, over a year of age, of a falling population and of its deaths under Gompertz's law."""
        age = start[:, None] + np.linspace(0.005, 0.995, 100)
        alive = 1e5 * np.exp(-np.exp((age - 85) / 10))
        return pd.DataFrame(
            {"deaths": (alive * np.exp((age - 85) / 10) / 10).mean(axis=1), "exposure": alive.mean(axis=1)}
        )

    ages = np.arange(60, 86)
    truth, nearest = counts(ages), counts(ages - 0.5).assign(year=2000, **{"Age nearest birthday": ages})
    true_rates = (truth["deaths"] / truth["exposure"])[:-1]
    np.testing.assert_allclose(values(bm.read(nearest).rates)[:-1], true_rates, rtol=0.005)
    np.testing.assert_allclose(values(bm.read(nearest, age_basis="last").rates)[:-1], true_rates * 0.951, rtol=0.005)


def test_the_data_show_how_they_were_read(write):
    path = write("Jahr;Alter;Tote;Population 1 January ('000);Notes\n2000;60;5;1,5;a\n2001;60;5;1,7;b", "office.csv")
    data = bm.read(path, columns={"Notes": None})
    step = (
        "office.csv: deaths from 'Tote'; population on 1 January from \"Population 1 January ('000)\" times 1000; year"
    )
    assert (
        step in data.reading[0]
        and step in repr(data)
        and "Left out: 'Notes'" in data._repr_html_().replace("&#x27;", "'")
    )


def test_the_header_and_the_separator_can_be_given():
    text = "age:deaths:exposure:year\n1:2:3:4\nage:exposure:deaths:year\n60:100:5:2000"
    assert values(bm.read(io.StringIO(text), separator=":", header=3).rates) == [0.05]


def test_stored_numbers_are_not_parsed():
    frame = pd.DataFrame({"year": 2000, "age": [60, 61], "deaths": [1.234, "2,5"], "exposure": [123.456, 0.1 + 100.2]})
    data = bm.read(frame)
    assert (values(data.deaths), values(data.exposure)) == ([1.234, 2.5], [123.456, 0.1 + 100.2])


@pytest.mark.parametrize(
    "made",
    [
        lambda data: data.group_ages(open_age=85),
        lambda data: data.sel(age=slice(60, 89)).group_ages(5).group_years(5),
        lambda data: data.sel(age=[60, 65, 70]),
    ],
    ids=["open", "groups and periods", "gaps"],
)
def test_our_own_table_reads_back_whole(denmark, made):
    data = made(denmark.sel(year=slice(2003, 2012)))
    assert bm.read(io.StringIO(data.to_frame().to_csv(index=False))).fingerprint() == data.fingerprint()


@pytest.mark.parametrize(("width", "top"), [(1, 65), (1, 85), (1, 95), (5, 75), (5, 85)])
def test_a_bare_top_age_is_open_if_its_counts_show_it(denmark, width, top):
    data = denmark.sel(age=slice(50, None), year=slice(2000, 2012))
    opened, closed = data.group_ages(width, open_age=top), data.sel(age=slice(top + width - 1)).group_ages(width)
    frame = opened.to_frame().drop(columns="age_group")
    assert (
        bm.read(frame).fingerprint()
        == bm.MortalityData(opened.deaths, opened.exposure).fingerprint()
        == opened.fingerprint()
    )
    assert f"is {top} and over" in repr(bm.read(frame))
    assert bm.read(frame, open_age=False).open_age is None
    assert bm.read(closed.to_frame().iloc[:, :6]).fingerprint() == closed.fingerprint()


def test_a_top_group_that_may_be_open_is_asked_about(denmark):
    frame = denmark.sel(year=2000).group_ages(5, open_age=85).to_frame().drop(columns="age_group")
    with pytest.raises(bm.BayesmortError, match=r"open_age=85; if not, open_age=False"):
        bm.read(frame)


@pytest.mark.parametrize(
    ("name", "top"), [("china.csv", 90), ("england_wales_males.csv", None), ("uk_assured_lives.csv", None)]
)
def test_the_top_age_of_surveys_and_portfolios(shared_data, name, top):
    assert bm.read(shared_data / name).open_age == top


@pytest.fixture(scope="module")
def iceland(shared_data):
    frame = pd.read_csv(shared_data / "world.csv.gz")
    return frame.query("population == 'ISL' and year >= 1990")


def test_a_small_country_cut_at_any_age_stays_closed(iceland):
    assert [bm.read(iceland.query(f"age <= {top}")).open_age for top in (89, 99, 100, 110)] == [None, None, None, 110]


def test_deaths_and_rates_give_the_exposure_where_nobody_died(iceland):
    truth = bm.read(iceland.query("age < 90"))
    data = bm.read(truth.to_frame().eval("mx = deaths / exposure").drop(columns="exposure"))
    xr.testing.assert_equal(data.deaths, truth.deaths)
    young = {"age": slice(1, 29)}
    assert data.exposure.sel(young).sum() / truth.exposure.sel(young).sum() == pytest.approx(1, abs=0.005)
    assert np.nanmedian(abs(data.exposure / truth.exposure - 1).where(truth.deaths == 0)) < 0.01
    assert "interpolated along cohorts" in repr(data)
