"""The ways to write a prior."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.modelling.parameters.priors import parse_prior
from tests.cases import panel

POOLED = {
    "dist": "Normal",
    "mu": {"dist": "Normal", "mu": -0.5, "sigma": 1, "dims": ["sex"]},
    "sigma": {"dist": "HalfNormal", "sigma": 0.2},
    "dims": ["population", "sex"],
    "centered": False,
}


def look_alike(distribution, dims=None, centered=True, transform=None, **parameters):
    return SimpleNamespace(**locals())


def drift_model(written):
    return bm.model("lee_carter", priors={"kappa_drift": written})


def assert_objects_are_read(make):
    mu, sigma = make("Normal", mu=-0.5, sigma=np.float64(1), dims="sex"), make("HalfNormal", sigma=0.2)
    written = make("Normal", mu=mu, sigma=sigma, dims=("population", "sex"), centered=False)
    assert drift_model(written) == drift_model(POOLED)
    assert parse_prior("x", json.loads(drift_model(written)._spec.document)["priors"]["kappa_drift"]).nested
    on_predictor = drift_model({"dist": make("Normal", mu=0, sigma=0.01), "units": "predictor"})
    assert on_predictor.priors["kappa_drift"] == "Normal(mu=0, sigma=0.01, units='predictor')"
    with pytest.raises(bm.BayesmortError, match="cannot take a transform"):
        drift_model(make("Normal", transform="exp"))
    return written


def test_any_object_like_pymc_extras_prior_is_read():
    assert_objects_are_read(look_alike)


def test_pymc_extras_own_prior_gives_the_same_variables_as_it_does_itself():
    import pymc as pm

    written = assert_objects_are_read(pytest.importorskip("pymc_extras.prior").Prior)
    assert drift_model(written.to_dict()) == drift_model(POOLED)
    ours = drift_model(written).build(panel(2))
    with pm.Model(coords={dim: ours.coords[dim] for dim in ("population", "sex")}) as theirs:
        written.create_variable("kappa_drift")
    assert {name: ours.named_vars_to_dims.get(name, ()) for name in theirs.named_vars} == {
        name: theirs.named_vars_to_dims.get(name, ()) for name in theirs.named_vars
    }


numbers = st.floats(-1e6, 1e6).map(lambda x: float(f"{x:.10g}"))
spreads = st.floats(1e-9, 1e6).map(lambda x: float(f"{x:.10g}"))
tables = st.recursive(
    numbers,
    lambda inner: st.fixed_dictionaries(
        {
            "dist": st.sampled_from(["Normal", "LogNormal"]),
            "mu": inner,
            "sigma": spreads | st.fixed_dictionaries({"dist": st.just("Exponential"), "lam": spreads}),
        },
        optional={"dims": st.just("sex"), "centered": st.booleans()},
    ),
    max_leaves=3,
).filter(lambda table: isinstance(table, dict))


@given(tables)
def test_any_prior_reads_back_from_its_text(table):
    parsed = parse_prior("x", table)
    assert parse_prior("x", str(parsed)) == parsed


@pytest.mark.parametrize(
    ("name", "written", "message"),
    [
        ("kappa_drift", "Normal(0, 1)", "every parameter named"),
        ("kappa_drift", "Normal(mu=open('x').read())", "Cannot read"),
        ("kappa_drift", "Normal(**{'mu': 1})", "Cannot read"),
        ("kappa_drift", "Normal(" * 300, "Cannot read"),
        ("kappa_drift", "Normal(mu=" * 12 + "0" + ")" * 12, "nested more than"),
        ("kappa_drift", 0.5, "must be a table"),
        ("kappa_drift", "Normal(mu=[1, 2])", "needs a number for 'mu'"),
        ("kappa_drift", "Normal(sigma=Normal())", "reaches below zero"),
        ("kappa_drift", "Normal(sigma=1, tau=1)", "has both"),
        ("kappa_drift", "Uniform(upper=HalfNormal())", "can be nested in any distribution but"),
        ("kappa_drift", "Normal(mu=Normal(units='predictor'))", "outermost"),
        ("kappa_drift", "Normal(units='log')", "Unknown value of units"),
        ("kappa_drift", "Beta(alpha=2, beta=2, units='predictor')", "change of units"),
        ("kappa_drift", "Gaussian, smooth over age", "does not vary over age"),
        ("kappa_drift", "Normal(dims='population')", "the model decides"),
        ("kappa_drift", "Normal(mu=Normal(dims='age'))", "cannot vary by 'age'"),
        ("alpha", "Normal(units='predictor')", "is for drifts"),
        ("alpha", {"dist": "Fixed", "value": pd.Series([1.0, 2.0])}, "would lose the labels"),
        ("beta", "Normal(sigma=HalfNormal())", "takes plain numbers"),
    ],
)
def test_a_prior_that_cannot_be_used_is_refused_with_the_mend(name, written, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.model("lee_carter", priors={name: written})._joint(panel(2))
