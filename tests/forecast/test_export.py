import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesmort import BayesmortError
from bayesmort.demography.kannisto import Kannisto

HOSTILE = ("=1+1", "+x", "-x", "@x", "台灣")


@pytest.mark.parametrize("best", ["mean", "median"])
def test_csv_holds_the_best_estimate_quantiles_and_factors(forecast, tmp_path, best):
    table_path, assumptions_path = forecast.export(tmp_path / "q.csv", best_estimate=best, quantiles=[0.005])
    table = pd.read_csv(table_path).set_index(["population", "sex", "age", "year"]).to_xarray()
    q = forecast.death_probabilities.load()
    expected = getattr(q, best)(["chain", "draw"])
    np.testing.assert_allclose(table[f"q_{best}"], expected)
    np.testing.assert_allclose(table["q_0.5%"], q.quantile(0.005, ["chain", "draw"]))
    base = forecast.life_table(year=2019).qx.sel(age=q.age).isel(chain=0, draw=0, year=0, drop=True)
    np.testing.assert_allclose(table["improvement_factor"], expected / base)
    np.testing.assert_allclose((1 - table["annual_improvement"]).cumprod("year"), table["improvement_factor"])
    assumptions = pd.read_csv(assumptions_path, index_col="item")["value"]
    assert assumptions["best_estimate"] == f"the {best} of q over 40 draws"
    assert assumptions["seed"] == "7"


def test_excel_has_a_sheet_of_ages_by_years_for_each_column(forecast, tmp_path):
    (path,) = forecast.export(tmp_path / "q.xlsx", extend=Kannisto(to_age=120))
    sheets = pd.read_excel(path, sheet_name=None)
    assert list(sheets) == ["q_mean", "q_2.5%", "q_97.5%", "improvement_factor", "annual_improvement", "assumptions"]
    expected = forecast.life_table(closure=Kannisto(to_age=120)).qx.mean(["chain", "draw"])
    np.testing.assert_allclose(sheets["q_mean"].iloc[:, 3:], expected.values.reshape(-1, 10))
    assert "120+" in sheets["assumptions"].set_index("item")["value"]["closure"]


def test_labels_never_become_formulas(make_forecast, tmp_path):
    forecast = make_forecast(populations=HOSTILE, ages=range(80, 90), horizon=1, draws=2, name="=bell\a")
    book = openpyxl.load_workbook(forecast.export(tmp_path / "q.xlsx")[0])
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert {row[0].value for row in book["q_mean"]} == {"population", *HOSTILE}
    table, assumptions = (pd.read_csv(path) for path in forecast.export(tmp_path / "q.csv"))
    assert set(table["population"]) == {"'=1+1", "'+x", "'-x", "'@x", "台灣"}
    assert not assumptions["value"].str.startswith("=").any()


def test_a_failed_export_leaves_the_old_files_whole(forecast, tmp_path, monkeypatch):
    paths = forecast.export(tmp_path / "q.csv")
    before = [path.read_bytes() for path in paths]
    to_csv = pd.DataFrame.to_csv

    def disk_fills_on_the_second_file(frame, path, **options):
        to_csv(frame, path, **options)
        if "item" in frame:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", disk_fills_on_the_second_file)
    with pytest.raises(BayesmortError, match="No space left"):
        forecast.export(tmp_path / "q.csv", best_estimate="median")
    assert [path.read_bytes() for path in sorted(tmp_path.iterdir())] == before


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("q.xls", {}, ".csv or .xlsx"),
        ("absent/q.csv", {}, "does not exist"),
        ("q.csv", {"quantiles": [97.5]}, "quantile"),
        ("q.csv", {"best_estimate": "mode"}, "mean, median"),
        ("q.xlsx", {"extend": 120}, "extend"),
    ],
)
def test_bad_exports_are_refused_and_leave_nothing(forecast, tmp_path, name, options, message):
    with pytest.raises(BayesmortError, match=message):
        forecast.export(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_fitted_years_and_factors_from_a_base_year(forecast, tmp_path):
    def exported(**options):
        table = pd.read_csv(forecast.export(tmp_path / "q.csv", **options)[0])
        return table.set_index(["population", "sex", "age", "year"]).to_xarray()

    table = exported(fitted_years=True, base_year=2010)
    q = forecast.life_table(year=slice(2000, 2029)).qx.sel(age=table.age).mean(["chain", "draw"])
    np.testing.assert_allclose(table["q_mean"], q)
    np.testing.assert_allclose(table["improvement_factor"], q / q.sel(year=2010))
    np.testing.assert_allclose(table["annual_improvement"], 1 - q / q.shift(year=1))
    assert exported(base_year=2010)["year"][0] == 2010
    assert (exported(base_year=2025)["improvement_factor"].sel(year=2025) == 1).all()
    with pytest.raises(BayesmortError, match="from 2000 to 2029"):
        exported(base_year=1992)


def test_scenarios_read_back_give_the_portfolios_values(make_forecast, tmp_path):
    forecast = make_forecast(ages=range(80, 95), populations=("A/B",))
    book, paths = forecast.export(tmp_path / "basis.xlsx", scenarios=5)
    expected = forecast.portfolio({"sex": ["male", "female"], "age": [80, 91], "amount": [2, 3]}, 0.03, 2022)
    scenarios = pd.read_csv(paths).groupby(["scenario", "chain", "draw"])
    assert len(scenarios) == 5
    for (_, chain, draw), rows in scenarios:
        value = 0
        for sex, age, amount in (("male", 80, 2), ("female", 91, 3)):
            q = np.diag(rows[(rows["sex"] == sex) & (rows["age"] >= age)].loc[:, "2022":])
            assert q[-1] == 1
            value += amount * (1 + np.cumprod((1 - q) / 1.03).sum())
        assert value == pytest.approx(expected.sel(chain=chain, draw=draw).item(), rel=1e-6)
    sheets = pd.read_excel(book, sheet_name=["q_mean", "q male A B"])
    np.testing.assert_array_equal(sheets["q male A B"], sheets["q_mean"].query("sex == 'male'").iloc[:, 2:])
    with pytest.raises(BayesmortError, match="one for each draw"):
        forecast.export(tmp_path / "basis.csv", scenarios=41)
