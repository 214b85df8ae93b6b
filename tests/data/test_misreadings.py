"""What could be read wrongly without a word: the right value, or a warning whose advice works."""

import ast
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

HEADER = "year,age,deaths,exposure\n"


def read(*texts, **options):
    """The data, and all the warnings as one text."""
    sources = [{k: io.StringIO(v) for k, v in t.items()} if isinstance(t, dict) else io.StringIO(t) for t in texts]
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = bm.read(*sources, **options)
    return data, " | ".join(str(warning.message) for warning in caught)


def values(array):
    return array.values.ravel().tolist()


def advice_in(message, which):
    """The keyword argument that a message spells out."""
    name, value = re.findall(r"\b([a-z_]+)=(\{[^{}]*\}|'[^']*'|\[[^]]*\]|\d+)", message)[which]
    return {name: ast.literal_eval(value)}


@pytest.mark.parametrize(
    ("text", "which", "deaths", "exposure"),
    [
        ("year,age,deaths,exposure,status\n2000,60,1,100,single\n2000,60,2,50,married", 0, [2, 1], [50, 100]),
        ("year,age,deaths,exposure,status\n2000,60,1,100,single\n2000,60,2,50,married", 1, [3], [150]),
        ("year,week,age,deaths,exposure\n2000,1,60,1,100\n2000,2,60,2,50", 0, [3], [150]),
        (HEADER + "2000,sixty,1,100", 0, [1], [100]),
        ("year,age,deaths,lives\n2000,60,1,100", 0, [1], [100]),
        ("year,sex,age,deaths,exposure\n2000,1,60,1,100\n2000,2,60,2,50", 0, [2, 1], [50, 100]),
        ("year,sex,age,deaths,exposure\n2000,ladies,60,1,100", 0, [1], [100]),
        ("age,deaths,exposure\n60,1,100", 0, [1], [100]),
        ("year;age;deaths;exposure\n2000;60;1;1.000", 1, [1], [1000]),
        (HEADER + "2000,60,-,100", 0, [0], [100]),
        ("year,age,deaths,rate\n2000,60,5,12.5", 0, [5], [400]),
        ("year,age,deaths,Dx,exposure\n2000,60,1,2,100", 0, [1], [100]),
        ("2000,60,1,100", 1, [1], [100]),
        ("region,sex,year,age,Dx,Ex\nA,f,2000,60,1,9\nA,m,2000,60,1,9\nB,total,2000,60,5,90", 0, [2, 5], [18, 90]),
    ],
)
def test_a_refusal_is_mended_by_its_own_words(text, which, deaths, exposure):
    with pytest.raises(bm.BayesmortError) as caught:
        read(text)
    data, _ = read(text, **advice_in(str(caught.value), which))
    assert (values(data.deaths), values(data.exposure)) == (deaths, pytest.approx(exposure))


def test_one_population_under_two_names_is_joined_as_advised():
    texts = "region,year,age,deaths\n00 Norland,2000,60,1", "country,year,age,exposure\nNorland,2000,60,100"
    with pytest.raises(bm.BayesmortError, match="name it with population="):
        read(*texts)
    data, warned = read(*texts, population="Norland")
    assert data.rates.sel(population="Norland").item() == 0.01
    assert "'00 Norland' were read as 'Norland'" in warned
    with pytest.raises(bm.BayesmortError, match="Unknown population"):
        read("region," + HEADER + "Norland,2000,60,1,100", population="Sudland")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cohort,age,deaths,exposure\n1950,60,1,100\n1951,60,1,100", "is a cohort file"),
        ("Geburtsjahr,Alter,Gestorbene,Bevölkerung\n1950,60,1,100\n1951,60,1,100", "is a cohort file"),
        (HEADER + "2000M01,60,1,100", "none of its years has all"),
        ("Deaths\nage,2000,2001Q1,2001Q2\n60,1,1,1", "none of its years has all"),
        (HEADER + "2000-01-01,60,1,100\n2000-02-01,60,1,100", "sum the deaths to years"),
        ("Deaths\nage,2017/18,2018/19\n60,1,1", "'2017/18' spans several years"),
        (
            "agr,year,dt," + ",".join(f"r{n}" for n in range(1, 9)) + "\n60,2000" + ",1" * 9,
            "no header that names an age",
        ),
        ("A,year,deaths,exposure,X\n60,2000,1,100,156\n61,2000,1,100,170", "no header that names an age"),
        ("$FL2 made up", "SPSS"),
        ('<?xml version="1.0"?><data/>', "is XML, not a table"),
    ],
)
def test_a_refusal_names_the_true_cause(text, message):
    with pytest.raises(bm.BayesmortError, match=message):
        read(text)


