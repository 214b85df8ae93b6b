"""Random panels, written in each format and dialect, must read back equal."""

import bz2
import csv
import gzip
import io
import lzma
import tempfile
import zipfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")

DIMS = ("population", "sex", "age", "year")
WESTERN = ["DNK", "NA", "Österreich", "São Tomé, north", "=1+1", "007", "New South Wales"]
CHINESE = ["北京", "黑龙江", "CHN"]
CODES = ["DNK", "GBR_NP", "FRATNP", "SWE"]
seeds = st.integers(0, 2**32 - 1)


def examples(share):
    """A share of the profile's number, so that the thorough profile tries many more."""
    return settings(max_examples=round(share * settings().max_examples))


def random_panel(seed, names=WESTERN, *, most=3, whole=False, masked=True, from_birth=False, gaps=True):
    rng = np.random.default_rng(seed)
    first_age = 0 if from_birth else rng.integers(0, 80)
    ages = first_age + np.arange(rng.integers(7, 14))
    years = rng.integers(1800, 2010) + np.cumsum(rng.choice([1, 1, 1, 3] if gaps else [1], rng.integers(2, 6)))
    populations = sorted(rng.choice(names, rng.integers(1, most + 1), replace=False))
    coords = dict(zip(DIMS, (populations, ["female", "male"], ages, years), strict=True))
    shape = [len(labels) for labels in coords.values()]
    exposure = np.round(10 ** rng.uniform(1.5, 6.5, shape), 0 if whole else 2)
    deaths = np.round(exposure * 10 ** rng.uniform(-3.5, -0.7, shape), 0 if whole else 2)
    if masked:
        deaths[rng.random(shape) < 0.1] = np.nan
    arrays = (xr.DataArray(counts, coords, DIMS) for counts in (deaths, exposure))
    return bm.MortalityData(*arrays, open_age=int(ages[-1]) if from_birth or rng.random() < 0.5 else None)


def assert_same(read, written):
    for name in ("deaths", "exposure", "age_widths"):
        xr.testing.assert_allclose(getattr(read, name), getattr(written, name), rtol=1e-12)


def age_label(data, age, suffix="+"):
    return f"{age}{suffix}" if age == data.open_age else str(age)


def read_files(files, **options):
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        return bm.read(folder, **options)


@st.composite
def dialects(draw):
    decimal, group = draw(st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")]))
    return {
        "decimal": decimal,
        "group": group,
        "separator": draw(st.sampled_from(",;\t|")),
        "encoding": draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])),
        "newline": draw(st.sampled_from(["\n", "\r\n", "\r"])),
        "quoting": draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        "missing": draw(st.sampled_from(["", "NA", ".", ":", "n/a"])),
        "padding": draw(st.sampled_from(["", " "])),
        "titled": draw(st.booleans()),
        "compress": draw(st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress])),
    }


def as_text(rows, dialect):
    def cell(value):
        if not isinstance(value, float):
            return f"{dialect['padding']}{value}{dialect['padding']}"
        marks = str.maketrans({",": dialect["group"], ".": dialect["decimal"]})
        return dialect["missing"] if np.isnan(value) else f"{value:,.2f}".translate(marks)

    rows = [[cell(value) for value in row] for row in rows]
    if dialect["titled"]:
        rows = [["Table 3: by age, sex and year"], [], *rows[:3], [], *rows[3:], [], ["Source: an office, 2021"]]
    text = io.StringIO()
    options = {"delimiter": dialect["separator"], "lineterminator": dialect["newline"], "quoting": dialect["quoting"]}
    csv.writer(text, **options).writerows(rows)
    return dialect["compress"](text.getvalue().encode(dialect["encoding"]))


