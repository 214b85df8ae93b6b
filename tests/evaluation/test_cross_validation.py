"""Leaving out a year, a cohort or the future, against real refits and closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayesmort as bm
from bayesmort.api.held_out import Unforeseeable
from bayesmort.inference.scores.groups import left_out, standard_error

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
QUICK = {"method": "laplace", "draws": 250, "seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def data(denmark):
    return denmark.sel(sex="male", age=slice(70, 81), year=slice(1995, 2012))


@pytest.fixture(scope="module")
def fits(data):
    return {name: bm.model(name).fit(data, **QUICK) for name in ("lee_carter", "apc")}


def test_a_group_is_taken_out_of_a_linear_model_exactly():
    rng, block, group = np.random.default_rng(0), np.repeat([0, 1], 6), np.tile([True] * 3 + [False] * 3, 2)
    own, common = rng.normal(size=(2, 12, 2))
    design = np.hstack([own * (block == 0)[:, None], own * (block == 1)[:, None], common])
    observed = 3 * rng.normal(size=12)
    precision = np.eye(6) + design.T @ design
    residual = observed - design @ np.linalg.solve(precision, design.T @ observed)
    slopes = (design @ np.linalg.inv(np.linalg.cholesky(precision)).T)[group]
    found = left_out(residual[group], slopes[:, :2] + slopes[:, 2:4], slopes[:, 4:], block[group])

    covariance = np.linalg.inv(np.eye(6) + design[~group].T @ design[~group])
    error = observed[group] - design[group] @ covariance @ design[~group].T @ observed[~group]
    spread = design[group] @ covariance @ design[group].T
    np.testing.assert_allclose(found.residual, error)
    np.testing.assert_allclose(found.variance, np.diag(spread))
    first = stats.multivariate_normal.logpdf(error[:3], cov=np.eye(3) + spread[:3, :3])
    assert found.log_ratio[0] == pytest.approx(first - stats.norm.logpdf(residual[:3]).sum())


@pytest.mark.parametrize(("name", "leave", "label"), [("lee_carter", "year", 2003), ("apc", "cohort", 1928)])
@pytest.mark.slow
def test_a_group_agrees_with_a_refit_without_it(data, fits, name, leave, label):
    years, ages = data.deaths["year"], data.deaths["age"]
    group = ((years if leave == "year" else years - ages) == label).broadcast_like(data.deaths)
    without = bm.MortalityData(data.deaths.where(~group), data.exposure)
    # Like LOO by cell, it judges the structure alone.
    refit = bm.model(name, departures=False).fit(without, **QUICK | {"draws": 1000})
    cells = group.transpose(*data.deaths.dims).values
    means = (refit.rates.values * data.exposure.values)[:, :, cells].reshape(4000, -1)
    size = refit.parameters["dispersion"].values.reshape(-1, 1)
    expected = logsumexp(stats.nbinom.logpmf(data.deaths.values[cells], size, size / (size + means)), 0) - np.log(4000)

    ours, by_cell = (fits[name].loo(one).elpd_i for one in (leave, "cell"))
    chosen = (ours[leave] == label).values
    np.testing.assert_allclose(ours[chosen], expected, atol=0.025)
    assert np.abs(by_cell[chosen] - expected).max() > 0.05


@pytest.mark.slow
def test_the_future_is_a_backtest_also_from_a_saved_fit(data, fits, tmp_path):
    fits["lee_carter"].save(tmp_path / "fit.nc")
    result = bm.load(tmp_path / "fit.nc").loo(leave="future")
    real = bm.backtest("lee_carter", data, [2003, 2006, 2009], 6, baselines=False, warm_start=False, progressbar=False)
    np.testing.assert_allclose(result.elpd_i, -real.rates["log_score"])
    assert "from 2003, 2006, 2009" in repr(result)


@pytest.mark.slow
def test_the_default_stack_has_the_weights_of_the_future(fits):
    table = bm.compare(fits, leave="future")
    assert "Best forecast?" in str(table[["elpd"]]) and table["elpd_diff"].iloc[0] == 0 < table["dse"].iloc[1]
    assert table["elpd"].to_dict() == pytest.approx({name: fit.loo("future").elpd for name, fit in fits.items()})
    assert bm.stack(fits, 2).rates.equals(bm.stack(fits, 2, weights=table["weight"]).rates)


def test_a_wild_cell_is_not_taken_for_a_shock(denmark):
    data = denmark.sel(sex="male", age=slice(70, 79))
    deaths = data.deaths.copy()
    deaths.loc[{"age": 75, "year": 2008}] *= 10
    assert not Unforeseeable(bm.MortalityData(deaths, data.exposure)).cells(data, 2000).any()
    deaths.loc[{"year": 2008}] = 1.5 * data.deaths.sel(year=2008)
    assert Unforeseeable(bm.MortalityData(deaths, data.exposure)).cells(data, 2000).sum() == 10


def test_standard_errors_allow_for_years_that_move_together():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"year": np.repeat(np.arange(36), 20)})
    by_year = np.lib.stride_tricks.sliding_window_view(rng.normal(size=(300, 37)), 2, axis=1).sum(axis=-1)
    scores = by_year[:, cells["year"]] + rng.normal(size=(300, len(cells)))
    errors = [standard_error(one, cells) for one in scores]
    assert np.mean(errors) == pytest.approx(scores.sum(axis=1).std(), rel=0.15)


def test_what_cannot_be_left_out_is_refused_by_name(data, denmark, fits):
    short = bm.model("cbd").fit(data.sel(year=slice(2009, None)), **QUICK)
    held = bm.model("li_lee").fit(denmark.sel(age=slice(70, 76), year=slice(2003, None)), **QUICK)
    forecasts = {name: fit.forecast(2) for name, fit in fits.items()}
    for call, message in [
        (lambda: short.loo("future"), "needs 10 years.*have 4"),
        (lambda: short.loo("year"), "needs 5 years"),
        (lambda: short.loo("years"), "Did you mean 'year'"),
        (lambda: held.loo("year"), "common='joint'"),
        (lambda: bm.model("cbd").fit(data, method="mle").loo("cohort"), "needs a posterior"),
        (lambda: bm.stack(forecasts), "not forecasts"),
    ]:
        with pytest.raises(bm.BayesmortError, match=message):
            call()


def test_an_edited_fit_is_refused():
    fit = bm.load(Path(__file__).parents[1] / "release" / "fits" / "0.2.0_edited.nc")
    for leave in ("year", "future"):
        with pytest.raises(bm.BayesmortError, match="this edited"):
            fit.loo(leave)


@pytest.mark.slow
def test_the_frontier_of_a_refit_is_that_of_its_own_last_year(data):
    result = bm.model("frontier").fit(data, **QUICK).loo("future").elpd_i
    real = bm.backtest("frontier", data, 2003, 6, baselines=False, progressbar=False)
    np.testing.assert_allclose(result[result["origin"] == 2003], -real.rates["log_score"], atol=1e-6)


def test_a_year_left_out_of_a_shared_trend_is_not_pulled_towards_zero():
    labels = {"sex": ["female", "male"], "age": np.arange(50, 90), "year": np.arange(2000, 2009)}
    cells = pd.MultiIndex.from_product(labels.values(), names=labels).to_frame(index=False)
    # The trend is straight through 2007, so a year that lies as far above as another below must score the same.
    trend = -0.03 * np.arange(9) + 0.03 * np.array([0, 1, -1, 1, -1, 1, 0, 0, 0])
    means = 1e6 * np.exp(-5 + 0.08 * (cells["age"] - 50) + trend[cells["year"] - 2000])
    scores = []
    for change in (-0.01, 0.01):
        deaths = np.round(means * np.exp(change * (cells["year"] == 2007)))
        data = bm.read(cells.assign(deaths=deaths, exposure=1e6))
        elpd = bm.model("joint_k", textbook=True).fit(data, **QUICK | {"draws": 5}).loo("year").elpd_i
        # The mass of a count falls as the count grows, which is no part of the error.
        scores.append(float(elpd[elpd["year"] == 2007].mean()) + change)
    assert scores[0] == pytest.approx(scores[1], abs=0.02)
