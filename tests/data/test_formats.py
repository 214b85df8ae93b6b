"""What each kind of file states about its own numbers."""

import io
import json
import re
import zipfile
from datetime import date
from decimal import Decimal
from itertools import product
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.io.user_table import read_table
from tests.data import r_files as r

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")

STANDARDS = Path(__file__).parent / "cases" / "standards"
AGES, YEARS = [60, 61, 62], [2018, 2019]
PANEL = pd.DataFrame(product(AGES, YEARS), columns=["age", "year"]).assign(deaths=range(11, 17), exposure=1250)
DEATHS, EXPOSURE = (PANEL.drop(columns=other) for other in ("exposure", "deaths"))


def assert_is_the_panel(data):
    assert data.deaths.year.values.tolist() == YEARS
    np.testing.assert_allclose(data.deaths.values.ravel(), PANEL["deaths"])
    np.testing.assert_allclose(data.exposure.values.ravel(), PANEL["exposure"])


def workbook(rows, form="General", hidden=None, edit=lambda part: part):
    """The last cell of each row has the number format, and each part of the archive is edited."""
    book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for number, row in enumerate(rows, 1):
        book.active.append(row)
        book.active.cell(number, len(row)).number_format = form
    if hidden:
        old = book.create_sheet("old")
        old.sheet_state = "hidden"
        for row in hidden:
            old.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            target.writestr(name, edit(source.read(name)))
    return io.BytesIO(edited.getvalue())


def shares(file, blank=None):
    return read_table(file, "the table", {"age": (), "share": ()}).numbers("share", blank=blank).tolist()


@pytest.mark.parametrize(
    ("heading", "stored", "form"),
    [
        ("share (%)", 0.03, "0.00%"),
        ("share", 0.03, "0%"),
        ("share (%)", 3, "General"),
        ("share (%)", 3, "0.0_%"),
        ("share", 3, '0.00"%"'),
        ("share (%)", 3, r"0\%"),
    ],
)
def test_a_per_cent_is_applied_once(heading, stored, form):
    assert shares(workbook([["age", heading], [60, stored]], form)) == pytest.approx([0.03])


@pytest.mark.parametrize(
    "stored", [b"><f>1/2</f><v/>", b' t="str"><f>1/2</f>', b"><f>1/2</f><v>0</v>", b'><f t="shared" si="0"/>']
)
def test_a_formula_that_was_never_calculated_is_no_blank_or_zero(stored):
    file = workbook(
        [["age", "share"], [60, "=1/2"]], edit=lambda part: re.sub(rb"><f>1/2</f><v ?(/>|></v>)", stored, part)
    )
    with pytest.raises(bm.BayesmortError, match=r"row 2.*'="):
        shares(file, blank=0)


@pytest.mark.parametrize(("stored", "value"), [(b"><f>A</f><v>0</v>", 0), (b' t="str"><f>A</f><v></v>', -1)])
def test_a_calculated_formula_may_give_a_blank_or_zero(stored, value):
    def calculated(part):
        return re.sub(rb"><f>1/2</f><v ?(/>|></v>)", stored, part).replace(b'fullCalcOnLoad="1"', b"")

    assert shares(workbook([["age", "share"], [60, "=1/2"]], edit=calculated), blank=-1) == [value]


def test_a_hidden_sheet_is_read_only_by_name():
    rows, doubled = ([list(frame), *frame.to_numpy().tolist()] for frame in (PANEL, PANEL.assign(deaths=99)))
    assert_is_the_panel(bm.read(workbook(rows, hidden=doubled)))
    assert_is_the_panel(bm.read(workbook(doubled, hidden=rows), sheet="old"))


def test_a_date_shown_as_its_year_is_that_year():
    rows = [["age", "year"], [60, date(2018, 1, 1)]]
    assert read_table(workbook(rows, "yyyy"), "the table", {"age": (), "year": ()}).texts("year").tolist() == ["2018"]


def test_the_classes_of_r_columns(write):
    def classed(values, kind, **more):
        return r.numbers(values, **{"class": r.strings(kind)}, **more)

    frame = r.named_list(
        "data.frame",
        age=classed(PANEL["age"] - 59, "haven_labelled", labels=r.numbers([1, 2, 3], names=r.strings(*AGES))),
        year=r.numbers(PANEL["year"]),
        deaths=classed(PANEL["deaths"].to_numpy("i8").view(float), "integer64"),
        exposure=classed(PANEL["exposure"] * 365.25 / 7, "difftime", units=r.strings("weeks")),
    )
    assert_is_the_panel(bm.read(write(r.rds(frame), "panel.rds")))


def test_stata_years_and_units():
    people = EXPOSURE.assign(year=pd.to_datetime(PANEL["year"].astype(str)), exposure=1.25)
    labels = {"exposure": "Person-years (thousands)"}
    people.to_stata(file := io.BytesIO(), write_index=False, convert_dates={"year": "ty"}, variable_labels=labels)
    assert_is_the_panel(bm.read(DEATHS, io.BytesIO(file.getvalue())))


def test_partitioned_parquet_with_decimals(tmp_path):
    frame = PANEL.assign(exposure=Decimal("1250.000"), sex="F", country="New Land")
    frame.to_parquet(tmp_path / "panel", partition_cols=["country", "sex", "year"])
    assert_is_the_panel(bm.read(tmp_path / "panel").sel(population="New Land", sex="female"))


