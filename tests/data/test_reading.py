"""Layouts that people really have, and what reading makes of them."""

import io
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan


def values(array):
    return array.values.ravel().tolist()


def long(*rows, header="year,age,deaths,exposure"):
    return io.StringIO("\n".join([header, *rows]))


@pytest.mark.parametrize(
    "text",
    [
        "Calendar Year,Age (years),Number of deaths,Person-years\n2000,60,1,100\n2000,61,2,200",
        "t,x,D,E\n2000,60,1,100\n2000,61,2,200",
        "year,age,deaths,exposure\n,years,persons,person-years\n2000,60,1,100\n2000,61,2,200",
        "year,age,deaths,exposure,unit,age name\n2000.0,60.0,1,100,lives,sixty\n2000,61,2,200,lives,sixty-one",
        "year,age,deaths,exposure\n2000,60,1,100\n2000,61,2,200\nTotal,,3,300\n2000,All ages,3,300\n2000,60-61,3,300",
        "year,age,deaths,exposure (thousands)\n2000,60,1,0.1\n2000,61,2,0.2",
        "year,age,deaths,Death rate per 1000\n2000,60,1,10\n2000,61,2,10",
        "year,age,mid-year population,mx\n2000,60,100,0.01\n2000,61,200,0.01",
        '"year" "age" "deaths" "exposure"\n"1" 2000 60 1 100\n"2" 2000 61 2 200',
        "| year | age | deaths | exposure |\n|---|---|---|---|\n| 2000 | 60 | 1 | 100 |\n| 2000 | 61 | 2 | 200 |",
        "# made 2024\nAge:,all\nExported,2024\nyear,age,deaths,exposure\n2000,60,1,100\n2000,61,2,200\n# 2 rows",
        "Counts for 2000\nage;deaths;exposure\n60;1;100\n61;2;200\n1;Includes one death of unknown age",
        "year,age,deaths,exposure\n2000,60,1,100\nyear,age,deaths,exposure\n2000,61,2,200",
        "age,deaths_2000,exposure_2000\n60,1,100\n61,2,200",
        "year,age,variable,value\n2000,60,deaths,1\n2000,61,deaths,2\n2000,60,exposure,100\n2000,61,exposure,200",
        "年份，年龄，死亡人数，平均人口\n2000年，60岁，1，100\n2000年，６１岁，2，200",
        "year age deaths exposure\n2000 60 1,0 100,0\n2000 61 2,0 200,0\nSource: an office, 3 March 2020",
    ],
)
def test_layouts_of_the_same_two_cells(write, text):
    data = bm.read(write(text))
    assert data.to_frame().to_numpy().tolist() == [
        ["population", "total", 60, 2000, 1, 100],
        ["population", "total", 61, 2000, 2, 200],
    ]


@pytest.mark.parametrize(
    "text",
    [
        "year,age,deaths_male,deaths_female,exposure_male,exposure_female\n2000,60,2,1,20,10",
        "year,age,Male,,Female,\n,,Deaths,Exposure,Deaths,Exposure\n2000,60,2,20,1,10",
        ",,Deaths,,,Exposure,,\nyear,age,M,F,T,M,F,T\n2000,60,2,1,3,20,10,30",
        "year,age,deaths,exposure\nMales\n2000,60,2,20\nFemales\n2000,60,1,10\nPersons\n2000,60,3,30",
        "Males\nyear,age,deaths,exposure\n2000,60,2,20\n\nFemales\nyear,age,deaths,exposure\n2000,60,1,10",
        "sex,year,age,total deaths,exposure\nMen,2000,60,2,20\nWomen,2000,60,1,10\nBoth sexes,2000,60,3,30",
        "分年龄、性别的死亡人口状况(1999年11月1日至2000年10月31日)\n年龄,平均人口(人),,,死亡人口(人),,\n"
        "Age,Average Population,男,女,Deaths,男,女\n,,Male,Female,,Male,Female\n60,30,20,10,3,2,1",
    ],
)
def test_layouts_of_the_two_sexes(write, text):
    data = bm.read(write(text))
    assert values(data.deaths.sex) == ["female", "male"]
    assert (values(data.deaths), values(data.exposure), values(data.deaths.year)) == ([1, 2], [10, 20], [2000])


def test_columns_can_be_named_or_listed():
    rows = ("2000,60,1,100,5",)
    header, columns = "year,age,a,b,deaths", {"a": "deaths", "b": "exposure", "deaths": None}
    assert values(bm.read(long(*rows, header=header), columns=columns).rates) == [0.01]
    with pytest.warns(bm.BayesmortWarning, match="Columns not read: 'deaths'"):
        assert values(bm.read(long(*rows, header=header), columns={"a": "deaths", "b": "exposure"}).rates) == [0.01]
    assert values(bm.read(io.StringIO(rows[0]), columns=["year", "age", "deaths", "exposure", None]).rates) == [0.01]


