"""From a scheme's files to its values and its report."""

import shlex
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main

STUDY = "--start 2005 --end 2012"
MEMBERS = "Gender;Date of birth;Pension;Guarantee\nM;13.05.1935;12.000,50;5\nM;01.02.1930;800,00;0\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("scheme"), np.random.default_rng(1)
    data = bm.datasets.denmark().sel(sex="male", age=slice(70, 89), year=slice(1998, 2012))
    fit = bm.model("lee_carter", "negative_binomial").fit(data, method="laplace", draws=500, chains=2, seed=1)
    fit.save(folder / "nation.nc")
    start, left = pd.Timestamp("2005-01-01"), rng.exponential(18, 2000)
    lives = {
        "id": range(2000),
        "sex": "M",
        "born": (start - pd.to_timedelta(rng.uniform(70.1, 81, 2000) * 365.25, "D")).date,
        "date of death": (start + pd.to_timedelta(left * 365, "D")).where(left < 8).date,
        "pension": rng.integers(1000, 9000, 2000),
    }
    pd.DataFrame(lives).to_csv(folder / "lives.csv", index=False)
    (folder / "members.csv").write_text(MEMBERS)
    (folder / "curve.csv").write_text("term,spot (%)\n1,2\n20,3.5\n")
    (folder / "q.csv").write_text("age,q\n" + "".join(f"{70 + i},{0.02 * 1.1**i}\n" for i in range(30)))
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(line, status=0):
        result, printed = main(shlex.split(line)), capsys.readouterr()
        assert result == status, printed.err
        return printed

    return run


def test_records_are_counted_as_python_counts_them(run):
    assert "effective counts" in run(f"records lives.csv {STUDY} --weight amounts --by pension=5000 -o counts.csv").out
    expected = bm.read_records("lives.csv", start=2005, end=2012, weight="amounts", by={"pension": [5000]})
    written = bm.read("counts.csv").sel(population=expected.deaths["population"].values.tolist())
    np.testing.assert_allclose(written.deaths, expected.effective_counts().deaths)
    np.testing.assert_allclose(written.rates, expected.rates)


def test_the_counts_keep_their_open_age(run):
    run(f"records lives.csv {STUDY} --open-age 85 -o open.csv")
    assert bm.read("open.csv").open_age == 85


def test_values_on_a_base_table_are_those_of_python(run):
    basis = "--base-table q.csv --table-year 2010 --table-percent male=90 --long-term-rate 1.5%"
    terms = "--interest curve.csv --frequency 12 --escalation 2% --percent 95 --date 2013-06-30"
    printed = run(f"value nation.nc members.csv {basis} {terms} -o values.csv --cashflows flows.csv --strict").out
    forecast = bm.load("nation.nc").forecast(30, long_term_rate=0.015).rebase("q.csv", 2010, 90)
    terms = {"frequency": 12, "escalation": 0.02, "percent": 95, "date": "2013-06-30"}
    expected = forecast.capital("members.csv", {1: 0.02, 20: 0.035}, **terms)
    np.testing.assert_allclose(pd.read_csv("values.csv")["value"], expected)
    assert f"{expected['best_estimate']:,.0f}" in printed and "on 2013-06-30" in printed
    assert set(pd.read_csv("values.csv")["date"]) == set(pd.read_csv("flows.csv")["date"]) == {"2013-06-30"}
    flows = forecast.cashflows("members.csv", **terms).mean(["chain", "draw"])
    np.testing.assert_allclose(pd.read_csv("flows.csv")["mean"], flows)


def test_the_members_are_read_as_the_flags_say(run):
    Path("own.csv").write_text("Alter,Gross,Notes,Status\n72,1000,late,P\n75,500,,X\n")
    reading = "--columns Gross=amount Notes=none --statuses P=pensioner X=no-liability"
    run(f"value nation.nc own.csv {reading} -o own_values.csv")
    expected = 1000 * bm.load("nation.nc").forecast(1).annuity(72).mean()
    assert pd.read_csv("own_values.csv")["value"][0] == pytest.approx(float(expected))


