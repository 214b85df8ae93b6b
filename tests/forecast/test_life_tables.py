import numpy as np
import pytest

from bayesmort import BayesmortError, BayesmortWarning
from bayesmort.api.forecast import Forecast
from bayesmort.demography.kannisto import Kannisto

ONE = {"chain": 1, "draw": 1, "population": "A", "sex": "male"}
GRIDS = [{}, {"ages": range(60, 100), "open_age": 99}, {"ages": range(60, 86), "open_age": 85}]


def expectancy_by_hand(rates):
    alive, lived = 1.0, 0.0
    for m in rates[:-1]:
        q = m / (1 + m / 2)
        lived, alive = lived + alive * (1 - q / 2), alive * (1 - q)
    return lived + alive / rates[-1]


def logistic(age):
    return 1 / (1 + np.exp(2.6 - 0.11 * (age + 0.5 - 85)))


@pytest.mark.parametrize("grid", [*GRIDS, {"ages": range(60, 95, 5)}, {"ages": range(60, 95, 5), "open_age": 90}])
def test_a_constant_hazard_gives_its_reciprocal(unchanging, grid):
    forecast = unchanging(lambda age: 0.05, **grid)
    np.testing.assert_allclose(forecast.life_expectancy(65), 20)
    # Splitting age groups assumes the usual rise inside each, which a constant hazard does not have.
    np.testing.assert_allclose(
        forecast.life_expectancy(65, "cohort"), 20, rtol=1e-8 if forecast.rates.sizes["age"] > 9 else 2e-3
    )


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("age", [60, 85, 101, 115])
@pytest.mark.many_cases
def test_cohort_equals_period_when_rates_do_not_change(unchanging, grid, age):
    forecast = unchanging(**grid)
    np.testing.assert_allclose(forecast.life_expectancy(age, "cohort"), forecast.life_expectancy(age), rtol=1e-9)


@pytest.mark.parametrize("year", [2005, 2019, 2020, 2060])
@pytest.mark.filterwarnings("ignore:.*The tail runs away")  # these rates improve as fast at 110 as at 60
def test_a_cohort_runs_along_the_diagonal_across_the_join_and_past_the_horizon(make_forecast, year):
    forecast = make_forecast(ages=range(60, 111), open_age=110, horizon=2)
    pace = forecast._projection.pace.sel(chain=1, draw=1).item()
    rates = [1.4 * logistic(65 + k) * np.exp(-pace * (year + k - 2019)) for k in range(46)]
    assert forecast.life_expectancy(65, "cohort", year=year).sel(ONE).item() == pytest.approx(expectancy_by_hand(rates))
    np.testing.assert_allclose(forecast.life_table(65, "cohort", year=year).mx.sel(ONE).squeeze(), rates)


def test_life_expectancy_has_fixed_dims_and_does_not_depend_on_the_horizon(forecast):
    short = forecast.life_expectancy(65, "cohort")
    assert short.dims == ("chain", "draw", "population", "sex", "year")
    np.testing.assert_allclose(Forecast(forecast._projection, 60).life_expectancy(65, "cohort")[..., :10], short)
    np.testing.assert_allclose(forecast.life_expectancy(65, "cohort", year=[2021, 2027]), short[..., [1, 7]])
    assert forecast.life_expectancy(year=slice(2018, 2021)).year.values.tolist() == [2018, 2019, 2020, 2021]


@pytest.mark.parametrize("to_age", [110, 120])
def test_closure_recovers_a_true_kannisto_curve_and_says_so(unchanging, to_age):
    table = unchanging().life_table(year=2020, closure=Kannisto(to_age=to_age) if to_age == 120 else None)
    np.testing.assert_allclose(table.mx.sel(ONE).squeeze(), logistic(np.arange(60, to_age + 1)))
    assert "ages 80-89" in table.closure
    assert f"from 90 to {to_age}+" in table.closure


def test_the_columns_agree_with_each_other(forecast):
    table = forecast.life_table(70, "cohort")
    np.testing.assert_allclose(table.dx.sum("age"), 100_000)
    np.testing.assert_allclose(table.dx / table.Lx, table.mx)
    np.testing.assert_allclose(table.Lx.sum("age"), table.Tx.sel(age=70))
    np.testing.assert_allclose(table.lx - (1 - table.ax) * table.dx, table.Lx)
    np.testing.assert_allclose(table.ex.sel(age=70), forecast.life_expectancy(70, "cohort"))


def test_an_open_group_is_not_a_single_year_of_age(unchanging):
    truth = logistic(np.arange(60, 111))
    open_rate = 1 / expectancy_by_hand(truth[25:])
    forecast = unchanging(lambda age: np.where(age < 85, logistic(age), open_rate), ages=range(60, 86), open_age=85)
    assert forecast.life_table().age.values[-1] == 85
    np.testing.assert_allclose(forecast.life_expectancy(65), expectancy_by_hand(truth[5:]))
    np.testing.assert_allclose(forecast.life_expectancy(97), expectancy_by_hand(truth[37:]), rtol=1e-8)
    np.testing.assert_allclose(forecast.annuity(90), unchanging().annuity(90), rtol=1e-8)


