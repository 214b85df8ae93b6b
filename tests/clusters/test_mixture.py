"""The mixture's sampler, against a sum over every partition."""

import itertools

import numpy as np
from scipy import special, stats

from bayesmort.inference.mixture import CurveMixture

POINTS, NOISE = np.array([-1.3, -1.0, 0.4, 0.9, 1.0]), np.array([0.01, 0.01, 0.3, 0.01, 0.01])


def evidence(labels):
    """By the Gaussian density of the contrasts, which are free of the flat mean, at draws from the priors."""
    rng, count = np.random.default_rng(0), 20_000
    within = (POINTS.var() + NOISE.min()) * np.exp(rng.normal(0, 10, (count, 1)))
    between = within * np.exp(np.minimum(stats.hypsecant.rvs(scale=6, size=(count, 1), random_state=rng), 25))
    own = within * np.exp(rng.normal(size=(count, 5))) + NOISE
    contrasts = np.diff(np.eye(5))
    together = contrasts.T @ np.equal.outer(labels, labels) @ contrasts
    covariance = between[..., None] * together + contrasts.T @ (own[..., None] * contrasts)
    squares = np.linalg.solve(covariance, np.diff(POINTS)[:, None])[..., 0] @ np.diff(POINTS)
    return np.exp(-(squares + np.linalg.slogdet(covariance)[1]) / 2).mean()


def test_probabilities_equal_those_of_every_partition_summed():
    partitions = np.array([(0, *rest) for rest in itertools.product((0, 1), repeat=4)])
    # One cluster or two are equally likely, and so are the sizes 1, 2, 3 and 4 of the first of two.
    prior = np.array([2 / (4 * special.comb(5, one.sum())) if one.any() else 1 for one in partitions])
    mass = prior * [evidence(one) for one in partitions]
    mixture, rng = CurveMixture(POINTS[:, None], NOISE[:, None]), np.random.default_rng(1)
    np.testing.assert_allclose(mixture.count_probabilities([1, 2], rng)[0], mass[0] / mass.sum(), atol=0.03)

    found = mixture.draws(np.eye(2)[[0, 0, 1, 1, 1]], 4000, rng)[0]
    together = mass[1:] @ (partitions[1:, 1:] == 0) / mass[1:].sum()
    np.testing.assert_allclose((found[:, :1] * found[:, 1:]).sum(axis=-1).mean(axis=0), together, atol=0.04)