def test_columns_beside_the_counts_are_named_and_not_taken_for_them():
    rows = long(
        "2000,60,1,100,0.01,7",
        "2000,61,2,200,n.k.,7",
        "2000,62,2,200,n.k.,7",
        header="year,age,deaths,exposure,mx,covid deaths",
    )
    with pytest.warns(bm.BayesmortWarning, match="Columns not read: 'mx', 'covid deaths'"):
        assert values(bm.read(rows).deaths) == [1, 2, 2]


@pytest.mark.parametrize(
    "extra",
    [
        lambda frame: 1.3,
        lambda frame: 1 * (frame["age"] < 63),
        lambda frame: frame["deaths"] * 1e4,
        lambda frame: np.where(frame["year"] == 2012, "provisional", ""),
    ],
    ids=["constant", "weights", "amounts", "flags"],
)
def test_no_column_is_dropped_in_silence(extra):
    frame = bm.datasets.denmark().sel(age=slice(60, 65)).to_frame()
    with pytest.warns(bm.BayesmortWarning, match="Columns not read: 'extra'"):
        bm.read(frame.assign(extra=extra))
    assert bm.read(frame.assign(extra=extra), columns={"extra": None}).to_frame().equals(frame)


def test_numeric_sex_codes_are_asked_about():
    frame = pd.DataFrame({"sex": [1, 2], "year": 2000, "age": 60, "deaths": [5, 3], "exposure": 100})
    with pytest.raises(bm.BayesmortError, match="sexes="):
        bm.read(frame)
    assert values(bm.read(frame, sexes={1: "male", 2: "F"}).deaths) == [3, 5]


def test_an_ambiguous_mark_is_asked_about(write):
    path = write("year;age;deaths;exposure\n2000;60;1;12.345\n")
    with pytest.raises(bm.BayesmortError, match=r"row 2.*'12.345'.*decimal="):
        bm.read(path)
    assert [bm.read(path, decimal=mark).exposure.item() for mark in ".,"] == [12.345, 12345]
    assert bm.read(long('2000,60,1,"12,345"')).exposure.item() == 12345
    assert bm.read(pd.DataFrame({"year": [2000], "age": 60, "deaths": 1, "exposure": 12.345})).exposure.item() == 12.345


def test_a_dash_is_zero_only_if_told_or_proven():
    rows = ("2000,60,-,100", "2000,61,2,100")
    with pytest.raises(bm.BayesmortError, match=r"row 2.*blank_deaths="):
        bm.read(long(*rows))
    assert values(bm.read(long(*rows), blank_deaths="zero").deaths) == [0, 2]
    assert values(bm.read(long(*rows), blank_deaths="missing").mask) == [False, True]
    with pytest.warns(bm.BayesmortWarning, match="as the totals show"):
        assert values(bm.read(long(*rows, "2000,Total,2,200")).deaths) == [0, 2]
    assert values(bm.read(long("2000,60,,100", rows[1], "2000,Total,2,200")).mask) == [False, True]


@pytest.mark.parametrize(("heading", "first"), [("Folkmängd", 2001), ("population", 2000)])
def test_an_offices_population_is_not_taken_for_mid_year(heading, first):
    cells = pd.MultiIndex.from_product([[2000, 2001, 2002], [60, 61]], names=["year", "age"]).to_frame(index=False)
    tables = [
        cells[2:].assign(deaths=1),
        cells.assign(**{heading: 100 * (cells["year"] - 1999) + cells["age"]}).query("year >= @first"),
    ]
    with pytest.raises(bm.BayesmortError, match=r"on which day.*exposure="):
        bm.read(tables)
    tables[0] = tables[0].query("year > @first")
    assert values(bm.read(tables, exposure="end_of_year", year=2002).exposure) == [310, 311]


def test_a_population_column_may_name_or_count():
    rows = [f"2000,{age},1,{100 + age}" for age in range(60, 64)]
    with pytest.warns(bm.BayesmortWarning, match="mid-year"):
        assert values(bm.read(long(*rows, header="Year,Age,Deaths,Population")).exposure) == [160, 161, 162, 163]
    coded = [f"{code},{row}" for code in (208, 752) for row in rows]
    assert values(bm.read(long(*coded, header="population,year,age,deaths,exposure")).deaths.population) == [
        "208",
        "752",
    ]


