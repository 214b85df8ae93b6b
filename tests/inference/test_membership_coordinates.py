"""Memberships as the sampler moves them: linear in the bulk, with a ramp at the edge of the simplex."""

import numpy as np
import pytest
from scipy import integrate, special

from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.coordinates.memberships import LinearMemberships


def coordinates_of(total):
    """`total` is the simplex's width in standard errors, roughly; it is zero if the data say nothing."""
    return LinearMemberships(np.full((1, 1, 1, 1), total))


def shares_at(coordinates, numbers):
    """The shares, and the log-Jacobian of all but the last."""
    ratios, log_jacobian = coordinates(NUMPY, np.reshape(numbers, (1, 1, 1, -1)))
    log_shares = special.log_softmax(np.append(ratios, 0))
    return np.exp(log_shares), log_jacobian + log_shares.sum()


@pytest.mark.parametrize("total", [0.0, 3.0, 3000.0])
@pytest.mark.parametrize("clusters", [2, 3, 4])
def test_any_shares_can_be_started_from(clusters, total):
    coordinates, rng = coordinates_of(total), np.random.default_rng(0)
    for shares in (*rng.dirichlet(np.ones(clusters), 5), *special.softmax(rng.normal(0, 10, (10, clusters)), axis=1)):
        found = shares_at(coordinates, coordinates.of_shares(shares.reshape(1, 1, 1, -1)))[0]
        np.testing.assert_allclose(found, shares, rtol=1e-8)


@pytest.mark.parametrize("total", [0.0, 3.0, 30.0])
@pytest.mark.parametrize("a, b", [(1, 1), (0.3, 2), (4, 0.5)])
def test_the_coordinates_cover_a_beta_prior_whole(a, b, total):
    coordinates = coordinates_of(total)

    def density(number):
        (first, second), log_jacobian = shares_at(coordinates, number)
        return np.exp((a - 1) * np.log(first) + (b - 1) * np.log(second) + log_jacobian)

    numbers = np.linspace(-12, total + 12, 600)
    mass = integrate.trapezoid([density(number) for number in numbers], numbers)
    assert mass == pytest.approx(special.beta(a, b), rel=1e-6)


def test_shares_far_from_the_edge_move_in_a_straight_line():
    coordinates = coordinates_of(300.0)
    for numbers in ([100.0, 100.0], [30.0, 60.0], [210.0, 45.0]):
        np.testing.assert_allclose(shares_at(coordinates, numbers)[0][:2], np.array(numbers) / 300, rtol=1e-3)
