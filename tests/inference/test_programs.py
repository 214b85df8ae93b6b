"""Programs of any shape against NumPy: the kernel's remainders, strides and reuse of memory must never show."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native import opcodes as op
from bayesmort.backends.native.tape import record
from bayesmort.inference.sampler.sparse_root import SparseRoot, Substitution

SEEDS, LENGTHS = st.integers(0, 2**32), st.integers(1, 19)


def assert_like_numpy(function, size, seed):
    """The value, and the slope along some directions; also after a point that filled the workspace with NaN."""
    rng = np.random.default_rng(seed)

    def scalar(xp, x):
        cells = function(xp, x)
        return xp.total(cells * np.random.default_rng(seed).normal(size=cells.shape))

    point, program = rng.uniform(0.3, 1.2, size), record(scalar, size)
    value, gradient = program(point)
    assert value == pytest.approx(scalar(NUMPY, point), rel=1e-10, abs=1e-10)
    for move in 1e-6 * rng.normal(size=(3, size)):
        slope = (scalar(NUMPY, point + move) - scalar(NUMPY, point - move)) / 2
        assert gradient @ move == pytest.approx(slope, rel=1e-5, abs=1e-10)
    assert np.isnan(program(np.full(size, np.nan))[0])
    np.testing.assert_array_equal(program(point)[1], gradient)


def tangle(xp, x, shape, seed):
    """Random steps, each on any earlier results, of which many are used again and some never."""
    rng, (rows, columns) = np.random.default_rng(seed), shape
    made = [x.reshape(shape)]
    steps = [
        lambda a, b: a + b,
        lambda a, b: a * b,
        lambda a, b: a[:, :1] - b,
        lambda a, b: a[:1] * b[::-1, ::-1],
        lambda a, b: xp.exp(-a * a) * rng.normal(size=columns),
        lambda a, b: xp.log(1 + a * a) + xp.softplus(b),
        lambda a, b: a / xp.sqrt(1 + b * b),
        lambda a, b: a - xp.sum(b, int(rng.integers(2))) / 20,
        lambda a, b: xp.concatenate([np.ones(2), a, b])[:, 1 : 1 + columns] * b,
        lambda a, b: a[rng.integers(rows, size=shape), rng.integers(columns, size=shape)],
        lambda a, b: (a @ b.swapaxes(0, 1)) @ rng.normal(size=shape) / (rows * columns),
    ]
    for _ in range(25):
        first, second = (made[at] for at in rng.integers(len(made), size=2))
        made.append(steps[rng.integers(len(steps))](first, second))
    return sum(made[::6])


@settings(max_examples=100)
@given(LENGTHS, LENGTHS, SEEDS)
def test_any_tangle_of_steps(rows, columns, seed):
    assert_like_numpy(partial(tangle, shape=(rows, columns), seed=seed), rows * columns, seed)


@settings(max_examples=100)
@given(st.integers(1, 3), LENGTHS, LENGTHS, LENGTHS, st.sampled_from(["plain", "turned", "shared", "fixed"]), SEEDS)
def test_products_of_any_size(batch, rows, inner, columns, left_is, seed):
    edge, fixed = batch * rows * inner, np.random.default_rng(seed).normal(size=(inner // 2, rows))

    def product(xp, x):
        left, turned = x[:edge].reshape((batch, rows, inner)), x[:edge].reshape((batch, inner, rows))
        partly_fixed = xp.concatenate([fixed, turned[:, len(fixed) :]], -2)
        lefts = {"plain": left, "turned": turned, "shared": left[:1], "fixed": partly_fixed}
        chosen = lefts[left_is].swapaxes(1, 2) if left_is in ("turned", "fixed") else lefts[left_is]
        return chosen @ x[edge:].reshape((batch, inner, columns))

    assert_like_numpy(product, edge + batch * inner * columns, seed)


@given(st.integers(1, 3), st.sampled_from([1, 3, 4, 8, 9, 21, 300]), LENGTHS, st.booleans(), SEEDS)
def test_fixed_matrices_of_any_size(batch, rows, columns, upper, seed):
    columns = rows if upper else columns
    matrices = np.random.default_rng(seed).normal(size=(batch, rows, columns)).astype(np.float32)
    matrices = np.triu(matrices) if upper else matrices

    def transformed(xp, x):
        return xp.transform(matrices, x.reshape((batch, columns)), upper=upper)

    assert_like_numpy(transformed, batch * columns, seed)
    vectors = np.random.default_rng(seed).normal(size=(batch, columns))
    np.testing.assert_allclose(transformed(NUMPY, vectors), np.einsum("brc,bc->br", matrices, vectors), atol=1e-12)


@given(st.integers(1, 3), LENGTHS, LENGTHS, LENGTHS, SEEDS)
def test_products_with_a_fixed_matrix_on_the_right(batch, rows, inner, columns, seed):
    fixed = np.random.default_rng(seed).normal(size=(1, inner, columns))
    assert_like_numpy(lambda xp, x: x.reshape((batch, inner, rows)).swapaxes(1, 2) @ fixed, batch * rows * inner, seed)


@given(st.integers(1, 60), st.integers(1, 6), SEEDS)
def test_substitutions_of_any_size(size, count, seed):
    rng, steps, whole = np.random.default_rng(seed), [], np.eye(size)
    for _ in range(count):
        own = np.arange(*np.sort(rng.choice(size + 1, 2, replace=False)))
        sources = np.r_[own, rng.permutation(np.setdiff1d(np.arange(size), own))[: rng.integers(size)]]
        steps.append(Substitution(sources, rng.normal(0, 0.3, (len(own), len(sources))).astype(np.float32)))
        whole[own] = steps[-1].matrix @ whole[sources]
    assert_like_numpy(lambda xp, x: SparseRoot(steps)(xp, x) * x, size, seed)
    np.testing.assert_allclose(SparseRoot(steps)(NUMPY, np.eye(size)), whole.T, atol=1e-12)


def test_steps_on_the_constant_part_of_an_array_pass_nothing_back():
    def function(xp, x):
        fixed = xp.concatenate([np.arange(1.0, 41), x])[:40]
        return x * (xp.total(xp.log(fixed)) + xp.total(fixed)) + xp.transform(np.ones((1, 3, 40)), fixed[None])

    program = record(lambda xp, x: xp.total(function(xp, x)), 3)
    assert_like_numpy(function, 3, 0)
    passes_back = np.isin(program.code[:, op.KIND], [op.LOG, op.SUM, op.TRANSFORM])
    assert (program.code[passes_back, op.X_ADJOINT] != op.CONSTANT).all()


def test_a_repeated_step_is_recorded_once_unless_its_summand_has_dropped_it():
    def function(tape, x, repeats):
        for _ in range(2):
            tape.summand(lambda: tape.total(tape.sqrt(x + np.arange(3.0))))
        return tape.total(tape.concatenate([tape.exp(x * 2.0) for _ in range(repeats)]))

    point, program = np.array([0.5, 1, 2]), record(partial(function, repeats=3), 3)
    kinds = program.code[program.code[:, op.BACKWARD] == 0, op.KIND].tolist()
    assert (kinds.count(op.EXP), kinds.count(op.SQRT)) == (1, 2)
    np.testing.assert_allclose(program(point)[1], 6 * np.exp(2 * point) + (point + np.arange(3)) ** -0.5)


def test_summands_add_up_and_share_one_workspace():
    def function(tape, x, summands):
        shared = tape.exp(x)
        for weight in range(summands):
            tape.summand(lambda weight=weight: tape.total(tape.log(shared + weight)))
        return tape.total(shared)

    point = np.linspace(-1, 1, 1000)
    few, many = (record(partial(function, summands=count), len(point)) for count in (2, 20))
    value, gradient = many(point)
    shifted = np.exp(point) + np.arange(20)[:, None]
    assert value == pytest.approx(np.log(shifted).sum() + np.exp(point).sum())
    np.testing.assert_allclose(gradient, np.exp(point) * (1 + (1 / shifted).sum(axis=0)))
    assert many.adjoints.size == few.adjoints.size and many.slots.size < few.slots.size + len(point)
