"""Modes that no chain could cross between are each given their own mass."""

import numpy as np
import pytest
import xarray as xr
from tqdm import tqdm

import bayesmort as bm
from bayesmort.inference.sampler import nuts
from bayesmort.inference.sampler.mode import find_mode
from bayesmort.inference.sampler.multimodal import weighty_modes
from bayesmort.inference.sampler.sampling import Sampler
from bayesmort.inference.sampler.target import Blocks, Target


class TwoPeaks(Target):
    """A hyperparameter is N(-6, 1) or, with the chance `share`, N(6, 0.5). The effects' mean and spread follow it."""

    effects, hypers, bounded = Blocks(0, 0, 0, 5), Blocks(5, 0, 0, 1), np.zeros(1, bool)

    def __init__(self, share):
        self._share = share

    def start(self):
        return np.full(6, -5.0)

    def other_starts(self, mode):
        return [np.full(6, 5.0), np.full(6, -7.0)]

    def log_density(self, tape, point, expected_at=None):
        hyper = point[-1:]
        scores = (point[:-1] - hyper) * tape.exp(-0.1 * hyper)
        first = np.log(1 - self._share) - 0.5 * (hyper + 6) * (hyper + 6)
        second = np.log(self._share / 0.5) - 2 * (hyper - 6) * (hyper - 6)
        effects = tape.summand(lambda: -0.5 * tape.total(scores * scores))
        return effects + tape.total(first + tape.softplus(second - first) - 0.5 * hyper)


def prepared(target):
    return Sampler(
        target,
        lambda count, at: [{"x": at(slice(count)).copy()}] * 2,
        np.random.default_rng(0),
        tqdm(disable=True),
        True,
    )


@pytest.mark.parametrize("share", [0.05, 0.7])
def test_two_far_modes_get_their_shares(share):
    sampler = prepared(TwoPeaks(share))
    found = sampler.by_nuts(nuts.Settings(1000, 4, 300, 0.9))
    assert found.diagnostics.ok
    effects, hyper = found.values["x"][:, :-1], found.values["x"][:, -1:]
    assert np.mean(hyper > 0) == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 4000))
    assert hyper[hyper < 0].std() == pytest.approx(1, abs=0.1)
    assert hyper[hyper > 0].std() == pytest.approx(0.5, abs=0.1)
    assert np.std((effects - hyper) * np.exp(-0.1 * hyper)) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("share, side", [(1e-5, -6), (1 - 1e-5, 6)])
def test_a_mode_with_no_mass_is_left_out_even_if_it_was_found_first(share, side):
    target = TwoPeaks(share)
    (mode,) = weighty_modes(target, find_mode(target))
    assert mode.point[-1] + mode.last_step[0] == pytest.approx(side, abs=0.3)


@pytest.fixture(scope="module")
def twins():
    """Three populations by sex. Reversing time swaps the first two's shocks and keeps the third's."""
    rng, years = np.random.default_rng(0), 30
    steps = 0.02 * (rng.standard_normal((3, 1, years - 1)) + 0.25 * rng.standard_normal((3, 2, years - 1)))
    own = 0.015 * rng.standard_normal((2, years - 1))
    steps[1], steps[2] = steps[0, :, ::-1], own + own[:, ::-1]
    trend = np.concatenate([np.zeros((3, 2, 1)), np.cumsum(steps - 0.02, axis=-1)], axis=-1)
    labels = {"population": list("ABC"), "sex": ["female", "male"], "age": range(70, 74), "year": range(1990, 2020)}
    expected = 1e8 * np.exp(np.linspace(-4, -3.7, 4)[:, None] + trend[:, :, None])
    deaths = xr.DataArray(np.round(expected), labels, list(labels))
    return bm.MortalityData(deaths, xr.full_like(deaths, 1e8))


@pytest.mark.slow
def test_a_shock_that_could_be_either_of_two_populations_is_each_half_the_time(twins):
    fit = bm.model("cae1").fit(twins, seed=1, progressbar=False)
    loadings = fit.parameters["kappa_common_corr"].mean("sex")
    first = loadings.sel(population="A") > loadings.sel(population="B")
    assert fit.diagnostics().ok and loadings.max("population").median() > 0.9
    np.testing.assert_allclose(first.mean("draw"), 0.5, atol=0.07)
