"""Bad input gets an error that names the file, the row and the cause; input past a limit gets one early."""

import gzip
import io
import tracemalloc
import zipfile

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.io import limits
from tests.data import hostile_files

HEADER = "year,age,deaths,exposure\n"
GOOD = "2000,60,1,100\n2000,61,2,100\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + GOOD + "2000,62,-3,100", r"row 4.*'deaths', '-3' is negative"),
        (HEADER + GOOD + "\n2000,62,3,0", r"row 5.*age 62.*deaths but no exposure"),
        (HEADER + GOOD + "2000,60,1,100", r"row 2 and row 4: duplicate"),
        ("year,age,deaths,exposure,race\n2000,60,1,9,a\n2000,60,1,9,b", r"duplicate.*'race': 'population'"),
        ("year,age,exposure,deaths\n" + GOOD + "2000,62,0,100", r"row 2.*swapped"),
        ("age,year,deaths,exposure\n" + GOOD, r"row 2.*age and year columns swapped"),
        (HEADER + GOOD + "20100,62,3,100", r"row 4: '20100' is not a year"),
        (HEADER + GOOD + "2000-2004,62,3,100", r"row 4.*spans several years"),
        (HEADER + GOOD + "2000,620,3,100", r"row 4: '620' is not an age"),
        (HEADER + "2000,sixty,3,100\n" + GOOD, r"row 2: 'sixty' is not an age"),
        ("age,year,deaths,exposure\n#REF!,2000,3,100\n61,2000,3,100", r"row 2: '#REF!' is not an age"),
        (HEADER + "2000,,3,100\n" + GOOD, r"row 2: the age is empty"),
        (HEADER + GOOD + "2000,05-Sep,3,100", r"row 4.*is a date"),
        (HEADER + GOOD + "2000,62,#REF!,100", r"row 4.*'#REF!' is not a number"),
        (HEADER + GOOD + "2000,62,3,1,000", r"row 4: it has 5 fields"),
        (HEADER + GOOD + "2000,62,3", r"row 4: it has 3 fields"),
        (HEADER + '2000,59,"1,100\n' + GOOD, r"row 2: a quotation mark"),
        (HEADER + "2000,60-64,1,100\n2000,62-66,1,100", r"row 2 and row 3: the ages overlap"),
        (HEADER + "2000,90+,9,100\n2000,100+,5,20", r"row 2 and row 3: the ages overlap"),
        (HEADER + "2000,0-4,9,100\n2000,0,5,20", r"row 2 and row 3: the ages overlap"),
        ("year;age;deaths;exposure\n2000;60;1,5;100,5\n2000;61;2.5;100", r"row 3.*'2.5'.*one way"),
        ("country," + HEADER + "DNK,2000,60,1,9\nDNK,2000,61,1,9\ndnk,2000,62,1,9", r"'dnk' is also spelt 'DNK'"),
        ("year,age,deaths,Dx,exposure\n2000,60,1,2,100", r"columns 3 .* and 4 .* the same thing"),
        ("year,age,deaths,rate\n2000,60,5,12.5", r"row 2.*rates_per="),
        ("age,deaths,exposure\n60,1,100", r"no year.*year=2010"),
        ("age,2000,2001\n60,1,2", r"deaths, exposures or rates"),
        ("age,2000,2O01,2002\n60,1,2,3", r"row 1.*'2O01'"),
        ("Deaths\nage,2000,2001\nsixty,1974,1980\n61,2,3", r"row 3: 'sixty' is not an age"),
        (HEADER + "2000,60,,\n", r"no cell has both"),
        (GOOD, r"no header.*columns="),
        (HEADER, r"no rows of data"),
        ("", r"is empty"),
        ("<!DOCTYPE html><p>Please log in", r"web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", r"not text"),
        (gzip.compress((HEADER + GOOD).encode(), mtime=0)[:-12], r"damaged"),
        (b"PK\3\4 cut short", r"damaged"),
        (b"PAR1 cut short", r"damaged"),
        (b"\xd0\xcf\x11\xe0 cut short", r"damaged"),
    ],
)
def test_a_faulty_file(write, text, message):
    with pytest.raises(bm.BayesmortError, match=message) as caught:
        bm.read(write(text))
    assert "table.csv" in str(caught.value)


