import numpy as np
import pytest
from scipy import stats

from bayesmort.structure import counts

DEATHS = np.arange(400.0)


def test_masses_equal_scipys():
    np.testing.assert_allclose(counts.log_mass(DEATHS, 500.0, 0.2), stats.poisson(100).logpmf(DEATHS))
    np.testing.assert_allclose(counts.log_mass(DEATHS, 500.0, 0.2, 7.5), stats.nbinom(7.5, 7.5 / 107.5).logpmf(DEATHS))
    even = DEATHS[::2]
    conventional = counts.log_mass(even, 500.0, np.array(0.2), binomial=True, comparable=False)
    np.testing.assert_allclose(conventional, stats.binom(500 + even / 2, 0.2 / 1.1).logpmf(even))


@pytest.mark.parametrize("noise", [{}, {"dispersion": 30.0}, {"binomial": True}])
def test_each_mass_sums_to_one_and_has_the_moments_of_its_draws(noise):
    mass = np.exp(counts.log_mass(DEATHS, 200.0, np.array(0.6), **noise))
    mean = mass @ DEATHS
    drawn = counts.draw_deaths(np.random.default_rng(0), np.full(100_000, 200.0), np.array(0.6), **noise)
    assert mass.sum() == pytest.approx(1, abs=1e-6)
    assert drawn.mean() == pytest.approx(mean, rel=0.005)
    assert drawn.var() == pytest.approx(mass @ (DEATHS - mean) ** 2, rel=0.02)


def test_fractional_deaths_are_not_truncated_and_missing_cells_stay_missing():
    low, between, high = counts.log_mass(np.array([3.0, 3.5, 4.0]), 100.0, 0.2)
    assert low < between < high
    drawn = counts.draw_deaths(np.random.default_rng(0), np.array([np.nan, 0.0]), np.array(0.1))
    np.testing.assert_array_equal(drawn, [np.nan, 0])
