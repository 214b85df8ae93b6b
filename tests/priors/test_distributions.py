from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.modelling.parameters import densities
from bayesmort.modelling.parameters.priors import DISTRIBUTIONS, parse_prior, prior
from bayesmort.modelling.parameters.units import in_own_units
from tests.cases import denmark, panel, short_fit

REFERENCES = [
    (prior("Normal", mu=1, sigma=2), stats.norm(1, 2)),
    (prior("StudentT", nu=3, mu=1, sigma=2), stats.t(3, 1, 2)),
    (prior("Cauchy", alpha=1, beta=2), stats.cauchy(1, 2)),
    (prior("Laplace", mu=1, b=2), stats.laplace(1, 2)),
    (prior("TruncatedNormal", mu=1, sigma=2, lower=-1, upper=2), stats.truncnorm(-1, 0.5, 1, 2)),
    (prior("TruncatedNormal", mu=1, sigma=2, upper=2), stats.truncnorm(-np.inf, 0.5, 1, 2)),
    (prior("Uniform", lower=-1, upper=3), stats.uniform(-1, 4)),
    (prior("HalfNormal", sigma=2), stats.halfnorm(0, 2)),
    (prior("HalfStudentT", nu=3, sigma=2), stats.t(3, 0, 2)),
    (prior("HalfCauchy", beta=2), stats.halfcauchy(0, 2)),
    (prior("Exponential", lam=2), stats.expon(0, 0.5)),
    (prior("LogNormal", mu=1, sigma=2), stats.lognorm(2, 0, np.e)),
    (prior("Gamma", alpha=3, beta=2), stats.gamma(3, 0, 0.5)),
    (prior("InverseGamma", alpha=3, beta=2), stats.invgamma(3, 0, 2)),
    (prior("Beta", alpha=3, beta=2), stats.beta(3, 2)),
]


def test_every_distribution_of_one_number_has_a_reference():
    assert {chosen.dist for chosen, _ in REFERENCES} == set(DISTRIBUTIONS) - {"LKJ", "Dirichlet", "Fixed"}


@pytest.mark.parametrize(("chosen", "reference"), REFERENCES, ids=[str(chosen) for chosen, _ in REFERENCES])
def test_density_and_jacobian_equal_scipys_up_to_a_constant(chosen, reference):
    free = np.linspace(-3, 3, 13)
    value, log_slope = densities.constrain(NUMPY, chosen, free)
    slope = (densities.constrain(NUMPY, chosen, free + 1e-7)[0] - value) / 1e-7
    assert np.ptp(densities.log_density(NUMPY, chosen, value) - reference.logpdf(value)) < 1e-9
    assert np.ptp(log_slope - np.log(abs(slope))) < 1e-5
    np.testing.assert_allclose(densities.unconstrain(chosen, value), free, atol=1e-9)


@pytest.mark.parametrize(("chosen", "reference"), REFERENCES, ids=[str(chosen) for chosen, _ in REFERENCES])
def test_the_whole_density_the_draws_and_a_change_of_units_equal_scipys(chosen, reference):
    given, doubled = dict(chosen.parameters), 2 if chosen.dist.startswith("HalfSt") else 1
    x = densities.constrain(NUMPY, chosen, np.linspace(-2, 2, 5))[0]
    np.testing.assert_allclose(densities.whole_log_density(chosen, x, given), reference.logpdf(x) + np.log(doubled))
    draws = densities.draw(chosen, given, np.random.default_rng(0), (4000,))
    assert stats.kstest(doubled * reference.cdf(draws) - (doubled - 1), "uniform").pvalue > 0.001
    assert parse_prior("x", str(chosen)) == chosen
    if chosen.dist != "Beta":
        wide = in_own_units("x", replace(chosen, on_predictor=True), 30)
        found = densities.whole_log_density(wide, 30 * x, dict(wide.parameters))
        np.testing.assert_allclose(found, reference.logpdf(x) + np.log(doubled / 30))


@pytest.mark.parametrize(
    ("dist", "given"),
    [
        ("Normal", {"mu": 1, "tau": 4}),
        ("StudentT", {"nu": 4, "lam": 4}),
        ("Exponential", {"scale": 3}),
        ("Gamma", {"mu": 2, "sigma": 0.5}),
        ("InverseGamma", {"mu": 2, "sigma": 0.5}),
        ("Beta", {"mu": 0.3, "sigma": 0.1}),
        ("Beta", {"mu": 0.3, "nu": 7}),
    ],
)
def test_pymcs_other_parameters_mean_what_they_do_there(dist, given):
    import pymc as pm

    chosen = prior(dist, **given)
    expected = pm.logp(getattr(pm, dist).dist(**given), 0.4).eval(mode="FAST_COMPILE")
    assert densities.whole_log_density(chosen, np.array(0.4), dict(chosen.parameters)) == pytest.approx(expected, 1e-5)


def test_a_replaced_prior_governs_the_posterior_and_is_recorded():
    tight = {"kappa_drift": {"dist": "Normal", "mu": 0.5, "sigma": 0.001}}
    bounded = {"kappa_sigma": {"dist": "Uniform", "lower": 2, "upper": 3}}
    fit = short_fit(bm.model("lee_carter", priors=tight | bounded), denmark(), draws=300)
    drift, sigma = fit.parameters["kappa_drift"].values, fit.parameters["kappa_sigma"].values
    assert drift.mean() == pytest.approx(0.5, abs=3e-4) and drift.std() == pytest.approx(0.001, rel=0.15)
    assert sigma.min() > 2 and sigma.max() < 3
    assert fit.priors["kappa_drift"] == "Normal(mu=0.5, sigma=0.001)"


def test_a_prior_that_these_data_leave_unused_warns():
    model = bm.model("cae1", priors={"kappa_common_corr": {"dist": "Beta", "alpha": 5, "beta": 2}})
    with pytest.warns(bm.BayesmortWarning, match="'kappa_common_corr' is not used"):
        model.build(panel(1))