@pytest.mark.parametrize("about", ['UNITS("contents","Mean population")', 'UNITS("Mean population")', "UNITS"])
def test_pc_axis_units_and_totals(about):
    text = f"""CHARSET="ANSI";STUB="status","age";HEADING="year","contents";CONTVARIABLE="contents";
VALUES("status")="anyone","single","wed";ELIMINATION("status")="anyone";VALUES("age")="60","61","62";
VALUES("year")="2018","2019";VALUES("contents")="Mean population";{about}="1 000 persons";
DATA={"1.25 " * 6}{"0.625 " * 12};"""
    assert_is_the_panel(bm.read(DEATHS, io.StringIO(text)))


@pytest.mark.parametrize(
    ("unit", "value"), [({"multiplier": 3}, 1.25), ({"base": "1000 persons"}, 1.25), ({"label": "persons"}, 1250)]
)
def test_json_stat_units_and_totals(unit, value):
    dimensions = {
        "status": {"category": {"index": ["any", "a", "b"]}, "extension": {"eliminationValueCode": "any"}},
        "age": {"category": {"index": [*map(str, AGES)]}},
        "year": {"category": {"index": [*map(str, YEARS)]}},
        "contents": {"category": {"label": {"p": "Mean population"}, "unit": {"p": unit}}},
    }
    dataset = {"id": [*dimensions], "dimension": dimensions, "value": [value] * 6 + [value / 2] * 12}
    collection = {"class": "collection", "link": {"item": [dataset]}}
    assert_is_the_panel(bm.read(DEATHS, io.StringIO(json.dumps(collection))))


def test_sdmx_deletes_only_what_came_before():
    rows = [
        "D;A;;;",
        *(f"M;A;Y{age};{year};12,5;2" for age, year in product([*AGES, 63], [*YEARS, 2020])),
        "D;A;;2020;",
        "D;A;Y63;;",
        "I;A;Y60;;;2",
    ]
    header = "STRUCTURE;STRUCTURE_ID;ACTION;REF_AREA;AGE;TIME_PERIOD;OBS_VALUE;UNIT_MULT"
    text = "\n".join([header, *(f"dataflow;X:Y(1.0);{row}{';' * (5 - row.count(';'))}" for row in rows)])
    assert_is_the_panel(bm.read({"deaths": DEATHS, "exposure": io.StringIO(text)}))


def test_the_uns_projections_begin_with_its_revision(write):
    def file(heading, revision):
        rows = [
            f"{code},{name},Medium,{year},{age},{1 if heading == 'DeathMale' else 90}"
            for (code, name), year, age in product([(900, "World"), (4, "A")], range(2020, 2026), AGES)
        ]
        return write("\n".join([f"LocID,Location,Variant,Time,AgeGrp,{heading}", *rows]), f"{revision}_{heading}.csv")

    for revision, last in (("WPP2022", 2021), ("WPP2024", 2023), ("renamed", 2023)):
        files = file("DeathMale", revision), file("PopMale", revision)
        data = bm.read(files)
        assert (data.deaths.population.item(), data.deaths.year.values[-1]) == ("A", last)
    assert bm.read(files, population="World").deaths.population.item() == "World"


def test_wonders_suppressed_counts_are_censored_and_its_omitted_ones_refused():
    rows = [f"\t{age} years\t{age}\t{year}\t{year}\t{died}\t{died}00" for age, year, died in DEATHS.to_numpy()[:-1]]
    text = "\n".join(["Notes\tSingle-Year Ages\tSingle-Year Ages Code\tYear\tYear Code\tDeaths\tPopulation", *rows])
    whole = text + "\n\t62 years\t62\t2019\t2019\tSuppressed\t1250"
    with_zeros = whole + "".join(f"\n\t63 years\t63\t{year}\t{year}\t0\t90" for year in set(DEATHS.to_numpy()[:, 1]))
    for export, bounds in ((whole, [0, 9]), (with_zeros, [1, 9])):
        assert [one.sel(age=62, year=2019).item() for one in bm.read(io.StringIO(export)).death_bounds] == bounds
    with pytest.raises(bm.BayesmortError, match=r"overstate mortality.*blank_deaths='missing'"):
        bm.read(io.StringIO(text))
    assert bm.read(io.StringIO(text), blank_deaths="missing").mask.sum() == 5


def test_the_uns_workbook():
    header = ["Index", "Variant", "Region, country or area", "Location code", "Type", "Year", *AGES]
    places = [("World", 900, "World"), ("A", 4, "Country/Area")]
    rows = [[1, "Estimates", *place, year, 1.25, 1.25, 1.25] for place, year in product(places, YEARS)]
    projected = [1, "Medium", *places[1], 2024, 9, 9, 9]
    file = workbook([["Mid-year population by single age (thousands)"], header, *rows, projected])
    assert_is_the_panel(bm.read(DEATHS, file))


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        *((name, (381, 47317)) for name in ("r_integer64_both.rds", "r_difftime.rds", "px_units", "px_dos")),
        *((name, (381, 47317)) for name in ("stata_ty", "parquet_hive_sex")),
        ("px_elim_sum", (762, 94634)),
        ("sdmx_v2semi", (1.01, 506.2)),
        ("sdmx_v2key", (1, 50520)),
        ("sdmx_v2del", (1, 51520)),
        ("wpp_jan", (1, 50520)),
        ("parquet_decimal.parquet", (3, 473.293)),
    ],
)
def test_the_first_cell_of_a_file_that_follows_its_standard(name, counts):
    data = bm.read(STANDARDS / name)
    assert (data.deaths.values.flat[0], data.exposure.values.flat[0]) == pytest.approx(counts)


def test_json_stat_bundles_and_flags():
    assert bm.read(STANDARDS.glob("jsonstat_bundle/*")).deaths.population.values.tolist() == ["North", "South"]
    with pytest.warns(bm.BayesmortWarning, match=r"break in the series \(b\) at 2016"):
        bm.read(STANDARDS.glob("jsonstat_status/*"))
