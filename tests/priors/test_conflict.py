"""A prior that contradicts the data warns, and one that does not is left alone."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.inference.prior_conflict import conflicts
from tests.cases import denmark, short_fit

MEN = denmark(1974, (60, 89), ("male",))


def found(name, data=MEN, **priors):
    return conflicts(bm.model(name, "negative_binomial", priors=priors)._joint(data))


def test_the_default_retyped_without_its_units_keeps_its_meaning_and_warns_twice():
    model = bm.model("lee_carter", "negative_binomial", priors={"kappa_drift": {"dist": "Normal", "sigma": 0.05}})
    with pytest.warns(bm.BayesmortWarning) as caught:
        fit = model.fit(MEN, method="laplace", draws=100, seed=1)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "the default's numbers but not its units" in messages and "conflicts with the data" in messages
    assert any("add units='predictor'" in note for note in fit.diagnostics().notes)
    assert fit.parameters["kappa_drift"].mean() > -0.1


def test_a_prior_on_the_predictor_is_the_same_as_one_multiplied_by_hand():
    written = ("Normal(mu=-0.02, sigma=0.005, units='predictor')", "Normal(mu=-0.6, sigma=0.15)")
    fits = [short_fit(bm.model("lee_carter", priors={"kappa_drift": one}), MEN, method="laplace") for one in written]
    assert fits[0].priors == fits[1].priors
    np.testing.assert_allclose(*(fit.parameters["kappa_drift"] for fit in fits), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "slot", "wrong", "right"),
    [
        ("lee_carter", "kappa_drift", "Uniform(lower=0, upper=3)", "Uniform(lower=-3, upper=0)"),
        ("lee_carter", "kappa_drift", "Fixed(value=0.2)", "Fixed(value=-0.4)"),
        ("lee_carter", "kappa_drift", "Normal(mu=Normal(mu=1, sigma=0.1), sigma=0.1)", "Cauchy(alpha=1, beta=0.3)"),
        ("lee_carter", "kappa_sigma", "HalfNormal(sigma=0.02)", "HalfNormal(sigma=0.02, units='predictor')"),
        ("lee_carter", "dispersion", "Gamma(alpha=20, beta=1)", "Exponential(lam=0.001)"),
        ("lee_carter", "alpha", "Normal(mu=0, sigma=0.5)", "Normal(mu=-3, sigma=2)"),
        ("lee_carter", "beta", "Normal(mu=0, sigma=0.001)", "Normal(mu=0, sigma=0.03)"),
        ("cbd", "kappa2_corr", "Fixed(value=-0.9)", "LKJ(eta=1)"),
        ("smooth_trend", "kappa_transient_sigma", "Fixed(value=0.3)", "HalfNormal(sigma=0.05)"),
    ],
)
@pytest.mark.slow
def test_only_the_prior_that_the_data_contradict_is_named(name, slot, wrong, right):
    (message,) = found(name, **{slot: wrong})
    assert f"{slot!r} conflicts with the data" in message
    assert not found(name, **{slot: right})


def test_a_model_with_no_prior_of_the_users_is_not_fitted_twice(monkeypatch):
    monkeypatch.delattr("bayesmort.inference.prior_conflict.find_mode")
    assert not found("smooth_trend")
    assert not found("lee_carter", **bm.model("lee_carter")._joint(MEN).priors_in_force())
