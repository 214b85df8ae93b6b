"""One made-up panel, in the layouts in which statistical offices and statistical packages give their tables."""

import io
import json
import re
import warnings
from itertools import product

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesmort as bm

YEARS, SEXES, AGES = (2018, 2019), ("male", "female"), (0, 1, 2, 3)
ENGLISH = ("0 years", "1 year", "2 years", "3+ years")
GERMAN = ("unter 1 Jahr", "1-Jährige", "2-Jährige", "3 Jahre und mehr")


def died(sex, age, year):
    return 17 + 7 * age + 3 * (year - 2018) + 5 * (sex == "male")


def lived(sex, age, year):
    """Linear in the year, so that the mean of the counts half a year either side is the exposure."""
    return round(9040 - 400 * age + 20 * (year - 2018) - 100 * (sex == "male"))


def tidy(measure):
    count = {"deaths": died, "exposure": lived}[measure]
    rows = [(s, "3+" if a == 3 else a, y, count(s, a, y)) for s, a, y in product(SEXES, AGES, YEARS)]
    return pd.DataFrame(rows, columns=["sex", "age", "year", measure])


def cells(sexes=SEXES, ages=ENGLISH, years=YEARS):
    """Each cell's sex, age and year, then the labels of its sex and age."""
    for (sex, sex_label), (age, age_label), year in product(zip(SEXES, sexes, strict=True), enumerate(ages), years):
        yield sex, age, year, sex_label, age_label


def text(rows, separator=";", encoding="utf-8"):
    quoted = ([f'"{cell}"' if separator in str(cell) else str(cell) for cell in row] for row in rows)
    return "\r\n".join(separator.join(row) for row in quoted).encode(encoding)


def workbook(**sheets):
    file = io.BytesIO()
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name.replace("_", " "))
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def pxweb_workbook_with_codes_and_a_footer():
    rows = [
        ["Population by region, age, sex and year"],
        [],
        [*[None] * 6, "Population"],
        [*[None] * 6, 2017, 2018, 2019],
    ]
    for age, (code, sex) in product(AGES, enumerate(SEXES, 1)):
        place = ["00", "Norland"] if (age, code) == (0, 1) else [None, None]
        own = [ENGLISH[age].split()[0], ENGLISH[age]] if code == 1 else [None, None]
        rows.append(
            [*place, *own, str(code), ("men", "women")[code - 1], *(lived(sex, age, y + 0.5) for y in (2017, *YEARS))]
        )
    footer = [
        "age:",
        "3+ years",
        "Latest update:",
        "20200222 08:00",
        "Units:",
        "number",
        "Reference time:",
        "31 December",
    ]
    return workbook(BE0101=[*rows, [], *([line] if line[-1] == ":" else [None, line] for line in footer)])


def pxweb_with_years_down_and_sexes_across():
    rows = [["Deaths by year, age and sex"], [], [None, None, "Total", "Males", "Females"]]
    for year, age in product(YEARS, AGES):
        counts = [died(sex, age, year) for sex in SEXES]
        rows.append([None if age else str(year), ("0", "1", "2", "3 -")[age], sum(counts), *counts])
    return workbook(Table=rows)


def pxweb_csv_with_headings_run_together():
    pairs = list(product((2017, *YEARS), SEXES))
    header = ["Ikä", *(f"{year} {('Miehet', 'Naiset')[SEXES.index(sex)]} Väestö 31.12." for year, sex in pairs)]
    rows = [[label, *(lived(s, age, y + 0.5) for y, s in pairs)] for age, label in enumerate(("0", "1", "2", "3 -"))]
    return text([["Väestö iän ja sukupuolen mukaan"], [], header, *rows], encoding="cp1252")


def pxweb_csv_with_ages_in_the_headings():
    header = ["region", "year", *(f"{sex}s {label}" for sex, label in product(SEXES, ENGLISH))]
    return text([header, *(["Norland", y, *(died(s, a, y) for s, a in product(SEXES, AGES))] for y in YEARS)], ",")


def pxweb_csv_in_norwegian():
    rows = [
        [s, a, *(died(sex, age, y) for y in YEARS)]
        for sex, age, _, s, a in cells(
            ("1 Menn", "2 Kvinner"), ("000 0 år", "001 1 år", "002 2 år", "003+ 3 år eller eldre"), [0]
        )
    ]
    return text([["kjønn", "alder", "Døde 2018", "Døde 2019"], *rows], encoding="cp1252")