@examples(1.0)
@given(seeds, dialects(), st.sampled_from([None, ("Country", "Gender", "Age", "Year", "Dx", "Ex")]))
def test_long_text(seed, dialect, headings):
    data = random_panel(seed, WESTERN if dialect["encoding"] == "cp1252" else WESTERN + CHINESE)
    frame = data.to_frame().iloc[:, :6].assign(age=lambda f: [age_label(data, age) for age in f["age"]])
    if headings:
        frame = frame.assign(sex=frame["sex"].str[0].str.upper()).set_axis(headings, axis=1)
    frame = frame.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    rows = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
    assert_same(read_files({"counts.csv": as_text(rows, dialect)}), data)


def wide_rows(data, measure, population, sex, by_age=True):
    values = getattr(data, measure).sel(population=population, sex=sex)
    ages, years = [age_label(data, age) for age in values.age.values], values.year.values.tolist()
    if by_age:
        return [["Age", *years], *([age, *row] for age, row in zip(ages, values.values.tolist(), strict=True))]
    return [["Year", *ages], *([year, *row] for year, row in zip(years, values.values.T.tolist(), strict=True))]


@examples(0.4)
@given(seeds, dialects(), st.booleans())
@pytest.mark.slow
def test_wide_text_in_separate_files(seed, dialect, by_age):
    data = random_panel(seed, CODES, most=2)
    files = {
        f"{population}_{sex}_{measure}.csv": as_text(wide_rows(data, measure, population, sex, by_age), dialect)
        for population, sex, measure in product(
            data.deaths.population.values, ["female", "male"], ["deaths", "exposure"]
        )
    }
    assert_same(read_files(files), data)


@examples(0.2)
@given(seeds, st.booleans())
def test_wide_excel_sheets(seed, blank_corner):
    data = random_panel(seed, ["Wales"], most=1)
    book = io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        pd.DataFrame([["About these tables"]]).to_excel(writer, sheet_name="Cover", header=False, index=False)
        for sex, measure in product(["female", "male"], ["deaths", "exposure"]):
            rows = wide_rows(data, measure, "Wales", sex)
            rows[0][0] = None if blank_corner else "Age"
            sheet = pd.DataFrame([["A title", *[None] * (len(rows[0]) - 1)], *rows])
            sheet.to_excel(writer, sheet_name=f"{sex.title()} {measure}", header=False, index=False, startcol=1)
    assert_same(read_files({"Wales.xlsx": book.getvalue()}), data)


@examples(0.4)
@given(seeds, st.sampled_from(["xlsx", "parquet", "frame", "dataset", "merged cells", "two-level columns", "melted"]))
def test_typed_tables(seed, kind):
    data = random_panel(seed, [name for name in WESTERN if name[0] != "="])
    frame, file = data.to_frame(), io.BytesIO()
    indexed = frame.set_index(list(DIMS))
    sources = {
        "xlsx": lambda: frame.to_excel(file, index=False),
        "parquet": lambda: indexed.to_parquet(file),
        "merged cells": lambda: indexed.to_excel(file),
        "frame": lambda: frame,
        "dataset": lambda: indexed.to_xarray(),
        "two-level columns": lambda: indexed.unstack("sex"),
        "melted": lambda: frame.melt(list(DIMS)),
    }
    source = sources[kind]()
    assert_same(bm.read(io.BytesIO(file.getvalue()) if source is None else source, open_age=data.open_age), data)


@given(seeds)
@pytest.mark.slow
def test_netcdf(seed):
    data = random_panel(seed, WESTERN + CHINESE)
    with tempfile.TemporaryDirectory() as folder:
        data.to_dataset().to_netcdf(Path(folder, "data.nc"))
        assert bm.read(xr.load_dataset(Path(folder, "data.nc"))).fingerprint() == data.fingerprint()


