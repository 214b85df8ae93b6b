"""One made-up law of mortality, in the layouts in which base tables are published."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesmort import BayesmortError
from bayesmort.forecast.base_tables import TableFile

CASES = Path(__file__).parents[1] / "data" / "cases"
AGES = np.arange(50, 100)


def law(ages=AGES, level=1.0, width=1):
    """Gompertz's probability of dying within `width` years."""
    return -np.expm1(-level * 0.004 * 1.1 ** (ages - 55.0) * (1.1**width - 1) / np.log(1.1))


MALE, FEMALE = law(), law(level=0.6)


def read(source, of=("female", "male"), age_basis=None, year=2010, age_width=None, **options):
    reference = xr.DataArray(np.ones((1, len(of), 1)), {"population": ["A"], "sex": [*of], "age": [55]})
    source = io.StringIO(source) if isinstance(source, str) else source
    return TableFile(source, "rebase", age_basis, age_width, options).read(reference, year)[0][0]


def csv(header, *columns, ages=AGES):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(ages, *columns, strict=True))])


def stacked(header, *parts):
    """Each part is the labels of its rows, and their numbers."""
    return "\n".join([header, *(f"{key},{age},{q}" for key, own in parts for age, q in zip(AGES, own, strict=True))])


def survivors(q):
    return 1e5 * np.cumprod(np.append(1, 1 - q[:-1]))


GROUPS = np.arange(50, 100, 5)
BY_GROUP = {"ages": GROUPS}
SELECT = 0.5 * FEMALE, 0.8 * FEMALE
BOTH = {
    "per thousand": (csv("Age,Male 1000qx,Female 1000qx", 1000 * MALE, 1000 * FEMALE), {}),
    "unit in the title": (csv("Quotients pour 100 000\nÂge,Hommes,Femmes", 1e5 * MALE, 1e5 * FEMALE), {}),
    "unit named": (csv("Age,M,F", 100 * MALE, 100 * FEMALE), {"columns": {"M": "q (%)", "F": "q (%)"}}),
    "survivors": (csv("x,lx male,lx female", survivors(MALE), survivors(FEMALE)), {}),
    "central rates": (csv("age,mx_m,mx_f", MALE / (1 - MALE / 2), FEMALE / (1 - FEMALE / 2)), {}),
    "an age column each": (csv("Males,,,Females,\nage,qx,,age,qx", MALE, [""] * 50, AGES, FEMALE), {}),
    "one under the other": (csv("Males\nage,qx", MALE) + csv("\n\nFemales\nage,qx", FEMALE), {}),
    "ages across": (
        pd.DataFrame([MALE, FEMALE], ["male q", "female q"], AGES).to_csv(),
        {},
    ),
    "measures down the side": (
        stacked("what,sex,age,value", ("PROBDEATH,M", MALE), ("PROBDEATH,F", FEMALE), ("LIFEXP,M", 30 - 50 * MALE)),
        {},
    ),
    "a label chosen": (
        stacked("smoker,sex,age,qx", ("Y,1", 2 * MALE), ("N,1", MALE), ("Y,2", MALE), ("N,2", FEMALE)),
        {"columns": {"N": "q"}, "sexes": {1: "male", 2: "female"}},
    ),
    "labels in two spellings": (
        stacked("sex,age,q", ("male", MALE), ("female", FEMALE)).replace("female", "Female.", 9),
        {},
    ),
    "ultimate by attained age": (
        csv("Iss. Age,1,2,Ult. male,Ult. female,Att. Age", *SELECT, MALE, FEMALE, AGES, ages=AGES - 2),
        {"header": 1},
    ),
    "periods": (
        stacked("year,sex,age,q", ("2008-2010,M", FEMALE), ("2009-2011,M", MALE), ("2009-2011,F", FEMALE)),
        {},
    ),
    "words from several headings": (
        csv(",A,A,A,A,B,B\n,1st,1st,2nd,2nd,1st,1st\nAge" + ",Male,Female" * 3, MALE, FEMALE, *SELECT, *SELECT),
        {"columns": {"A 1st": "q"}},
    ),
    "last birthday": (csv("Basic ALB\nAge,Male,Female", law(AGES + 0.5), law(AGES + 0.5, 0.6)), {}),
    "next birthday": (csv("Age,Male,Female", law(AGES - 0.5), law(AGES - 0.5, 0.6)), {"age_basis": "next"}),
    "abridged": (csv("Age,nqx male,nqx female", law(GROUPS, 1, 5), law(GROUPS, 0.6, 5), **BY_GROUP), {}),
    "groups named": (csv("Age,Male,Female", law(GROUPS, 1, 5), law(GROUPS, 0.6, 5), **BY_GROUP), {"age_width": 5}),
    "every fifth age": (csv("Age,Male,Female", law(GROUPS), law(GROUPS, 0.6), **BY_GROUP), {"age_width": 1}),
}


