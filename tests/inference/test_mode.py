"""The search for the mode of a posterior whose curvature is too costly to measure at every step."""

import numpy as np
import pytest

from bayesmort._arrow import ArrowMatrix
from bayesmort.backends.native.tape import record
from bayesmort.inference.posterior import Posterior
from bayesmort.inference.sampler import mode
from bayesmort.inference.sampler.stale_factor import Corrected
from bayesmort.inference.sampler.target import Blocks
from tests.cases import case

SIZE = 200


def corrected(ratios):
    """For a curvature that has changed by these ratios, along random directions, since it was factorised."""
    rng = np.random.default_rng(0)
    root = np.eye(SIZE) + rng.normal(0, 0.03, (SIZE, SIZE))
    turned = np.linalg.qr(rng.standard_normal((SIZE, SIZE)))[0] @ root
    new = turned.T * ratios @ turned
    factor = ArrowMatrix(np.zeros((0, 0, 0)), np.zeros((0, 0, SIZE)), root.T @ root).factorise()
    program = record(lambda tape, x: -0.5 * tape.total(x[None] @ new * x), SIZE)
    return new, Corrected(factor, program, np.ones(SIZE), Blocks(0, 0, 0, SIZE))


@pytest.mark.parametrize("most, error", [(1, 1e-8), (1.5, 0.01), (2, 0.05)])
def test_an_old_factor_is_corrected_to_a_root_of_the_new_covariance(most, error):
    new, root = corrected(np.geomspace(1 / most, most, SIZE))
    assert not root.is_stale()
    rows = root.colour(np.eye(SIZE))
    assert np.linalg.norm(rows @ new @ rows.T - np.eye(SIZE)) < error * np.sqrt(SIZE)
    solved = root.colour(root.whiten_gradient(new))
    assert np.linalg.norm(solved - np.eye(SIZE)) < 2 * error * np.sqrt(SIZE)
    assert not root.whiten_gradient(np.zeros((1, SIZE))).any()


def test_a_factor_that_is_too_old_is_refused():
    assert corrected(np.geomspace(0.1, 10, SIZE))[1].is_stale()


@pytest.mark.parametrize("name, away", [("smooth_trend", 0), ("li_lee", 1.5)])
@pytest.mark.slow
def test_the_same_mode_is_found_with_fewer_curvatures(name, away, monkeypatch):
    model, data = case(name)
    target, measured, measure = Posterior(model._joint(data)), [], mode.effect_curvature
    monkeypatch.setattr(mode, "effect_curvature", lambda *given: measured.append(1) or measure(*given))
    # Li-Lee's own start is so near the mode that no round could be spared.
    start = target.start()
    start[target.hypers.span] += away
    thorough, rounds = mode.find_mode(target, start=start), len(measured)
    monkeypatch.setattr(mode, "is_cheap", lambda *given: False)
    sparing = mode.find_mode(target, start=start)
    assert sparing.settled and len(measured) - rounds < rounds
    gap = (sparing.point - thorough.point)[target.hypers.span] + sparing.last_step - thorough.last_step
    assert np.abs(gap / thorough.hypers.spreads).max() < 0.25
