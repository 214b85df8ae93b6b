"""Standardised rates, disparity, the modal age, decompositions, excess deaths and the population to come."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")

AGES, SEXES, SLOPE = np.arange(111), ["female", "male"], 0.11
MODES = xr.DataArray([88.3, 83.6], {"sex": SEXES})
ESP = [1000, 4000, *[5500] * 3, 6000, 6000, 6500, *[7000] * 4, 6500, 6000, 5500, 5000, 4000, 2500, 1500, 800, 200]


def gompertz(years=6, draws=3, top=110):
    rates = SLOPE * np.exp(SLOPE * (xr.DataArray(AGES, {"age": AGES})[: top + 1] + 0.5 - MODES))
    rates = rates.clip(max=1.5).expand_dims(draw=draws, year=np.arange(2020, 2020 + years))
    return bm.Forecast.from_rates(rates, open_age=top)


@pytest.fixture(scope="module")
def denmark():
    return bm.datasets.denmark().sel(year=slice(2005, None))


@pytest.mark.parametrize("width", [1, 5])
def test_a_standardised_rate_is_the_offices_sum_over_groups(denmark, width):
    bounds = [0, 1, *range(5, 100, 5)]
    cells = denmark.to_frame().query("sex == 'male' and year == 2010")
    sums = cells.groupby(pd.cut(cells["age"], [*bounds, 200], right=False))[["deaths", "exposure"]].sum()
    data = denmark if width == 1 else denmark.group_ages(bounds, open_age=95)
    expected = (sums["deaths"] / sums["exposure"]) @ ESP / 1e5
    assert data.standardised_rate().sel(sex="male", year=2010).item() == pytest.approx(expected)
    past = data.sel(year=slice(None, 2010))
    ahead = bm.Forecast.from_rates(past.rates.clip(1e-15).isel(year=[-1]).assign_coords(year=[2011]), past)
    assert ahead.standardised_rate("ESP2013").sel(sex="male").item() == pytest.approx(expected)


def test_a_standard_is_cut_to_the_ages_and_may_be_ones_own(denmark):
    old = denmark.sel(age=slice(60, 69)).group_ages(5)
    rates = old.rates.transpose(..., "age").values
    np.testing.assert_allclose(old.standardised_rate("WHO"), rates @ [3.72, 2.96] / 6.68)
    np.testing.assert_allclose(old.standardised_rate({60: 1, 65: 3, 70: 9}), rates @ [0.25, 0.75])
    assert denmark.without_years([2010]).standardised_rate().sel(year=2010).isnull().all()
    for standard in ("ESP", [1, 2], {"young": 1}, {0: -1}):
        with pytest.raises(bm.BayesmortError, match="ESP2013"):
            old.standardised_rate(standard)


def test_gompertz_has_its_mode_and_disparity():
    forecast = gompertz(1)
    np.testing.assert_allclose(forecast.modal_age()[0, 0, 0, :, 0], MODES, atol=0.1)

    def loss(age):
        hazard = np.exp(SLOPE * (age - 88.3)) - np.exp(SLOPE * (30 - 88.3))
        return hazard * np.exp(-hazard)

    assert forecast.lifespan_disparity(30)[0, 0, 0, 0, 0] == pytest.approx(integrate.quad(loss, 30, 130)[0], abs=0.02)


def test_observed_measures_are_those_of_the_same_rates_as_draws(denmark):
    ahead = bm.Forecast.from_rates(denmark.rates.clip(1e-15), open_age=99)
    np.testing.assert_allclose(denmark.lifespan_disparity(), ahead.lifespan_disparity()[0, 0], atol=0.02)
    np.testing.assert_allclose(denmark.modal_age(), ahead.modal_age()[0, 0], atol=1e-6)
    with pytest.warns(bm.BayesmortWarning, match="Kannisto"):
        assert denmark.group_ages(open_age=80).modal_age().isnull().all()


def test_a_gap_is_split_as_arriaga_does_in_both_directions(denmark):
    def arriaga(a, b):
        (la, La, _), (lb, Lb, Tb) = ([one[name].values.ravel() for name in ("lx", "Lx", "Tx")] for one in (a, b))
        indirect = np.append(Tb[1:] * (la[:-1] / lb[:-1] - la[1:] / lb[1:]), 0)
        return (la * (Lb / lb - La / la) + indirect) / 1e5

    table = denmark.life_table()
    a, b = table.sel(sex=["male"], year=[2005]), table.sel(sex="female", year=[2012])
    parts = bm.decompose(a, b)
    np.testing.assert_allclose(parts.values.ravel(), (arriaga(a, b) - arriaga(b, a)) / 2, atol=1e-12)
    gaps = table["ex"].isel(age=0) - a["ex"].values.flat[0]
    np.testing.assert_allclose(bm.decompose(a, table).sum("age"), gaps, atol=1e-10)
    with pytest.raises(bm.BayesmortError, match="differ in age"):
        bm.decompose(a, denmark.life_table(65))


def test_excess_deaths_are_observed_less_poisson_counts(denmark):
    past, later = denmark.sel(year=slice(None, 2010), age=slice(60, 69)), denmark.sel(age=slice(50, 67))
    rates = denmark.rates.sel(year=[2011, 2012], age=slice(60, 69)) / 1.25
    forecast = bm.Forecast.from_rates(rates.expand_dims(draw=2000), past)
    observed = later.deaths.sel(year=[2011, 2012], age=slice(60, None)).sum(["population", "sex", "age"])
    excess = forecast.excess_deaths(later, seed=1)
    assert excess.dims == ("chain", "draw", "year") and excess.ages == "60-67"
    np.testing.assert_allclose(excess.mean(["chain", "draw"]), 0.2 * observed, rtol=0.01)
    np.testing.assert_allclose(excess.std(["chain", "draw"]), np.sqrt(0.8 * observed), rtol=0.05)
    np.testing.assert_allclose(forecast.excess_deaths(later, [], seed=1), excess.sum("year"))
    assert forecast.excess_deaths(later, "sex", percent=True).mean() == pytest.approx(25, abs=0.1)
    assert len(forecast.plot_excess_deaths(later, ["sex", "age"]).axes) == 2
    with pytest.raises(bm.BayesmortError, match="Fit the years before"):
        forecast.excess_deaths(past)


@pytest.fixture(scope="module")
def stationary():
    lived = gompertz(1, 1).life_table()["Lx"].squeeze(drop=True).reset_coords(drop=True)
    return xr.concat([lived.sel(age=slice(89)), lived.sel(age=slice(90, None)).sum("age").expand_dims(age=[90])], "age")


def test_a_stationary_population_gives_back_its_years_lived(stationary):
    people = gompertz().project(stationary.to_dataframe().reset_index(), births=xr.DataArray(2e5), sex_ratio=1)
    assert people["year"].values.tolist() == list(range(2020, 2027))
    np.testing.assert_allclose(people[0, 0, 0, ..., -1], stationary.transpose("sex", "age"), rtol=1e-9)
    ratios = bm.dependency_ratios(people)
    expected = stationary.sel(age=slice(65, None)).sum() / stationary.sel(age=slice(15, 64)).sum()
    np.testing.assert_allclose(ratios["old_age"], expected)
    assert "mortality alone" in bm.plot_pyramid(people).texts[1].get_text()


def test_a_year_is_a_step_of_the_leslie_matrix(stationary):
    rng, lived = np.random.default_rng(0), stationary.transpose("sex", "age").values / 1e5
    start, moved = (
        stationary.transpose("sex", "age").copy(data=rng.uniform(*ends, lived.shape)) for ends in ((500, 900), (-9, 30))
    )
    fertility = pd.Series(1.8 * stats.norm.pdf(range(15, 50), 30, 5), range(15, 50))
    found = gompertz(1).project(start, fertility, moved).values[0, 0, 0, ..., 1]
    aged = (start + moved / 2).values[:, :89] * lived[:, 1:90] / lived[:, :89] + moved.values[:, 1:90] / 2
    np.testing.assert_allclose(found[:, 1:90], aged)
    births = fertility @ (start.values[0, 15:50] + aged[0, 14:49]) / 2
    np.testing.assert_allclose(found[:, 0], births * np.array([1, 1.05]) / 2.05 * lived[:, 0] + moved[:, 0] / 2)


def test_those_now_alive_only_age_and_die_and_draws_of_migration_widen_the_fan():
    forecast, cohort = gompertz(), xr.DataArray([[1000], [1000]], {"sex": SEXES, "age": [65]})
    people = forecast.project(cohort, open_age=False)
    lived = forecast.life_table(year=2020)["Lx"][0, 0, 0, :, :, 0]
    np.testing.assert_allclose(people.sum("age")[0, 0, 0, :, -1], 1000 * lived[:, 71] / lived[:, 65])
    moved = forecast.project(cohort, migration=cohort * xr.DataArray([0, 1, 2], dims="draw"), open_age=False)
    assert (np.diff(moved.sum(["sex", "age"])[0, :, 0, -1]) > 0).all() and "migration" in moved.uncertainty


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda people: {"population": people.sum("sex")}, "by sex"),
        (lambda people: {"population": people.sel(age=slice(0, None, 5))}, "single ages"),
        (lambda people: {"population": people.sel(age=slice(60))}, "open_age"),
        (lambda people: {"population": people.assign_coords(year=2010)}, "1 January 2020"),
        (lambda people: {"population": people.where(people.age != 7)}, "missing"),
        (lambda people: {"fertility": pd.Series({30: 110.0})}, "per 1,000"),
        (lambda people: {"migration": people.expand_dims(year=[2020])}, "lacks 2021"),
    ],
)
def test_what_would_give_a_wrong_population_is_refused(stationary, change, cause):
    with pytest.raises(bm.BayesmortError, match=cause):
        gompertz(2, 1).project(**{"population": stationary} | change(stationary))
