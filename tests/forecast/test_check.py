import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.api.model import spec_of
from tests.forecast.conftest import kannisto

FAILS = r"fail forecast\.check"


def faults(forecast):
    return set(forecast.check().faults.fault)


def quietly(call):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return call()


@pytest.fixture
def crossing(make_forecast):
    """Men improve faster by 1% a year, so their excess of 40% has become a lead of 5% after 39 years."""
    forecast = make_forecast(horizon=50, spread=0.001)
    known = forecast._projection
    known.pace = known.pace + xr.DataArray([0, 0.01], {"sex": ["female", "male"]})
    return forecast


@pytest.mark.parametrize("grid", [{}, {"ages": range(60, 95, 5), "open_age": 90}, {"ages": range(0, 90)}])
def test_a_sound_forecast_passes(make_forecast, grid):
    check = make_forecast(horizon=60, **grid).check()
    assert check.ok and check.faults.empty and "passed" in repr(check)


@pytest.mark.parametrize(
    ("options", "fault", "ages", "year"),
    [
        ({"hazard": lambda age: np.where(age == 89, 1.0, kannisto(age))}, "impossible rates", (89, 89), 2020),
        ({"hazard": lambda age: kannisto(np.minimum(age, 172 - age))}, "falling with age", (88, 89), 2020),
        # 0.03 (t - 1) passes 0.3 + 0.012 t in the 19th year.
        ({"ages": range(60, 100), "pace": 0.03, "spread": 0}, "runaway tail", (95, 99), 2038),
    ],
)
def test_each_fault_is_found_where_it_is(make_forecast, options, fault, ages, year):
    check = make_forecast(horizon=30, populations=["<A>"], **options).check()
    assert not check.ok
    assert check.faults.iloc[-1].tolist() == [fault, "<A>", "male", *ages, year]
    assert f"from {year}" in repr(check) and "data.sel(age=" in repr(check)
    assert "&lt;A&gt;" in check._repr_html_() and "<A>" not in check._repr_html_()


def test_an_absurdly_wide_fan_runs_away(make_forecast):
    assert faults(make_forecast(ages=range(50, 70), spread=0.07, horizon=20)) == {"runaway tail"}


def test_sexes_cross_only_if_men_began_above(crossing, make_forecast):
    assert crossing.check().faults.to_numpy().tolist() == [["sexes cross", "A", "male", 60, 89, 2058]]
    assert make_forecast(male_excess=0.8).check().ok


def test_results_warn_only_of_the_cells_that_they_use(crossing, tmp_path):
    quietly(lambda: crossing.life_expectancy(65, year=2057))
    quietly(lambda: crossing.annuity(75))
    quietly(lambda: crossing.annuity(65, term=30))
    quietly(lambda: crossing.life_table(year=2010))
    for call in (
        lambda: crossing.life_expectancy(65, year=2058),
        lambda: crossing.life_table(65, "cohort", year=2020),
        lambda: crossing.annuity(65),
        lambda: crossing.export(tmp_path / "q.csv"),
        lambda: crossing.export(tmp_path / "q.csv", extend=True),
    ):
        with pytest.warns(bm.BayesmortWarning, match=f"{FAILS}.*sexes cross"):
            call()


def test_one_result_warns_of_a_fault_once(crossing):
    with pytest.warns(bm.BayesmortWarning, match="sexes cross") as caught:
        crossing.plot_survival(65, 2060)
    assert len(caught) == 1


@pytest.mark.slow
def test_a_report_shows_a_fault_and_warns_of_it_once(crossing, tmp_path):
    with pytest.warns(bm.BayesmortWarning) as caught:
        page = crossing.report(tmp_path / "basis.html", {"sex": "male", "age": 60, "amount": 1})
    assert sum("sexes cross" in str(one.message) for one in caught) == 1
    assert "sexes cross" in page.read_text(encoding="utf-8")


def test_frontier_is_not_advised_to_use_frontier(crossing):
    assert "'frontier'" in repr(crossing.check())
    crossing._projection.specs = {"frontier": spec_of(bm.model("frontier"))}
    assert "'frontier'" not in repr(crossing.check())


def test_a_closure_that_replaces_the_faulty_ages_silences_the_warning(make_forecast):
    forecast = make_forecast(lambda age: np.where(age == 89, 1.0, kannisto(age)))
    with pytest.warns(bm.BayesmortWarning, match="impossible"):
        forecast.portfolio({"sex": "male", "age": 65, "amount": 1}, kind="period")
    quietly(lambda: forecast.portfolio({"sex": "female", "age": 65, "amount": 1}, kind="period"))
    quietly(lambda: forecast.annuity(65, closure=bm.Kannisto(fit_ages=(78, 87), from_age=88)))


def test_a_table_that_ends_in_certain_death_is_no_fault(forecast):
    q = pd.Series([*np.minimum(kannisto(np.arange(60, 94)), 0.5), 1.0], range(60, 95))
    assert forecast.rebase(q, 2019).check().ok


@pytest.mark.filterwarnings("ignore:.*(far outside|IN DOUBT)")
def test_a_far_covariate_and_empty_ages_are_found_through_other_projections():
    data = bm.datasets.denmark().sel(age=slice(75, 89), year=slice(1993, 2012))
    fit = bm.model("acf3_gdp").fit(data, method="two_step", seed=1)
    boom = pd.DataFrame({"population": "DNK", "year": [2013, 2014], "gdp": data.covariates["gdp"].max().item()})
    boom.loc[1, "gdp"] *= 2
    assert fit.forecast(1, covariates={"gdp": boom}, paths=20).check().ok
    far = fit.forecast(2, covariates={"gdp": boom}, paths=20)
    for forecast in (far, bm.stack({"one": far}, weights={"one": 1})):
        assert "covariate out of range" in faults(forecast) and "From 2014, gdp in DNK" in repr(forecast.check())
    holed = bm.MortalityData(data.deaths.where(data.deaths.age < 88), data.exposure)
    assert faults(bm.model("cbd").fit(holed, method="mle").forecast(2, paths=20)) == {"ages without data"}


@pytest.mark.slow
@pytest.mark.skipif("BAYESMORT_DATA" not in os.environ, reason="needs the HMD's data")
@pytest.mark.filterwarnings("ignore:.*(overdispersed|Laplace)")
@pytest.mark.parametrize(
    ("model", "series", "ages", "fault"),
    [
        ("lee_carter", ("BGR", "male"), (0, 110), "impossible rates"),
        ("smooth_trend", ("GBR_NP", "male"), (60, 99), "runaway tail"),
    ],
)
def test_real_faults_are_found_and_the_advice_mends_them(model, series, ages, fault):
    frame = pd.read_csv(Path(os.environ["BAYESMORT_DATA"]) / "world.csv.gz")
    frame = frame[(frame.population == series[0]) & (frame.sex == series[1]) & frame.year.between(1980, 2019)]
    data = bm.read(frame, open_age=110).sel(age=slice(*ages))

    def forecast(data):
        return bm.model(model).fit(data, method="laplace", draws=125, seed=1, progressbar=False).forecast(40)

    faulty = forecast(data)
    assert fault in faults(faulty) and "data.sel(age=slice(None, 94))" in repr(faulty.check())
    with pytest.warns(bm.BayesmortWarning, match=FAILS):
        faulty.annuity(65)
    assert forecast(data.sel(age=slice(None, 94))).check().ok
