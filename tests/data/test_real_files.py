"""Published files against totals that are added up here, without the package."""

import csv
import gzip
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xlrd

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")


def hmd_cells(path):
    rows = [line.split() for line in path.read_text().splitlines() if line.strip()[:4].isdigit()]
    return {
        (sex, int(age.rstrip("+").split("-")[0]), int(year)): float(value)
        for year, age, female, male, _ in rows
        for sex, value in (("female", female), ("male", male))
        if value != "."
    }


def assert_totals(data, deaths, second, is_rate):
    if is_rate:
        second = {cell: deaths[cell] / rate for cell, rate in second.items() if rate > 0 and deaths.get(cell, 0) > 0}
    for sex in ("female", "male"):
        used = [cell for cell in deaths if cell[0] == sex and second.get(cell, 0) > 0]
        series = data.sel(sex=sex)
        # Rates give the exposure only where there are deaths.
        series = series.masked(series.deaths.values == 0) if is_rate else series
        assert series.mask.sum() == len(used)
        assert series.deaths.sum() == pytest.approx(sum(deaths[cell] for cell in used), rel=1e-11)
        assert series.exposure.sum() == pytest.approx(sum(second[cell] for cell in used), rel=1e-11)
        # Weighting by the labels catches a value under the wrong age or year.
        moment = (series.deaths * series.deaths.age * series.deaths.year).sum()
        assert moment == pytest.approx(sum(deaths[cell] * cell[1] * cell[2] for cell in used), rel=1e-11)


@pytest.mark.slow
def test_every_population_in_the_hmd_folder(shared_data):
    data = bm.read(shared_data / "hmd")
    codes = sorted({path.name.split(".")[0] for path in (shared_data / "hmd").iterdir()})
    assert data.deaths.population.values.tolist() == codes
    assert data.open_age == 110
    for code in codes:
        deaths, second = sorted((shared_data / "hmd").glob(f"{code}.*"))
        assert_totals(data.sel(population=code), hmd_cells(deaths), hmd_cells(second), "Mx" in second.name)


def test_exposures_from_rates_are_those_published_later(shared_data):
    data = bm.read(shared_data / "hmd", population="AUT").sel(age=slice(89), year=slice(2000, 2010))
    later = pd.read_csv(shared_data / "world.csv.gz").query("population == 'AUT' and age < 90 and 2000 <= year <= 2010")
    errors = abs(data.exposure / bm.read(later).exposure - 1).where(data.deaths == 0)
    assert data.mask.all() and errors.count() and errors.max() < 0.02


def test_files_that_end_in_different_years_keep_the_shared_ones(shared_data):
    with pytest.warns(bm.BayesmortWarning, match="CAN 2012-2016"):
        data = bm.read(shared_data / "hmd", population="CAN")
    assert data.deaths.year.values[-1] == 2011


def test_hmd_age_groups(shared_data):
    files = [shared_data / "formats" / f"CAN.{kind}_5x1.txt" for kind in ("Deaths", "Mx")]
    data = bm.read(files)
    assert data.age_widths.values.tolist() == [1, 4, *[5] * 21, np.inf]
    assert_totals(data, *map(hmd_cells, files), is_rate=True)


def test_hmd_file_without_its_title(shared_data):
    files = shared_data / "formats" / "TWN.Deaths_1x1_no_title.txt", shared_data / "hmd" / "TWN.Mx_1x1.txt"
    assert_totals(bm.read(*files), *map(hmd_cells, files), is_rate=True)


@pytest.mark.parametrize(
    ("name", "lack"),
    [
        ("formats/CAN.Deaths_5x1.txt", "deaths but no exposure"),
        ("formats/TWN.Deaths_1x1_no_title.txt", "deaths but no exposure"),
        ("formats/northern_ireland_deaths_wide.xls", "deaths but no exposure"),
    ],
)
def test_an_incomplete_source_asks_for_what_it_lacks(shared_data, name, lack):
    with pytest.raises(bm.BayesmortError, match=lack) as caught:
        bm.read(shared_data / name)
    assert name in str(caught.value)


def test_the_hmds_life_tables_are_read_as_rates(shared_data):
    data = bm.read([shared_data / f"reference/GBR_NP.{sex}ltper_1x1.txt" for sex in "fm"], open_age=110)
    assert data.life_expectancy(0).sel(population="GBR_NP", sex="female", year=1922) == pytest.approx(58.85, abs=0.02)


@pytest.mark.parametrize("name", ["panel.csv.gz", "australia_states.csv.gz", "england_wales_males.csv"])
@pytest.mark.many_cases
def test_tidy_files(shared_data, name):
    deaths, exposure = Counter(), Counter()
    with (gzip.open if name.endswith(".gz") else open)(shared_data / name, "rt") as file:
        for row in csv.DictReader(file):
            if row["sex"] != "total" and row["deaths"] and float(row["exposure"] or 0) > 0:
                deaths[row["population"], row["sex"]] += float(row["deaths"])
                exposure[row["population"], row["sex"]] += float(row["exposure"])
    summary = bm.read(shared_data / name).summary()
    assert summary["deaths"].to_dict() == pytest.approx(dict(deaths))
    assert summary["exposure"].to_dict() == pytest.approx(dict(exposure))


def test_wonder_export(shared_data):
    path = shared_data / "formats" / "cdc_wonder_under_25.txt"
    rows = [line.replace('"', "").split("\t") for line in path.read_text().splitlines() if line.startswith("\t")]
    cells = [(row[3].lower(), 0 if row[1].startswith("<") else int(row[2].split("-")[0]), int(row[6])) for row in rows]
    with pytest.warns(bm.BayesmortWarning, match="provisional"):
        data = bm.read(path)
    assert data.age_widths.values.tolist() == [1, 4, 5, 5, 5, 5]
    deaths, people = ({cell: float(row[column]) for cell, row in zip(cells, rows, strict=True)} for column in (7, 8))
    assert_totals(data, deaths, people, is_rate=False)


def test_census_without_a_header(shared_data):
    path = shared_data / "formats" / "china_census_2010_no_header.csv"
    rows = list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
    deaths, people = (
        {
            (sex, int(row[0]), 2010): float(row[first + step])
            for row in rows
            for step, sex in enumerate(("male", "female"))
        }
        for first in (5, 2)
    )
    columns = ["age", *(f"{m} {sex}" for m in ("exposure", "deaths", "rate") for sex in ("total", "male", "female"))]
    assert_totals(bm.read(path, columns=columns, open_age=100), deaths, people, is_rate=False)
    with pytest.raises(bm.BayesmortError, match=r"no header.*columns="):
        bm.read(path)


def test_wide_workbook_with_dashes_and_footnote_marks(shared_data, panel):
    path = shared_data / "formats" / "northern_ireland_deaths_wide.xls"
    lives = panel(0.0, 1e5, ["NIR"], ["female", "male"], range(116), range(1955, 2021)).exposure
    data = bm.read([path, lives], population="NIR")
    for sex in ("female", "male"):
        sheet = xlrd.open_workbook(path).sheet_by_name(f"{sex.title()}s")
        cells = [
            [float({"-": 0, "": "nan"}.get(cell, cell)) for cell in sheet.row_values(row, 1)] for row in range(5, 121)
        ]
        np.testing.assert_array_equal(data.deaths.sel(sex=sex)[0], cells)