def hmd_text(data, values, title):
    lines = [f"{title} (period 1x1), \tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)", ""] if title else []
    lines.append("  Year          Age             Female            Male           Total")
    cells_by_row = values.transpose("year", "age", "sex").values.reshape(-1, 2)
    for (year, age), (female, male) in zip(product(values.year.values, values.age.values), cells_by_row, strict=True):
        cells = ("." if np.isnan(value) else repr(float(value)) for value in (female, male, female + male))
        lines.append(f"  {year}{age_label(data, age):>12}" + "".join(f"{cell:>26}" for cell in cells))
    return "\n".join(lines).encode()


@examples(0.4)
@given(
    seeds,
    st.sampled_from([("Deaths", "Exposures"), ("Deaths", "Mx"), ("Exposures", "Mx")]),
    st.sampled_from(["{code}.{kind}_1x1.txt", "{code}/STATS/{kind}_1x1.txt", "{kind}_1x1/{code}.{kind}_1x1.txt"]),
    st.sampled_from([str, str.upper, str.lower]),
    st.booleans(),
    st.booleans(),
)
def test_hmd(seed, kinds, pattern, case, titled, zipped):
    data = random_panel(seed, CODES, most=2)
    data = data.with_counts(data.deaths + 1, data.exposure)
    about = {
        "Deaths": ("deaths", "Deaths"),
        "Exposures": ("exposure", "Exposure to risk"),
        "Mx": ("rates", "Death rates"),
    }
    files = {
        case(pattern.format(code=code, kind=kind)): hmd_text(
            data, getattr(data, about[kind][0]).sel(population=code), titled and f"Land of {code}, {about[kind][1]}"
        )
        for code, kind in product(data.deaths.population.values, kinds)
    }
    if zipped:
        archive = io.BytesIO()
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as writer:
            for name, content in files.items():
                writer.writestr(name, content)
        files = {"download.zip": archive.getvalue()}
    assert_same(read_files(files), data)


@given(seeds, dialects(), st.sampled_from(["+", "岁及以上"]), st.sampled_from(["census", "yearbook", "centred"]))
@pytest.mark.slow
def test_chinese_tables(seed, dialect, open_suffix, style):
    data = random_panel(seed, ["china"], most=1, whole=True, masked=False, from_birth=True)
    dialect["encoding"] = dialect["encoding"].replace("cp1252", "gb18030").removesuffix("-le")
    files = {}
    for year in data.deaths.year.values:
        counts = np.stack([c.sel(year=year).values[0, ::-1].T for c in (data.exposure, data.deaths)], axis=1)

        def row(label, ages, counts=counts):
            people, deaths = (np.append(by_sex.sum(), by_sex) for by_sex in counts[ages].sum(axis=0))
            return [label, *people.tolist(), *deaths.tolist(), *(1000 * deaths / people).tolist()]

        groups = [[name, "", ""] for name in ("平均人口", "死亡人口", "死亡率(‰)")]
        rows = [
            ["年  龄", *(cell for group in groups for cell in (np.roll(group, 1) if style == "centred" else group))],
            ["", *["" if style == "yearbook" else "合计", "男", "女"] * 3],
            row("总  计", slice(None)),
        ]
        for age in data.deaths.age.values:
            if age % 5 == 0 and age + 4 < data.open_age:
                rows.append(row(f"{age}-{age + 4}岁", slice(age, age + 5)))
            rows.append(row(age_label(data, age, open_suffix), slice(age, age + 1)))
        files[f"china_{year}.csv"] = as_text(rows, dialect)
    assert_same(read_files(files), data)