def test_age_groups_give_nearly_the_single_year_answers(unchanging):
    single = unchanging()
    table = single.life_table(year=2020).sel(ONE).squeeze()
    grouped = [
        table.dx.sel(age=slice(x, x + 4)).sum() / table.Lx.sel(age=slice(x, x + 4)).sum() for x in range(60, 90, 5)
    ]
    forecast = unchanging(lambda age: np.array(grouped), ages=range(60, 90, 5))
    for age, kind in [(65, "period"), (67, "period"), (65, "cohort")]:
        np.testing.assert_allclose(forecast.life_expectancy(age, kind), single.life_expectancy(age), atol=0.06)
    np.testing.assert_allclose(forecast.annuity(67), single.annuity(67), atol=0.03)
    assert forecast.life_table().width.values[:7].tolist() == [5] * 6 + [1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"age": 0}, "below the first age"),
        ({"age": 65.5}, "whole number"),
        ({"kind": "cohorts"}, "Did you mean 'cohort'"),
        ({"year": 1955}, "never the year of birth"),
        ({"year": 2300, "kind": "cohort"}, "no forecast goes beyond"),
        ({"year": []}, "selects nothing"),
        ({"closure": "kannisto"}, "closure must be"),
        ({"closure": Kannisto((80, 95))}, "not all among"),
        ({"closure": Kannisto(from_age=95)}, "gap"),
    ],
)
def test_bad_requests_are_refused(forecast, arguments, message):
    with pytest.raises(BayesmortError, match=message):
        forecast.life_expectancy(**arguments)


@pytest.mark.filterwarnings("ignore:This uses rates.*fall with age at the top")
def test_doubtful_closures_warn_and_hopeless_ones_are_refused(make_forecast):
    with pytest.warns(BayesmortWarning, match="stop at age 69"):
        make_forecast(ages=range(50, 70)).life_expectancy(60)
    with pytest.warns(BayesmortWarning, match=r"open group 65\+"):
        make_forecast(ages=range(50, 66), open_age=65).life_expectancy(60)
    with pytest.warns(BayesmortWarning, match="barely rise"):
        make_forecast(lambda age: 0.01 + age / 1e4).life_expectancy(60, closure=Kannisto())
    with pytest.warns(BayesmortWarning, match="fall with age"):
        make_forecast(lambda age: 0.2 - age / 1000).life_expectancy(60, closure=Kannisto())
    for young in ({"ages": range(25)}, {"ages": range(60)}, {"ages": range(61), "open_age": 60}):
        with pytest.raises(BayesmortError, match=r"too young.*fit_ages"):
            make_forecast(**young).life_expectancy(0)
    with pytest.raises(BayesmortError, match="unbroken"):
        make_forecast(ages=[*range(60, 70), *range(75, 90)]).life_expectancy(65)


@pytest.mark.parametrize(("top", "lowest"), [(110, 104), (100, 100), (100, 96)])
@pytest.mark.parametrize("kind", ["period", "cohort"])
@pytest.mark.filterwarnings("ignore:This uses rates")
def test_rates_that_collapse_at_the_oldest_ages_do_not_give_endless_life(unchanging, top, lowest, kind):
    forecast = unchanging(
        lambda age: np.where(age < lowest, logistic(age), 1e-6), ages=range(60, top + 1), open_age=top
    )
    floor = logistic(np.arange(90, 95)).mean()
    truth = expectancy_by_hand([*logistic(np.arange(65, lowest)), floor])
    np.testing.assert_allclose(forecast.life_expectancy(65, kind), truth)
    np.testing.assert_allclose(forecast.life_expectancy(top + 1, kind).min(), 1 / floor, rtol=0.1)


@pytest.mark.filterwarnings("ignore:This uses rates")
def test_top_ages_that_fall_by_chance_are_continued_upwards(unchanging):
    rates = unchanging(lambda age: logistic(np.minimum(age, 160 - age))).life_table(90, year=2020).mx.sel(ONE).squeeze()
    np.testing.assert_allclose(np.diff(np.log(rates / (1 - rates))), 0.08)


def test_improvement_is_the_annualised_fall_in_q(forecast):
    q = forecast.death_probabilities
    improvement = forecast.improvement([(2020, 2028), (2005, 2025)])
    np.testing.assert_allclose(
        improvement.sel(period="2020-2028"), 1 - (q.sel(year=2028) / q.sel(year=2020)) ** (1 / 8)
    )
    assert forecast.improvement().period.item() == "2019-2029"
    annual = forecast.improvement("annual")
    assert annual.year.equals(q.year)
    np.testing.assert_allclose(annual.sel(year=2025), 1 - q.sel(year=2025) / q.sel(year=2024))
    for periods in [(2025, 2020), "yearly", 2020, [(2020, 2021, 2022)]]:
        with pytest.raises(BayesmortError, match="period"):
            forecast.improvement(periods)


def test_an_open_group_improves_too(make_forecast):
    improvement = make_forecast(ages=range(60, 86), open_age=85, spread=0).improvement().sel(age=85)
    np.testing.assert_allclose(improvement, 0.0143, atol=3e-4)


def test_a_jump_off_from_observed_rates_is_not_counted_as_improvement(make_forecast):
    assert make_forecast(jump_off="observed").improvement().period.item() == "2020-2029"
