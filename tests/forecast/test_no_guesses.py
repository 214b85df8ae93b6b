"""Whatever a table says of a member is used, or refused with the argument that settles it."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from bayesmort import BayesmortError, BayesmortWarning

HIM = {"sex": "male", "age": 62, "amount": 1000}
DAY = {"date": "2024-01-01"}
WAITING, WED = {"retirement_age": 65}, {"spouse_age": 60}


@pytest.mark.parametrize(
    ("given", "arguments", "plain"),
    [
        ({"status": "Active"}, WAITING, WAITING),
        ({"status": "Deferred pensioner", "NRD": "1 Jan 2027"}, {}, WAITING),
        ({"status": "Pensioner", "NRD": "2027-01-01"}, {}, {}),
        ({"status": "Retired"}, WAITING, {}),
        ({"status": 2, "NRA": 65}, {"statuses": {2: "deferred"}}, WAITING),
        ({"status": "pensioner", "lump_sum": 3000}, {}, {}),
        ({"Spouse %": 50, **WED}, {}, {"spouse_fraction": 0.5, **WED}),
        ({"Spouse's pension (%)": 50, **WED}, {}, {"spouse_fraction": 0.5, **WED}),
        ({"Spouse": 0.5, **WED}, {"columns": {"Spouse": "spouse_fraction"}}, {"spouse_fraction": 0.5, **WED}),
        ({"Indexation": "2.5%"}, {}, {"escalation": 0.025}),
        ({"Indexation (%)": 0.25}, {}, {"escalation": 0.0025}),
        ({"Notes": "rang twice", "Name": "A"}, {"columns": {"Notes": None}}, {}),
        ({"dob": "1961-07-02"}, {}, {"age": 62.5}),
    ],
)
@pytest.mark.many_cases
def test_a_column_is_used(forecast, given, arguments, plain):
    value = forecast.portfolio({**HIM, **given}, **arguments, **DAY)
    np.testing.assert_allclose(value, forecast.portfolio({**HIM, **plain}, **DAY))


@pytest.mark.parametrize(
    ("text", "age"),
    [
        ("Age (last birthday),Pension (£000)\n62,1", 62.5),
        ("age_next_birthday,Pension £k\n63,1", 62.5),
        ("Age nearest birthday,Pension (p.a.)\n62,1000", 62),
        ("Age (as at 31/12/2019),Pension (EUR x 1000)\n62,1", 62),
    ],
)
def test_a_heading_keeps_its_basis_and_its_unit(forecast, text, age):
    value = forecast.portfolio(pd.read_csv(io.StringIO(text)).assign(sex="M"))
    np.testing.assert_allclose(value, forecast.portfolio({**HIM, "age": age}))


@pytest.mark.parametrize("status", ["Death", "DECEASED", "transferred out", "Transfer-out", "commuted", "Lapsed"])
@pytest.mark.slow
def test_those_who_are_owed_nothing_are_left_out(forecast, status):
    with pytest.warns(BayesmortWarning, match="1 of the members .* left out"):
        value = forecast.portfolio({**HIM, "status": ["Pensioner", status]})
    np.testing.assert_allclose(value, forecast.portfolio(HIM))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"status": "deferred"}, "retirement_age=65"),
        ({"status": "Active"}, "retirement_age=65"),
        ({"status": ["deferred", None], "retirement_age": [65, None]}, "row 2.*retirement_age=65"),
        ({"status": "pensioner", "deferred": 3}, "does not agree"),
        ({"status": ["Leaver", "D"]}, r"statuses=\{'Leaver': '...', 'D': '...'\}"),
        ({"NRD": "2031-01-01", "NRA": 65}, "does not agree"),
        ({"NRD": "1927-01-01"}, "before the member's birth"),
        ({"salary": 5}, r"columns=\{'salary': None\}"),
        ({"guarantie": 5}, "did you mean 'guarantee'"),
        (WED, "spouse_age"),
        ({"Spouse": 1, **WED}, "does not say what it holds"),
        ({"Indexation": "RPI"}, "RPI"),
        ({"dob": "1950-05-20"}, "not that which the date_of_birth gives on 1 January 2024"),
        ({"Indexation (%)": 0.025}, "fraction or a percentage"),
        ({"escalation": 0.25}, "fraction or a percentage"),
        ({"Spouse %": 0.5, **WED}, "1% of the pension or less"),
        ({"Deferred": [1, 0, 1], "amount": [1, 2, 3]}, "no and yes"),
        ({"lump_sum": 3}, "paid or not"),
        ({"id": [7, 7]}, "row 2: this repeats"),
        ({"id": [7, 7], "status": ["pensioner", "dead"]}, "dead in another row"),
        ({"name": ["A", "B", "A"]}, "row 3: this repeats"),
        ({"dob": ["1961-05-20", "1961-08-02", "1961-05-20"]}, "row 3: this repeats"),
    ],
)
@pytest.mark.filterwarnings("ignore:1 of the members")
def test_a_guess_is_refused(forecast, given, message):
    with pytest.raises(BayesmortError, match=f"(?s){message}"):
        forecast.portfolio({**HIM, **given}, **DAY)


@pytest.mark.parametrize(
    "heading",
    [
        *("Age (at entry)", "Age (at 31/12/2020)", "Pension (at leaving)", "Pension (£/mo)", "Pension (pence)"),
        *("Pension (£000 par mois)", "Guarantee (months)", "Death benefit (x salary)", "Escalation (cap)"),
    ],
)
def test_a_heading_that_may_mean_something_else_is_refused(forecast, heading):
    name = heading.split(" (")[0]
    member = {"sex": "m", "Age": 62, "Pension": 1000, "Guarantee": 0, "Death benefit": 0, "Escalation": 0}
    with pytest.raises(BayesmortError, match=re.escape(heading)):
        forecast.portfolio(pd.DataFrame([member]).rename(columns={name: heading}), **DAY)


def test_a_unit_in_the_title_is_not_lost(forecast):
    text = "Pensions in £000\n\nsex,age,Pension\nM,62,1\n"
    with pytest.raises(BayesmortError, match="gives a unit"):
        forecast.portfolio(io.StringIO(text))
    value = forecast.portfolio(io.StringIO(text), columns={"Pension": "amount (thousands)"})
    np.testing.assert_allclose(value, forecast.portfolio(HIM))


def test_a_sheets_name_gives_its_members_status(forecast, tmp_path):
    with pd.ExcelWriter(file := tmp_path / "members.xlsx") as book:
        for amount, name in enumerate(["Pensioners", "Deferred members", "Leavers"], 1):
            pd.DataFrame([{**HIM, "amount": amount}]).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(BayesmortError, match="sheet 'Leavers' have no status"):
        forecast.portfolio(file)
    with pytest.raises(BayesmortError, match="retirement_age=65"):
        forecast.portfolio(file, statuses={"Leavers": "deferred"})
    value = forecast.portfolio(file, statuses={"Leavers": "deferred"}, **WAITING)
    np.testing.assert_allclose(value, forecast.portfolio({**HIM, "amount": [1, 5], "retirement_age": [None, 65]}))


def test_members_who_are_alike_by_chance_are_valued_but_not_a_file_pasted_twice(forecast):
    rng = np.random.default_rng(1)
    born = pd.Timestamp("1950-01-01") + pd.to_timedelta(rng.integers(3650, size=3000), "D")
    members = pd.DataFrame({"sex": "m", "dob": born, "amount": 100 * rng.integers(1, 50, 3000)})
    again = members.duplicated()
    assert again.any()
    apart = sum(forecast.portfolio(members[rows], **DAY) for rows in (again, ~again))
    np.testing.assert_allclose(forecast.portfolio(members, **DAY), apart)
    with pytest.raises(BayesmortError, match="repeats an earlier row"):
        forecast.portfolio(pd.concat([members, members[:300]]), **DAY)


def test_a_deferred_member_past_the_retirement_age_is_still_owed_the_lump_sum(forecast):
    value = forecast.portfolio({**HIM, "status": "deferred", "retirement_age": 60, "lump_sum": 3000})
    np.testing.assert_allclose(value, forecast.portfolio(HIM) + 3000)


def test_the_term_limits_a_death_benefit(forecast):
    value = forecast.portfolio({**HIM, "amount": 0, "sum_assured": 50_000, "term": 10})
    np.testing.assert_allclose(value, 50_000 * forecast.assurance(62, term=10).sel(sex="male", population="A"))


@pytest.mark.parametrize("same_life", [False, True])
def test_each_stress_falls_on_the_lives_whose_value_it_raises(unchanging, same_life):
    def annuity(q):
        return 1000 / (1 - (1 - q) / 1.03)

    def cover(q, extra=0.0):
        dying = np.append(q + extra, np.full(9, q))
        return 9000 * np.cumprod(np.append(1, 1 - dying[:-1])) * dying @ 1.03 ** -np.arange(1, 11)

    q, forecast = 0.04 / 1.02, unchanging(lambda age: 0.04)
    members = {**HIM, "id": [1, 2 - same_life], "amount": [1000, 0], "death_benefit": [0, 9000], "cover_term": 10}
    figures = forecast.capital(members)
    pension = np.array([annuity(0.8 * q), annuity(1.15 * q), 1000 + (1 - q - 0.0015) / 1.03 * annuity(q)]) - annuity(q)
    assurance = np.array([cover(0.8 * q), cover(1.15 * q), cover(q, 0.0015)]) - cover(q)
    expected = (pension + assurance).clip(0) if same_life else pension.clip(0) + assurance.clip(0)
    found = figures[["stress_capital", "mortality_stress_capital", "catastrophe_stress_capital"]]
    np.testing.assert_allclose(found, expected, atol=1e-8)
