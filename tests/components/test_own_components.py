"""A likelihood and a process, each from one file outside the package, do all that the package's own do."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.api.model import fingerprint_of
from bayesmort.modelling.families.base import FAMILIES
from bayesmort.modelling.processes.base import PROCESSES
from tests.cases import panel, quiet, short_fit
from tests.modelling.test_same_density import assert_same_density

AGES, YEARS, EXCESS, DRIFT, SCALE = np.arange(60, 72), np.arange(1970, 2020), 3.0, -0.02, 0.01
OPTIONS = {"likelihood": {"likelihood": "inflated"}, "process": {"processes": {"kappa": "logistic_walk"}}}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    for registry in (FAMILIES, PROCESSES):
        monkeypatch.setattr(registry, "_components", dict(registry))
    for name in ("inflated_poisson.py", "logistic_walk.py"):
        runpy.run_path(Path(__file__).with_name(name))


def simulated():
    """So many lives that the period index is seen almost exactly, as a point estimator takes it to be."""
    rng = np.random.default_rng(1)
    steps = rng.logistic(DRIFT, SCALE, len(YEARS))
    mean = 2e7 * np.exp(-4 + 0.1 * (AGES[:, None] - 60) + steps.cumsum())
    labels = {"population": ["A"], "sex": ["total"], "age": AGES, "year": YEARS}
    deaths = xr.DataArray(rng.poisson(rng.gamma(mean / EXCESS, EXCESS))[None, None].astype(float), labels, list(labels))
    return bm.MortalityData(deaths, xr.full_like(deaths, 2e7)), steps[1:]


@pytest.mark.parametrize("method", ["nuts", "laplace", "mle"])
def test_they_recover_the_truth_and_forecast_from_it(method):
    data, steps = simulated()
    model = bm.model("lee_carter", **OPTIONS["likelihood"], **OPTIONS["process"], departures=False)
    fit = short_fit(model, data, method=method, draws=400)
    found = fit.parameters.median()
    # Maximum likelihood spends an eighth of the cells on parameters.
    assert float(found["excess"]) == pytest.approx(EXCESS, rel=0.25)
    # The point estimate is the steps' mean, and the posterior centres on the logistic likelihood's maximum.
    drift = steps.mean() if method == "mle" else stats.logistic.fit(steps)[0]
    assert float(found["kappa_drift"]) == pytest.approx(drift, abs=5e-4)
    assert float(found["kappa_scale"]) == pytest.approx(stats.logistic.fit(steps)[1], rel=0.15)

    forecast = fit.forecast(20)
    ahead = np.diff(np.log(forecast.rates).mean("age").values)
    assert ahead.mean() == pytest.approx(drift, abs=1e-3)
    assert ahead.std() == pytest.approx(steps.std(), rel=0.15)
    assert stats.kurtosis(ahead, axis=None) > 0.7
    expected = 1e5 * forecast.rates.values
    assert np.var((forecast.deaths(1e5).values - expected) / np.sqrt(expected)) == pytest.approx(1 + EXCESS, rel=0.2)


def test_loo_uses_the_likelihoods_mass_and_prefers_it():
    data = simulated()[0]
    own, poisson = (
        short_fit(bm.model("lee_carter", name, departures=False), data, draws=300) for name in ("inflated", "poisson")
    )
    excess, mean = own.parameters["excess"].values[..., None, None], own.rates.values * 2e7
    expected = stats.nbinom(mean / excess, 1 / (1 + excess)).logpmf(data.deaths.values).reshape(2, 300, -1)
    np.testing.assert_allclose(own.to_arviz()["log_likelihood"]["deaths"], expected, rtol=1e-7)
    with quiet():
        assert own.loo().elpd > poisson.loo().elpd + 100


@pytest.mark.parametrize("kind", OPTIONS)
def test_they_build_as_the_same_pymc_model(kind):
    model = bm.model("lee_carter", **OPTIONS[kind])
    assert_same_density(model, panel(1))
    assert "kappa_future" in model.build(panel(1), horizon=3).named_vars
    assert np.nanmin(model.simulate(panel(1), seed=1).deaths) >= 0


@pytest.mark.parametrize("method", ["laplace", "mle"])
def test_the_process_also_serves_a_cohort_term(method):
    fit = short_fit(bm.model("apc", processes={"gamma": "logistic_walk"}), panel(1).clip_cohorts(2), method=method)
    assert (fit.forecast(5).terms["gamma_future"].std(["chain", "draw"]) > 0).all()


@pytest.mark.parametrize(("kind", "name"), [("likelihood", "inflated"), ("process", "logistic_walk")])
@pytest.mark.slow
def test_a_saved_fit_loads_where_they_are_registered_and_says_so_elsewhere(kind, name, tmp_path, monkeypatch):
    fit = short_fit(bm.model("lee_carter", **OPTIONS[kind]), panel(1))
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(*(one.forecast(5, force=True).deaths(1e4) for one in (loaded, fit)))
    with quiet():
        assert loaded.loo().elpd == fit.loo().elpd
    monkeypatch.undo()
    with pytest.raises(bm.BayesmortError, match=rf"not registered here. Unknown {kind}.*'{name}'.*bm\.register"):
        bm.load(tmp_path / "fit.nc")


def test_kept_results_are_not_reused_once_the_component_is_edited():
    before = fingerprint_of(bm.model("lee_carter", "inflated"), panel(1))
    assert fingerprint_of(bm.model("lee_carter", "inflated"), panel(1)) == before

    @bm.register
    class Edited(type(FAMILIES["inflated"])):
        def variance(self, exposure, rates, excess):
            return exposure * rates * excess

    assert fingerprint_of(bm.model("lee_carter", "inflated"), panel(1)) != before


def test_what_cannot_be_registered_is_refused():
    inflated = type(FAMILIES["inflated"])
    for component, message in [
        (int, "subclass of bm.Family"),
        (type("Half", (bm.TimeProcess,), {"name": "half"}), "lacks the methods continuation, estimate, log_density"),
        (type("Taken", (inflated,), {"name": "poisson"}), "package's own"),
        (type("Spaced", (inflated,), {"name": "a b"}), "needs a `name`"),
        (type("Vague", (inflated,), {"priors": {"excess": {"dist": "Flat"}}}), "Unknown distribution"),
    ]:
        with pytest.raises(bm.BayesmortError, match=message):
            bm.register(component)


def test_an_unknown_process_or_a_key_that_it_would_ignore_is_an_error():
    with pytest.raises(bm.BayesmortError, match=r"Unknown process.*'random_wlak'"):
        bm.model("lee_carter", processes={"kappa": "random_wlak"})
    with pytest.raises(bm.BayesmortError, match="takes no `correlate`"):
        bm.model("cbd", processes={"kappa1": "logistic_walk"})
