"""The sampler against distributions whose quantiles are known, out to the tails that capital is set by."""

import numpy as np
import pytest
from scipy import stats
from tqdm import tqdm

from bayesmort.backends.native.tape import record
from bayesmort.inference.sampler import nuts
from bayesmort.inference.sampler.convergence import rhat_and_ess

NO_BAR = tqdm(disable=True)
TARGETS = {
    "normal": (lambda xp, x: -0.5 * xp.total(x * x), stats.norm()),
    "skewed": (lambda xp, x: xp.total(5 * x - xp.exp(x)), stats.loggamma(5)),
    "heavy_tailed": (lambda xp, x: -4.5 * xp.total(xp.log(1 + x * x / 8)), stats.t(8)),
}


@pytest.mark.parametrize("size", [2, 50])
@pytest.mark.parametrize("name", TARGETS)
def test_the_tails_hold_their_share_and_mix(name, size):
    density, known = TARGETS[name]
    settings = nuts.Settings(draws=25_000 // size, chains=4, tune=300, target_accept=0.9)
    levels = known.cdf(nuts.sample(record(density, size), settings, 1, NO_BAR).draws)
    for level in (0.005, 0.025, 0.5, 0.975, 0.995):
        error = np.sqrt(level * (1 - level) / (0.25 * levels.size))
        assert np.mean(levels < level) == pytest.approx(level, abs=4 * error)
    # A step of half a turn would leave each draw's distance from the centre as it was.
    assert np.median(rhat_and_ess(np.abs(levels - 0.5))[1]) > 0.2 * 4 * settings.draws


def test_the_gradients_take_the_chance_out_of_the_mean():
    settings = nuts.Settings(draws=200, chains=2, tune=100, target_accept=0.9)
    draws = nuts.sample(record(lambda xp, x: -0.5 * xp.total((x - 0.3) * (x - 0.3)), 50), settings, 1, NO_BAR).draws
    # Independent draws would be out by 0.05.
    assert np.std(draws.mean(axis=(0, 1)) - 0.3) < 0.01
    assert draws.std() == pytest.approx(1, abs=0.05)


def test_draws_stay_within_a_hard_limit():
    def cut_short(xp, x):
        return xp.total(1e-9 * xp.log(x + 1.1) - 0.5 * x * x)

    settings = nuts.Settings(draws=2000, chains=2, tune=200, target_accept=0.9)
    draws = nuts.sample(record(cut_short, 2), settings, 1, NO_BAR).draws
    assert draws.min() > -1.1
    assert draws.mean() == pytest.approx(stats.truncnorm(-1.1, np.inf).mean(), abs=0.08)