@given(seeds, st.booleans())
@pytest.mark.slow
def test_wonder(seed, totals):
    data = random_panel(seed, ["Ohio", "New York", "Utah"], whole=True, from_birth=True)
    keys = ["State", "Single-Year Ages", "Sex", "Year"]
    lines = ["\t".join(['"Notes"', *(f'"{key}"\t"{key} Code"' for key in keys), "Deaths\tPopulation\tCrude Rate"])]
    for cell in data.to_frame().itertuples():
        age = "< 1 year" if cell.age == 0 else f"{age_label(data, cell.age)} years"
        labels = [cell.population, "39", age, cell.age, cell.sex.title(), cell.sex[0].upper(), cell.year, cell.year]
        counts = (
            ["Suppressed", 55, "Suppressed"]
            if np.isnan(cell.deaths)
            else [int(cell.deaths), int(cell.exposure), "Unreliable"]
        )
        lines.append("\t".join(["", *(f'"{label}"' for label in labels), *map(str, counts)]))
        if totals:
            lines.append("\t".join(['"Total"', *(f'"{label}"' for label in labels[:4]), *[""] * 4, "77\t9999\t1.5"]))
    lines += ['"---"', '"Dataset: Underlying Cause of Death, 1999-2020"', "Caveats:", '"1. Rates are ""Unreliable"","']
    assert_same(read_files({"export.txt": "\r\n".join(lines).encode()}, blank_deaths="missing"), data)


@examples(0.2)
@given(seeds, st.booleans())
def test_eurostat(seed, legacy):
    data = random_panel(seed, ["DK", "EE", "EL"], whole=True, masked=False, from_birth=True, gaps=False)
    rng = np.random.default_rng(seed)

    def tsv(values):
        values = values.isel(year=slice(None, None, -1 if legacy else 1))
        corner = "unit,sex,age,geo\\time" if legacy else "freq,unit,sex,age,geo\\TIME_PERIOD"
        lines = ["\t".join([corner, *(f"{year} " for year in values.year.values)])]
        for geo, sex, age in product(values.population.values, "FMT", [*values.age.values, "TOTAL", "UNK"]):
            cells = values.sel(population=geo, sex={"F": ["female"], "M": ["male"], "T": ["female", "male"]}[sex]).sum(
                "sex"
            )
            cells = cells.sum("age") * (age == "TOTAL") if isinstance(age, str) else cells.sel(age=age)
            code = {0: "Y_LT1", data.open_age: "Y_OPEN", "TOTAL": age, "UNK": age}.get(age, f"Y{age}")
            key = f"{'' if legacy else 'A,'}NR,{sex},{code},{geo}"
            lines.append("\t".join([key, *(f"{cell:.0f} {rng.choice(['', 'p', 'bep'])}" for cell in cells.values)]))
        lines.append("\t".join([key.replace("UNK", "Y99"), *[": "] * values.year.size]))
        return "\n".join(lines).encode()

    people = data.exposure + 10 * data.deaths.max()
    read = read_files({"demo_magec.tsv.gz": gzip.compress(tsv(data.deaths)), "demo_pjan.tsv": tsv(people)})
    mean = ((people + people.shift(year=-1)) / 2).isel(year=slice(-1))
    assert_same(read, data.with_counts(data.deaths.isel(year=slice(-1)), mean))


@examples(1.2)
@given(st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(drawing):
    data = random_panel(drawing.draw(st.integers(0, 5)), CODES, most=1)
    code = data.deaths.population.item()
    rows = wide_rows(data, "deaths", code, "male")
    content = drawing.draw(
        st.sampled_from(
            [
                data.to_frame().head(12).to_csv(index=False).encode(),
                hmd_text(data, data.deaths.sel(population=code)[:, :3], "Land, Deaths"),
                "\n".join(";".join(map(str, row)) for row in rows).encode(),
            ]
        )
    )
    junk = st.sampled_from([b"", b",", b"\n", b'"', b"-", b";", b" ", b"\t", b"\xff", b"9999", b"+", b"age", b"\0"])
    for _ in range(drawing.draw(st.integers(1, 4))):
        start = drawing.draw(st.integers(0, len(content)))
        content = (
            content[:start] + drawing.draw(junk) + content[start + drawing.draw(st.sampled_from([0, 1, 9, 999])) :]
        )
    try:
        read = bm.read({"deaths": io.BytesIO(content)})
    except bm.BayesmortError as error:
        assert "the open file" in str(error)
    else:
        assert read.mask.any()
