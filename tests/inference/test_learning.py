"""What the sampler learns from a run: a skew, a rescaling, a new centre, and draws worth keeping."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from tqdm import tqdm

from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.program import Program
from bayesmort.backends.native.tape import record
from bayesmort.inference.sampler import nuts, sampling
from bayesmort.inference.sampler.rescaling import Rescaling, Skew
from bayesmort.inference.sampler.sampling import Sampler
from bayesmort.inference.sampler.target import Blocks, Target
from bayesmort.modelling.processes.linear.across_series import _likely_loadings


def test_a_rescaling_finds_the_misjudged_directions_from_fewer_draws_than_parameters():
    rng, size, spreads = np.random.default_rng(0), 400, np.array([4.0, 0.3])
    directions = np.linalg.qr(rng.standard_normal((size, 2)))[0]
    root = np.eye(size) + directions * (spreads - 1) @ directions.T
    standard = rng.standard_normal((300, size))
    rescaling = Rescaling.learnt(standard @ root + 2, -standard @ np.linalg.inv(root))
    learnt = rescaling(NUMPY, np.eye(size)) - rescaling.centre
    left = np.linalg.svd(root @ np.linalg.inv(learnt), compute_uv=False)
    assert left.max() < 2.2 and left.min() > 0.5 and np.median(left) == pytest.approx(1, abs=1e-4)
    taped = record(lambda tape, x: tape.total(rescaling(tape, x) * standard[0]), size)
    np.testing.assert_allclose(taped(standard[1])[0], rescaling(NUMPY, standard[1]) @ standard[0], rtol=1e-9)


def test_chains_that_never_moved_teach_no_rescaling():
    stuck = np.repeat(np.random.default_rng(0).standard_normal((4, 200)), 100, axis=0)
    assert not Rescaling.learnt(stuck, -stuck).scales.size


def test_a_skew_is_recovered_and_removed():
    truth = Skew(np.array([1.0, -2, 0]), np.array([0.5, 2, 1]), np.array([0.4, -0.25, 0]))
    standard = np.random.default_rng(0).standard_normal((2000, 4))
    density = record(lambda tape, x: -0.5 * tape.total(x * x) - truth(tape, x)[1], 4)
    slopes = (truth(NUMPY, standard + 1e-6)[0] - truth(NUMPY, standard - 1e-6)[0]) / 2e-6
    draws, gradients = truth(NUMPY, standard)[0], density(standard)[1] / slopes
    np.testing.assert_allclose(truth.removed(draws, gradients), [standard, -standard], atol=1e-6)
    learnt = Skew.learnt(draws[:, 1:], gradients[:, 1:])
    np.testing.assert_allclose([learnt.leans, learnt.scales], [truth.leans, truth.scales], atol=0.06)


class Toy(Target):
    """Effects of the given density, then one standard normal hyperparameter."""

    bounded = np.zeros(1, bool)

    def __init__(self, size, density):
        self.effects, self.hypers, self._density = Blocks(0, 0, 0, size), Blocks(size, 0, 0, 1), density

    def start(self):
        return np.full(self.effects.size + 1, 0.5)

    def log_density(self, tape, point, expected_at=None):
        return self._density(tape, point[:-1]) - 0.5 * tape.total(point[-1:] * point[-1:])


def sampled(target, draws=1000):
    sampler = Sampler(
        target,
        lambda count, at: [{"x": at(slice(count)).copy()}] * 2,
        np.random.default_rng(0),
        tqdm(disable=True),
        False,
    )
    with np.errstate(all="ignore"):
        return sampler.by_nuts(nuts.Settings(draws, 4, 300, 0.9))


def test_mass_far_from_the_mode_is_found_in_one_run():
    """The first element scales 60 others, which puts the mode six of its standard deviations below its mean of 0."""

    def density(tape, x):
        scores = x[1:] * tape.exp(-0.1 * x[:1])
        return -0.5 * tape.total(x[:1] * x[:1]) - 0.5 * tape.total(scores * scores) - 6 * tape.total(x[:1])

    found = sampled(Toy(61, density))
    assert found.diagnostics.ok and found.settings.thin == 1
    assert stats.kstest(found.values["x"][::4, 0], "norm").statistic < 0.06


def test_a_skewed_scale_is_sampled_into_both_tails():
    """The logarithm of an exponential variable has a wall above and a long tail below."""

    class Skewed(Toy):
        def log_density(self, tape, point, expected_at=None):
            return tape.total(point[-1:] - tape.exp(point[-1:])) - 0.5 * tape.total(point[:-1] * point[:-1])

    found = sampled(Skewed(5, None))
    exact = stats.expon.cdf(np.exp(found.values["x"][:, -1]))
    assert found.diagnostics.ok and stats.kstest(exact, "uniform").statistic < 0.04
    np.testing.assert_allclose([np.mean(exact < 0.025), np.mean(exact > 0.975)], 0.025, atol=0.012)


def test_slow_chains_are_lengthened_and_still_weigh_two_modes_rightly():
    def density(tape, x):
        return -0.5 * tape.total(x * x) + tape.total(
            tape.log(0.7 * tape.exp(2.8 * x[:1]) + 0.3 * tape.exp(-2.8 * x[:1]))
        )

    found = sampled(Toy(3, density))
    assert found.diagnostics.ok and found.settings.thin > 1
    assert found.values["x"].shape == (4000, 4) and found.statistics["diverging"].shape == (4, 1000)
    assert len(np.unique(found.values["x"][:, 1])) > 3900
    assert np.mean(found.values["x"][:, 0] > 0) == pytest.approx(0.7, abs=0.06)


def standard_normal(tape, x):
    return -0.5 * tape.total(x * x)


def test_a_costly_posterior_takes_short_trajectories(monkeypatch):
    monkeypatch.setattr(Program, "work", 1e7)
    found = sampled(Toy(200, standard_normal))
    assert found.diagnostics.ok and np.median(found.statistics["n_steps"]) <= 3
    assert found.values["x"].var() == pytest.approx(1, abs=0.02) and not found.statistics["reached_max_treedepth"].any()


@pytest.mark.parametrize("ess, more", [(300, 500), (50, 1000)])
def test_short_trajectories_that_fail_are_made_up_by_full_ones_whatever_the_cost(ess, more, monkeypatch):
    asked, sample, diagnose = [], nuts.sample, sampling.diagnose_chains

    def noted(program, settings, seed, progress, **options):
        asked.append((settings.draws, bool(options["target_integration_time"])))
        return sample(program, settings, seed, progress, **options)

    def too_few_at_first(*given):
        return diagnose(*given) if asked[2:] else replace(diagnose(*given), min_ess=ess, problems=("Too few.",))

    monkeypatch.setattr(Program, "work", 1e12)
    monkeypatch.setattr(nuts, "sample", noted)
    monkeypatch.setattr(sampling, "diagnose_chains", too_few_at_first)
    found = sampled(Toy(20, standard_normal))
    assert asked[1:] == [(1000, True), (more, False)]
    assert found.diagnostics.ok and found.values["x"].shape == (4000, 21) and found.settings.thin == 1


def test_only_a_posterior_with_a_stiff_tail_has_its_step_held_back():
    densities = standard_normal, lambda tape, x: tape.total(10 * x - tape.exp(x))
    easy, stiff = (sampled(Toy(100, density)).statistics["step_size"] for density in densities)
    assert np.median(stiff) < 0.56 < np.median(easy)


def test_the_shock_starts_as_that_of_the_closest_group():
    rng = np.random.default_rng(0)
    own = np.array([0.9, 0.9, 0.2, 0.2, 1.5, 1.5])[:, None, None] * rng.standard_normal((6, 1, 200))
    loadings = _likely_loadings((np.repeat(rng.standard_normal((3, 1, 200)), 2, axis=0) + own)[:, None])[0]
    assert (loadings[2:4] > 0.9).all() and (np.delete(loadings, [2, 3]) < 0.3).all()