def statbank_with_each_stub_on_its_own_row():
    quarters = [(year, quarter) for year in (*YEARS, 2020) for quarter in (1, 2)]
    rows = [["Population at the first day of the quarter by sex, age and time"], ["Units: Number"]]
    rows.append([" ", " ", *(f"{year}Q{quarter}" for year, quarter in quarters)])
    for sex, label in zip(SEXES, ("Men", "Women"), strict=True):
        rows.append([label])
        rows += [[" ", ENGLISH[a], *(lived(sex, a, y - 0.75 + q / 4) for y, q in quarters)] for a in AGES]
    return text(rows, ",")


def statbank_bulk():
    ages = ("0 år", "1 år", "2 år", "3 år og derover")
    rows = [[s, a, year, died(sex, age, year)] for sex, age, year, s, a in cells(("Mænd", "Kvinder"), ages)]
    return text([["KØN", "ALDER", "TID", "INDHOLD"], *rows])


def genesis_with_dates_as_sections():
    rows = [["Tabelle: 12411-0006"], ["Bevölkerung: Deutschland, Stichtag, Altersjahre", "", "", ""]]
    rows += [["", "Geschlecht", "", ""], ["", "männlich", "weiblich", "Insgesamt"]]
    for year in (2017, *YEARS):
        rows.append([f"31.12.{year}", "", "", ""])
        rows += [[GERMAN[a], *(both := [lived(s, a, year + 0.5) for s in SEXES]), sum(both)] for a in AGES]
    return text(
        [*rows, ["__________"], ["© Statistisches Bundesamt (Destatis), 2024"], ["Stand: 01.01.2024"]],
        encoding="cp1252",
    )


def genesis_flat_older():
    about, place = (12613, "Sterbefälle", "JAHR", "Jahr"), ("DINSG", "Deutschland insgesamt", "DG", "Norland")
    header = ["Statistik_Code", "Statistik_Label", "Zeit_Code", "Zeit_Label", "Zeit"]
    header += [
        f"{n}_{part}_{kind}" for n in (1, 2, 3) for part in ("Merkmal", "Auspraegung") for kind in ("Code", "Label")
    ]
    rows = [
        [*about, year, *place, "GES", "Geschlecht", "G", s, "ALT013", "Altersjahre", "A", a, died(sex, age, year)]
        for sex, age, year, s, a in cells(("männlich", "weiblich"), GERMAN)
    ]
    return text([[*header, "BEV002__Gestorbene__Anzahl"], *rows], encoding="cp1252")


def genesis_flat_newer():
    header = ["statistics_code", "time"]
    header += [f"{n}_variable_{kind}" for n in (1, 2) for kind in ("label", "attribute_label")]
    rows = [
        [
            12411,
            f"{y}-12-31",
            "Geschlecht",
            s,
            "Altersjahre",
            a,
            lived(sex, age, y + 0.5),
            "Anzahl",
            "Bevölkerungsstand",
        ]
        for sex, age, y, s, a in cells(("männlich", "weiblich"), GERMAN, (2017, *YEARS))
    ]
    return text([[*header, "value", "value_unit", "value_variable_label"], *rows])


def ine_with_a_further_breakdown():
    ages = ("0 años", "1 año", "2 años", "3 y más años")
    rows = [
        [a, nationality, s, f"1 de {month} de {year}", int(share * lived(sex, age, year - early))]
        for sex, age, year, s, a in cells(("Hombres", "Mujeres"), ages)
        for nationality, share in (("Total", 1), ("Española", 0.9))
        for month, early in (("enero", 0.5), ("julio", 0))
    ]
    return text([["Edad simple", "Nacionalidad", "Sexo", "Periodo", "Total"], *rows])


def insee_with_a_sheet_a_year():
    def sheet(year):
        yield [f"Population totale par sexe et âge au 1er janvier {year}"]
        yield ["Année de naissance", "Âge révolu", "Nombre d'hommes", "Nombre de femmes", "Ensemble"]
        for age in AGES:
            both = [lived(sex, age, year - 0.5) for sex in SEXES]
            yield [
                year - 1 - age if age < 3 else f"{year - 4} ou avant",
                age if age < 3 else "3 ou plus",
                *both,
                sum(both),
            ]

    return workbook(**{str(year): sheet(year) for year in (*YEARS, 2020)})


