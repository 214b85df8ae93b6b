"""An argument is used, or refused, or named in a warning."""

import ast
import inspect
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort._errors import whole_number
from bayesmort.api.fitting import Method
from bayesmort.cli import main
from tests.cases import denmark, panel, short_fit

MEN = denmark(1980, sex=("male",))
OLD = denmark(2000, (60, 89), ("male",))
DRIFT = {"kappa_drift": "Normal(mu=-0.3, sigma=1)"}


def unused(call):
    """What the call says that it did not use."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    messages = [str(warning.message) for warning in caught]
    return [
        message.partition(": not used")[0].rpartition("warning: ")[2] for message in messages if ": not used" in message
    ]


def point_fit(name="lee_carter", data=MEN, **options):
    return bm.model(name, **options).fit(data, method="mle")


@pytest.mark.parametrize("option", ["shocks", "exclude_years"])
def test_a_slice_of_years_holds_every_year_and_both_ends(option):
    assert bm.model("cbd", **{option: slice(2020, 2022)}) == bm.model("cbd", **{option: [2020, 2021, 2022]})
    assert bm.model("cbd", **{option: slice(2016, 2020, 2)}) == bm.model("cbd", **{option: [2016, 2018, 2020]})
    with pytest.raises(bm.BayesmortError, match="Each end of the slice"):
        bm.model("cbd", **{option: slice(2020, None)})


@pytest.mark.parametrize("window", [1995, np.float64(1995), slice(1995, None), (1995, None), range(1995, 2013), 18])
@pytest.mark.many_cases
def test_a_trend_window_from_a_year_gives_the_drift_since_that_year(window, tmp_path):
    fit = point_fit(trend_window=window)
    kappa = fit.parameters["kappa"].squeeze()
    assert fit.parameters["kappa_drift"].item() == pytest.approx((kappa.sel(year=2012) - kappa.sel(year=1995)) / 17)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(bm.load(tmp_path / "fit.nc").forecast(2).rates, fit.forecast(2).rates)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: bm.model("lee_carter", processes={"kappa": "ar1"}, trend_window=20), "trend_window"),
        (lambda: bm.model("lee_carter", trend_window=slice(1990, 2010, 5)), "The step in trend_window"),
        (lambda: bm.model("lee_carter", correlate=["factors"]), "correlate='factors'"),
        (lambda: bm.model("joint_k", correlate="series"), "correlate='series'"),
        (lambda: bm.model("lee_carter", scale_each_series=True), "scale_each_series"),
        (lambda: point_fit(trend_window=100), "trend_window"),
        (lambda: point_fit(shocks=[2003, 2102]), "2102 in shocks"),
        (lambda: point_fit(exclude_years=slice(2012, 2014)), "2013-2014 in exclude_years"),
        (lambda: point_fit(year_weights={2003: 0, 2020: 0, 2021: 0.5}), "2020-2021 in year_weights"),
        (lambda: point_fit(pandemic=2020), "2020 in pandemic"),
        (lambda: point_fit(priors=DRIFT), "The prior for 'kappa_drift'"),
        (lambda: bm.model("cbd").fit(MEN, method="mle", draws=10, tune=50), "draws and tune"),
        (lambda: bm.model("cbd").fit(MEN, method="laplace", draws=10, target_accept=0.99), "target_accept"),
        (lambda: short_fit(bm.model("cbd"), MEN, method="laplace").forecast(5, paths=10), "paths"),
        (lambda: point_fit("linear_link", OLD).forecast(2, paths=9, targets=point_fit(data=OLD)), "paths"),
        (lambda: bm.Kannisto(fit_ages=slice(80, 90, 2)), "The step in fit_ages"),
        (lambda: point_fit().forecast(2).interval(seed=3), "seed"),
        (
            lambda: bm.model("smooth_trend", priors={"gamma_rho": "Fixed(value=0.5)"}).fit(
                denmark(2003, (45, 89)).group_ages(15), method="laplace", draws=10
            ),
            "The prior for 'gamma_rho'",
        ),
        (lambda: bm.fit_many("cbd", MEN, method="mle", chains=2), "chains"),
        (lambda: bm.fit_many("cbd", MEN, method="mle", warm_start=True), "warm_start"),
        (lambda: backtest("cbd", method="mle", draws=50), "draws"),
        (lambda: backtest("cbd", draws=2), "paths=20"),
        (lambda: backtest("cbd", method="mle", observed_covariates=True), "observed_covariates"),
        (lambda: backtest(bm.model("lee_carter", priors=DRIFT), method="svd"), "The prior for 'kappa_drift'"),
        (lambda: backtest(bm.model("cbd", shocks=2020), method="mle"), "2020 in shocks"),
    ],
)
@pytest.mark.many_cases
def test_an_argument_with_no_effect_is_named_once(call, named):
    assert unused(call) == [named]


def backtest(models, **settings):
    return bm.backtest(models, MEN, [2005, 2008], 2, paths=20, baselines=False, **settings)


def test_what_some_part_of_a_run_uses_is_not_named():
    models = {"point": bm.model("cbd", shocks=[2010]), "bayes": "cbd"}
    assert not unused(lambda: backtest(models, method={"point": "mle"}, draws=10))
    assert not unused(lambda: bm.fit_many(models, MEN, method={"point": "mle", "bayes": "laplace"}, draws=10))
    assert not unused(lambda: point_fit("smooth_trend", priors=bm.model("smooth_trend").priors))
    assert not unused(lambda: bm.model("joint_k", scale_each_series=True, trend_window=20))


def test_a_default_is_not_taken_for_a_request():
    defaults = inspect.signature(bm.Model.fit).parameters
    for name in ("draws", "chains", "cores", "tune", "target_accept"):
        assert defaults[name].default == getattr(Method, name)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--ages 60-69 --ages 70-79", "An earlier --ages"),
        ("--trend-window 1980,1990,2010", "The middle of --trend-window"),
        ("--prior kappa_drift=Normal() --prior kappa_drift=Normal(sigma=2)", "An earlier --prior for 'kappa_drift'"),
        ("--draws 50", "draws"),
    ],
)
def test_the_command_line_names_what_it_passes_over(flags, named, tmp_path, capsys):
    ages = [] if "--ages" in flags else ["--ages", "70-79"]
    command = ["fit", "lee_carter", "denmark", "--method", "mle", "--strict", "-o", str(tmp_path / "fit.nc")]
    assert main([*command, *ages, *flags.split()]) == 3
    assert f"warning: {named}: not used" in capsys.readouterr().err


@given(st.integers(0, 100), st.sampled_from([float, np.int8, np.uint64, np.float32, np.array, xr.DataArray]))
def test_a_whole_number_may_be_of_any_numeric_type(number, kind):
    found = whole_number("n", kind(number), 0)
    assert found == number and type(found) is int


@pytest.mark.parametrize("value", [2.5, np.nan, np.inf, True, np.True_, "2", None, np.array([2]), 2j])
def test_nothing_else_is_a_whole_number(value):
    with pytest.raises(bm.BayesmortError, match="must be a whole number"):
        whole_number("n", value, 0)


def test_no_code_checks_a_whole_number_and_then_goes_on_with_the_float():
    for path in Path(bm.__file__).parent.rglob("*.py"):
        statements = [node.value for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Expr)]
        calls = [node for node in statements if isinstance(node, ast.Call)]
        assert not [call.lineno for call in calls if getattr(call.func, "id", "") == "whole_number"], path


def everything_that_takes_an_integer(n):
    data = denmark(2000, (60, 89), ("male",)).sel(age=slice(n(60), n(89)), year=[n(year) for year in range(2000, 2013)])
    model = bm.model("lee_carter", smooth=n(5), shocks=n(2005), exclude_years=[n(2003)], trend_window=n(8))
    fit = model.fit(data.clip_cohorts(n(1)), n(3), n(1), "mle")
    forecast, closure = fit.forecast(n(3), n(2), paths=n(5)), bm.Kannisto(fit_ages=(n(75), n(89)), to_age=n(115))
    scores = bm.backtest("cbd", data, n(2010), n(2), method="mle", paths=n(20), window=n(8), life_expectancy_ages=n(70))
    return [
        data.group_ages(n(5), open_age=n(85)).deaths,
        data.group_ages([n(60), n(70)]).deaths,
        data.life_expectancy(n(65)),
        fit.simulate(n(4)).deaths,
        forecast.life_expectancy(n(70), year=n(2014), closure=closure),
        forecast.life_table(n(70), year=slice(n(2013), n(2014)))["ex"],
        forecast.improvement((n(2010), n(2014))),
        forecast.annuity(n(65), 0.03, n(2014), frequency=n(12), deferred=n(2), term=n(10)),
        forecast.joint_annuity({"age": n(65)}, {"age": n(70)}, term=n(5)),
        forecast.deaths(1000, n(3)),
        forecast.plot(n(70)).axes[0].lines[0].get_ydata(),
        bm.stack({"a": forecast, "b": forecast}, n(2), weights={"a": 1, "b": 1}, seed=n(1)).rates,
        bm.fit_many("cbd", data, method="mle", horizon=n(2), seed=n(1))["cbd"].rates,
        bm.cluster_series(panel(2), n(2)).memberships,
        scores.summary()["crps"],
    ]


@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
@pytest.mark.slow
def test_whole_floats_and_numpy_integers_give_the_same_results_everywhere():
    expected = everything_that_takes_an_integer(int)
    for kind in (float, np.int16):
        for found, plain in zip(everything_that_takes_an_integer(kind), expected, strict=True):
            np.testing.assert_array_equal(found, plain)


def test_measures_by_age_year_or_over_all_cells():
    data = denmark()
    fit = point_fit(data=data)
    relative = 100 * abs(fit.rates.squeeze(["chain", "draw"]) / data.rates - 1)
    np.testing.assert_allclose(fit.measures(by="age")["mape"], relative.mean(["population", "sex", "year"]))
    np.testing.assert_allclose(fit.measures(by=["year", "sex"])["mape"], relative.mean("age").values[0].T.ravel())
    assert fit.measures(by=None)["mape"].item() == pytest.approx(float(relative.mean()))
    assert fit.measures().index.names == ["population", "sex"]
    with pytest.raises(bm.BayesmortError, match="Unknown way to split"):
        fit.measures(by="cohort")


def test_clustering_on_least_squares_uses_the_first_singular_vector():
    data = denmark()
    effects = bm.cluster_series(data, 2, method="kmeans", estimator="svd").effects
    logs = np.log(data.rates.sel(sex="male").values[0])
    first = np.linalg.svd(logs - logs.mean(axis=1, keepdims=True))[0][:, 0]
    np.testing.assert_allclose(effects.sel(sex="male").squeeze(), first / first.sum(), atol=1e-5)


def test_linear_link_starts_at_the_age_chosen(tmp_path):
    data = denmark(2000, (40, 95), ("male",))
    fit = bm.model("linear_link", start_age=65).fit(data, method="svd")
    fit.save(tmp_path / "fit.nc")
    forecast = bm.load(tmp_path / "fit.nc").forecast(1, targets=19.0, paths=2)
    assert forecast.rates["age"][0] == 65
    np.testing.assert_allclose(forecast.life_expectancy(65), 19, rtol=1e-5)
    with pytest.raises(bm.BayesmortError, match="Choose among 40-95"):
        bm.model("linear_link", start_age=30).fit(data, method="svd")
    with pytest.raises(bm.BayesmortError, match="start_age is for linear_link"):
        bm.model("cbd", start_age=65)
    with pytest.raises(bm.BayesmortError, match="scored on the same cells"):
        bm.backtest(bm.model("linear_link", start_age=65), data, 2010)
