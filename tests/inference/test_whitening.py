"""The change of variables is exact, makes the posterior nearly standard, and is the same on any number of cores."""

from functools import cache

import numpy as np
import pytest
from scipy.linalg import block_diag

from bayesmort import _threads
from bayesmort._arrow import ArrowMatrix
from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.tape import record
from bayesmort.inference.posterior import Posterior
from bayesmort.inference.sampler import sparse_root
from bayesmort.inference.sampler.laplace import Whitened
from bayesmort.inference.sampler.mode import find_mode
from bayesmort.inference.sampler.multimodal import Overlay
from tests.cases import case, denmark


@cache
def prepared(name, sparse=False):
    """The target, its whitening, and the whitened density. Only a larger posterior gets a sparse root."""
    model, data = case(name)
    target = Posterior(model._joint(denmark(1983, (50, 89)) if sparse else data))
    mode = find_mode(target)
    if (moved := target.adapt(mode.point)) is not None:
        mode = find_mode(target, start=moved)
    overlay = Overlay(target, [mode], for_nuts=sparse)
    return target, overlay.whitenings[0], overlay.program


@pytest.mark.parametrize(
    "name, sparse",
    [("lee_carter", False), ("li_lee", False), ("m7", False), ("smooth_trend", False), ("smooth_trend", True)],
)
@pytest.mark.slow
def test_the_whitened_density_has_the_whole_jacobian(name, sparse):
    target, whitening, program = prepared(name, sparse)
    assert isinstance(whitening.root, sparse_root.SparseRoot) == sparse
    size = program.inputs
    original, gaps = record(target.log_density, size), []
    for white in np.random.default_rng(0).standard_normal((3, size)):
        ahead, behind = (whitening(NUMPY, white + step * np.eye(size))[0] for step in (1e-4, -1e-4))
        log_jacobian = np.linalg.slogdet(ahead - behind)[1]
        gaps.append(program(white)[0] - original(whitening(NUMPY, white)[0])[0] - log_jacobian)
    assert np.ptp(gaps) < 1e-3


@pytest.mark.parametrize(
    "name, sparse", [("lee_carter", False), ("cbd", False), ("smooth_trend", False), ("smooth_trend", True)]
)
@pytest.mark.slow
def test_the_effects_feel_about_the_force_of_a_standard_normal(name, sparse):
    target, _, program = prepared(name, sparse)
    white = np.random.default_rng(0).standard_normal((50, program.inputs))

    def surplus():
        return np.median((program(white)[1] + white)[:, target.effects.span].std(axis=0))

    # The effects follow the scales to first order only, and ten years leave those vague: cbd's surplus is 0.5, and
    # falls to 0.06 with the scales at their mode. Unwhitened forces are in the hundreds.
    assert surplus() < 0.6
    white[:, target.hypers.span] = 0
    assert surplus() < 0.15


@pytest.mark.parametrize("count, local, shared", [(2, 405, 11), (0, 0, 530), (2, 9, 0)])
def test_a_factor_made_by_halves_is_a_triangular_root_of_the_inverse(count, local, shared):
    rng, edge = np.random.default_rng(0), count * local
    blocks, corner = (rng.normal(size=(*stack, size, 3 * size)) for stack, size in [([count], local), ([], shared)])
    arrow = ArrowMatrix(blocks @ blocks.swapaxes(1, 2), rng.normal(size=(count, local, shared)), corner @ corner.T)
    whole = block_diag(*arrow.blocks, arrow.shared)
    whole[:edge, edge:] = arrow.coupling.reshape(edge, shared)
    whole[edge:, :edge] = whole[:edge, edge:].T
    factor = arrow.factorise()
    root = factor.colour(np.eye(len(whole))).T
    np.testing.assert_allclose(root, np.linalg.inv(np.linalg.cholesky(whole)).T, atol=1e-12)
    np.testing.assert_allclose(factor.whiten_gradient(np.eye(len(whole))), root, atol=1e-12)
    assert factor.log_determinant == pytest.approx(-np.linalg.slogdet(whole)[1] / 2)


@pytest.mark.parametrize("name", ["li_lee", "smooth_trend"])
def test_many_rows_at_once_feel_the_same_force(name):
    target, whitening, program = prepared(name)
    white = np.random.default_rng(0).standard_normal((5, program.inputs))
    at_once = Whitened(target, whitening)
    np.testing.assert_allclose(at_once.gradients(white), program(white)[1], atol=2e-3)


def test_threads_do_not_disturb_each_other():
    target, _, program = prepared("smooth_trend")
    points = target.start() + 0.01 * np.random.default_rng(0).standard_normal((400, program.inputs))
    # With one workspace, which the threads take in turn, and with one each.
    alone = record(target.log_density, program.inputs)
    expected = alone(points)[1]
    with _threads.using(2):
        for one in (alone, record(target.log_density, program.inputs)):
            np.testing.assert_array_equal(one(points)[1], expected)


@pytest.mark.parametrize("count, local, shared", [(3, 200, 5), (2, 250, 0), (0, 0, 330)])
def test_the_sparse_root_of_a_banded_precision_is_exact_and_narrow(count, local, shared):
    def banded(size):
        return 2.1 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)

    coupling = np.random.default_rng(0).normal(0, 1e-7, (count, local, shared))
    factor = ArrowMatrix(np.tile(banded(local), (count, 1, 1)), coupling, banded(shared)).factorise()
    root, white = sparse_root.sparse_root(factor), np.eye(count * local + shared)
    np.testing.assert_allclose(root(NUMPY, white), factor.colour(white), atol=1e-5)
    np.testing.assert_allclose(root.whitened(root(NUMPY, white)), white, atol=1e-10)
    assert max(len(step.sources) - len(step.matrix) for step in root.steps) <= 8


def test_a_precision_with_no_structure_keeps_its_dense_root():
    rows = np.random.default_rng(0).normal(size=(500, 330))
    dense = ArrowMatrix(np.zeros((0, 0, 0)), np.zeros((0, 0, 330)), rows.T @ rows)
    assert sparse_root.sparse_root(dense.factorise()) is None