def istat_with_codes_beside_labels():
    ages = ("0 anni", "1 anni", "2 anni", "3 anni e più")
    rows = [
        ["Norland", SEXES.index(sex) + 1, s, f"Y{age}", a, year, year, died(sex, age, year), ""]
        for sex, age, year, s, a in cells(("maschi", "femmine"), ages)
    ]
    return text(
        [["Territorio", "SEXISTAT1", "Sesso", "ETA1", "Età", "TIME", "Seleziona periodo", "Value", "Flags"], *rows], ","
    )


def cbs():
    ages = ("0 jaar", "1 tot 2 jaar", "2 jaar", "3 jaar of ouder")
    rows = [
        [s, a, f"{y}*" if y == 2019 else y, died(sex, age, y)]
        for sex, age, y, s, a in cells(("Mannen", "Vrouwen"), ages)
    ]
    total = [["Totaal mannen en vrouwen", "Totaal leeftijd", 2018, 240]]
    return text([["Geslacht", "Leeftijd", "Perioden", "Overledenen (aantal)"], *total, *rows])


def ons_mid_year_estimates():
    def sheet(sex):
        yield [f"Estimates for {sex}s"]
        yield ["Age", "Mid-2019", "Mid-2018"]
        yield from (
            [label, lived(sex, age, 2019), lived(sex, age, 2018)]
            for age, label in enumerate(("Age 0", "Age 1", "Age 2", "Aged 3+"))
        )

    return workbook(Males=sheet("male"), Females=sheet("female"))


def statistics_canada():
    ages = [f"Age at time of death, {label}" for label in ("under 1 year", "1 year", "2 years", "3 years and over")]
    rows = [
        [year, "Norland", a, s, what, unit, "units", f"v{age}{s}", died(sex, age, year) / share]
        for sex, age, year, s, a in cells(("Males", "Females"), ages)
        for what, unit, share in (("Number of deaths", "Number", 1), ("Percentage of deaths", "Percent", 2))
    ]
    header = [
        "REF_DATE",
        "GEO",
        "Age at time of death",
        "Sex",
        "Characteristics",
        "UOM",
        "SCALAR_FACTOR",
        "VECTOR",
        "VALUE",
    ]
    return text([header, *rows], ",")


def sdmx_with_codes_and_labels_in_one_cell():
    header = ["DATAFLOW", "MEASURE: Measure", "SEX: Sex", "AGE: Age", "REGION: Region", "TIME_PERIOD: Time Period"]
    rows = [
        ["ABS:DEATHS(1.0)", "4: Deaths", s, f"A{age}: {a}", "0: Norland", year, died(sex, age, year), "NUM: Number", ""]
        for sex, age, year, s, a in cells(("1: Males", "2: Females"), ("0", "1", "2", "3 and over"))
    ]
    return text([[*header, "OBS_VALUE", "UNIT_MEASURE: Unit of Measure", "OBS_STATUS: Observation Status"], *rows], ",")


def sdmx_with_paired_columns_in_thousands():
    about = ("DATAFLOW", "X:DF(1.0)", "Mid-year population", "I", "Norland", "Land")
    header = [
        "STRUCTURE",
        "STRUCTURE_ID",
        "STRUCTURE_NAME",
        "ACTION",
        "REF_AREA",
        "Reference area",
        "SEX",
        "Sex",
        "AGE",
    ]
    header += ["Age", "TIME_PERIOD", "Time period", "OBS_VALUE", "Observation value", "UNIT_MULT", "Unit multiplier"]
    rows = [
        [*about, s[0], s, f"Y{age}", a, year, "", lived(sex, age, year) / 1000, "", 3, "Thousands"]
        for sex, age, year, s, a in cells(("Male", "Female"))
    ]
    return text([header, *rows], ",")


def sdmx_with_codes_alone():
    rows = [
        ["X:DF(1.0)", "Norland", s, a, y, died(sex, age, y)]
        for sex, age, y, s, a in cells("MF", ("Y_LE0", "Y1T1", "Y2", "Y_GE3"))
    ]
    return text(
        [
            ["DATAFLOW", "REF_AREA", "SEX", "AGE", "TIME_PERIOD", "OBS_VALUE"],
            *rows,
            ["X", "Norland", "_T", "_T", 2018, 240],
        ],
        ",",
    )


