"""The PyMC engine samples the same posterior as the native one."""

import numpy as np
import pymc as pm
import pytest

import bayesmort as bm
from bayesmort.api.pymc_posterior import PymcPosterior
from bayesmort.backends.native.tape import record
from bayesmort.backends.pytensor_arrays import interpreted
from bayesmort.inference.posterior import Posterior
from bayesmort.modelling.structure.edits import UNEDITED
from tests.cases import CATALOGUE, OPTIONS, case, denmark, nearby, panel, quiet, short_fit

LIKELIHOODS = ("poisson", "binomial", "negative_binomial")


def assert_engines_agree(model, data):
    with quiet(), interpreted():
        joint = model._joint(data)
        engines = Posterior(joint), PymcPosterior(joint, None, UNEDITED, 0)
    start = engines[0].start()
    points = nearby(engines[0], start, 3)
    for expected_at in (None, points[0]):
        (ours, our_slopes), (theirs, their_slopes) = (
            record(lambda tape, point, one=one, at=expected_at: one.log_density(tape, point, at), len(start))(points)
            for one in engines
        )
        assert np.ptp(ours) > 1
        np.testing.assert_allclose(theirs - theirs[0], ours - ours[0], rtol=1e-8, atol=1e-5)
        np.testing.assert_allclose(their_slopes, our_slopes, rtol=1e-7, atol=1e-9 * np.abs(our_slopes).max())


@pytest.mark.parametrize("name", ["binomial", "fuzzy_cae", "smooth_trend"])
@pytest.mark.slow
def test_densities_and_gradients_agree(name):
    assert_engines_agree(*case(name))


@pytest.mark.slow
def test_they_weigh_balanced_data_alike():
    assert_engines_agree(bm.model("cae1", "binomial"), panel(2).balance())


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("name", CATALOGUE)
def test_they_agree_for_every_model_and_likelihood(name, likelihood):
    assert_engines_agree(bm.model(name, likelihood), case(name)[1])


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIONS)
def test_they_agree_under_every_option(name):
    assert_engines_agree(*case(name))


@pytest.mark.slow
def test_the_compiled_engine_gives_the_native_forecast():
    model, data = bm.model("lee_carter"), denmark(sex=("male",))
    native, compiled = (short_fit(model, data, engine=engine, draws=2000) for engine in ("native", "pymc"))
    assert compiled.diagnostics().ok and compiled._record.settings["engine"] == "pymc"
    ours, theirs = (np.log(fit.forecast(20, seed=at).rates.values) for at, fit in enumerate((native, compiled)))
    spread = ours.std(axis=(0, 1))
    # Each mean has an error of about 1/45 of the spread, as from 2,000 independent draws; this is four of the two's.
    assert np.abs((theirs.mean(axis=(0, 1)) - ours.mean(axis=(0, 1))) / spread).max() < 0.13
    np.testing.assert_allclose(theirs.std(axis=(0, 1)), spread, rtol=0.1)


def apart(model):
    pm.Potential("own", -(model["kappa_drift"] ** 2).sum())


def together(model):
    pm.Potential("alike", -100 * (model["kappa_drift"][0, 0] - model["kappa_drift"][1, 1]) ** 2)


@pytest.mark.parametrize(("edit", "blocks"), [(apart, 4), (together, 0)])
@pytest.mark.slow
def test_the_curvature_is_split_by_series_unless_an_edit_ties_them(edit, blocks):
    model = bm.model("lee_carter").extend(edit)
    assert PymcPosterior(model._joint(panel(2)), None, model._edits, 0).effects.count == blocks


def test_an_engine_or_method_that_would_ignore_something_is_refused():
    model, data = bm.model("lee_carter"), panel(1)
    for refused, settings, cause in [
        (model, {"engine": "jax"}, "Unknown engine"),
        (model, {"engine": "pymc", "method": "mle"}, "would ignore engine='pymc'"),
        (model.extend(apart), {"engine": "native"}, "cannot see the model's edits"),
        (model.extend(apart), {"method": "svd"}, "would ignore the model's edits"),
    ]:
        with pytest.raises(bm.BayesmortError, match=cause):
            refused.fit(data, **settings)
