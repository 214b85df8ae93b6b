import warnings

import numpy as np
import pandas as pd
import pytest

from bayesmort import BayesmortError, BayesmortWarning

ONE = {"chain": 1, "draw": 1}
HIM, HER = {"sex": "male", "age": 67}, {"sex": "female", "age": 63}


def survival(forecast, life, times):
    """The chance of being alive at each time, from the cohort table, linear between birthdays."""
    table = forecast.life_table(life["age"], "cohort", year=2020).sel(ONE).sel(sex=life["sex"]).squeeze()
    top = table.mx.values[-1]
    beyond = table.lx.values[-1] * ((1 - top / 2) / (1 + top / 2)) ** np.arange(1, 200)
    alive = np.append(table.lx.values, beyond) / 100_000
    return np.interp(times, np.arange(alive.size), alive)


def test_closed_forms_under_a_constant_hazard(unchanging):
    forecast = unchanging(lambda age: 0.04)
    p, v = 0.98 / 1.02, 1 / 1.03
    due = 1 / (1 - p * v)
    for terms, expected in [
        ({}, due),
        ({"kind": "period"}, due),
        ({"timing": "immediate"}, due - 1),
        ({"term": 10}, due * (1 - (p * v) ** 10)),
        ({"deferred": 60}, due * (p * v) ** 60),
        ({"escalation": 0.02}, 1 / (1 - p * v * 1.02)),
    ]:
        np.testing.assert_allclose(forecast.annuity(65, 0.03, **terms), expected)
    np.testing.assert_allclose(forecast.joint_annuity(HIM, HER, "joint"), 1 / (1 - p * p * v))


def test_monthly_payments_follow_the_textbook_formula_for_uniform_deaths(forecast):
    i, d = 0.04, 0.04 / 1.04
    i12, d12 = 12 * (1.04 ** (1 / 12) - 1), 12 * (1 - 1.04 ** (-1 / 12))
    expected = i * d / (i12 * d12) * forecast.annuity(interest=i) - (i - i12) / (i12 * d12)
    np.testing.assert_allclose(forecast.annuity(interest=i, frequency=12), expected)
    np.testing.assert_allclose(forecast.annuity(interest=i, frequency=12, timing="immediate"), expected - 1 / 12)


@pytest.mark.parametrize("kind", ["cohort", "period"])
@pytest.mark.parametrize("grid", [{}, {"ages": range(60, 100), "open_age": 99}])
def test_at_no_interest_an_annuity_due_is_life_expectancy_and_a_half(make_forecast, kind, grid):
    forecast = make_forecast(pace=0.008, spread=0.002, **grid)
    values = forecast.annuity(70, 0, year=2015, kind=kind)
    assert values.dims == ("chain", "draw", "population", "sex")
    np.testing.assert_allclose(values, forecast.life_expectancy(70, kind, year=2015).isel(year=0) + 0.5)