def test_files_of_two_populations_are_not_paired(write):
    table = "Year Age Female Male Total\n2000 60 {0} {0} {0}"
    files = [write(table.format(1), "DNK.Deaths_1x1.txt"), write(table.format(99), "SWE.Exposures_1x1.txt")]
    with pytest.raises(bm.BayesmortError, match="no exposure for 'DNK'"):
        bm.read(files)
    with pytest.raises(bm.BayesmortError, match="title says 'Exposure to risk'"):
        bm.read(write("Denmark, Exposure to risk (period 1x1)\n" + table.format(99), "DNK.Deaths_1x1.txt"))
    with pytest.raises(bm.BayesmortError, match="year of birth"):
        bm.read(write(table.format(99), "DNK.cExposures_1x1.txt"))


def test_a_failed_download_in_a_folder_is_not_passed_over(write):
    write(HEADER + GOOD, "DNK.csv")
    write("population,year,gdp\nDNK,2000,1", "gdp.csv")
    with pytest.warns(bm.BayesmortWarning, match="gdp.csv: Not read"):
        bm.read(write("", "README.txt").parent)
    with pytest.raises(bm.BayesmortError, match="web page"):
        bm.read(write("<html>Log in", "SWE.Deaths_1x1.txt").parent)


def test_a_year_in_the_name_must_agree_with_the_title(write):
    path = write("Deaths in 2019\nage,deaths,exposure\n60,1,100", "yearbook2020.csv")
    with pytest.raises(bm.BayesmortError, match="2020, but its title says 2019"):
        bm.read(path)
    assert bm.read({2019: path}).deaths.year == 2019


@pytest.mark.parametrize(
    "source", [None, 3, [], {}, "", "no/such/file.csv", "https://example.org/a.csv", pd.DataFrame()]
)
def test_something_that_is_not_a_source(source):
    with pytest.raises(bm.BayesmortError):
        bm.read(source)


@pytest.mark.parametrize(
    "option",
    [
        {"open_age": 70},
        {"open_age": "61"},
        {"exposure": "mid"},
        {"decimal": ";"},
        {"encoding": "klingon"},
        {"encoding": "utf-32"},
        {"separator": ";;"},
        {"header": 0},
        {"only": {"cause": 1}},
        {"sex": "neither"},
        {"year": 1999},
        {"columns": "age"},
        {"columns": {"deaths": "fatalities"}},
        {"columns": {"Toet": "deaths"}},
        {"sexes": [1, 2]},
        {"rates_per": -1},
        {"population": []},
    ],
)
def test_a_bad_option(option):
    with pytest.raises(bm.BayesmortError):
        bm.read(io.StringIO(HEADER + GOOD), **option)


def peak_memory_of_refusal(source):
    tracemalloc.start()
    try:
        with pytest.raises(bm.BayesmortError, match="limit"):
            bm.read(source)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_sparse_table_cannot_build_a_giant_grid():
    rows = range(2000)
    frame = pd.DataFrame({"country": [f"c{n}" for n in rows], "year": [1600 + n % 800 for n in rows]})
    frame = frame.assign(age=[n % 111 for n in rows], deaths=1, exposure=10)
    assert peak_memory_of_refusal(frame) < 20 * limits.MEGABYTE


@pytest.mark.parametrize("packing", ["none", "gzip", "zip", "xlsx"])
def test_an_oversized_file_is_refused_before_it_is_held(write, monkeypatch, packing):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2 * limits.MEGABYTE)
    content = b"0" * 30 * limits.MEGABYTE
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as writer:
        writer.writestr("xl/workbook.xml" if packing == "xlsx" else "a.csv", content)
    path = write({"none": content, "gzip": gzip.compress(content, 1)}.get(packing, archive.getvalue()))
    assert peak_memory_of_refusal(path) < 15 * limits.MEGABYTE


def test_one_very_wide_row_cannot_pad_all_the_others(write):
    assert peak_memory_of_refusal(write(HEADER + GOOD * 30_000 + "," * 4000)) < 20 * limits.MEGABYTE


@pytest.mark.parametrize("name", hostile_files.QUICK)
def test_a_small_file_cannot_claim_a_giant_table(write, name):
    with pytest.raises(bm.BayesmortError, match=r"limit|entities|cut short"):
        bm.read_records(write(hostile_files.QUICK[name]()))