def test_a_probability_covers_its_whole_group_of_ages():
    data, warned = read("year,age,exposure,qx\n2000,60-64,1000,0.1\n2000,65+,500,1")
    np.testing.assert_allclose(values(data.rates), [0.1 / (5 * 0.95), np.nan])
    yearly, _ = read("year,age,exposure,qx\n2000,60-64,1000,0.1", **advice_in(warned, 0))
    assert yearly.deaths.item() == 100
    initial, _ = read("year,age,exposure,qx\n2000,60,1000,0.1", exposure="initial")
    assert (initial.deaths.item(), initial.exposure.item()) == pytest.approx((100, 950))


def test_rates_and_january_populations_keep_cells_without_deaths():
    people = "year,age,population on 1 January\n2000,60,100\n2001,60,120\n2000,61,80\n2001,61,100"
    data, _ = read("year,age,rate\n2000,60,0\n2000,61,0.1", people)
    assert (values(data.deaths), values(data.exposure)) == ([0, 9], [110, 90])


def test_populations_at_the_end_of_the_year():
    deaths, people = "age,2000,2001\n60,1,2", "age,1999,2000,2001\n60,100,120,160"
    told, warned = read({"deaths": deaths, "exposure": people}, exposure="end_of_year")
    assert (values(told.exposure), values(told.deaths), warned) == ([110, 140], [1, 2], "")
    titled = {"deaths": deaths, "exposure": "Population on 31 December\n" + people}
    assert values(read(titled)[0].exposure) == [110, 140]
    assert values(read(titled, exposure="central")[0].exposure) == [120, 160]
    both, _ = read("year,age,deaths,population 1 January,population 31 December\n2000,60,1,100,120")
    assert both.exposure.item() == 110
    stamped, warned = read(HEADER + "2000-12-31,60,1,100\n2001-12-31,60,1,120")
    assert (values(stamped.exposure), warned) == ([100, 120], "")


def test_an_offices_populations_need_their_day(write):
    files = write("age,2001\n60,1", "deaths.csv"), write("age,2000,2001\n60,100,120", "population.csv")
    with pytest.raises(bm.BayesmortError, match=r"population.csv does not say on which day.*'end_of_year'"):
        bm.read(files)
    with pytest.warns(bm.BayesmortWarning, match="exposure but no deaths"):
        assert bm.read(files, exposure="central").exposure.item() == 120
    assert bm.read(files, exposure="end_of_year").exposure.item() == 110


def test_one_refusal_names_every_column_that_would_be_lost():
    files = {"deaths": "year,0-64,65+,split,forecast\n2000,1,2,0,1", "exposure": "year,0-64,65+\n2000,900,100"}
    with pytest.raises(bm.BayesmortError, match="would be lost") as caught:
        read(files)
    assert values(read(files, **advice_in(str(caught.value), -1))[0].deaths) == [1, 2]


def test_a_key_gives_the_unit_that_a_table_does_not():
    deaths, people = "age,2000\n60,50", "age,2000\n60,2.5"
    with pytest.raises(bm.BayesmortError, match=r"'exposure \(thousands\)': path"):
        read({"deaths": deaths, "exposure": people})
    assert read({"deaths": deaths, "exposure (thousands)": people})[0].exposure.item() == 2500