def test_initial_exposures_and_january_populations_are_converted():
    rows = ("2000,60,10,100", "2001,60,10,120", "2002,60,10,160")
    assert values(bm.read(long(*rows), exposure="initial").exposure) == [95, 115, 155]
    with pytest.warns(bm.BayesmortWarning, match="2002: These years have deaths but no exposure"):
        assert values(bm.read(long(*rows), exposure="start_of_year").exposure) == [110, 140]
    with pytest.raises(bm.BayesmortError, match=r"row 2.*: 10 deaths among 9 initial lives"):
        bm.read(long("2000,60,10,9"), exposure="initial")


def hmd(*rows):
    return "Year Age Female Male Total\n" + "\n".join(f"{year} 60 {value} {value} {2 * value}" for year, value in rows)


def test_a_territorial_change_ends_one_year_and_starts_the_next(write):
    write(hmd((1958, 1), (1959, 2)), "USA.Deaths_1x1.txt")
    path = write(hmd((1958, 100), ("1959-", 110), ("1959+", 200), (1960, 220)), "USA.Population.txt")
    assert values(bm.read(path.parent, exposure="start_of_year", sex="male").exposure) == [105, 210]
    write(hmd((1958, 100), ("1959-", 110), ("1959+", 200)), "USA.Exposures_1x1.txt")
    with pytest.warns(bm.BayesmortWarning, match="later territory"):
        assert values(bm.read(path.parent, sex="male").exposure) == [100, 200]


def test_a_whole_hmd_download_gives_its_finest_period_counts(write):
    for name, value in {
        "Deaths_1x1": 1,
        "Exposures_1x1": 100,
        "Deaths_5x1": 7,
        "Mx_1x1": 7,
        "cExposures_1x1": 7,
    }.items():
        path = write(hmd((2000, value)), f"NOR/STATS/{name}.txt")
    for name in (
        "STATS/Births.txt",
        "STATS/fltper_1x1.txt",
        "STATS/Deaths_lexis.txt",
        "InputDB/NORdeath.txt",
        "README.txt",
    ):
        write("Year Age\n1 2", f"NOR/{name}")
    for source in (path.parent, path.parents[2]):
        assert bm.read(source).to_frame().iloc[0].tolist() == ["NOR", "female", 60, 2000, 1, 100]


def test_hmd_populations_fall_back_on_titles(write):
    write("France, Total Population, Deaths (period 1x1)\n\n" + hmd((2000, 1)), "Deaths_1x1.txt")
    path = write(hmd((2000, 100)), "Exposures_1x1.txt")
    assert values(bm.read(path.parent).deaths.population) == ["France, Total Population"]


@pytest.mark.parametrize(
    ("names", "population"), [(("Deaths_1x1_dnk.txt", "Exposures_1x1_DNK.txt"), "DNK"), (("a.txt", "b.txt"), "Denmark")]
)
def test_renamed_hmd_files(write, names, population):
    write("Denmark, Deaths (period 1x1)\n" + hmd((2000, 1)), names[0])
    path = write("Denmark, Exposure to risk (period 1x1)\n" + hmd((2000, 100)), names[1])
    assert values(bm.read(path.parent).deaths.population) == [population]


def test_a_transposed_matrix_needs_no_corner():
    deaths = pd.DataFrame([[1, 2, 3], [4, 5, 6]], index=[2000, 2001], columns=[60, 61, 62])
    data = bm.read({"F": {"deaths": deaths, "exposure": deaths * 0 + 100}})
    assert (values(data.deaths.sex), values(data.deaths)) == (["female"], [1, 4, 2, 5, 3, 6])


def test_a_dict_labels_its_parts(write):
    def matrix(value):
        return pd.DataFrame(value, index=[60, 61], columns=[2000, 2001])

    data = bm.read({name: {"male": {"deaths": matrix(n), "exposure": matrix(100)}} for name, n in (("A", 1), ("B", 2))})
    assert data.rates.mean(["age", "year"]).to_series().to_dict() == {("A", "male"): 0.01, ("B", "male"): 0.02}
    files = {year: write("age,deaths,exposure\n60,1,100", name) for year, name in ((2005, "a.csv"), (2010, "b.csv"))}
    assert bm.read(files).deaths.shape == (1, 1, 1, 2)


def test_top_ages_that_differ_are_folded_or_masked():
    rows = ["2000,89,1,10", "2000,90+,9,20", "2010,89,1,10", "2010,90,2,10", "2010,91,3,10", "2010,92+,4,10"]
    with pytest.warns(bm.BayesmortWarning, match="from 90 were summed"):
        folded = bm.read(long(*rows))
    assert (folded.open_age, values(folded.deaths), values(folded.exposure)) == (90, [1, 1, 9, 9], [10, 10, 20, 30])
    with pytest.warns(bm.BayesmortWarning, match="left out"):
        kept = bm.read(long(*rows), open_age=92)
    np.testing.assert_array_equal(values(kept.deaths), [1, 1, NAN, 2, NAN, 3, NAN, 4])


