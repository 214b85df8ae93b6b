"""A recorded program against NumPy, finite differences and SciPy."""

import ctypes

import numpy as np
import pytest
from scipy import stats
from scipy.special import digamma, expit, gammaln

from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.quadrature import weighted_counts
from bayesmort.backends.native.tape import record
from bayesmort.inference.posterior import Posterior
from bayesmort.modelling.families.base import FAMILIES
from tests.cases import CATALOGUE, OPTIONS, case

RNG = np.random.default_rng(0)
MATRIX = RNG.normal(size=(4, 5))
STACK = RNG.normal(size=(2, 6, 6)).astype(np.float32)
EXPRESSIONS = {
    "arithmetic": lambda xp, x: (2 - x) * x / (1 + x * x) - (-x) + 3 / (x + 2),
    "functions": lambda xp, x: xp.exp(x) + xp.log(x) * xp.sqrt(x) + xp.softplus(40 * x - 30),
    "broadcasting": lambda xp, x: x.reshape((3, 4))[:, :1] * x[None, ::-3] + x[5],
    "repeated_indices": lambda xp, x: x[np.array([[0, 0, 3], [3, 11, 0]])],
    "sums": lambda xp, x: xp.sum(x.reshape((2, 3, 2)), (0, -1)) * xp.sum(x.reshape((2, 3, 2)), 1),
    "concatenation": lambda xp, x: xp.concatenate([np.ones(2), x.reshape((3, 4)), x[:1]]),
    "constant_products": lambda xp, x: MATRIX.T @ (x.reshape((3, 4)).swapaxes(0, 1)) @ MATRIX[:3],
    "batched_product": lambda xp, x: x.reshape((2, 2, 3)) @ x[::-1].reshape((2, 3, 2)),
    "recursion": lambda xp, x: xp.recur(x[2:], [x[:1], -x[1:2]], 10),
    "recursion_of_one_lag": lambda xp, x: xp.recur(x[1:], [-x[:1]], 11),
    "transform": lambda xp, x: xp.transform(STACK[:, :5], x.reshape((2, 6))),
    "triangular_transform": lambda xp, x: xp.transform(np.triu(STACK), x.reshape((2, 6)), upper=True),
}


def finite_differences(function, point, step=1e-6):
    return np.array([function(point + move) - function(point - move) for move in step * np.eye(len(point))]) / step / 2


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_value_and_gradient_of_each_operation(name):
    def scalar(xp, x):
        cells = EXPRESSIONS[name](xp, x)
        return xp.total(cells * np.random.default_rng(1).normal(size=cells.shape))

    point = RNG.uniform(0.3, 1.2, 12)
    value, gradient = record(scalar, 12)(point)
    assert value == pytest.approx(scalar(NUMPY, point), rel=1e-12)
    np.testing.assert_allclose(gradient, finite_differences(lambda x: scalar(NUMPY, x), point), rtol=1e-6, atol=1e-6)


def test_the_vectorised_exp_is_accurate_over_its_whole_range():
    points = np.linspace(-690, 690, 5001)[:, None]
    np.testing.assert_allclose(record(lambda xp, x: xp.total(xp.exp(x)), 1)(points)[0], np.exp(points[:, 0]), 1e-14)


def test_the_vectorised_log_is_accurate_and_rejects_what_has_none():
    program = record(lambda xp, x: xp.total(xp.log(x)), 1)
    points = np.r_[np.logspace(-300, 300, 5001), 1 + np.linspace(-1e-6, 1e-6, 101)][:, None]
    np.testing.assert_allclose(program(points)[0], np.log(points[:, 0]), 1e-14)
    assert not np.isfinite(program(np.array([[0.0], [-1], [np.inf], [np.nan]]))[0]).any()


def reference(family, deaths, exposure, eta, size):
    if family == "binomial":
        return stats.binom(exposure, expit(eta)).logpmf(deaths).sum()
    mean = exposure * np.exp(eta)
    return (
        (stats.poisson(mean) if family == "poisson" else stats.nbinom(size, size / (size + mean))).logpmf(deaths).sum()
    )