def test_the_hmds_weekly_deaths_and_yearly_rates_give_the_exposure():
    header = "CountryCode,Year,Week,Sex,0-64,65+,Total,0-64,65+,Total,Split,SplitSex,Forecast\n"
    weeks = [(week, week % 3, 10 + week) for week in range(1, 53)]
    rows = (f"NOR,2019,{n},m,{a},{b},{a + b},{a / 1000},{b / 500},{(a + b) / 1500},1,0,0" for n, a, b in weeks)
    data, _ = read(header + "\n".join(rows), columns={"Week": "sum"})
    assert (values(data.deaths), values(data.exposure)) == ([52, 1898], pytest.approx([52_000, 26_000]))


def test_a_total_as_the_only_place_pairs_with_a_table_that_has_none():
    assert read("region,year,age,deaths\nTotal,2000,60,1", "year,age,exposure\n2000,60,100")[0].rates.item() == 0.01


def test_an_implausible_level_names_the_likely_unit(denmark):
    frame = denmark.sel(age=slice(65, 89)).to_frame()
    frame["exposure"] *= 1000
    with pytest.raises(bm.BayesmortError, match=r"implausibly low.*exposures 1,000 times too large.*check_level=False"):
        bm.read(frame)
    with pytest.warns(bm.BayesmortWarning, match="implausibly low"):
        assert bm.read(frame, check_level=False).exposure.sum() == pytest.approx(frame["exposure"].sum())


def test_one_year_in_another_unit_is_named(denmark):
    with pytest.warns(bm.BayesmortWarning, match="DNK in 1990 are implausibly high.*in thousands"):
        bm.MortalityData(denmark.deaths, denmark.exposure.where(denmark.exposure.year != 1990, denmark.exposure / 1000))


def eurostat(dataset, value):
    rows = [
        f"ESTAT:{dataset}(1.0),A,NR,T,Y60,{geo},{year},{value},{'b' if (geo, year) == ('FR', 2001) else 'p'}"
        for geo in ("DE", "DE_TOT", "DE1", "FR", "EA20")
        for year in (2000, 2001, 2002)
    ]
    return "\n".join(["DATAFLOW,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG", *rows])


def test_eurostat_breaks_and_overlapping_areas():
    files = eurostat("DEMO_MAGEC", 1), eurostat("DEMO_PJAN", 100)
    _, warned = read(*files)
    assert "break in the series (b) at FR 2001." in warned
    assert "DE and DE_TOT, DE and DE1." in warned and "other populations: EA20" in warned
    assert not re.search("break|overlap", read(*files, population="DE")[1])


@pytest.mark.parametrize(
    "option", [{"sheet": "Males"}, {"sexes": {1: "male"}}, {"age_width": 5}, {"rates_per": 1000}, {"ages": {"old": 90}}]
)
def test_an_option_without_effect_is_named(option):
    assert read(HEADER + "2000,60-64,1,100", **option)[1].startswith(f"{next(iter(option))}=")


def test_what_the_caller_said_is_not_overruled_in_silence(denmark):
    assert "given as of one sex" in read({"male": "sex," + HEADER + "female,2000,60,1,100"})[1]
    assert "title says 2019" in read("Deaths in 2019\nage,deaths,exposure\n60,1,100", year=2010)[1]
    with pytest.raises(bm.BayesmortError, match="lists 4 columns, but it has 5"):
        read("2000,60,1,100,a", columns=["year", "age", "deaths", "exposure"])
    with pytest.warns(bm.BayesmortWarning, match="encoding= was not used"):
        bm.read(denmark, encoding="cp1252")
    with pytest.warns(bm.BayesmortWarning, match="start no group"):
        denmark.group_ages([0, 50, 95], open_age=90)
    with pytest.warns(bm.BayesmortWarning, match="none of the data's populations"):
        denmark.with_covariate("gdp", pd.DataFrame({"country": ["Denmark"], "year": 2000, "gdp": 1}))