@pytest.mark.slow
def test_from_records_to_the_report(run):
    line = f"report nation.nc --records lives.csv {STUDY} --weight amounts --members members.csv --out basis.html"
    line += " --year 2013"
    run(line)
    page = unescape(Path("basis.html").read_text(encoding="utf-8"))
    book = bm.load("nation.nc").book(bm.read_records("lives.csv", start=2005, end=2012, weight="amounts"))
    figures = book.forecast(30).capital("members.csv", year=2013, lifetimes=True)
    assert f"bayesmort {line}" in page
    assert "The scheme against its nation" in page
    assert f"{round(figures['best_estimate'], -1):,.0f}" in page
    assert 0 < figures["variance_share_basis"] < figures["variance_share_lifetimes"]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("value nation.nc members.csv -o members.csv", 1, "overwrite the input"),
        ("value nation.nc members.csv", 1, "On the command line: --date"),
        ("value nation.nc members.csv --weight amounts", 1, "--weight applies only with --records"),
        ("value nation.nc members.csv --base-table q.csv", 1, "only with --table-year"),
        ("value nation.nc members.csv --percent 90 male=80", 1, "one for each sex"),
        ("value nation.nc members.csv --year 2013 --interest 3", 1, "0.03 for 3%"),
        ("value nation.nc members.csv --escalation two", 2, "not a rate"),
        ("report nation.nc -o basis.pdf", 1, "print the page"),
        (
            "report nation.nc --records lives.csv --base-table q.csv --table-year 2010 -o a.html",
            1,
            "Leave one of them out",
        ),
        ("forecast nation.nc --base-year 2010", 1, "only with --export"),
    ],
)
def test_a_mistake_is_named(run, line, status, message):
    assert message in run(line, status).err


def test_a_table_and_a_curve_are_chosen_by_flags(run):
    Path("two.csv").write_text(
        "age,q,q loaded\n" + "".join(f"{x},{1.1**x / 5e4},{1.1**x / 6e4}\n" for x in range(55, 105))
    )
    Path("low.csv").write_text("term,EUR,USD\n1,0.1,0.2\n20,0.3,0.4\n")
    command = "value nation.nc members.csv --date 2013-06-30 --base-table two.csv --table-year 2010 --interest low.csv"
    for flags in ("--table-columns q=q", "--interest-columns EUR=spot", "--interest-unit percent"):
        assert flags.split()[0] in run(command, 1).err
        command += f" {flags}"
    assert "best_estimate" in run(command).out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The book")
def test_a_second_years_review_is_that_of_python(run):
    run("fit lee_carter denmark --sex male --ages 70-89 --years 1998-2011 --method laplace --draws 100 -o old.nc")
    run("update old.nc denmark -o new.nc")
    old = "--old-fit old.nc --old-members members.csv --old-date 2012-01-01 --old-interest 4% --old-end 2011"
    terms = f"--records lives.csv {STUDY} --date 2013-01-01 --long-term-rate male=1.5% --level 0.9 {old}"
    assert "new data" in run(f"value new.nc members.csv {terms} --changes steps.csv").out
    forecasts = [
        bm.load(name).book(bm.read_records("lives.csv", start=2005, end=end)).forecast(30, long_term_rate=0.015)
        for name, end in (("old.nc", 2011), ("new.nc", 2012))
    ]
    last = {"old_members": "members.csv", "old_date": "2012-01-01", "old_interest": 0.04}
    expected = bm.explain(*forecasts, "members.csv", date="2013-01-01", **last)
    np.testing.assert_allclose(pd.read_csv("steps.csv")["change"], expected["change"])
    run(f"report new.nc --members members.csv {terms} -o review.html")
    assert "Why the value moved" in Path("review.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_factors_ratios_and_the_equivalent_percentage_are_those_of_python(run):
    study = f"{STUDY} --weight amounts --by pension=5000"
    experience = bm.read_records("lives.csv", start=2005, end=2012, weight="amounts", by={"pension": [5000]})
    run(f"records lives.csv {study} -o counts.csv --against q.csv --ratios ratios.csv")
    written = pd.read_csv("ratios.csv").query("by == 'pension'")
    np.testing.assert_allclose(written["ratio"], bm.actual_over_expected(experience, "q.csv", "pension")["ratio"])
    table = "--standard-table q.csv --table-year 2010 --date 2013-01-01"
    printed = run(f"value nation.nc members.csv --records lives.csv {study} {table} --factors factors.csv").out
    book, draws = bm.load("nation.nc").book(experience), ["chain", "draw"]
    np.testing.assert_allclose(pd.read_csv("factors.csv")["median"], book.factors()["pension_factor"].median(draws))
    assert f"{book.percent_of_table('q.csv', 2010, 70).median(draws)[0, 0]:.1f}" in printed


def test_a_published_basis_is_valued_as_in_python(run):
    pd.read_csv("q.csv").rename(columns={"q": "male"}).to_csv("men.csv", index=False)
    basis = "men.csv members.csv --improvements 1.5% --table-year 2010 --table-percent 90 --date 2013-01-01"
    run(f"value {basis} -o published.csv --old-fit men.csv --old-improvements 1% --changes steps.csv")
    new, old = (
        bm.Forecast.from_table("men.csv", rate, 2010, 90).portfolio("members.csv", date="2013-01-01").item()
        for rate in (0.015, 0.01)
    )
    assert pd.read_csv("published.csv")["value"][0] == pytest.approx(new)
    assert pd.read_csv("steps.csv", index_col=0)["change"]["model and assumptions"] == pytest.approx(new - old)
    assert "--long-term-rate" in run(f"value {basis} --long-term-rate 1%", 1).err
