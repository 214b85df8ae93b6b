import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import gamma

from bayesmort import BayesmortError, BayesmortWarning, MortalityData, read_records

AGES = np.arange(50, 121)
TABLE = pd.Series(np.append(np.minimum(0.002 * 1.1 ** (AGES[:-1] - 50), 0.5), 1), AGES)


def test_rebasing_applies_each_draws_improvement_to_the_table(forecast):
    rebased = forecast.rebase(TABLE, 2022, percent=90)
    q, own = forecast.death_probabilities, rebased.death_probabilities
    factors = (q / q.sel(year=2022)).load()
    np.testing.assert_allclose(own.sel(age=q.age), factors * 0.9 * TABLE.loc[60:89].values[:, None])
    np.testing.assert_allclose(own.sel(age=96), factors.sel(age=89) ** (14 / 21) * 0.9 * TABLE[96])
    np.testing.assert_allclose(own.sel(age=115), 0.9 * TABLE[115])
    assert (own.sel(age=120) == 1).all()
    assert own.age.values[[0, -1]].tolist() == [60, 120]


def test_a_rebased_forecast_is_an_ordinary_one(forecast, tmp_path):
    rebased = forecast.rebase(TABLE, 2010)
    alive = np.cumprod(np.append(1, 1 - TABLE.loc[65:].values))
    np.testing.assert_allclose(rebased.annuity(year=2010, kind="period"), alive @ 1.03 ** -np.arange(alive.size))
    assert (
        rebased.rebase(TABLE, 2010, 80).life_expectancy(kind="cohort") > rebased.life_expectancy(kind="cohort")
    ).all()
    assert rebased.interval(exposure=1000).notna().all(axis=None)
    assert "100% of a table of q for 2010" in rebased.export(tmp_path / "q.csv")[1].read_text()


def test_rebasing_on_the_forecasts_own_table_changes_nothing(make_forecast):
    forecast = make_forecast(lambda age: 0.004 + 1e-5 * 1.1**age, ages=range(90), spread=0)
    table = forecast.death_probabilities.sel(year=2024).mean(["chain", "draw"])
    rebased = forecast.rebase(table, 2024)
    np.testing.assert_allclose(rebased.rates, forecast.rates)
    np.testing.assert_allclose(rebased.annuity(), forecast.annuity())


def test_every_layout_of_a_table_gives_the_same_rates(forecast, tmp_path):
    wide = pd.DataFrame({"Age": AGES, "Male": TABLE.values, "Female": TABLE.values**1.1})
    long = wide.melt("Age", var_name="sex", value_name="qx").sample(frac=1, random_state=1)
    wide.to_excel(tmp_path / "table.xlsx", index=False)
    expected = forecast.rebase(wide, 2020).rates
    np.testing.assert_allclose(expected.sel(sex="male"), forecast.rebase(TABLE.to_dict(), 2020).rates.sel(sex="male"))
    for table in (wide.set_index("Age"), long, long.set_index(["sex", "Age"])["qx"], tmp_path / "table.xlsx"):
        np.testing.assert_allclose(forecast.rebase(table, 2020).rates, expected)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE * 1000, {}, "per thousand"),
        (TABLE.drop(75), {}, "lacks the ages 75"),
        (TABLE.where(TABLE.index != 75, 1), {}, "Only its end"),
        (TABLE.loc[:59], {}, "at least two ages"),
        (TABLE.reset_index(drop=True), {}, "does not say its ages"),
        (pd.concat([TABLE, TABLE]), {}, "more than once"),
        (TABLE.to_frame("male"), {}, "no sex 'female'"),
        (TABLE.to_frame("rate"), {}, "columns 'age' and 'q'"),
        (TABLE, {"percent": 0.9}, "90 for nine tenths"),
        (TABLE, {"year": 1992}, "no rates for 1992"),
    ],
)
def test_a_faulty_table_is_refused(forecast, table, options, message):
    with pytest.raises(BayesmortError, match=message):
        forecast.rebase(table, **{"year": 2020, **options})


def test_a_table_in_xtbml_or_on_a_sheet_for_each_sex(forecast, tmp_path):
    cells = "".join(f'<Y t="{age}">{q!r}</Y>' for age, q in TABLE.items())
    xtbml = io.StringIO(f'<?xml version="1.0"?><XTbML><Table><Values><Axis>{cells}</Axis></Values></Table></XTbML>')
    np.testing.assert_allclose(forecast.rebase(xtbml, 2020).rates, forecast.rebase(TABLE, 2020).rates)
    published = forecast.rebase(Path(__file__).parents[1] / "data" / "cases" / "lives_and_rates_xtbml.xml", 2020)
    np.testing.assert_allclose(published.death_probabilities.sel(year=2020, age=69), 0.02358)
    with pd.ExcelWriter(tmp_path / "table.xlsx") as book:
        for name, share in (("Males", 1000), ("Females", 800)):
            (TABLE.loc[:110] * share).rename_axis("Age").to_frame("qx per 1000").to_excel(book, sheet_name=name)
    expected = forecast.rebase(TABLE.loc[:110], 2020, percent={"male": 100, "female": 80})
    np.testing.assert_allclose(forecast.rebase(tmp_path / "table.xlsx", 2020).rates, expected.rates)