def test_ages_by_the_users_own_mapping():
    text = HEADER + "2000,babies,1,100\n2000,toddlers,2,400\n2000,over 4,90,9000\n2000,other,0,0\n2000,everyone,93,9500"
    data, warned = read(text, ages={"babies": 0, "toddlers": "1-4", "Over 4": "5+", "other": None, "everyone": "total"})
    assert (values(data.age_widths), values(data.deaths), warned) == ([1, 4, np.inf], [1, 2, 90], "")


@pytest.mark.parametrize("number", [np.int16, np.uint64, np.float32, float])
def test_any_kind_of_whole_number_will_do(denmark, number):
    data, _ = read(
        "age,deaths,exposure\n60,1,100\n65,2,100", year=number(2000), open_age=number(65), age_width=number(5)
    )
    assert values(data.age_widths) == [5, np.inf]
    grouped = denmark.sel(year=number(2000), age=slice(number(60), None)).clip_cohorts(number(0))
    assert grouped.group_ages(number(20), open_age=number(80)).deaths.age.values.tolist() == [60, 80]
    assert bm.MortalityData(data.deaths, data.exposure, open_age=number(65), age_widths=number(5)).open_age == 65


def test_a_covariate_is_read_from_every_sheet(denmark, tmp_path):
    with pd.ExcelWriter(tmp_path / "gdp.xlsx") as book:
        for year in (2000, 2001):
            pd.DataFrame({"Jahr": [year], "GDP (millions)": [year / 2]}).to_excel(
                book, sheet_name=f"{year}", index=False
            )
    assert values(denmark.with_covariate("gdp", tmp_path / "gdp.xlsx").covariates["gdp"]) == [1000, 1000.5]


def test_a_column_of_whole_numbers_shows_its_thousands_mark():
    counts = ["2.310", "1.905", "1.512", "1.207", "1.004", "817", "640"]
    data, _ = read(
        "Edad;Periodo;Defunciones;exposure\n" + "\n".join(f"{90 + n};2020;{c};9000" for n, c in enumerate(counts))
    )
    assert values(data.deaths) == [2310, 1905, 1512, 1207, 1004, 817, 640]


def test_a_covariate_keeps_rows_whose_population_is_spelt_otherwise(denmark):
    frame = pd.DataFrame({"country": ["DNK.", "ＤＮＫ", "dnk"], "year": [2000, 2001, 2002], "gdp": [1, 2, 3]})
    assert values(denmark.with_covariate("gdp", frame).covariates["gdp"]) == [1, 2, 3]


def test_a_breakdown_with_no_heading_is_summed_as_advised():
    deaths = "Deaths\n,,,2000,2001\nNorland,single,60 years,1,2\n,married,60 years,3,4"
    files = {"deaths": deaths, "exposure": "region,age,2000,2001\nNorland,60,100,100"}
    with pytest.raises(bm.BayesmortError, match="column 2") as caught:
        read(files)
    assert values(read(files, **advice_in(str(caught.value), 0))[0].deaths) == [4, 6]


def test_places_as_sections():
    rows = "{}\nMales\n2000,60,{},100\n2000,61,{},100\n"
    data, _ = read(HEADER + rows.format("North", 1, 2) + rows.format("South", 3, 4) + "Compiled by an office")
    assert data.deaths.sel(population=["North", "South"], sex="male").values.ravel().tolist() == [1, 2, 3, 4]
    bands, _ = read(HEADER + "Children\n2000,0,1,100\nAdults\n2000,1,1,100")
    assert bands.deaths.shape == (1, 1, 2, 1)


