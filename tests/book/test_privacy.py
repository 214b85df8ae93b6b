"""Neither a saved book nor a report shows one person's record."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.data.pooling import pooled
from bayesmort.report import privacy
from tests.book.schemes import one_draw, records

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")


@pytest.fixture(scope="module")
def lives(nation):
    """They run on two years beyond the nation's data, and one who died is alone in a group."""
    rates = xr.concat([nation.rates.sel(year=slice(2010, None)), nation.forecast(2).rates], "year")
    lives = records(one_draw(rates), 1200, 0, np.random.default_rng(1)).assign(plan="staff")
    lives.loc[lives["died"].idxmax(), ["plan", "amount"]] = "board", 987_654.32
    return lives


@pytest.fixture(scope="module")
def book(nation, lives):
    return nation.book(bm.read_records(lives, weight="amounts", by="plan"), seed=1)


@pytest.fixture(scope="module")
def saved(book, tmp_path_factory):
    book.save(path := tmp_path_factory.mktemp("books") / "book.nc")
    return path


def experience_in(path):
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return tree["experience"].to_dataset().load(), tree["book"].to_dataset().load()


def test_a_saved_book_holds_no_money_and_no_lone_life(saved, lives):
    experience, rest = experience_in(saved)
    assert set(rest.data_vars) == {"national", "coefficients", "values", "record"}
    assert experience["deaths"].sel(population="board").isnull().all()
    assert not re.search(r"987.?654", rest["record"].item())
    # The unit is one for a whole series, and is no sum of money.
    unit = experience["squared_amounts"] / experience["exposure"]
    assert 0.5 < unit.min() <= unit.max() < 2
    assert (unit.std(("age", "year")).fillna(0) < 1e-12).all()
    assert not np.isin(experience["deaths_by_lives"], [1, 2, 3, 4]).any()
    assert experience["deaths_by_lives"].sum() == pytest.approx(lives["died"].sum() - 1)


def test_a_loaded_book_gives_the_same_forecasts_values_and_ratios(book, saved):
    loaded = bm.load_book(saved)
    assert repr(loaded) == repr(book)
    for options in ({}, {"seed": 5, "long_term_rate": 0.01}):
        xr.testing.assert_identical(*(own.forecast(3, **options).rates.load() for own in (loaded, book)))
    ours, theirs = (own.actual_over_expected().query("population == 'staff'")["ratio"] for own in (book, loaded))
    np.testing.assert_allclose(ours, theirs)


def test_a_book_of_format_1_is_saved_again_without_its_pensions(tmp_path):
    old = bm.load_book(Path(__file__).with_name("format_1_by_amounts.nc"))
    old.save(tmp_path / "again.nc")
    experience, rest = experience_in(tmp_path / "again.nc")
    assert experience["deaths"].max() < 100 < old.data.deaths.max()
    assert not re.search(r"\d of [\d,]+ deaths", rest["record"].item())
    xr.testing.assert_identical(*(own.forecast(3).rates.load() for own in (old, bm.load_book(tmp_path / "again.nc"))))


@given(st.integers(0, 10_000), st.floats(0.002, 30))
def test_pooling_keeps_the_totals_and_no_total_of_under_five(seed, density):
    rng = np.random.default_rng(seed)
    cells = {"population": ["a"], "sex": ["male"], "age": np.arange(62, 80), "year": np.arange(2000, 2004)}
    exposure = xr.DataArray(rng.uniform(10, 100, (1, 1, 18, 4)) * density, cells)
    log_rates = (
        (0.1 * (exposure["age"] - 110) + 0.05 * exposure.copy(data=rng.normal(size=exposure.shape)))
        .transpose(*cells)
        .values
    )
    deaths = exposure.copy(data=rng.poisson(exposure * np.exp(log_rates)))
    data = pooled(bm.MortalityData(deaths, exposure), log_rates)
    if deaths.sum() < 5:
        assert not data.mask.any()
        return
    for now, then in ((data.deaths, deaths), (data.exposure, exposure)):
        np.testing.assert_allclose(now.sum(), then.sum())
    np.testing.assert_allclose((data.exposure * np.exp(log_rates)).sum(), (exposure * np.exp(log_rates)).sum())
    # A block is seen as the cells that share one ratio.
    ratio = (data.rates / np.exp(log_rates)).round(9).values.ravel()
    assert pd.Series(data.deaths.values.ravel()).groupby(ratio).sum().min() > 5 - 1e-9


@pytest.mark.slow
def test_the_report_shows_no_member_and_calls_no_money_deaths(book, lives, tmp_path):
    members = pd.DataFrame({"population": "staff", "sex": ["m"] * 9 + ["f"] * 6, "age": 70.0, "amount": 1000.0})
    members = members.assign(id=range(15), status="Pensioner", guarantee=[5] + [0] * 14)
    members.loc[15] = ["board", "m", 83.4, 4321.0, 15, "Pensioner", 0]
    members.loc[16] = ["staff", "f", 70, 1000.0, 16, "Died of a stroke", 0]
    options = {"date": "2015-03-31", "statuses": {"Died of a stroke": "dead"}, "lifetimes": False}
    page = book.forecast(5).report(tmp_path / "basis.html", members, **options).read_text(encoding="utf-8")
    page = re.sub(r"base64,[^\"]*", "", page)
    cells = re.findall(r"<t[dh][^>]*>([^<]*)", page)
    # The one member joins the smallest other group, or the total less the others would give the pension.
    assert cells[cells.index("Other groups") :][2:5] == ["7", "0", "10,321"]
    assert not {"4,321", "83.4", "6,000"} & set(cells)
    assert "stroke" not in page and "row 1" not in page and "Guarantee" not in page
    deaths = lives[lives["died"] & (lives["plan"] == "staff")].groupby("sex").size()
    assert cells[cells.index("Fitted ratio") :][3] == str(deaths["female"])
    assert any(cell.startswith(f"{deaths.sum()} in ") for cell in cells)
    assert "On 31 March 2015" in page and "Catastrophe stress" in page


@pytest.mark.slow
def test_a_book_of_a_few_deaths_is_saved_and_valued_without_them(nation, lives, tmp_path):
    few = lives[lives["plan"] == "staff"].head(8)
    book = nation.book(bm.read_records(few))
    book.save(tmp_path / "book.nc")
    loaded = bm.load_book(tmp_path / "book.nc")
    assert few["died"].sum() < 5 and not loaded.data.mask.any()
    assert "too few to show" in repr(loaded)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        member = {"sex": "m", "age": 70, "amount": 1}
        ours, theirs = (own.forecast(1).capital(member, view="one_year") for own in (book, loaded))
    pd.testing.assert_series_equal(ours, theirs)
    assert 0 < ours["one_year_capital"] < ours["run_off_capital"]


def test_a_total_that_is_mostly_one_members_is_pooled():
    amounts = pd.Series([100, 1, 1, 1, 1, 1, *[20] * 5, *[20] * 9])
    assert privacy.to_pool(pd.Series([*"a" * 6, *"b" * 5, *"c" * 9]), amounts) == ["a", "b"]


def test_a_warning_or_a_command_quotes_no_cell():
    warning = """The members' "O'Neil, ill" and 'x' in 'Notes' (a.csv, rows 3, 4 and 5 more). Pass kind='period'."""
    assert privacy.without_cells(warning, ["Notes"]) == "The members' … and … in 'Notes' (a.csv). Pass kind='period'."
    command = "bayesmort report f.nc --statuses 'Died, stroke=dead' X=dead -o b.html"
    assert privacy.without_statuses(command) == "bayesmort report f.nc --statuses ... -o b.html"
