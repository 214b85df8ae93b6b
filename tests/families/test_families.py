import numpy as np
import pytest
from scipy import stats
from scipy.special import digamma, gammaln

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.tape import record
from bayesmort.inference.posterior import Posterior
from bayesmort.modelling.families.base import FAMILIES
from bayesmort.modelling.families.noise import Noise
from tests.cases import panel

DEATHS = np.arange(400.0)
OWN = ["poisson", "binomial", "negative_binomial"]
LINKED = [(name, link.name) for name in OWN for link in FAMILIES[name].links]


def test_masses_equal_scipys():
    np.testing.assert_allclose(Noise().log_mass(DEATHS, 500.0, 0.2), stats.poisson(100).logpmf(DEATHS))
    spread = Noise("negative_binomial", {"dispersion": 7.5}).log_mass(DEATHS, 500.0, 0.2)
    np.testing.assert_allclose(spread, stats.nbinom(7.5, 7.5 / 107.5).logpmf(DEATHS))
    even = DEATHS[::2]
    conventional = Noise("binomial").log_mass(even, 500.0, np.array(0.2), comparable=False)
    np.testing.assert_allclose(conventional, stats.binom(500 + even / 2, 0.2 / 1.1).logpmf(even))


@pytest.mark.parametrize("name", OWN)
def test_each_mass_sums_to_one_and_has_the_moments_of_its_draws(name):
    noise, rate = Noise(name, {"dispersion": 30.0}), np.array(0.6)
    mass = np.exp(noise.log_mass(DEATHS, 200.0, rate))
    mean = mass @ DEATHS
    drawn = noise.draw(np.random.default_rng(0), np.full(100_000, 200.0), rate)
    assert mass.sum() == pytest.approx(1, abs=1e-6)
    assert drawn.mean() == pytest.approx(mean, rel=0.005)
    assert drawn.var() == pytest.approx(mass @ (DEATHS - mean) ** 2, rel=0.02)
    assert drawn.var() == pytest.approx(noise.variance(200.0, rate), rel=0.02)


def test_fractional_deaths_are_not_truncated_and_missing_cells_stay_missing():
    low, between, high = Noise().log_mass(np.array([3.0, 3.5, 4.0]), 100.0, 0.2)
    assert low < between < high
    drawn = Noise().draw(np.random.default_rng(0), np.array([np.nan, 0.0]), np.array(0.1))
    np.testing.assert_array_equal(drawn, [np.nan, 0])


@pytest.mark.parametrize("name", OWN)
def test_a_cell_with_no_deaths_has_a_finite_deviance(name):
    deviance = Noise(name, {"dispersion": 1e7}).unit_deviance(np.zeros(1), np.full(1, 100.0), np.full(1, 1e-3))
    assert deviance == pytest.approx(0.2, rel=1e-3)


def test_a_mixture_gives_each_draw_its_own_familys_mass():
    sizes = np.array([np.nan, np.nan, 20.0])
    mixed = Noise(np.array(OWN), {"dispersion": sizes}).log_mass(DEATHS[:, None], 500.0, np.full(3, 0.2))
    for column, name in enumerate(OWN):
        np.testing.assert_allclose(mixed[:, column], Noise(name, {"dispersion": 20.0}).log_mass(DEATHS, 500.0, 0.2))


@pytest.mark.parametrize("name", OWN)
def test_fishers_score_and_weight_are_the_masss_slope_and_expected_curvature(name):
    family, own, exposure, rates = FAMILIES[name], {}, np.array([50.0, 9e3]), np.array([0.4, 0.01])
    own = dict.fromkeys(family.priors, 40.0)
    natural, deaths = family.natural(rates), np.array([13.5, 120])

    def at(step, deaths, exposure):
        return family.log_kernel(NUMPY, deaths, exposure, natural + step, **own)

    score, weight = family.score_and_weight(deaths, exposure, natural, own)
    expected = family.expected(deaths, exposure, rates)
    np.testing.assert_allclose(score, (at(1e-5, deaths, exposure) - at(-1e-5, deaths, exposure)) / 2e-5, rtol=1e-6)
    np.testing.assert_allclose(weight, (2 * at(0, *expected) - at(1e-3, *expected) - at(-1e-3, *expected)) / 1e-6, 1e-5)


@pytest.mark.parametrize(("name", "link"), LINKED)
def test_the_fused_instruction_equals_the_familys_formula(name, link, monkeypatch):
    posterior = Posterior(bm.model("cae1", name, link=link)._joint(panel(2).clip_cohorts(2).balance()))
    start = posterior.start()
    points = start + np.random.default_rng(0).normal(0, 0.03, (4, len(start)))
    fused = record(posterior.log_density, len(start))
    monkeypatch.setattr(type(FAMILIES[name]), "instruction", None)
    written = record(posterior.log_density, len(start))
    assert len(written.code) > len(fused.code)
    assert np.ptp(fused(points)[0] - written(points)[0]) < 1e-5
    np.testing.assert_allclose(fused(points)[1], written(points)[1], rtol=1e-6, atol=1e-5)


def test_the_tapes_log_gamma_and_its_slope_equal_scipys():
    points = np.array([[1e-3], [0.5], [1.0], [7.25], [300.0], [4e6]])
    values, slopes = record(lambda tape, x: tape.total(tape.gammaln(x)), 1)(points)
    np.testing.assert_allclose(values, gammaln(points[:, 0]), rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(slopes, digamma(points), rtol=1e-9)
