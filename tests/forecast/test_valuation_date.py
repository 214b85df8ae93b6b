"""A valuation on any day, against a life that is followed day by day through the rates of each age and year."""

import datetime

import numpy as np
import pandas as pd
import pytest

from bayesmort import BayesmortError
from tests.forecast.conftest import kannisto

HIM = {"sex": "male", "age": 70, "amount": 1}
# Fast enough that rates taken half a year early or late would be seen.
PACE = 0.03


def by_days(born, date):
    """Each monthly payment in advance, with its chance of being paid."""
    days = pd.date_range(date, periods=365 * 70)
    ages = days.year - born.year - (100 * days.month + days.day < 100 * born.month + born.day)
    hazard = 1.4 * kannisto(ages.to_numpy()) * np.exp(-PACE * (days.year.to_numpy() - 2019))
    alive = pd.Series(np.exp(-np.append(0, np.cumsum(hazard / (365 + days.is_leap_year))[:-1])), days)
    return alive[[days[0] + pd.DateOffset(months=month) for month in range(12 * 65)]] / 12


@pytest.mark.parametrize(
    ("born", "date"),
    [
        ("1953-07-01", "2024-07-01"),
        ("1951-02-11", "2026-12-31"),
        ("1948-10-20", "2017-03-31"),
        ("1956-02-29", "2025-01-01"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*The tail runs away")
@pytest.mark.slow
def test_the_value_and_each_calendar_years_payments(make_forecast, born, date):
    forecast = make_forecast(ages=range(60, 131), open_age=130, pace=PACE, spread=0, draws=1)
    payments, member = by_days(pd.Timestamp(born), date), {"sex": "male", "dob": born, "amount": 1}
    value = forecast.portfolio(member, 0.04, date=date, frequency=12)
    np.testing.assert_allclose(value, payments @ 1.04 ** -(np.arange(payments.size) / 12), rtol=5e-4)
    flows = forecast.cashflows(member, date=date, frequency=12).isel(chain=0, draw=0).to_series()
    pd.testing.assert_series_equal(
        flows[:15],
        payments.groupby(payments.index.year).sum()[:15],
        rtol=1e-3,
        check_names=False,
        check_index_type=False,
    )


@pytest.mark.parametrize(("timing", "first_year"), [("due", 7), ("immediate", 6)])
def test_cash_flows_from_the_middle_of_a_year_sum_to_the_value(forecast, timing, first_year):
    terms = {"date": "2024-06-30", "timing": timing, "frequency": 12}
    np.testing.assert_allclose(forecast.cashflows(HIM, 0.03, **terms).sum("year"), forecast.portfolio(HIM, **terms))
    np.testing.assert_allclose(forecast.cashflows(HIM, **terms).sel(year=2024), first_year / 12, rtol=0.01)


def test_the_last_day_of_a_year_is_all_but_the_first_of_the_next(forecast):
    late, new_year = (forecast.portfolio(HIM, date=date) for date in (pd.Timestamp("2026-12-31"), "1 Jan 2027"))
    np.testing.assert_array_equal(new_year, forecast.portfolio(HIM, year=2027))
    np.testing.assert_allclose(late, new_year, rtol=3e-5)
    one_life = forecast.annuity(70, date=datetime.date(2026, 12, 31)).sel(sex="male", population="A")
    np.testing.assert_allclose(late, one_life)


def test_every_result_shows_its_date(forecast):
    value, flows = (one(HIM, date=np.datetime64("2026-03-31")) for one in (forecast.portfolio, forecast.cashflows))
    figures = forecast.plot_annuity(value), forecast.plot_cashflows(flows)
    drawn = [
        " ".join(text.get_text() for text in one.findobj(lambda part: hasattr(part, "get_text"))) for one in figures
    ]
    for shown in (value, flows, forecast.capital(HIM, date="2026-03-31", level=0.8), *drawn):
        assert "2026-03-31" in str(shown)
    assert forecast.portfolio(HIM).attrs["date"] == "2020-01-01"


@pytest.mark.parametrize("column", ["dob", "spouse_dob", "NRD", "date of death"])
@pytest.mark.parametrize("method", ["portfolio", "cashflows", "capital", "plot_cashflows"])
def test_members_with_dates_need_one(forecast, column, method):
    with pytest.raises(BayesmortError, match=f"{column}.*date='2026-12-31'"):
        getattr(forecast, method)({**HIM, column: "1950-01-31"})


@pytest.mark.parametrize(
    ("when", "message"),
    [
        ({"date": "01/07/2026"}, "day or the month first"),
        ({"date": "2026-02-30"}, "not a day"),
        ({"date": 2026}, "not a day"),
        ({"date": "2026"}, "not a day"),
        ({"date": pd.NaT}, "not a day"),
        ({"date": "2026-12-31", "year": 2027}, "date= alone"),
        ({"date": "1990-06-30"}, "no rates for 1990"),
    ],
)
def test_a_doubtful_date_is_refused(forecast, when, message):
    with pytest.raises(BayesmortError, match=message):
        forecast.portfolio(HIM, **when)