@pytest.mark.parametrize(("heading", "deaths"), [("m(x)", 100), ("q(x,n)", 100 / 4.75), ("q", 100 / 4.75)])
def test_actuarial_notation(heading, deaths):
    assert read(f"year;age;E(x);{heading}\n2000;60-64;1000;0.1")[0].deaths.item() == pytest.approx(deaths)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("year,age_60,age_61_plus\n2000,1,2", {"sex": "male"}),
        ("year,age,1,2\n2000,60,1,7\n2000,61+,2,7", {"sexes": {1: "male", 2: "female"}, "sex": "male"}),
        (
            'TITLE="t";STUB="age";HEADING="year";VALUES("age")="60","61+";VALUES("year")="2000";DATA=1 2;',
            {"sex": "male"},
        ),
    ],
)
def test_deaths_beside_populations_dated_in_italian(text, options):
    people = "Popolazione al 1° gennaio\nEtà;2000;2001\n60;90;110\n61 e più;190;210"
    data, _ = read({"deaths": text, "exposure": people}, **options)
    assert (values(data.deaths), values(data.exposure)) == ([1, 2], [100, 200])


@pytest.mark.parametrize("name", ["42004-Ágreda", "Ágreda", "42004"])
def test_a_total_is_never_given_the_name_of_one_of_its_parts(name):
    parts = {"Total": (3, 300), "42001-Abejar": (1, 200), "42004-Ágreda": (2, 100)}
    long = "lugares," + HEADER + "\n".join(f"{place},2000,60,{d},{e}" for place, (d, e) in parts.items())
    wide = ",," + ",".join(f"{place},{place}" for place in parts) + "\nyear,age" + ",deaths,exposure" * 3
    for text in (long, f"{wide}\n2000,60,3,300,1,200,2,100"):
        if name in parts:
            assert values(read(text, population=name)[0].exposure) == [100]
        else:
            with pytest.raises(bm.BayesmortError, match=r"Unknown population.*42004-Ágreda"):
                read(text, population=name)
        assert values(read(text, population="Soria")[0].exposure) == [300]


def test_the_population_asked_for_labels_the_file_that_has_none(write):
    people = write("year,age,exposure\n2000,60,100", "office.csv")
    regions = write("region,year,age,deaths\nA,2000,60,1\nB,2000,60,2", "regions.csv")
    assert bm.read(regions, people, population="B").rates.item() == 0.02
    data, _ = read("region,year,age,deaths\n00 Riket,2000,60,1", people.read_text(), population="Sweden")
    assert data.rates.sel(population="Sweden").item() == 0.01
    with pytest.raises(bm.BayesmortError, match="no exposure for 'B'"):
        bm.read(regions, write(people.read_text(), "A_exposure.csv"), population="B")


def test_the_number_of_an_offices_table_is_not_a_place_but_a_code_is(write):
    texts = "year,age,deaths\n2000,60,1", "year,age,exposure\n2000,60,100"
    assert bm.read(*map(write, texts, ("12613-0003.csv", "12411-0005_$F.csv"))).rates.item() == 0.01
    with pytest.raises(bm.BayesmortError, match="no exposure for '0301'"):
        bm.read(*map(write, texts, ("0301.csv", "0302.csv")))


def test_the_unit_in_an_unknown_label_of_contents_applies():
    people = "year,age,contents,value\n2000,60,Heads (thousands),2\n2000,60,% of total,100"
    files = {"deaths": "year,age,value\n2000,60,20", "exposure": people}
    for options in ({}, {"only": {"contents": "Heads (thousands)"}}):
        assert values(read(files, **options)[0].exposure) == [2000]
    with pytest.raises(bm.BayesmortError, match="are 'Heads \\(thousands\\)', '% of total'"):
        read(files, only={"contents": "Heads"})


def test_named_columns_are_read_beside_a_run_of_headings_like_ages():
    text = "year,age,dt,risk," + ",".join(f"r{n}" for n in range(1, 16)) + "\n2000,60,1,100" + ",0.5" * 15
    assert read(text, columns={"dt": "deaths", "risk": "exposure"})[0].rates.item() == 0.01


def test_a_negative_age_does_not_lose_its_sign():
    with pytest.raises(bm.BayesmortError, match="'-3' is not an age"):
        read(HEADER + "\n".join(f"2000,{age},1,100" for age in (-3, -2, -1, 0)))
