import pickle

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

TABLE = {age: 0.02 * 1.1 ** (age - 70) for age in range(70, 105)}
COUPLE = pd.DataFrame({"sex": ["male", "female"], "age": 70, "amount": 1})


@pytest.fixture(scope="module")
def data():
    return bm.datasets.denmark().sel(age=slice(70, 99), year=slice(1995, None))


@pytest.fixture(scope="module")
def point_fit(data):
    return bm.model("lee_carter").fit(data, method="mle", seed=1, progressbar=False)


def test_a_point_fit_has_one_draw_until_a_cohort_runs_into_its_forecast(data, point_fit):
    period = point_fit.life_expectancy(70)
    assert period.sizes["draw"] == 1
    np.testing.assert_allclose(period[0, 0], data.life_expectancy(70), atol=0.1)
    cohort = point_fit.life_expectancy(70, "cohort", year=2012)
    np.testing.assert_allclose(cohort, point_fit.forecast(1).life_expectancy(70, "cohort", year=2012))
    assert (cohort.mean("draw") > period.sel(year=2012).squeeze("draw", drop=True)).all()


def test_an_annuity_does_not_depend_on_the_horizon(point_fit):
    short, long = (point_fit.forecast(horizon, paths=20).annuity(70) for horizon in (1, 80))
    np.testing.assert_allclose(short, long)


def test_a_rebased_forecast_survives_pickling(point_fit):
    rebased = point_fit.forecast(3, paths=20).rebase(TABLE, 2010)
    assert pickle.loads(pickle.dumps(rebased)).annuity(70).equals(rebased.annuity(70))


def test_only_the_textbook_fits_the_sexes_apart(data, point_fit):
    point_fit.forecast(1).portfolio(COUPLE)
    with pytest.warns(bm.BayesmortWarning, match="the sexes apart"):
        bm.model("lee_carter", textbook=True).fit(data, method="mle").forecast(1).portfolio(COUPLE)


def test_the_assumptions_can_reproduce_the_forecast(data, point_fit, tmp_path):
    forecast = point_fit.forecast(2, seed=4321, jump_off="observed", paths=20)
    assumptions = forecast.export(tmp_path / "q.csv")[1].read_text(encoding="utf-8-sig")
    for fact in ("lee_carter", data.fingerprint(), "4321", bm.__version__, "diagnostics", "q over that of 2013"):
        assert fact in assumptions


def test_the_passing_of_a_shock_is_not_counted_as_improvement(data):
    model = bm.model("lee_carter", shocks=[2012], departures=False)
    forecast = model.fit(data.sel(sex="male"), method="laplace", draws=20, seed=1, progressbar=False).forecast(5)
    assert forecast.improvement().period.item() == "2013-2017"
    with pytest.warns(bm.BayesmortWarning, match="taken for a standard one"):
        forecast.rebase(TABLE, 2012)
