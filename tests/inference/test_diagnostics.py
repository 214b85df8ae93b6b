import re

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from bayesmort.inference.sampler.convergence import rhat_and_ess
from bayesmort.inference.sampler.diagnostics import diagnose_chains


def independent(parameters=20, chains=4, draws=1000):
    return np.random.default_rng(0).normal(size=(chains, draws, parameters))


@pytest.mark.parametrize(("chains", "draws"), [(4, 500), (2, 101), (3, 40)])
def test_rhat_and_ess_equal_arvizs(chains, draws):
    noise = independent(7, chains, draws)
    columns = [lfilter([1], [1, -rho], noise[..., at]) for at, rho in enumerate([0, 0.6, 0.95, -0.6])]
    chain = np.arange(chains)[:, None]
    samples = np.stack([*columns, noise[..., 4].round(), noise[..., 5] + chain, noise[..., 6] * (1 + chain)], axis=-1)
    rhat, ess, tail_ess = rhat_and_ess(samples)
    np.testing.assert_allclose(rhat, array_stats.rhat(samples, chain_axis=0, draw_axis=1), rtol=1e-9)
    np.testing.assert_allclose(ess, array_stats.ess(samples, chain_axis=0, draw_axis=1, method="bulk"), rtol=1e-9)
    tails = array_stats.ess(samples, chain_axis=0, draw_axis=1, method="tail", prob=(0.05, 0.95))
    np.testing.assert_allclose(tail_ess, tails, rtol=1e-3)


def verdict(samples, divergences=0, **run):
    diverging = np.zeros(samples.shape[:2], bool)
    diverging[0, :divergences] = True
    return diagnose_chains({"fine": independent(3, *samples.shape[:2]), "theta": samples}, diverging, **run)


def test_independent_draws_pass_and_a_constant_is_no_fault():
    samples = independent(300)
    samples[..., 0] = 1
    found = verdict(samples)
    assert found.ok and found.max_rhat < 1.01 and found.min_ess > 2500
    assert repr(found).startswith("Converged")


def test_one_stray_chain_in_one_parameter_of_hundreds_fails():
    samples = independent(300)
    samples[2, :, 17] += 0.6
    assert "disagree on theta" in repr(verdict(samples)) and not verdict(samples).ok


@pytest.mark.parametrize(
    ("samples", "divergences", "advice"),
    [
        (independent(), 1, "1 of 4,000 draws diverged"),
        (lfilter([1], [1, -0.9], independent(), axis=1), 0, "theta has an effective sample size"),
        (independent(chains=1), 0, "One chain"),
        (independent(draws=5), 0, "too few draws"),
        (np.where(np.arange(1000)[:, None] == 3, np.inf, independent()), 0, "not finite"),
    ],
)
def test_each_fault_fails_with_advice(samples, divergences, advice):
    found = verdict(samples, divergences)
    assert not found.ok and advice in repr(found) and "NOT converged" in found._repr_html_()


def test_a_sticky_tail_fails_though_the_bulk_mixes():
    samples = independent()
    for chain in range(4):
        for first in (100, 600):
            samples[chain, first : first + 25, 0] = 3 + 0.1 * samples[chain, first : first + 25, 0]
    found = verdict(samples)
    assert found.min_ess > 400 > found.min_tail_ess and "in its tails" in repr(found) and not found.ok


@pytest.mark.parametrize("used", [0.5, 0.9, 0.99, 0.998, 0.999, 0.9999])
def test_the_advised_target_accept_is_above_the_one_used(used):
    advised = re.findall(r"try (0\.\d+)", repr(verdict(independent(), 1, target_accept=used)))
    assert len(advised) == (used < 0.999) and all(used < float(value) < 1 for value in advised)


def test_the_advised_draws_are_more_than_a_thinned_run_made():
    found = verdict(lfilter([1], [1, -0.9], independent(), axis=1), thin=5)
    assert min(map(int, re.findall(r"draws=(\d+)", repr(found)))) >= 10_000
