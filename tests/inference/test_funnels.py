"""Vague volatilities and correlations: the change of variables is exact, and the neck is sampled."""

import numpy as np
import pytest
from scipy import stats
from tqdm import tqdm

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.tape import record
from bayesmort.inference.posterior import Posterior
from bayesmort.inference.sampler import nuts
from bayesmort.inference.sampler.mode import find_mode
from bayesmort.inference.sampler.sampling import Sampler
from bayesmort.inference.sampler.target import Blocks
from bayesmort.inference.sampler.whitening import Whitening
from tests.cases import case

YEARS, NOISE = 40, 3.0


class NoisyWalk:
    """A random walk from zero, seen through noise that drowns its steps. Its log volatility is a standard normal."""

    effects, hypers, bounded = Blocks(0, 0, 0, YEARS), Blocks(YEARS, 0, 0, 1), np.zeros(1, bool)
    seen = np.random.default_rng(2).normal(0, [[0.3], [NOISE]], (2, YEARS))
    seen = seen[0].cumsum() + seen[1]

    def start(self):
        return np.zeros(YEARS + 1)

    def log_density(self, tape, point, expected_at=None):
        path, log_sigma = point[:-1], point[-1:]
        steps = (path - tape.concatenate([np.zeros(1), path[:-1]])) * tape.exp(-log_sigma)
        errors = (path - self.seen) / NOISE
        return -0.5 * tape.total(steps * steps + errors * errors) - tape.total(log_sigma * (YEARS + 0.5 * log_sigma))

    def log_marginal(self, log_sigma):
        walk = np.minimum.outer(*[np.arange(1, YEARS + 1)] * 2)
        covariance = np.exp(2 * log_sigma) * walk + NOISE**2 * np.eye(YEARS)
        return stats.multivariate_normal(cov=covariance).logpdf(self.seen) - log_sigma**2 / 2


@pytest.mark.parametrize("deviations", [-4, -2, 1])
def test_a_walk_is_a_standard_normal_at_every_volatility(deviations):
    target = NoisyWalk()
    program = Sampler(target, None, tqdm(disable=True), for_nuts=True).program
    white = np.c_[np.random.default_rng(0).standard_normal((20, YEARS)), np.full(20, deviations)]
    assert np.abs(program(white)[1] + white)[:, :-1].max() < 0.05


def test_the_volatilitys_draws_reach_down_its_neck():
    target = NoisyWalk()
    sampler = Sampler(target, lambda points: ({"x": points.copy()}, ["x"]), tqdm(disable=True), for_nuts=True)
    found = sampler.by_nuts(nuts.Settings(1000, 4, 1, 300, 0.9), np.random.default_rng(0))
    assert found.diagnostics.ok and found.settings.thin == 1 and found.settings.target_accept == 0.9
    grid = np.linspace(-6, 2, 401)
    masses = np.exp([target.log_marginal(value) for value in grid])
    exact = np.interp(found.values["x"][:, -1], grid, (masses.cumsum() - masses / 2) / masses.sum())
    assert stats.kstest(exact, "uniform").statistic < 0.04
    assert np.mean(exact < 0.025) == pytest.approx(0.025, abs=0.012)


@pytest.mark.parametrize("name, kinds", [("m7", 1), ("logistic_two_sex", 2)])
def test_funnels_have_their_whole_jacobian(name, kinds, monkeypatch):
    monkeypatch.setattr("bayesmort.inference.posterior.path_groups", lambda joint: [])
    target = Posterior(bm.model(name, textbook=True)._joint(case(name)[1]))
    whitening, size = Whitening(find_mode(target), target, for_nuts=True), len(target.start())
    assert len({type(funnel._law) for funnel in whitening._funnels}) == kinds
    taped = record(lambda tape, white: whitening(tape, white)[1], size)
    for white in 1.5 * np.random.default_rng(0).standard_normal((3, size)):
        ahead, behind = (whitening(NUMPY, white + step * np.eye(size))[0] for step in (1e-4, -1e-4))
        exact = np.linalg.slogdet((ahead - behind) / 2e-4)[1]
        assert taped(white)[0] + whitening.log_determinant == pytest.approx(exact, abs=1e-3)