def eurostat_workbook():
    def sheet(sex):
        yield ["Data extracted on 01/01/2025 from [ESTAT]"]
        yield ["Dataset:", "Population on 1 January by age and sex [demo_pjan]"]
        yield from (["Sex", None, f"{sex.title()}s"], ["Geopolitical entity (reporting)", None, "Norland"], [])
        yield from (["TIME", "2018", None, "2019", None, "2020", None], ["AGE (Labels)"])
        for age, label in enumerate(("Less than 1 year", "1 year", "2 years", "Open-ended age class")):
            yield [label, *(cell for year in (*YEARS, 2020) for cell in (lived(sex, age, year - 0.5), "p"))]
        yield from ([], ["Special value"], [":", "not available"], ["Available flags:"], ["p", "provisional"])

    return workbook(Summary=[["Contents"]], Sheet_1=sheet("male"), Sheet_2=sheet("female"))


def e_stat_in_shift_jis():
    years = {2018: "平成30年", 2019: "令和元年"}
    rows = [
        ["死亡数", s, a, years[y], "人", died(sex, age, y)]
        for sex, age, y, s, a in cells("男女", ("0歳", "1歳", "2歳", "3歳以上"))
    ]
    return text([["表章項目", "性別", "年齢(各歳)", "時間軸(年次)", "unit", "value"], *rows], ",", "cp932")


def polish_with_sexes_over_ages():
    ages = ("0 lat", "1 rok", "2 lata", "3 lata i więcej")
    rows = [["Zgony"], ["Rok", "Mężczyźni", "", "", "", "Kobiety", "", "", ""], ["", *ages, *ages]]
    return text([*rows, *([y, *(died(s, a, y) for s, a in product(SEXES, AGES))] for y in YEARS)], encoding="cp1250")


def ages_over_years():
    rows = [["", *(cell for label in ENGLISH for cell in (label, ""))], ["", *YEARS * 4]]
    return text([*rows, *([sex, *(died(sex, a, y) for a, y in product(AGES, YEARS))] for sex in SEXES)])


def world_population_prospects():
    rows = [
        [
            578,
            "Norland",
            "Medium",
            y,
            ("0", "1", "2", "3+")[a],
            a,
            -1 if a == 3 else 1,
            *(lived(s, a, y) / 1000 for s in SEXES),
        ]
        for y, a in product(YEARS, AGES)
    ]
    return text(
        [
            ["LocID", "Location", "Variant", "Time", "AgeGrp", "AgeGrpStart", "AgeGrpSpan", "PopMale", "PopFemale"],
            *rows,
        ],
        ",",
    )


def pc_axis_in_two_languages():
    values = (f'{lived(s, a, y + 0.5)} "-"' for s, a, y in product(SEXES, AGES, (2017, *YEARS)))
    return f"""CHARSET="ANSI";\nCODEPAGE="iso-8859-1";\nLANGUAGE="sv";\nLANGUAGES="sv","en";
TITLE="Folkmängd; efter ålder";
TITLE[en]="Inhabitants and growth by sex, "\n"age and year";\nSTUB="kön","ålder";\nSTUB[en]="sex","age";
HEADING="år","innehåll";\nHEADING[en]="year","observations";\nCONTVARIABLE[en]="observations";
VALUES[en]("sex")="men","women";\nVALUES[en]("age")="0 years","1 year",\n"2 years","3+ years";
VALUES[en]("year")="2017","2018","2019";\nTIMEVAL[en]("year")=TLIST(A1),"2017","2018","2019";
VALUES[en]("observations")="Population","Population growth";\nUNITS[en]("Population")="number";
REFPERIOD[en]("Population")="31 December";\nDATA=\n{" ".join(values)}\n;""".encode("latin-1")


def json_stat():
    def dimension(labels):
        return {
            "category": {
                "index": {f"c{n}": n for n in range(len(labels))},
                "label": {f"c{n}": str(label) for n, label in enumerate(labels)},
            }
        }

    dimensions = {"sex": dimension(SEXES), "age": dimension(ENGLISH), "year": dimension(YEARS)}
    values = {str(n): died(*cell) for n, cell in enumerate(product(SEXES, AGES, YEARS))}
    return json.dumps({"label": "Deaths", "id": list(dimensions), "dimension": dimensions, "value": values}).encode()


def stata(version=118):
    file = io.BytesIO()
    frame = tidy("deaths").assign(age=lambda f: f["age"].astype(str).astype("category"))
    frame.astype({"sex": "category"}).to_stata(file, write_index=False, version=version)
    return file.getvalue()


def older_stata():
    return stata(114)


def sexes_side_by_side():
    rows = [["Males", "", "", "", "Females", "", ""], ["Age", *YEARS, "", "Age", *YEARS]]
    half = [[[ENGLISH[a], *(died(sex, a, y) for y in YEARS)] for a in AGES] for sex in SEXES]
    return text([*rows, *([*left, "", *right] for left, right in zip(*half, strict=True))])


