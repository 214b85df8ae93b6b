import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesmort import BayesmortError, BayesmortWarning, MortalityData
from bayesmort.demography.kannisto import Kannisto


def data_from(rates, exposure=1e5, **options):
    """Counts with exactly these rates (age, year), for females."""
    rates = rates.expand_dims(population=["A"], sex=["female"])
    return MortalityData(rates * exposure, xr.full_like(rates, exposure), **options)


def logistic_rates(ages, years, pace=0.0):
    age, year = xr.DataArray(list(ages), {"age": list(ages)}), xr.DataArray(list(years), {"year": list(years)})
    return 1 / (1 + np.exp(2.6 - 0.11 * (age + 0.5 - 85) + pace * (year - 2000)))


@pytest.mark.parametrize("sex", ["female", "male"])
def test_life_expectancy_is_the_hmds_from_its_rates(shared_data, sex):
    published = pd.read_csv(shared_data / f"reference/GBR_NP.{sex[0]}ltper_1x1.txt", sep=r"\s+", skiprows=2)
    published["Age"] = published["Age"].astype(str).str.rstrip("+").astype(int)
    published = published[published["Year"] >= 1980].rename(columns={"Age": "age", "Year": "year"})
    published = published.set_index(["age", "year"]).to_xarray().expand_dims(population=["GBR"], sex=[sex])
    table = MortalityData(published.mx * 1e5, xr.full_like(published.mx, 1e5), open_age=110).life_table()
    assert table.ex.shape == published.ex.shape
    np.testing.assert_allclose(table.ex, published.ex, rtol=0, atol=0.01)
    np.testing.assert_allclose(table.ax, published.ax, rtol=0, atol=0.0051)


@pytest.fixture(scope="module")
def taiwan(national):
    return national("TWN").sel(age=slice(0, 89), year=slice(1970, 2014))


@pytest.fixture(scope="module")
def taiwan_e0(shared_data):
    return pd.read_csv(shared_data / "reference/taiwan_e0_1970_2014.csv").set_index(["sex", "year"])["e0"]


@pytest.mark.parametrize("sex", ["female", "male", "total"])
def test_taiwan_closed_by_kannisto_has_the_published_life_expectancy(taiwan, taiwan_e0, sex):
    ours = taiwan.sel(sex=sex).life_expectancy(0, closure=Kannisto((80, 89), from_age=86))
    np.testing.assert_allclose(ours.squeeze(), taiwan_e0[sex], rtol=0, atol=0.15)
    assert ours.closure.startswith("Kannisto, fitted to ages 80-89 by Poisson likelihood, used from 86 to 110+")


def test_taiwans_correlations_are_the_published_ones(taiwan, taiwan_e0):
    table = taiwan.sel(sex="total").life_expectancy_correlations(taiwan_e0["total"]).set_index("age")
    published = [-0.88, -0.95, -0.95, -0.94, -0.93, -0.97, -0.98, -0.99, -0.99]
    np.testing.assert_allclose(table["mx"].loc[range(0, 81, 10)], published, rtol=0, atol=0.01)
    assert table["dx"][0] < 0 < table["dx"][95]
    assert np.isnan(table["qx"][110])


def test_age_groups_give_the_single_year_life_expectancy(national):
    data = national("JPN").sel(year=[1960, 1990, 2015])
    for bounds in ([0, 1, *range(5, 101, 5)], list(range(0, 101, 5))):
        groups = xr.DataArray(np.take(bounds, np.searchsorted(bounds, range(111), "right") - 1), dims="age", name="x")
        deaths, exposure = (c.groupby(groups).sum().rename(x="age") for c in (data.deaths, data.exposure))
        abridged = MortalityData(deaths, exposure, open_age=100)
        for age in (0, 65, 67):
            np.testing.assert_allclose(abridged.life_expectancy(age), data.life_expectancy(age), rtol=0, atol=0.1)


