"""Members as they are, against sums over each payment and closed forms."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayesmort import BayesmortError, BayesmortWarning
from bayesmort.actuarial.benefits.base import BENEFITS, benefit
from bayesmort.actuarial.dates import years_since

HIM = {"sex": "male", "age": 62, "amount": 1}
MONTHS = np.arange(90 * 12) / 12


def alive(forecast, sex, age, times):
    """In the first draw, for a life of any exact age: between birthdays, from the tables of the two whole ages."""

    def whole(start):
        table = forecast.life_table(start, "cohort", year=2020).sel(sex=sex, chain=0, draw=0).squeeze()
        top = table.mx.values[-1]
        lives = np.append(table.lx.values, table.lx.values[-1] * ((2 - top) / (2 + top)) ** np.arange(1, 99))
        return np.interp(times, np.arange(lives.size), lives / 100_000)

    return (1 - age % 1) * whole(int(age)) + age % 1 * whole(int(age) + 1)


def first(values):
    return values.isel(chain=0, draw=0).values


def test_a_deferred_member_is_not_valued_as_if_paid(forecast):
    value = forecast.portfolio({"gender": "M", "age": 60, "pension": 1, "retirement_age": 70})
    np.testing.assert_allclose(value, forecast.annuity(60, deferred=10).sel(sex="male", population="A"))
    late = forecast.portfolio({**HIM, "retirement_age": 60})
    early = forecast.portfolio({**HIM, "retirement_age": 65, "status": "Pensioner"})
    np.testing.assert_allclose([late, early], [forecast.portfolio(HIM)] * 2)


@pytest.mark.parametrize("in_deferment", [True, False])
@pytest.mark.slow
def test_every_benefit_equals_the_sum_over_its_payments(forecast, in_deferment):
    member = {
        **HIM,
        **{"amount": 10, "retirement_age": 65, "revaluation": "3%", "guarantee": 5, "lump_sum": 30},
        **{"spouse_fraction": "50%", "spouse_older_by": -2, "married": 0.8, "spouse_in_deferment": in_deferment},
        **{"death_benefit": 7, "death_benefit_term": 3},
    }
    his, hers, reaches = alive(forecast, "male", 62, MONTHS), alive(forecast, "female", 60, MONTHS), 1.03**3
    years, retired = np.floor(MONTHS), MONTHS >= 3
    pension = 10 / 12 * np.where(retired, reaches * 1.02 ** (years - 3), 1.03**years)
    own = retired * np.where(MONTHS < 8, his[36], his)
    widow = 0.5 * 0.8 * hers * (1 - his if in_deferment else retired * (his[36] - his))
    regular = pension * (own + widow) + 30 * reaches * his * (MONTHS == 3)
    on_death = 7 * -np.diff(his, append=0) * ~retired

    terms = {"frequency": 12, "escalation": 0.02}
    flows = first(forecast.cashflows(member, **terms))
    np.testing.assert_allclose(flows[:50], (regular + on_death).reshape(-1, 12).sum(axis=1)[:50])
    expected = regular @ 1.04**-MONTHS + on_death @ 1.04 ** -(MONTHS + 1 / 12)
    assert first(forecast.portfolio(member, 0.04, **terms)) == pytest.approx(expected, rel=1e-9)


def test_a_fractional_age_is_close_to_payments_on_their_exact_dates(forecast):
    member = {"sex": "male", "date_of_birth": "1958-07-02", "amount": 1, "retirement_age": 67.25}
    times = 5.75 + MONTHS
    expected = alive(forecast, "male", 61.5, times) @ (1.02 ** np.floor(MONTHS) * 1.03**-times) / 12
    assert first(forecast.portfolio(member, year=2020, frequency=12, escalation=0.02)) == pytest.approx(
        expected, rel=1e-3
    )


def test_exact_ages():
    born = np.array(["1955-01-01", "1955-01-02", "1954-12-31", "1956-02-29", "NaT"], "datetime64[D]")
    np.testing.assert_allclose(
        years_since(born, datetime.date(2020, 1, 1)), [65, 65 - 1 / 365, 65 + 1 / 366, 63 + 306 / 365, np.nan]
    )


def test_a_whole_spouses_pension_is_the_last_survivor_annuity(forecast):
    value = forecast.portfolio(
        {**HIM, "spouse_fraction": 1, "spouse_dob": "1 January 1950"}, date="2020-01-01", frequency=4
    )
    lives = {"sex": "male", "age": 62}, {"sex": "female", "age": 70}
    np.testing.assert_allclose(value, forecast.joint_annuity(*lives, frequency=4))


def test_a_guarantee_runs_from_retirement(forecast):
    def extra(**member):
        return forecast.portfolio({**HIM, "age": 70, **member}) - forecast.portfolio({**HIM, "age": 70})

    certain = (1 - 1.03**-3) / (1 - 1 / 1.03)
    np.testing.assert_allclose(extra(guarantee=3), certain - forecast.annuity(70, term=3).sel(sex="male").squeeze())
    np.testing.assert_allclose(extra(guarantee=5, retirement_age=68), extra(guarantee=3))
    assert (extra(guarantee=5, retirement_age=65) == 0).all()


def test_a_percentage_of_the_table_by_sex_or_by_member(unchanging):
    forecast, percents = unchanging(lambda age: 0.04), np.linspace(60, 180, 25)

    def value(percent):
        return 1 / (1 - (1 - percent / 100 * 0.04 / 1.02) / 1.03)

    members = pd.DataFrame({"sex": ["m", "f", "f"], "age": 70, "amount": [1, 2, 4], "percent": [None, None, 150]})
    total = forecast.portfolio(members, percent={"M": 80, "female": 110})
    np.testing.assert_allclose(total, value(80) + 2 * value(110) + 4 * value(150))
    many = forecast.portfolio(pd.DataFrame({**HIM, "percent": percents}))
    np.testing.assert_allclose(many, value(percents).sum(), rtol=1e-4)
    with pytest.raises(BayesmortError, match="nothing for 'female'"):
        forecast.portfolio(HIM, percent={"male": 90})


_MEMBER = st.fixed_dictionaries(
    {
        "sex": st.sampled_from("mf"),
        "age": st.floats(60, 112),
        "amount": st.floats(1, 1e5),
        "retirement_age": st.sampled_from([None, 60, 65, 67.5]),
        "term": st.sampled_from([None, 0.5, 10]),
        "escalation": st.sampled_from([None, 0, 0.025]),
        "guarantee": st.sampled_from([None, 5, 2.25]),
        "spouse_fraction": st.sampled_from([0, 0.5]),
        "spouse_age": st.floats(60, 100),
        "percent": st.sampled_from([None, 85]),
    }
)


@settings(max_examples=4, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(_MEMBER, min_size=2, max_size=3), st.sampled_from([1, 12]), st.sampled_from(["due", "immediate"]))
@pytest.mark.slow
def test_discounted_cash_flows_equal_the_portfolio_which_is_the_sum_of_its_members(
    forecast, members, frequency, timing
):
    terms = {"interest": {1: 0.01, 20: 0.04}, "frequency": frequency, "timing": timing}
    value = forecast.portfolio(members, **terms)
    np.testing.assert_allclose(forecast.cashflows(members, **terms).sum("year"), value, atol=1e-6)
    apart = forecast.portfolio(members[:1], **terms) + forecast.portfolio(members[1:], **terms)
    np.testing.assert_allclose(apart, value, atol=1e-6)


@pytest.mark.parametrize("hazard", [{}, {"hazard": lambda age: 0.04}])
@pytest.mark.parametrize("timing", ["due", "immediate"])
@pytest.mark.slow
def test_cash_flows_run_until_nobody_is_left(make_forecast, hazard, timing):
    forecast = make_forecast(**hazard)
    flows = forecast.cashflows(HIM, timing=timing, year=2022)
    assert flows.dims == ("chain", "draw", "year")
    discounted = flows * 1.03 ** (2022 - flows["year"] - (timing == "immediate"))
    np.testing.assert_allclose(discounted.sum("year"), forecast.portfolio(HIM, timing=timing, year=2022), rtol=1e-9)


def test_cash_flows_are_plotted(forecast):
    flows = forecast.cashflows(HIM)
    for figure in (forecast.plot_cashflows(HIM), forecast.plot_cashflows(flows)):
        drawn = figure.axes[0].lines[0].get_ydata()
        np.testing.assert_allclose(drawn, flows.median(["chain", "draw"])[: drawn.size])


@pytest.mark.parametrize("frequency", [1, 12])
@pytest.mark.parametrize("terms", [{}, {"kind": "period"}, {"term": 20}])
@pytest.mark.slow
def test_an_assurance_is_one_less_d_times_the_annuity(forecast, frequency, terms):
    d = frequency * (1 - 1.04 ** (-1 / frequency))
    value = forecast.assurance(65, 0.04, frequency=frequency, endowment="term" in terms, **terms)
    np.testing.assert_allclose(value, 1 - d * forecast.annuity(65, 0.04, frequency=frequency, **terms))


def test_a_term_assurance_under_a_constant_hazard(unchanging):
    q, years = 0.04 / 1.02, np.arange(5, 25)
    value = unchanging(lambda age: 0.04, ages=range(20, 70)).assurance(
        45, term=20, deferred=5, escalation=0.01, kind="period"
    )
    np.testing.assert_allclose(value, ((1 - q) ** years * q * 1.01 ** (years - 5) / 1.03 ** (years + 1)).sum())


def test_members_on_two_sheets_are_all_valued(forecast, tmp_path):
    with pd.ExcelWriter(tmp_path / "members.xlsx") as book:
        pd.DataFrame({"Age": [65], "Pension (£)": [1]}).to_excel(book, sheet_name="Men", index=False)
        women = pd.DataFrame({"Pension": [2], "Date of birth": [pd.Timestamp("1950-01-01")]})
        women.to_excel(book, sheet_name="Women", index=False)
    expected = forecast.annuity(65).sel(sex="male") + 2 * forecast.annuity(70).sel(sex="female")
    np.testing.assert_allclose(forecast.portfolio(tmp_path / "members.xlsx", year=2020), expected.squeeze())


def test_a_row_of_totals_is_no_member(forecast):
    with pytest.warns(BayesmortWarning, match="total: row 3"):
        value = forecast.portfolio(
            io.StringIO("id,sex,dob,amount,guarantee\n7,m,1958-01-01,1,0\nTotal,,,1,0"), year=2020
        )
    np.testing.assert_allclose(value, forecast.portfolio(HIM))


def test_the_parts_of_one_members_pension_end_together(forecast):
    parts = {**HIM, "id": ["a", "a"], "amount": [1, 2]}
    whole = forecast.portfolio({**HIM, "amount": 3}, lifetimes=True)
    np.testing.assert_allclose(forecast.portfolio(parts, lifetimes=True), whole)


def test_the_dead_are_left_out(forecast):
    members = {
        "sex": "m",
        "born": ["1958-01-01", "1880-01-01"],
        "amount": [1, None],
        "dod": ["2021-03-01", "1970-03-01"],
    }
    with pytest.warns(BayesmortWarning, match="1 of the members had died .* row 2"):
        np.testing.assert_allclose(forecast.portfolio(members, year=2020), forecast.portfolio(HIM))


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ({**HIM, "deferred": 1, "retirement_age": 70}, "does not agree"),
        ({**HIM, "escalation": 2.5}, "Write 2% or 0.02"),
        ({**HIM, "spouse_fraction": 50, "spouse_age": 60}, "Write 50% or 0.5"),
        ({**HIM, "spouse_fraction": 0.5}, "no spouse_age and no spouse_date_of_birth"),
        ({**HIM, "spouse_fraction": 0.5, "spouse_age": 55}, "rates begin at 60"),
        ({**HIM, "frequency": 0.5}, "payments a year"),
        ({**HIM, "percent": 0.9}, "from 5 to 2000"),
        ({"sex": "m", "age": 65, "Pension (per month)": 1}, "whole year"),
        ({"sex": "m", "dob": "01/02/1950", "amount": 1}, "date_order="),
        ({"sex": "m", "dob": "2050-01-01", "amount": 1}, "nobody is that age"),
    ],
)
def test_what_could_be_misread_is_refused(forecast, member, message):
    with pytest.raises(BayesmortError, match=f"(?s){message}"):
        forecast.portfolio(member, year=2020)


def test_the_order_of_a_date_can_be_given(forecast):
    value = forecast.portfolio({"sex": "m", "dob": "01/07/1950", "amount": 1}, year=2020, date_order="day_first")
    np.testing.assert_allclose(value, forecast.portfolio({**HIM, "age": 69 + 184 / 366}))


def test_nothing_owed_is_worth_nothing(forecast):
    assert (forecast.portfolio({**HIM, "amount": 0}, lifetimes=True) == 0).all()


@pytest.mark.parametrize(
    "text",
    [
        "maturity,spot\n0.5,0.01\n10,0.03",
        "Gilts\n\nTerm (years);Spot rate (%)\r\n0,5;1\r\n10;3,0",
        "```csv\nmaturity,spot\nyears,%\n0.5,1\n10,3\n```",
        "tenor\tyield\n6M\t1%\n10Y\t3%",
        "Maturity (months),rate\n120,0.03\n6,0.01",
    ],
)
@pytest.mark.slow
def test_a_yield_curve_is_read_from_a_file(forecast, text):
    expected = forecast.annuity(interest={0.5: 0.01, 10: 0.03}, frequency=12)
    np.testing.assert_allclose(forecast.annuity(interest=io.StringIO(text), frequency=12), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("maturity,spot\n1,2.5", r"head the column 'spot \(%\)'"),
        ("maturity,rate (forward)\n1,0.02", "annual effective spot"),
        ("year,spot\n2021,0.02", "years from the valuation"),
        ("maturity,spot\n1,0.02\n1,0.03", "comes twice"),
    ],
)
def test_a_faulty_yield_curve_is_refused(forecast, text, message):
    with pytest.raises(BayesmortError, match=message):
        forecast.annuity(interest=io.StringIO(text))


def test_a_new_kind_of_benefit_is_one_function(forecast, monkeypatch):
    monkeypatch.setattr(BENEFITS, "_components", dict(BENEFITS))

    @benefit("Bridging pensions", bridge=("bridging_pension",))
    def bridge(members):
        amount = members.numbers("bridge", 0, np.inf, blank=0)
        return [members.pension.but(amount=amount, end=67 - members.life.age)]

    expected = forecast.annuity(62) + 3 * forecast.annuity(62, term=5)
    np.testing.assert_allclose(forecast.portfolio({**HIM, "Bridging pension": 3}), expected.sel(sex="male").squeeze())