@pytest.mark.parametrize(
    ("family", "size"), [("poisson", 1), ("binomial", 1), *(("negative_binomial", s) for s in (0.05, 7.9, 300, 1e5))]
)
def test_likelihoods_equal_scipys_up_to_a_constant(family, size):
    deaths = np.array([[0.0, 0, 1, 7, 120], [3, 40, 900, 15_000, 2]])
    exposure = np.array([[5.0, 900, 30, 400, 9000], [100, 2000, 50_000, 800_000, 3]])

    def taped(tape, x):
        sizes = tape.exp(x[10:]) if family == "negative_binomial" else None
        return tape.total(
            tape.count_likelihood(FAMILIES[family].instruction, x[:10].reshape((2, 5)), deaths, exposure, sizes)
        )

    def expected(x):
        return reference(family, deaths, exposure, x[:10].reshape(2, 5), np.exp(x[10:, None]))

    points = np.r_[np.full(10, -4.0), np.full(2, np.log(size))] + RNG.normal(0, 0.3, (6, 12))
    values, gradients = record(taped, 12)(points)
    assert np.ptp(values - [expected(point) for point in points]) < 1e-7
    np.testing.assert_allclose(gradients[0], finite_differences(expected, points[0], 1e-4), rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("size", [1e-3, 0.05, 7.9, 300, 1e5])
@pytest.mark.parametrize(("fewest", "most"), [(1e-3, 3), (0.5, 400), (2e3, 3e5)])
def test_the_negative_binomial_of_many_cells_is_that_of_each_in_turn(size, fewest, most):
    rng = np.random.default_rng(1)
    deaths = np.exp(rng.uniform(np.log(fewest), np.log(most), (2, 500))) * (rng.random((2, 500)) > 0.1)
    exposure, code = rng.uniform(0.9, 1.1, deaths.shape) * (deaths + 1), FAMILIES["negative_binomial"].instruction
    assert weighted_counts(deaths)[0].shape[1] <= 100
    program = record(
        lambda tape, x: tape.total(tape.count_likelihood(code, x[2:].reshape((2, 500)), deaths, exposure, x[:2])), 1002
    )
    points = np.c_[size * rng.uniform(0.5, 2, (4, 2)), rng.normal(0, 0.01, (4, 1000))]
    sizes, mean = points[:, :2, None], exposure * np.exp(points[:, 2:].reshape(4, 2, 500))
    mass = gammaln(deaths + sizes) - gammaln(sizes) - sizes * np.log1p(mean / sizes) - deaths * np.log1p(sizes / mean)
    slope = digamma(deaths + sizes) - digamma(sizes) - np.log1p(mean / sizes) + (mean - deaths) / (sizes + mean)
    values, gradients = program(points)
    assert np.ptp(values - mass.sum(axis=(1, 2))) < 1e-5
    np.testing.assert_allclose(gradients[:, :2], slope.sum(axis=2), rtol=1e-7, atol=1e-9)


def test_fractional_deaths_and_masked_cells_in_the_negative_binomial():
    deaths, exposure = np.array([[2.5, 0.0, 11.25]]), np.array([[100.0, 0.0, 400.0]])
    program = record(
        lambda tape, x: tape.total(
            tape.count_likelihood(FAMILIES["negative_binomial"].instruction, x[None, :3], deaths, exposure, x[3:])
        ),
        4,
    )
    points = np.c_[RNG.normal(-3.5, 0.3, (4, 3)), [0.5, 5, 50, 500]]
    mean, size = exposure[:, ::2] * np.exp(points[:, [0, 2]]), points[:, 3:]
    mass = gammaln(deaths[:, ::2] + size) - gammaln(size) + size * np.log(size / (size + mean))
    values, gradients = program(points)
    assert np.ptp(values - (mass + deaths[:, ::2] * np.log(mean / (size + mean))).sum(axis=1)) < 1e-8
    assert not gradients[:, 1].any()


@pytest.mark.parametrize("name", [*CATALOGUE, *OPTIONS])
@pytest.mark.many_cases
def test_every_models_gradient_is_the_slope_of_its_density(name):
    model, data = case(name)
    posterior, rng = Posterior(model._joint(data)), np.random.default_rng(0)
    start = posterior.start()
    program, point = record(posterior.log_density, len(start)), start + rng.normal(0, 0.01, len(start))
    steps = 1e-6 * np.eye(len(point))
    slopes = (program(point + steps)[0] - program(point - steps)[0]) / 2e-6
    np.testing.assert_allclose(program(point)[1], slopes, rtol=1e-5, atol=2e-3)


def test_a_c_function_takes_part_with_its_gradient():
    doubles = ctypes.POINTER(ctypes.c_double)

    @ctypes.CFUNCTYPE(ctypes.c_double, doubles, doubles, doubles)
    def weighted_sines(x, weights, gradient):
        for i in range(11):
            gradient[i] = weights[i] * np.cos(x[i])
        return sum(weights[i] * np.sin(x[i]) for i in range(11))

    address, (weights, point) = (
        ctypes.cast(weighted_sines, ctypes.c_void_p).value,
        np.random.default_rng(0).normal(size=(2, 11)),
    )
    program = record(lambda tape, x: 3.0 * tape.call(address, (x * x)[::-1], weights, 100) + tape.total(x), 11)
    value, gradient = program(point)
    assert value == pytest.approx(3 * weights[::-1] @ np.sin(point**2) + point.sum())
    np.testing.assert_allclose(gradient, 6 * point * weights[::-1] * np.cos(point**2) + 1)