@pytest.mark.parametrize(("top", "within"), [(69, 1.5), (74, 1.2), (79, 1.1)])
@pytest.mark.filterwarnings("ignore:The rates stop at age")
def test_rates_that_stop_early_go_on_at_the_usual_rise(national, top, within):
    data = national("FRATNP").sel(sex="female", year=slice(2005, 2014))
    early, truth = data.sel(age=slice(None, top)), data.life_expectancy(60)
    assert (early.life_expectancy(60, closure=Kannisto()) - truth).mean() > within
    assert abs(early.life_expectancy(60) - truth).mean() < within
    assert "usual rise" in early.life_table().closure


def test_empty_cells_at_the_oldest_ages_are_filled_and_counted(national):
    data = national("DNK")
    table = data.life_table()
    assert not data.mask.all()
    assert np.isfinite(table.ex).all()
    assert "empty cells" in table.closure
    np.testing.assert_allclose(table.ex.sel(age=0), data.sel(age=slice(0, 99)).life_expectancy(0), rtol=0, atol=0.02)


def test_a_series_that_stops_early_is_closed_from_its_own_top_ages():
    rates = logistic_rates(range(60, 100), [2000, 2001])
    table = data_from(rates.where((rates.year == 2000) | (rates.age < 88))).life_table()
    np.testing.assert_allclose(table.mx.squeeze(), logistic_rates(range(60, 111), [2000, 2001]))


def test_an_open_group_with_no_deaths_does_not_give_endless_life():
    rates = logistic_rates(range(60, 101), [2000])
    expectancy = data_from(rates.where(rates.age < 100, 0), open_age=100).life_expectancy()
    np.testing.assert_allclose(expectancy, data_from(rates).life_expectancy())


def test_a_hole_at_a_younger_age_warns_and_is_not_papered_over():
    rates = logistic_rates(range(60, 90), [2000, 2001])
    with pytest.warns(BayesmortWarning, match="age 70 in 2001"):
        table = data_from(rates.where((rates.age != 70) | (rates.year != 2001))).life_table()
    assert (table.ex.isnull() == ((table.age <= 70) & (table.year == 2001))).all()


def test_a_table_that_rests_on_a_handful_of_deaths_warns():
    with pytest.warns(BayesmortWarning, match="fewer than 20 deaths"):
        data_from(logistic_rates(range(60, 90), [2000]), exposure=10).life_expectancy()


def test_observed_cohorts_follow_the_diagonal_and_are_never_cut():
    data = data_from(logistic_rates(range(60, 90), range(1980, 2011), pace=0.02))
    table = data.life_table(65, "cohort")
    assert table.year.values.tolist() == list(range(1980, 1987))
    # The logit falls by the same step each year, so along a cohort it is linear in age too, closure included.
    truth = logistic_rates(range(65, 111), range(1985, 2031), pace=0.02)
    np.testing.assert_allclose(table.mx.sel(year=1985).squeeze(), np.diag(truth))
    with pytest.raises(BayesmortError, match="outlives the data"):
        data.life_expectancy(65, "cohort", year=1987)
    with pytest.raises(BayesmortError, match="follow no cohort"):
        data.sel(year=slice(2000, None)).life_table(kind="cohort")


@pytest.mark.parametrize(("ages", "open_age"), [(range(60, 91, 5), 90), (range(60, 90, 5), None), (range(60, 100), 99)])
@pytest.mark.parametrize("age", [65, 67, 87, 104])
def test_observed_cohort_equals_period_when_rates_do_not_change(ages, open_age, age):
    data = data_from(logistic_rates(ages, range(1950, 2021)), open_age=open_age)
    period, cohort = (data.life_expectancy(age, kind, year=1985) for kind in ("period", "cohort"))
    assert np.isfinite(period).all()
    np.testing.assert_allclose(cohort, period)


def test_observed_improvement():
    rates = logistic_rates(range(60, 90), [2000, 2001, 2010], pace=0.02)
    q, data = rates / (1 + rates / 2), data_from(rates)
    np.testing.assert_allclose(data.improvement().squeeze(), 1 - (q.sel(year=2010) / q.sel(year=2000)) ** 0.1)
    assert data.improvement("annual").notnull().any("age").squeeze().values.tolist() == [True] + [False] * 9
    with pytest.raises(BayesmortError, match="no year 2005"):
        data.improvement((2000, 2005))