@pytest.mark.parametrize("name", BOTH)
def test_layout(name):
    text, options = BOTH[name]
    np.testing.assert_allclose(read(text, **options).sel(age=range(55, 96)), [FEMALE[5:46], MALE[5:46]], rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "message", "mend"),
    [
        (csv("Males\nage,q", MALE), "no sex 'female', only male", {"columns": {"q": "total"}}),
        (csv("age,male,total", MALE, FEMALE), "no sex 'female'", {"columns": {"male": "total", "total": None}}),
        (csv("age,q,q loaded", MALE, FEMALE), r"more than one.*columns=\{'q': 'q'\}", {"columns": {"q": "q"}}),
        (csv("Men\nage,2009,2010", FEMALE, MALE), r"columns=\{'Men': 'total'\}", {"columns": {"Men": "total"}}),
        (csv("age,M,F", 1000 * MALE, 1000 * MALE), "'the open file': 'q .per", {"columns": {"the open file": "q (‰)"}}),
        (csv("Male supporters\nRM63F\nage,q", MALE), "no sex 'female'", None),
        (csv("age,PMA", MALE), r"columns=\{'PMA': 'q'\}", {"columns": {"PMA": "q"}}),
        (csv("age,1999", MALE), r"not 2010.*columns=\{'1999': 'q'\}", {"columns": {"1999": "q"}}),
        (csv("Age last birthday,q", MALE), "age_basis='exact'", {"age_basis": "exact"}),
        (
            csv("Age,1,2,3,Ultimate", *SELECT, FEMALE, MALE, ages=AGES - 3),
            "at issue",
            {"columns": {"Ultimate": "q(x+3)"}},
        ),
        (csv("age,q", MALE / 100), "times a usual", None),
        (csv("Lapse rates\nage,male,female", MALE, FEMALE), "needs the columns", None),
        (csv("MP scale\nage,male,female", 0.02 - AGES / 1e4, 0.02 - AGES / 1e4), "does not rise", None),
        (csv("By year of birth\nage,1950,2010", MALE, FEMALE), "year of birth", None),
        (csv("age,q", law(GROUPS), **BY_GROUP), "age_width=5.*age_width=1", None),
        (csv("age,year,q", AGES + 1950, MALE), "at least two ages", None),
        (csv("age,Death rate male,Death rate female", MALE, FEMALE), "needs the columns", None),
        (csv("age,Lx", survivors(MALE)), "needs the columns", None),
    ],
)
def test_a_refusal_names_what_settles_it(text, message, mend):
    with pytest.raises(BayesmortError, match=message):
        read(text)
    if mend:
        np.testing.assert_allclose(read(text, **mend), [MALE[5:]] * 2)


@pytest.mark.parametrize("label", ["85+", "85"])
def test_an_open_group_does_not_end_life(label):
    assert read(csv("age,q", [*MALE[:35], 1], ages=[*AGES[:35], label])).age.values[-1] == 84


@pytest.mark.parametrize(
    ("name", "options", "female"),
    [
        ("abridged.xml", {}, 1),
        ("blend.xml", {}, 1),
        ("select_and_ultimate.csv", {}, 1),
        ("two_blocks.xlsx", {}, 0.6),
        ("table_service.csv", {}, 1),
        ("side_by_side.csv", {"columns": {"Basic": "q"}}, 0.6),
        ("ages_by_years_q.csv", {}, 1),
        ("survivors.csv", {}, 1),
        ("titled_males.csv", {"columns": {"q(x)": "total"}}, 1),
    ],
)
def test_publishers_layouts(name, options, female):
    q = read(CASES / "offices" / name, **options).sel(age=65)
    np.testing.assert_allclose(q, [0.010375 * female, 0.010375], rtol=0.005 if "abridged" in name else 1e-4)


@pytest.mark.parametrize("name", ["xtbml_alb.xml", "xtbml_ultimate_by_issue_age.xml", "xlsx_percent_table.xlsx"])
def test_what_the_format_states(name):
    q = read(CASES / "standards" / name, ["male"]).sel(age=[55, 65])
    np.testing.assert_allclose(q, [[0.004894, 0.013303]], rtol=2e-4)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_our_own_export(forecast, tmp_path, ending):
    path = forecast.export(tmp_path / f"basis.{ending}", quantiles=[0.025, 0.975])[0]
    mean = forecast.death_probabilities.sel(year=2024).mean(["chain", "draw"])
    xr.testing.assert_allclose(forecast.rebase(path, 2024).rates, forecast.rebase(mean, 2024).rates)