@pytest.mark.parametrize("weighted", [True, False])
def test_a_thin_table_is_remarked_and_can_be_graduated(unchanging, weighted):
    forecast = unchanging()
    own = forecast.life_table(year=2020).qx.sel(sex="male", age=slice(60, 99)).isel(chain=0, draw=0).squeeze()
    truth = own.to_series() * 0.7 * np.exp(0.008 * np.arange(40))
    lives = (1500 * np.cumprod(1 - truth)).astype(int)
    crude = pd.DataFrame({"q": np.random.default_rng(1).binomial(lives, truth) / lives})
    with pytest.warns(BayesmortWarning, match="jumps about by some .*smooth=True"):
        forecast.rebase(crude, 2020)
    crude.loc[60, "q"] = 0
    with pytest.raises(BayesmortError, match="smooth=True"):
        forecast.rebase(crude, 2020)
    smoothed = forecast.rebase(crude.assign(exposure=lives) if weighted else crude, 2020, smooth=True)
    q = smoothed.death_probabilities.sel(sex="male", year=2020).isel(chain=0, draw=0, population=0).values
    np.testing.assert_allclose(q, truth, rtol=0.12)
    assert q @ lives == pytest.approx(crude["q"] @ lives, rel=1e-6 if weighted else 0.02)


def experience(forecast, ratio, exposure=1000.0):
    """Deaths at exactly `ratio` times the expected, in fitted and future years."""
    projection = forecast._projection
    rates = xr.concat([projection.fitted_rates(), projection.future_rates(2)], "year").sel(year=slice(2018, None))
    rates = rates.mean(["chain", "draw"]).sel(age=slice(65, 80)).assign_coords(population=["scheme"]).load()
    return MortalityData(ratio * exposure * rates, xr.full_like(rates, exposure))


def test_actual_over_expected_has_the_poisson_interval_when_rates_are_certain(make_forecast):
    forecast = make_forecast(spread=0)
    for by, rows in [(("population", "sex"), 2), (["sex", "year"], 8), ("age", 16), (None, 1)]:
        table = forecast.actual_over_expected(experience(forecast, 0.85), by)
        assert len(table) == rows
        np.testing.assert_allclose(table["ratio"], 0.85)
        np.testing.assert_allclose(
            table["upper"], gamma(table["actual"] + 0.5).ppf(0.975) / table["expected"], rtol=2e-3
        )
    assert list(table) == ["actual", "expected", "ratio", "lower", "upper"]


def test_actual_over_expected_carries_the_uncertainty_of_the_rates(make_forecast):
    forecast = make_forecast(spread=0.02, draws=200)
    table = forecast.actual_over_expected(experience(forecast, 1, 1e9), "year").set_index("year")
    widths = table["upper"] - table["lower"]
    assert widths[2019] < 1e-3
    assert widths[2021] == pytest.approx(2 * 1.96 * 0.04, rel=0.15)


def test_actual_over_expected_by_amounts_is_no_surer_than_by_lives(forecast):
    lives = {"sex": "m", "entry_age": 70.1, "duration": [0.8] * 90 + [0.4] * 10, "died": [0] * 90 + [1] * 10}
    by_lives, by_amounts = (
        forecast.actual_over_expected(read_records(lives | more, year=2019, weight=weight))
        for weight, more in (("lives", {"id": range(100)}), ("amounts", {"id": range(100), "amount": 5000}))
    )
    assert (by_lives.columns.name, by_amounts.columns.name) == ("by lives", "by amounts")
    np.testing.assert_allclose(by_amounts.iloc[:, 2:], by_lives.iloc[:, 2:] * [5000, 5000, 1, 1, 1])


def test_experience_outside_the_rates_is_refused(make_forecast, forecast):
    with pytest.raises(BayesmortError, match="ages 65, 66"):
        make_forecast(ages=range(70, 90)).actual_over_expected(experience(forecast, 1))
    with pytest.raises(BayesmortError, match="Unknown population 'scheme'"):
        make_forecast(populations=("A", "B")).actual_over_expected(experience(forecast, 1))
