"""Censored counts and rates, against SciPy and on every back end."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.tape import record
from bayesmort.backends.pytensor_arrays import TENSORS, interpreted
from bayesmort.data.panel import with_most_deaths
from bayesmort.modelling.families.base import FAMILIES
from bayesmort.modelling.families.observed import CellLikelihood, Observed
from tests.cases import panel
from tests.modelling.test_same_density import assert_same_density

# A count, three censored ones, a rate, and a cell that is left out.
MIXED = Observed(
    deaths=np.array([12, 5, 5, 1, 40, 0.0]),
    exposure=np.array([90, 30, 3, 20, 200, 0.0]),
    half_width=np.array([0, 4, 4, 1, 0, 4.0]),
    error=np.array([0, 0, 0, 0, 0.2, 0]),
)
ETA = np.array([-2.0, -1.5, -0.3, -3.0, -1.2, -1.0])
LINKED = [
    (FAMILIES[name], link) for name in ("poisson", "binomial", "negative_binomial") for link in FAMILIES[name].links
]


@given(st.integers(0, 30), st.integers(1, 60), st.floats(-25, 8), st.floats(0.5, 1e4))
def test_a_censored_count_has_scipys_probability_far_into_the_tails(least, width, log_mean, size):
    observed = Observed.between(np.array([least]), np.array([least + width]), np.ones(1))
    mean, counts = np.exp(log_mean), np.arange(least, least + width + 1)
    found = CellLikelihood(observed).log_kernel(np.array([log_mean]))
    assert found == pytest.approx(logsumexp(stats.poisson.logpmf(counts, mean)), abs=1e-9)
    # SciPy takes the chance of success, which rounds to one at smaller means.
    if mean > 1e-3:
        wider = CellLikelihood(observed, FAMILIES["negative_binomial"], parameters={"dispersion": size})
        known = logsumexp(stats.nbinom.logpmf(counts, size, size / (size + mean)))
        assert wider.log_kernel(np.array([log_mean])) == pytest.approx(known, abs=1e-6)


def test_a_binomial_count_is_censored_only_as_far_as_it_can_go():
    binomial, counts = FAMILIES["binomial"], np.arange(1.0, 7)
    found = CellLikelihood(MIXED, binomial, binomial.links[0]).log_kernel(ETA)[2]
    assert found == pytest.approx(logsumexp(binomial.log_density(NUMPY, counts, 3.0, ETA[2], {})))


@pytest.mark.parametrize(("family", "link"), LINKED)
def test_a_rate_is_log_normal_under_any_link(family, link):
    observed = Observed(np.array([100.0, 0, 0]), np.array([500.0, 0, 0]), error=0.1)
    found = CellLikelihood(observed, family, link, dict.fromkeys(family.priors, 9.0)).log_kernel(ETA[:3])
    np.testing.assert_allclose(found, [stats.norm.logpdf(np.log(0.2), np.log(link.rates(ETA[0])), 0.1), 0, 0])


@pytest.mark.parametrize("name", ["binomial", "negative_binomial"])
def test_the_back_ends_agree(name):
    family, point = FAMILIES[name], np.append(ETA, 7.0)

    def total(xp, x):
        likelihood = CellLikelihood(MIXED, family, family.links[-1], dict.fromkeys(family.priors, x[6:]))
        return sum(xp.total(own) for _, own in likelihood.of_inexact(xp, x[:6]))

    slopes = [(total(NUMPY, point + step) - total(NUMPY, point - step)) / 2e-6 for step in 1e-6 * np.eye(7)]
    (value,), (gradient,) = record(total, 7)(point[None])
    assert value == pytest.approx(total(NUMPY, point))
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)
    with interpreted():
        assert pytensor.function([x := pt.vector(shape=(7,))], total(TENSORS, x))(point) == pytest.approx(value)


def test_a_censored_counts_score_and_weight_are_those_of_the_truncated_poisson():
    score, weight = CellLikelihood(MIXED).score_and_weight(ETA)
    mean, counts = 30 * np.exp(ETA[1]), np.arange(1, 10)
    within = stats.rv_discrete(values=(counts, (mass := stats.poisson.pmf(counts, mean)) / mass.sum()))
    np.testing.assert_allclose([score[1], weight[1]], [within.mean() - mean, mean - within.var()], rtol=1e-5)
    np.testing.assert_allclose(weight[[0, 4, 5]], [90 * np.exp(ETA[0]), 25, 0], rtol=1e-6)


@pytest.mark.parametrize(("family", "link"), LINKED)
def test_expected_data_have_no_score_and_the_same_weight(family, link):
    own = dict.fromkeys(family.priors, 9.0)
    likelihood = CellLikelihood(MIXED, family, link, own)
    score, weight = CellLikelihood(likelihood.expected(ETA), family, link, own).score_and_weight(ETA)
    np.testing.assert_allclose(score, 0, atol=1e-4)
    np.testing.assert_allclose(weight, likelihood.score_and_weight(ETA)[1], rtol=1e-4, atol=1e-6)


def test_the_samplers_density_is_the_pymc_models_with_censored_cells():
    data = panel(1)
    hidden = np.arange(data.mask.size).reshape(data.mask.shape) % 3 == 0
    least = (data.deaths.values.round() - 2 * hidden).clip(0)
    data = with_most_deaths(data.with_counts(data.deaths.copy(data=least), data.exposure), least + 4 * hidden)
    assert_same_density(bm.model("lee_carter", "negative_binomial", textbook=True), data)
