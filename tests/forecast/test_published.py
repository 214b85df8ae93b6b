import io

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

YEARS = np.arange(2018, 2031)


def base(last=120):
    table = pd.DataFrame({"male": (0.004 * 1.1 ** np.arange(last - 54)).clip(max=0.6)}, pd.Index(range(55, last + 1)))
    table["female"] = 0.7 * table["male"]
    table.loc[last] = 1
    return table.rename_axis("age")


def scale(sex):
    rates = np.outer(np.linspace(0.02, 0, 66), np.linspace(-0.5, 1, YEARS.size)) * (1 + (sex == "male"))
    return pd.DataFrame(rates, pd.Index(range(55, 121), name="age"), pd.Index(YEARS, name="year"))


def by_hand(table, improvements, percent):
    """An annuity due at 65 in 2024, at 3%, on a table for 2020."""
    value, alive = 0, 1
    for k, age in enumerate(table.loc[65:].index):
        value += alive / 1.03**k
        factor = np.prod([1 - improvements.loc[age, min(year, 2030)] for year in range(2021, 2025 + k)])
        alive *= 1 - table[age] * percent / 100 * factor
    return value


@pytest.mark.parametrize(("layout", "last"), [("dict", 120), ("tidy", 100), ("workbook", 110), ("array", 105)])
def test_annuities_are_those_of_a_hand_calculation(layout, last, tmp_path):
    given = scales = {sex: scale(sex) for sex in ("female", "male")}
    tidy = pd.concat(scales, names=["sex"]).stack().rename("improvement")
    if layout == "workbook":
        with pd.ExcelWriter(given := tmp_path / "scale.xlsx") as book:
            for sex, own in scales.items():
                own = own.rename(index={55: "≤ 55"}, columns={2030: "2030+"})
                own.to_excel(book, sheet_name=sex.title(), startrow=1)
                book.sheets[sex.title()]["A1"] = "Mortality Improvement Scale MP-2021"
    given = {"tidy": tidy.reset_index(), "array": tidy.to_xarray()}.get(layout, given)
    found = bm.Forecast.from_table(base(last), given, 2020, percent=90).annuity(65, year=2024).values.ravel()
    np.testing.assert_allclose(found, [by_hand(base(last)[sex], scales[sex], 90) for sex in scales], atol=1e-8, rtol=0)


def test_a_scale_may_be_one_rate_or_by_age_alone():
    by_age = pd.Series(0.02, pd.Index(range(50, 121), name="age"))
    forecast = bm.Forecast.from_table(base(), {"F": 0.01, "M": by_age}, 2020)
    q = forecast.death_probabilities.sel(age=70, year=2030).values.ravel()
    np.testing.assert_allclose(q, base().loc[70, ["female", "male"]] * np.array([0.99, 0.98]) ** 10)


def test_the_table_may_be_an_open_file():
    opened, frame = (bm.Forecast.from_table(table, 0.01, 2020) for table in (io.StringIO(base().to_csv()), base()))
    np.testing.assert_allclose(opened.rates, frame.rates)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (1.5, "Divide percentages"),
        (100 * scale("male"), "Divide percentages"),
        ((1 - scale("male")).cumprod(axis=1), "cumulative"),
        (scale("male").loc[:, 2023:], "lack 2021"),
        ({"male": 0.01}, "nothing for 'female'"),
    ],
)
def test_a_doubtful_scale_is_refused(given, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.Forecast.from_table(base(), given, 2020)
