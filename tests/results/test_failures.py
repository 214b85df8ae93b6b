"""A fit that has failed badly is not valued without force=True, and lesser caveats go wherever the fit goes."""

from pathlib import Path

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.inference.sampler.diagnostics import Diagnostics, failures_of_run
from tests.cases import quiet, short_fit

APART = Path(__file__).parents[1] / "release" / "fits" / "0.1.0_smooth_trend_nuts.nc"


@pytest.mark.parametrize(
    ("method", "figures", "draws", "failed"),
    [
        ("nuts", {"max_rhat": 1.04, "min_ess": 90, "divergences": 30}, 1000, False),
        ("nuts", {"max_rhat": 1.15}, 1000, True),
        ("nuts", {"max_rhat": 1.15}, 100, False),
        ("nuts", {"max_rhat": 1.4}, 20, False),
        ("nuts", {"max_rhat": 1.7}, 10, True),
        ("nuts", {"max_rhat": 1.0, "divergences": 900}, 1000, True),
        ("nuts", {}, 1000, True),
        ("laplace", {"approximation_error": 0.9}, 1000, False),
        ("laplace", {"approximation_error": 5.0}, 1000, True),
        ("mle", {}, 1, False),
    ],
)
def test_a_short_or_rough_run_has_not_failed_badly(method, figures, draws, failed):
    assert bool(failures_of_run(Diagnostics(method, **figures), 4, draws)) == failed


def test_a_saved_fit_whose_chains_are_apart_is_refused_everywhere():
    with pytest.warns(bm.BayesmortWarning) as said:
        fit = bm.load(APART)
    assert "R-hat 1.71" in str(said[0].message) and "FAILED BADLY" in repr(fit)
    stack = lambda: bm.stack([fit], 3, weights={fit.name: 1})  # noqa: E731
    for use in (lambda: fit.forecast(3), fit.life_table, fit.improvement, lambda: fit.book(fit.data), stack):
        with pytest.raises(bm.BayesmortError, match=r"R-hat 1\.71.*force=True"):
            use()
    assert "R-hat 1.71" in repr(fit.forecast(3, force=True))
    assert fit.improvement(force=True).notnull().all()
    with quiet():
        assert main(["forecast", str(APART), "--horizon", "1"]) == 1
        assert main(["forecast", str(APART), "--horizon", "1", "--force"]) == 0


def test_a_lesser_caveat_travels_with_the_fit(tmp_path):
    data = bm.datasets.denmark().sel(age=slice(70, 89), year=slice(2003, 2012), sex="male")
    short_fit(bm.model("cbd"), data, draws=60).save(tmp_path / "fit.nc")
    with pytest.warns(bm.BayesmortWarning) as said:
        forecast = bm.load(tmp_path / "fit.nc").forecast(3)
    caveat = "effective sample size"
    assert any(caveat in str(one.message) for one in said)
    stacked = bm.stack([forecast], weights={"cbd": 1})
    with quiet():
        assert caveat in repr(forecast) and caveat in stacked.annuity(75, term=3).attrs["caveats"]
        notes = pd.read_csv(stacked.export(tmp_path / "q.csv")[1])
    assert notes[notes["item"].str.startswith("caveat")]["value"].str.contains(caveat).any()


@pytest.fixture(scope="module")
def world(shared_data):
    return pd.read_csv(shared_data / "world.csv.gz").query("50 <= age <= 89 and 1960 <= year <= 2019")


@pytest.mark.parametrize(
    ("model", "population", "sex", "grouped", "failure"),
    [
        ("renshaw_haberman", "SWE", "male", True, "have run away"),
        ("renshaw_haberman", "CHE", "female", False, "have run away"),
        ("renshaw_haberman", "ITA", "female", False, "runs away"),
        ("renshaw_haberman_full", "SWE", "male", True, "runs away"),
        ("renshaw_haberman", "GBRTENW", "male", False, None),
        ("renshaw_haberman", "RUS", "female", False, None),
        ("apc", "SVK", "male", True, None),
    ],
)
@pytest.mark.many_cases
def test_runaway_cohorts_of_a_point_fit(world, tmp_path, model, population, sex, grouped, failure):
    frame = world[(world["population"] == population) & (world["sex"] == sex)]
    if grouped:
        groups = [(frame[dim] // 5 * 5).map(lambda first: f"{first}-{first + 4}") for dim in ("age", "year")]
        frame = frame.groupby(["sex", *groups])[["deaths", "exposure"]].sum().reset_index()
    with quiet():
        data = bm.read(frame if grouped else frame.query("age >= 55 and year >= 1975"))
        bm.model(model, shocks=[]).fit(data, method="mle").save(tmp_path / "fit.nc")
        fit = bm.load(tmp_path / "fit.nc")
        assert 15 < fit.life_expectancy(65).isel(year=-1) < 24
        if failure is None:
            assert 15 < fit.forecast(1, paths=50).life_expectancy(65, "cohort").median() < 24
            return
    assert not fit.diagnostics().ok
    for use in (lambda: fit.forecast(30), lambda: fit.life_expectancy(65, "cohort")):
        with pytest.raises(bm.BayesmortError, match=f"{failure}.*force=True"):
            use()
