"""`Model.build` gives a model that PyMC's own tools can use."""

import warnings

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pymc.model_graph import ModelGraph
from pytensor.compile.mode import Mode
from scipy import stats

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.forecast.record import unlabelled
from bayesmort.modelling.families.noise import Noise
from bayesmort.modelling.structure.pymc_model import assemble
from tests.cases import A_FEW_CASES, case, panel, quiet, short_fit


@pytest.fixture(autouse=True)
def interpreted():
    """Compiling would take far longer than these few evaluations."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), warnings.catch_warnings():
        # PyMC says so whenever it draws forward in a model that has any.
        warnings.filterwarnings("ignore", "The effect of Potentials on other parameters is ignored")
        yield


@pytest.mark.parametrize("name", A_FEW_CASES)
@pytest.mark.slow
def test_a_prior_draw_obeys_the_constraints_and_continues_as_a_forecast_does(name):
    model, data = case(name)
    joint = model._joint(data)
    built = assemble(joint, 3).model
    prior = pm.sample_prior_predictive(2, model=built, random_seed=1)
    draws = prior["prior"].to_dataset()
    assert all(np.isfinite(values).all() for values in draws.values())
    assert prior["prior_predictive"]["deaths"].sizes["cell"] == joint.structure.grid.mask.sum()

    keyed = {key: variable for path in joint.paths for key, variable in path.future_noise(3).items()}
    values = unlabelled([*joint.variables, *keyed.values()], draws)
    derived = joint.derive_times(NUMPY, joint.derive_ages(NUMPY, values))
    for variable in joint.derived:
        np.testing.assert_allclose(*np.broadcast_arrays(values[variable.name], derived[variable.name]), atol=1e-9)
    noise = {key: values[variable.name] for key, variable in keyed.items()}
    for path in joint.paths:
        future = unlabelled([path.future(3)], draws)[f"{path.name}_future"]
        np.testing.assert_allclose(future, path.extend(NUMPY, values, noise, 3), rtol=1e-7, atol=1e-9)


def test_names_and_dims_are_those_of_the_posterior():
    model, data = case("renshaw_haberman")
    built, fit = model.build(data, horizon=2), short_fit(model, data, horizon=2)
    for name in ("alpha", "beta", "kappa", "gamma", "kappa_drift", "kappa_sigma", "kappa_future", "gamma_future"):
        dims = built.named_vars_to_dims[name]
        assert fit.idata["posterior"][name].dims == ("chain", "draw", *dims)
        assert all(list(built.coords[dim]) == list(fit.idata["posterior"][dim].values) for dim in dims)
    assert built.coords["future_year"] == (2013, 2014)


@pytest.mark.parametrize("likelihood", ["poisson", "binomial", "negative_binomial"])
@pytest.mark.many_cases
def test_pymc_scores_and_predicts_a_fit_with_its_fractional_deaths(likelihood):
    model, data = bm.model("lee_carter", likelihood, departures=False), panel(1)
    built, fit = model.build(data), short_fit(model, data)
    mask, few = data.mask.values, fit.idata.isel(draw=slice(20), missing_dims="ignore")
    rates = fit.rates.isel(draw=slice(20)).values
    size = few["posterior"]["dispersion"].values[..., None, None] if likelihood == "negative_binomial" else np.inf
    deaths, exposure = data.deaths.values, data.exposure.values
    expected = Noise(likelihood, {"dispersion": size}).log_mass(deaths, exposure, rates)[..., mask]
    scored = pm.compute_log_likelihood(few, model=built, extend_inferencedata=False, progressbar=False)
    np.testing.assert_allclose(scored["deaths"], expected, rtol=1e-7)

    predicted = pm.sample_posterior_predictive(few, model=built, random_seed=1, progressbar=False)
    mean = predicted["posterior_predictive"]["deaths"].mean(["chain", "draw"])
    np.testing.assert_allclose(mean, (rates * exposure).mean(axis=(0, 1))[mask], rtol=0.04)


def test_an_age_factors_density_is_the_normal_that_it_is_drawn_from():
    model, data = bm.model("lee_carter"), panel(1).sel(sex="male")
    built, effect = model.build(data), model._joint(data).effects[0]
    mean, covariance = (np.squeeze(moment) for moment in effect.gaussian())
    drawn = pm.draw(built["alpha"], 2000, random_seed=1)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (drawn.squeeze() - mean).T)
    np.testing.assert_allclose(np.cov(white), np.eye(len(mean)), atol=0.1)
    expected = stats.multivariate_normal(mean, covariance).logpdf(drawn[0].ravel())
    assert pm.logp(built["alpha"], drawn[0]).eval() == pytest.approx(expected)


def test_it_can_be_copied_and_intervened_on():
    built = bm.model("li_lee").build(panel(1), horizon=4)
    calm = pm.do(built.copy(), {"K_sigma": 1e-9, "K_drift": -1.0})
    np.testing.assert_allclose(np.diff(pm.draw(calm["K_future"], random_seed=1)), -1, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["m7", "fuzzy_joint_k", "arima_211", "smooth_trend"])
def test_a_sampler_can_start(name):
    model, data = case(name)
    with quiet():
        built = model.build(data)
    point = built.initial_point()
    # With no rewrites, which would make sums of more terms than the interpreter takes.
    density = built.logp()
    outputs = [density, *pytensor.grad(density, built.value_vars)]
    found = pytensor.function(built.value_vars, outputs, mode=Mode(linker="py", optimizer=None))(**point)
    assert all(np.isfinite(values).all() for values in found)


@pytest.mark.parametrize(("likelihood", "balanced"), [("binomial", False), ("poisson", True)])
def test_pymcs_log_likelihood_is_the_one_that_loo_takes(likelihood, balanced):
    model, data = bm.model("joint_k", likelihood), panel(2).balance() if balanced else panel(1)
    fit = short_fit(model, data, method="laplace", draws=5)
    theirs = pm.compute_log_likelihood(
        fit.idata, model=model.build(data), extend_inferencedata=False, progressbar=False
    )
    assert list(theirs) == ["deaths"]
    np.testing.assert_allclose(theirs["deaths"], fit.to_arviz()["log_likelihood"]["deaths"], rtol=1e-7)


@pytest.mark.parametrize("name", ["binomial", "logit_counts", "acf3_gdp", "frontier"])
@pytest.mark.slow
def test_the_rates_are_those_of_the_fit_and_its_forecast(name):
    model, data = case(name, departures=False)
    with quiet():
        built = model.build(data, horizon=2, rates=True)
        draws = pm.sample_prior_predictive(2, model=built, random_seed=1)
        fit = model.from_idata(
            xr.DataTree.from_dict({"posterior": draws["prior"], "constant_data": draws["constant_data"]}), data
        )
        np.testing.assert_allclose(draws["prior"]["rates"], fit.rates, rtol=1e-8)
        np.testing.assert_allclose(draws["prior"]["rates_future"], fit.forecast(2).rates, rtol=1e-8)


def test_the_deaths_follow_the_registered_variables_and_the_cells_data():
    data = panel(1)
    built = bm.model("lee_carter", textbook=True).build(data)
    given = {"alpha": np.full((1, 2, 7), -3.0), "beta": np.full((1, 2, 7), 0.5), "kappa": np.zeros((1, 2, 10))}
    given["kappa"][0, 1, 4] = 2.0
    done = pm.do(built, given)
    done.set_data("exposure", np.full(data.mask.values.sum(), 1e12))
    raised = (done["cell_sex"].get_value() == 1) & (done["cell_year"].get_value() == 2007)
    assert raised.sum() == 7
    np.testing.assert_allclose(pm.draw(done["deaths"], random_seed=1) / 1e12, np.exp(raised - 3.0), rtol=1e-4)


def test_the_graph_shows_the_model_as_it_is_written():
    parents = ModelGraph(bm.model("lee_carter", textbook=True).build(panel(1), horizon=2)).make_compute_graph()
    assert {name for name in parents["deaths"] if "cell" not in name} == {"alpha", "beta", "kappa", "exposure"}
    assert parents["kappa_raw"] == {"kappa_drift", "kappa_sigma"}
    assert parents["kappa_future"] == {"kappa", "kappa_drift", "kappa_sigma", "kappa_future_noise"}
    parents = ModelGraph(bm.model("smooth_trend").build(panel(1))).make_compute_graph()
    assert any("kappa_drift" in names for child, names in parents.items() if child in ("kappa", "kappa_raw"))
    assert [one.name for one in bm.model("fuzzy_joint_k").build(panel(2)).potentials] == ["K_constraint"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lee_carter", "logistic_two_sex", "fuzzy_cae"])
def test_the_transforms_are_exact_and_begin_at_the_posterior_with_unit_scale(name):
    model, data = case(name)
    built, fit = model.build(data), short_fit(model, data, method="laplace")
    assert all(np.abs(value).max() < 1e-6 for value in built.initial_point().values())
    randoms, posterior = built.free_RVs, fit.idata["posterior"]
    forward = [built.rvs_to_transforms[random].forward(random, *random.owner.inputs) for random in randoms]
    forward = pytensor.function(randoms, forward)
    backward = pytensor.function([built.rvs_to_values[one] for one in randoms], built.replace_rvs_by_values(randoms))
    draws = [[posterior[random.name].values[0, draw] for random in randoms] for draw in range(100)]
    scaled = [forward(*draw) for draw in draws]
    for back, given in zip(backward(*scaled[0]), draws[0], strict=True):
        np.testing.assert_allclose(back, given, rtol=1e-6, atol=1e-9)
    spreads = np.concatenate([np.std(values, axis=0).ravel() for values in zip(*scaled, strict=True)])
    assert 0.8 < np.median(spreads) < 1.3


def test_a_bad_horizon_or_data_is_refused():
    with pytest.raises(bm.BayesmortError, match="horizon"):
        bm.model("cbd").build(panel(1), horizon=-1)
    with pytest.raises(bm.BayesmortError, match=r"bm\.read"):
        bm.model("cbd").build(panel(1).to_frame())