def test_a_series_that_stops_early_is_not_passed_off_as_an_open_group():
    rows = [f"{name},2000,{age},1,10" for name, top in (("A", 95), ("B", 92)) for age in range(89, top + 1)]
    with pytest.warns(bm.BayesmortWarning, match="masked"):
        data = bm.read(long(*rows, header="country,year,age,deaths,exposure"), open_age=90)
    np.testing.assert_array_equal(values(data.deaths), [1, 6, 1, NAN])


def test_different_age_groups_are_summed_to_the_coarser():
    rows = [
        "2000,0-4,9,90",
        "2000,5-9,1,50",
        "2001,0,5,20",
        "2001,1-4,3,60",
        *(f"2001,{age},1,10" for age in range(5, 10)),
    ]
    with pytest.warns(bm.BayesmortWarning, match="coarser"):
        data = bm.read(long(*rows))
    assert (values(data.age_widths), values(data.deaths)) == ([5, 5], [9, 8, 1, 5])


@pytest.mark.parametrize(
    ("ages", "options", "widths", "warning"),
    [
        ("0|1|5|10|15+", {}, [1, 4, 5, 5, np.inf], "age_width=1"),
        ("60|65|70", {}, [5, 5, 5], "age_width=1"),
        ("60|65|70", {"age_width": 1}, [1, 1, 1], "no rows for the ages 61-64, 66-69"),
        ("60|61|63|64", {}, [1, 1, 1, 1], "no rows for the ages 62"),
        ("Under 1 year|1 to 4|5–14 years|15 and over", {}, [1, 4, 10, np.inf], None),
        ("Y_LT5|Y5-9|Y_GE10", {}, [5, 5, np.inf], None),
        ("0岁|1-4岁|5岁及以上", {}, [1, 4, np.inf], None),
    ],
)
def test_age_labels(ages, options, widths, warning):
    with pytest.warns(bm.BayesmortWarning, match=warning) if warning else nullcontext():
        data = bm.read(long(*(f"2000,{age},1,10" for age in ages.split("|"))), **options)
    assert values(data.age_widths) == widths


def test_a_sum_of_populations_is_left_out_with_a_warning():
    rows = ["A,2000,60,1,10", "B,2000,60,2,10", "Total,2000,60,3,20"]
    with pytest.warns(bm.BayesmortWarning, match="sum of other populations: Total"):
        assert values(bm.read(long(*rows, header="region,year,age,deaths,exposure")).deaths) == [1, 2]


def test_populations_with_and_without_sexes():
    rows, header = ["A,f,2000,60,1,10", "A,m,2000,60,2,10", "B,total,2000,60,5,10"], "population,sex,year,age,Dx,Ex"
    with pytest.raises(bm.BayesmortError, match="sex='total'"):
        bm.read(long(*rows, header=header))
    assert values(bm.read(long(*rows, header=header), sex="total").deaths) == [3, 5]


def test_wonder_leaves_out_a_partial_year_and_masks_ages_without_a_population():
    header = '"Notes"\t"Single-Year Ages"\t"Single-Year Ages Code"\t"Year"\t"Year Code"\tDeaths\tPopulation'
    rows = [
        '\t"84 years"\t"84"\t"2021"\t"2021"\t50\t1000',
        '\t"85 years"\t"85"\t"2021"\t"2021"\t60\tNot Applicable',
        '\t"84 years"\t"84"\t"2023 (provisional and partial)"\t"2023"\t20\t1000',
    ]
    with pytest.warns(bm.BayesmortWarning) as caught:
        data = bm.read(long(*rows, header=header))
    np.testing.assert_array_equal(values(data.deaths), [50, NAN])
    assert ["partial" in str(caught[0].message), "no exposure" in str(caught[1].message)] == [True, True]


def test_the_eurostat_open_group_starts_where_each_year_stops(write):
    header = "freq,unit,sex,age,geo\\TIME_PERIOD\t2000 \t2001 \t2002 \n"
    rows = {"Y89": (10, 10, 10), "Y90": (":", 4, 4), "Y_OPEN": (9, 6, 8)}
    for name, factor in (("demo_magec", 1), ("demo_pjan", 10)):
        lines = (
            f"A,NR,T,{age},{geo}\t" + "\t".join(f"{cell * (factor if cell != ':' else 1)} p" for cell in cells)
            for age, cells in rows.items()
            for geo in ("DK", "EU27_2020")
        )
        path = write(header + "\n".join(lines), f"estat_{name}.tsv")
    with pytest.warns(bm.BayesmortWarning, match="EU27_2020|from 90|start and the end|2002"):
        data = bm.read(path.parent)
    assert (data.open_age, values(data.deaths), values(data.exposure)) == (90, [10, 10, 9, 10], [100, 100, 95, 110])
