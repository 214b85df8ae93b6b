"""Data that a model would misread are refused, with the reason."""

import pytest

import bayesmort as bm
from tests.cases import denmark, panel, quiet


def with_deaths(data, change):
    return bm.MortalityData(change(data.deaths), data.exposure)


@pytest.mark.parametrize(
    ("name", "options", "data", "message"),
    [
        ("li_lee", {}, lambda: denmark().sel(sex="male"), "at least 2 series"),
        ("logistic_two_sex", {}, lambda: panel(2).sel(sex="male"), "both sexes"),
        ("fuzzy_cae", {"clusters": 3}, denmark, "2 series cannot form 3 clusters"),
        ("fuzzy_cae", {"memberships": {"P0": 1, "P1": 2}}, lambda: panel(3), "lack P2"),
        ("lee_carter", {}, lambda: denmark(2010), "too few years"),
        ("lee_carter", {"exclude_years": [2011], "shocks": [2012]}, lambda: denmark(2008), "too few years"),
        ("lee_carter", {"trend_window": (1950, 1960)}, denmark, "trend window 1950-1960"),
        ("lee_carter", {"trend_window": 2011}, denmark, "trend window 2011- holds fewer than 3"),
        ("m7", {}, lambda: denmark(ages=(70, 71)), "too few ages"),
        ("apc", {}, lambda: denmark(ages=(30, 89)).group_ages(15), "blurs too many"),
        ("cbd", {}, lambda: denmark(ages=(80, 99)), r"99\+, is an open group"),
        ("lee_carter", {}, lambda: with_deaths(denmark(), lambda d: d * (d["sex"] == "male")), "female has no deaths"),
        (
            "cbd",
            {"textbook": True},
            lambda: with_deaths(denmark(), lambda d: d.where((d["age"] != 81) | (d["year"] != 2000), 9e4)),
            "age 81 in 2000.*binomial",
        ),
        ("acf3_gdp", {"covariate": "smoking"}, denmark, "smoking"),
        ("lee_carter", {"processes": {"kappa": "arima"}}, denmark, "Only a point estimator"),
    ],
)
def test_unsuitable_data_are_refused(name, options, data, message):
    model, data = bm.model(name, **options), data()
    with pytest.raises(bm.BayesmortError, match=message):
        model.fit(data, progressbar=False)


def test_a_refusal_names_the_file_and_the_cell(tmp_path):
    frame = denmark().to_frame()
    frame.loc[(frame.age == 75) & (frame.year == 2001) & (frame.sex == "male"), "deaths"] = 9e4
    frame.to_csv(tmp_path / "typed.csv", index=False)
    with quiet(), pytest.raises(bm.BayesmortError, match=r"typed\.csv.*male, age 75 in 2001"):
        bm.model("cbd", textbook=True).fit(
            bm.read(tmp_path / "typed.csv", check_level=False).sel(age=slice(72, None)), method="mle"
        )