@settings(max_examples=40)
@given(st.data())
def test_a_damaged_table_gives_the_same_q_or_a_refusal(drawing):
    rows = [line.split(",") for line in csv("Age,qx male,qx female,lx male", MALE, FEMALE, survivors(MALE)).split("\n")]
    row = drawing.draw(st.sampled_from([0, 0, 6, 20]))
    column = drawing.draw(st.integers(0, 3)) if row == 0 else 0
    rows[row][column] = drawing.draw(st.sampled_from(["", "?", "qx", "56", "Total", "male", "qx (%)", "2010"]))
    try:
        with warnings.catch_warnings(action="ignore"):
            q = read("\n".join(map(",".join, rows)))
    except BayesmortError:
        return
    np.testing.assert_allclose(q, pd.DataFrame([FEMALE, MALE], columns=AGES)[q.age.values])


def xtbml(*tables, kind="Annuitant Mortality"):
    about = f"<ContentClassification><ContentType>{kind}</ContentType></ContentClassification>"
    return f'\ufeff<?xml version="1.0"?>\n<XTbML>{about}{"".join(tables)}</XTbML>'


def by_age(description, *values, scaling=0):
    cells = "".join(f'<Y t="{age}">{value}</Y>' for age, value in enumerate(values, 60))
    about = f"<ScalingFactor>{scaling}</ScalingFactor><TableDescription>{description}</TableDescription>"
    return f"<Table><MetaData>{about}</MetaData><Values><Axis>{cells}</Axis></Values></Table>"


def test_the_tables_of_an_xtbml_file():
    axes = "<AxisDef><AxisName>Age</AxisName></AxisDef><AxisDef><AxisName>Duration</AxisName></AxisDef>"
    select = (
        f'<Table><MetaData>{axes}</MetaData><Values><Axis t="60"><Axis><Y t="1">0.5</Y></Axis></Axis></Values></Table>'
    )
    scaled = xtbml(select, by_age("Modified, ultimate - Female", 10, 11, scaling=3))
    assert read(scaled, ["female"]).values.tolist() == [[0.01, 0.011]]
    two = by_age("Employee", 0.01, 0.011), by_age("Disabled", 0.03, 0.033)
    assert read(xtbml(*two), sheet=2).values[0, 0] == 0.03
    for text, cause in (
        (scaled, "no sex 'male'"),
        (xtbml(*two), r"1: Employee; 2: Disabled.*sheet="),
        (xtbml(two[0], kind="Projection Scale"), "'Projection Scale'"),
    ):
        with pytest.raises(BayesmortError, match=cause):
            read(text)


def test_the_societys_csv_of_a_select_and_ultimate_table():
    about = (
        'Table Description:,Basic {}\nScaling Factor:,0\n"Row, Column (if applicable)->id:",Age,{}\n\nRow\\Column,{}'
    )
    select = csv(about.format("select", "Duration", "1,2"), *SELECT, ages=AGES - 2)
    ultimate = csv(about.format("ultimate", "", "1"), MALE)
    text = f"Table Name:,Basic - Male\nContent Type:,Insured Lives Mortality\n\n{select}\n\nTable # ,2\n{ultimate}"
    np.testing.assert_allclose(read(text, ["male"]), [MALE[5:]])


def test_a_files_name_may_give_its_sex(tmp_path):
    paths = [tmp_path / "IAM_M.csv", tmp_path / "women.csv"]
    for path, q in zip(paths, (MALE, FEMALE), strict=True):
        path.write_text(csv("age,q", q))
    np.testing.assert_allclose(read(paths), [FEMALE[5:], MALE[5:]])


@pytest.mark.parametrize("title", ["", "Total population, males and females\n"])
def test_one_file_of_a_set_for_both_sexes_serves_only_its_own(tmp_path, title):
    (path := tmp_path / "male_and_female_b_female.csv").write_text(csv(f"{title}age,qx", FEMALE))
    with pytest.raises(BayesmortError, match="no sex 'male'"):
        read(path)


def test_the_sheet_of_the_year_is_read_and_survivors_at_age_x_are_not_ages(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "tables.xlsx") as book:
        for year, heading, q in ((2009, "Quotient", FEMALE), (2010, "Quotient à l'âge x", MALE)):
            columns = {"Âge x": AGES, "Survivantes à l'âge x": survivors(q), heading: q}
            pd.DataFrame(columns).to_excel(book, sheet_name=str(year), index=False)
    np.testing.assert_allclose(read(path).sel(sex="male", age=AGES[10]), MALE[10])