def test_every_option_together_equals_the_sum_over_payments(forecast):
    times = 3 + np.arange(1, 81) / 4
    spots = {1: 0.01, 10: 0.03}
    log_discount = np.interp(times, [1, 10, 100], [np.log(1.01), 10 * np.log(1.03), 100 * np.log(1.03)])
    amounts = 1.025 ** (np.arange(80) // 4) / 4
    value = forecast.annuity(67, spots, None, "immediate", 4, deferred=3, term=20, escalation=0.025)
    expected = (amounts * np.exp(-log_discount) * survival(forecast, HIM, times)).sum()
    assert value.sel(ONE).sel(sex="male").item() == pytest.approx(expected)


def test_a_flat_curve_is_a_flat_rate_however_it_is_given(forecast):
    for curve in ([0.03] * 150, np.full(3, 0.03), pd.Series(0.03, [30, 0.5, 5])):
        np.testing.assert_allclose(forecast.annuity(interest=curve, frequency=12), forecast.annuity(frequency=12))


@pytest.mark.parametrize("frequency", [1, 12])
@pytest.mark.slow
def test_two_lives_equal_the_sum_over_payments(forecast, frequency):
    times = np.arange(150 * frequency) / frequency
    his, hers = survival(forecast, HIM, times), survival(forecast, HER, times)
    chances = {"joint": his * hers, "last_survivor": 1 - (1 - his) * (1 - hers), "reversionary": (1 - his) * hers}
    for status, chance in chances.items():
        value = forecast.joint_annuity(HIM, HER, status, frequency=frequency)
        assert value.sel(ONE).item() == pytest.approx((chance * 1.03**-times).sum() / frequency)


@pytest.mark.parametrize("terms", [{}, {"kind": "period"}, {"term": 5}, {"deferred": 5, "escalation": 0.02}])
@pytest.mark.slow
def test_last_survivor_is_the_single_lives_less_the_joint_life(forecast, terms):
    singles = sum(forecast.annuity(life["age"], **terms).sel(sex=life["sex"]).values[..., 0] for life in (HIM, HER))
    joint = forecast.joint_annuity(HIM, HER, "joint", **terms)
    np.testing.assert_allclose(forecast.joint_annuity(HIM, HER, **terms), singles - joint)


def test_a_temporary_annuity_inside_the_fitted_ages_needs_no_closure(unchanging):
    value = unchanging(lambda age: 0.04, ages=range(20, 40)).annuity(30, 0, term=10, timing="immediate")
    np.testing.assert_allclose(value, ((0.98 / 1.02) ** np.arange(1, 11)).sum())


@pytest.mark.slow
def test_a_portfolio_is_the_sum_of_its_members(make_forecast, tmp_path):
    forecast = make_forecast(populations=("NA", "B"))
    members = pd.DataFrame(
        {
            "Name": list("abcde"),
            "Population": ["NA", "NA", "B", "B", "NA"],
            "Sex": ["M", "male", "F", "female", "male"],
            "Age": [65, 65, 60, 112, 70.25],
            "Amount": [100, 50, 30, 5, 8],
            "deferred": [None, None, 5, None, None],
            "escalation": [None, 0, None, None, None],
        }
    )

    def one(population, sex, age, **terms):
        return forecast.annuity(age, frequency=12, **{"escalation": 0.02, **terms}).sel(population=population, sex=sex)

    expected = 100 * one("NA", "male", 65) + 50 * one("NA", "male", 65, escalation=0)
    expected += 30 * one("B", "female", 60, deferred=5).values + 5 * one("B", "female", 112).values
    expected += 6 * one("NA", "male", 70) + 2 * one("NA", "male", 71)
    members.to_csv(tmp_path / "members.csv", index=False)
    for given in (members, tmp_path / "members.csv"):
        value = forecast.portfolio(given, frequency=12, escalation=0.02)
        assert value.dims == ("chain", "draw")
        np.testing.assert_allclose(value, expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": [65, 40]}, "row 2: the age is 40, and the rates begin at 60"),
        ({"age": [None, 70]}, "row 1: there is no age"),
        ({"amount": [1, "lots"]}, "row 2: the amount"),
        ({"amount": [1, -1]}, "at least 0"),
        ({"sex": ["male", 2]}, "row 2: the sex '2'"),
        ({"sex": ["male", None]}, "row 2: the sex is empty"),
        ({"term": [None, -2]}, "row 2: the term"),
        ({"defered": [0, 5]}, "did you mean 'deferred'"),
        ({"population": ["A", "Z"]}, "Unknown population"),
    ],
)
def test_a_faulty_member_is_named(forecast, change, message):
    with pytest.raises(BayesmortError, match=message):
        forecast.portfolio({"sex": ["male", "female"], "age": [65, 70], "amount": [1, 1], **change})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.annuity(interest=3), "0.03 for 3%"),
        (lambda f: f.annuity(interest=[0.03, np.nan]), "interest"),
        (lambda f: f.annuity(interest=pd.Series([0.02, 0.03])), "maturities"),
        (lambda f: f.annuity(age=50), "below the first age"),
        (lambda f: f.annuity(timing="advance"), "due, immediate"),
        (lambda f: f.annuity(frequency="monthly"), "12 is monthly"),
        (lambda f: f.annuity(year=[2020, 2021]), "one calendar year"),
        (lambda f: f.annuity(interest=-0.4, escalation=0.4), "no finite value"),
        (lambda f: f.joint_annuity({"age": 65}, HER), "must say which"),
        (lambda f: f.joint_annuity(65, 62), "as a dict"),
        (lambda f: f.portfolio({"age": 65, "sex": "male"}), "'amount'"),
        (lambda f: f.portfolio("no such file.csv"), "Cannot read"),
        (lambda f: f.capital({**HIM, "amount": 1}, level=99.5), "level"),
    ],
)
def test_bad_terms_are_refused(forecast, call, message):
    with pytest.raises(BayesmortError, match=message):
        call(forecast)


def test_values_over_independent_series_warn_and_name_a_joint_model(make_forecast):
    independent = make_forecast(independent={"population", "sex"})
    members = pd.DataFrame([HIM, HER]).assign(amount=1)
    with pytest.warns(BayesmortWarning, match="frontier"):
        independent.portfolio(members)
    with pytest.warns(BayesmortWarning, match="frontier"):
        independent.joint_annuity(HIM, HER)
    with warnings.catch_warnings(action="error"):
        independent.portfolio(members[:1])
        make_forecast().portfolio(members)


def test_capital_over_populations_that_were_fitted_apart_is_refused(make_forecast):
    apart = make_forecast(populations=("A", "B"), independent={"population", "sex"})
    with pytest.warns(BayesmortWarning, match="spread"), pytest.raises(BayesmortError, match="correlate="):
        apart.capital({**HIM, "amount": 1, "population": ["A", "B"]})


def test_capital_is_the_quantile_less_the_mean(make_forecast):
    forecast, life = make_forecast(draws=500), {**HIM, "amount": 10}
    values, capital = forecast.portfolio(life), forecast.capital(life)
    assert capital["best_estimate"] == pytest.approx(values.mean().item())
    assert capital["capital"] == pytest.approx(np.quantile(values, 0.995) - values.mean().item())
    assert 0 < capital["monte_carlo_error"] < capital["capital"] / 5


def test_the_stress_lowers_every_q_by_a_fifth(unchanging):
    capital = unchanging(lambda age: 0.04).capital({**HIM, "amount": 1})
    q = 0.04 / 1.02
    assert capital["stress_capital"] == pytest.approx(1 / (1 - (1 - 0.8 * q) / 1.03) - 1 / (1 - (1 - q) / 1.03))
