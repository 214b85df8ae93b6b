"""Small files in publishers' layouts, against the answers in `cases/expected.json`."""

import json
import warnings
from pathlib import Path

import pandas as pd
import pytest

import bayesmort as bm

FOLDER = Path(__file__).parent / "cases"
CASES = json.loads((FOLDER / "expected.json").read_text())
REFUSED = {
    "birth_year_ages": "mean.csv goes by year of birth.*age_basis=",
    "weekly": "by week or month.*'Week': 'sum'",
    "xtbml": "table of rates.*rebase",
    "hmd_pooled_cohort": "is a cohort file",
    "pc_axis": "PC-Axis.*deaths but no exposure",
}
# A word from each warning, in order. Any other case reads without one.
WARNED = {
    "eurostat_labels": ["start and the end"],
    "wonder_masked_top": ["no exposure"],
    "hmd_with_cohort": ["BBB.*only cohort files"],
    "german_31_december": ["end_of_year"],
    "un_style": ["age_width"],
    "zero_mean_population": ["mid-year", "masked.*open_age=", "implausibly low"],
    "grouped_qx": ["whole group of ages"],
}


@pytest.fixture(autouse=True)
def in_the_folder(monkeypatch):
    monkeypatch.chdir(FOLDER)


@pytest.mark.parametrize("name", sorted(CASES.keys() - REFUSED.keys()))
def test_read(name):
    case = CASES[name]
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = bm.read(*case["args"], **case["kwargs"])
    for warning, words in zip(caught, WARNED.get(name, []), strict=True):
        assert pd.Series([str(warning.message)]).str.contains(words).all()
    for counts in ("deaths", "exposure"):
        assert getattr(data, counts).sum() == pytest.approx(case[counts], rel=case.get(f"{counts}_rtol", 1e-12))
    assert data.open_age == case["open_age"]
    for key, dim in {"ages": "age", "years": "year", "sexes": "sex", "populations": "population"}.items():
        found = data.deaths[dim].values.tolist()
        if key in case:
            assert (len(found) if isinstance(case[key], int) else found) == case[key]


@pytest.mark.parametrize("name", sorted(REFUSED))
def test_refused(name):
    with pytest.raises(bm.BayesmortError, match=REFUSED[name]):
        bm.read(*CASES[name]["args"], **CASES[name]["kwargs"])


# The cause that a refusal must name, and the options that then work.
MENDED = {
    "lexis_with_population": ("same people twice.*'Population': None", None),
    "unknown_age_beside_total": ("'During 1st year' is not an age.*ages=", {"ages": {"During 1st year": 0}}),
    "insee_strict": ("deaths, exposures or rates", None),
    "turkstat": ("deaths but no exposure", None),
    "stmf": ("by week or month.*'Week': 'sum'", {"columns": {"Week": "sum"}}),
}


def entries(folder):
    return {
        name: case for name, case in json.loads((folder / "expected.json").read_text()).items() if "call" not in case
    }


def assert_holds(name, case):
    cause, mend = MENDED.get(name, (None, {}))
    if cause:
        with pytest.raises(bm.BayesmortError, match=cause):
            bm.read(*case["args"], **case["kwargs"])
    if mend is not None:
        data = bm.read(*case["args"], **case["kwargs"], **mend)
        found = {
            key: data.deaths[dim].values.tolist()
            for key, dim in {"ages": "age", "years": "year", "sexes": "sex"}.items()
        }
        found |= {"deaths": data.deaths.sum().item(), "exposure": data.exposure.sum().item(), "open_age": data.open_age}
        for key in found.keys() & case.keys():
            assert found[key] == (
                case[key] if key == "sexes" else pytest.approx(case[key], rel=case.get("rtol", 1e-12))
            )


@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
@pytest.mark.parametrize("name", entries(FOLDER / "offices"))
def test_offices(monkeypatch, name):
    monkeypatch.chdir(FOLDER / "offices")
    assert_holds(name, entries(FOLDER / "offices")[name])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
def test_publishers_own_files(monkeypatch, shared_data):
    if not (folder := shared_data.parent / "real_files").is_dir():
        pytest.skip("The publishers' own files are not beside the data.")
    monkeypatch.chdir(folder)
    for name, case in entries(folder).items():
        assert_holds(name, case)


def test_age_groups_that_a_spreadsheet_made_dates_are_refused_and_mended():
    files = sorted(Path("standards").glob("xlsx_date_heads_*"))
    with pytest.raises(bm.BayesmortError, match=r"'2024-01-04 00:00:00' is a date.*ages="):
        bm.read(files)
    days = {"2024-01-04": "1-4", "2024-05-09": "5-9", "2014-10-01": "10-14"}
    data = bm.read(files, ages={f"{day} 00:00:00": ages for day, ages in days.items()})
    assert data.age_widths.values[:5].tolist() == [1, 4, 5, 5, 5]


def test_eurostats_open_group_does_not_follow_ages_that_were_filtered():
    with pytest.raises(bm.BayesmortError, match=r"does not follow on.*'Y_OPEN'"):
        bm.read("standards/eurostat_filtered")
    with pytest.warns(bm.BayesmortWarning):
        assert bm.read("standards/eurostat_filtered", ages={"Y_OPEN": None}).deaths.age.max() == 89


def test_pc_axis_deaths_pair_with_exposures():
    exposure = pd.DataFrame(1000, pd.Index([0, 1, 2, "3+"], name="age"), [2018, 2019])
    data = bm.read({"deaths": CASES["pc_axis"]["args"][0], "exposure": exposure})
    assert data.deaths.sum() == CASES["pc_axis"]["deaths"]
    assert data.deaths.sel(age=1, year=2019) == 27


def test_a_life_table_ignores_top_ages_that_have_no_data():
    with pytest.warns(bm.BayesmortWarning, match="no exposure"):
        data = bm.read("wonder_masked_top.txt")
    assert data.life_table(75).equals(data.sel(age=slice(75, 84)).life_table(75))


@pytest.mark.filterwarnings("ignore:The rates stop at age")
@pytest.mark.parametrize(("top", "width"), [(74, 1), (89, 1), (85, 5)])
def test_life_expectancy_is_that_of_the_ages_with_data(denmark, top, width):
    data = denmark.sel(year=2012).group_ages(width, open_age=95)
    emptied = data.masked((data.deaths.age > top).values[:, None])
    assert emptied.life_expectancy(65).equals(data.sel(age=slice(top)).life_expectancy(65))


def test_one_series_may_end_before_another(denmark):
    data = denmark.sel(year=2012)
    emptied = data.masked(((data.deaths.sex == "male") & (data.deaths.age > 89)).values[..., None])
    alone = data.sel(sex="male", age=slice(89)).life_expectancy(65)
    assert emptied.life_expectancy(65).sel(sex="male").item() == pytest.approx(alone.item(), rel=1e-9)