def sections_that_carry_their_totals():
    rows = [["Sex and age", *YEARS]]
    for sex in SEXES:
        rows.append([sex.upper(), *(sum(died(sex, a, y) for a in AGES) for y in YEARS)])
        rows += [[f".{ENGLISH[a]}", *(died(sex, a, y) for y in YEARS)] for a in AGES]
    return text(rows)


def numbered_columns_and_shares():
    rows = [["Year", "Age", "Male", "", "Female", ""], ["", "", *["Number", "Percent"] * 2], ["A", "B", 1, 2, 3, 4]]
    shares = (
        [y, ENGLISH[a], died("male", a, y), 20 + a, died("female", a, y), 21 + a] for y, a in product(YEARS, AGES)
    )
    return text([*rows, *shares])


def headings_of_several_parts():
    header = [
        f"Deaths - Sex: {sex} - Age: {age} - Variant: estimates" for sex, age in product(SEXES, ("0", "1", "2", "3+"))
    ]
    return text([["Year", *header], *([y, *(died(s, a, y) for s, a in product(SEXES, AGES))] for y in YEARS)], ",")


def numbers_beside_rates():
    rows = [
        ["Deaths", s, a, metric, year, died(sex, age, year) / per]
        for sex, age, year, s, a in cells(SEXES)
        for metric, per in (("Number", 1), ("Rate", 0.09))
    ]
    return text([["measure", "sex", "age", "metric", "year", "val"], *rows], ",")


# Each layout's measure, and a word from each warning that it is due.
LAYOUTS = {
    pxweb_workbook_with_codes_and_a_footer: ("exposure", "end of each year"),
    pxweb_with_years_down_and_sexes_across: ("deaths",),
    pxweb_csv_with_headings_run_together: ("exposure", "end of each year"),
    pxweb_csv_with_ages_in_the_headings: ("deaths",),
    pxweb_csv_in_norwegian: ("deaths",),
    statbank_with_each_stub_on_its_own_row: ("exposure", "days other than", "start and the end"),
    statbank_bulk: ("deaths",),
    genesis_with_dates_as_sections: ("exposure", "end of each year"),
    genesis_flat_older: ("deaths",),
    genesis_flat_newer: ("exposure", "end of each year"),
    ine_with_a_further_breakdown: ("exposure", "'Nacionalidad', only the rows of 'Total'"),
    insee_with_a_sheet_a_year: ("exposure", "start and the end"),
    istat_with_codes_beside_labels: ("deaths",),
    cbs: ("deaths",),
    ons_mid_year_estimates: ("exposure",),
    statistics_canada: ("deaths", "'Percentage of deaths' were not read", "not read: 'VECTOR'"),
    sdmx_with_codes_and_labels_in_one_cell: ("deaths",),
    sdmx_with_paired_columns_in_thousands: ("exposure",),
    sdmx_with_codes_alone: ("deaths",),
    eurostat_workbook: ("exposure", "start and the end"),
    e_stat_in_shift_jis: ("deaths",),
    polish_with_sexes_over_ages: ("deaths",),
    ages_over_years: ("deaths",),
    world_population_prospects: ("exposure", "UN's estimates"),
    pc_axis_in_two_languages: ("exposure", "'Population growth' were not read", "end of each year"),
    sexes_side_by_side: ("deaths",),
    sections_that_carry_their_totals: ("deaths",),
    numbered_columns_and_shares: ("deaths", "not read: 'Male Percent', 'Female Percent'"),
    headings_of_several_parts: ("deaths",),
    numbers_beside_rates: ("deaths",),
    json_stat: ("deaths",),
    stata: ("deaths",),
    older_stata: ("deaths",),
}


def assert_is_the_panel(data):
    assert (data.open_age, data.deaths.year.values.tolist()) == (3, list(YEARS))
    for array, count in ((data.deaths, died), (data.exposure, lived)):
        expected = [count(*cell) for cell in product(sorted(SEXES), AGES, YEARS)]
        np.testing.assert_allclose(array.values.ravel(), expected, rtol=1e-12)


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.__name__)
def test_layout(write, layout):
    measure, *due = LAYOUTS[layout]
    other = "exposure" if measure == "deaths" else "deaths"
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = bm.read({measure: write(layout(), "download"), other: tidy(other)})
    assert_is_the_panel(data)
    for warning, words in zip(caught, due, strict=True):
        assert re.search(words, str(warning.message))
