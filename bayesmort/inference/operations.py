"""The kernel's heavier operations. They allocate nothing, and count no references to their arrays."""

import numpy as np
from numba import njit

from bayesmort.inference.vector_math import FAST, exp, log_from_one

# All is inlined, or the process that compiles would run other code, and get other draws, than those that load it.
native = njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **FAST)
Vector = np.ndarray

# From here up, four terms of Stirling's series give log-gamma to eleven places.
_STIRLING_FROM = 8


@native
def dot(first: Vector, second: Vector, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += first[i] * second[i]
    return total


@native
def add_scaled(target: Vector, factor: float, source: Vector, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@native
def matmul(result: Vector, left: Vector, right: Vector, batch: int, rows: int, inner: int, columns: int) -> None:
    for i in range(batch * rows * columns):
        result[i] = 0.0
    for row in range(batch * rows):
        target, first = result[row * columns :], row // rows * inner
        for k in range(inner):
            factor = left[row * inner + k]
            if factor != 0:
                add_scaled(target, factor, right[(first + k) * columns :], columns)


@native
def matmul_back(
    pull: Vector,
    left: Vector,
    right: Vector,
    left_pull: Vector,
    right_pull: Vector,
    sizes: tuple[int, int, int, int],
    left_varies: bool,
    right_varies: bool,
) -> None:
    batch, rows, inner, columns = sizes
    for row in range(batch * rows):
        source, first = pull[row * columns :], row // rows * inner
        for k in range(inner):
            factor = left[row * inner + k]
            if left_varies:
                left_pull[row * inner + k] += dot(source, right[(first + k) * columns :], columns)
            if right_varies and factor != 0:
                add_scaled(right_pull[(first + k) * columns :], factor, source, columns)


@native
def transform(result: Vector, matrix: Vector, vector: Vector, rows: int, columns: int, upper: int) -> None:
    """Four rows at a time, so that the vector is loaded a quarter as often."""
    for row in range(0, rows - 3, 4):
        skip = upper * row
        at, x = row * columns + skip, vector[skip:]
        m0, m1, m2, m3 = matrix[at:], matrix[at + columns :], matrix[at + 2 * columns :], matrix[at + 3 * columns :]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(columns - skip):
            s0 += m0[i] * x[i]
            s1 += m1[i] * x[i]
            s2 += m2[i] * x[i]
            s3 += m3[i] * x[i]
        result[row], result[row + 1], result[row + 2], result[row + 3] = s0, s1, s2, s3
    for row in range(rows - rows % 4, rows):
        result[row] = dot(matrix[row * columns :], vector, columns)


@native
def transform_back(pull: Vector, matrix: Vector, vector_pull: Vector, rows: int, columns: int, upper: int) -> None:
    for row in range(0, rows - 3, 4):
        skip = upper * row
        at, target = row * columns + skip, vector_pull[skip:]
        m0, m1, m2, m3 = matrix[at:], matrix[at + columns :], matrix[at + 2 * columns :], matrix[at + 3 * columns :]
        p0, p1, p2, p3 = pull[row], pull[row + 1], pull[row + 2], pull[row + 3]
        for i in range(columns - skip):
            target[i] += p0 * m0[i] + p1 * m1[i] + p2 * m2[i] + p3 * m3[i]
    for row in range(rows - rows % 4, rows):
        add_scaled(vector_pull, pull[row], matrix[row * columns :], columns)


@native
def softplus(x: float) -> float:
    return (x if x > 0 else 0.0) + log_from_one(1 + exp(-abs(x)))


@native
def poisson(eta: Vector, counts: Vector, exposure: Vector, slopes: Vector, cells: int) -> float:
    total = 0.0
    for i in range(cells):
        mean = exposure[i] * exp(eta[i])
        total += counts[i] * eta[i] - mean
        slopes[i] = counts[i] - mean
    return total


@native
def binomial(eta: Vector, counts: Vector, trials: Vector, slopes: Vector, cells: int) -> float:
    total = 0.0
    for i in range(cells):
        odds = exp(eta[i])
        total += counts[i] * min(eta[i], 700.0) - trials[i] * log_from_one(1 + odds)
        slopes[i] = counts[i] - trials[i] * (odds / (1 + odds))
    return total


@native
def _stirling(x: float) -> tuple[float, float]:
    """What Stirling's formula lacks of log-gamma, and the derivative of that."""
    r = 1 / x
    t = r * r
    value = r * (1 / 12 - t * (1 / 360 - t * (1 / 1260 - t * (1 / 1680))))
    return value, -t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t * (1 / 240))))


@native
def negative_binomial(eta: Vector, counts: Vector, exposure: Vector, size: float, slopes: Vector, cells: int) -> float:
    """The slope in the size is left behind those in η."""
    shift = _STIRLING_FROM if size < _STIRLING_FROM else 0
    raised = size + shift
    base, base_slope = _stirling(raised)
    log_ratio, inverse, raised_inverse = np.log(raised / size), 1 / size, 1 / raised
    total = size_slope = 0.0
    for i in range(cells):
        count = counts[i]
        relative = exposure[i] * exp(eta[i]) * inverse
        log_mean, log_count = log_from_one(1 + relative), log_from_one(1 + count * raised_inverse)
        rest, rest_slope = _stirling(count + raised)
        total += (count + raised - 0.5) * log_count + (rest - base) - (count + size) * log_mean
        total += count * (eta[i] + log_ratio - 1)
        slope = (count - relative * size) / (1 + relative)
        slopes[i] = slope
        size_slope += (log_count - log_mean) + 0.5 * count * raised_inverse / (count + raised)
        size_slope += (rest_slope - base_slope) - slope * inverse
    for step in range(shift):
        for i in range(cells):
            total -= log_from_one(1 + counts[i] / (size + step))
            size_slope += 1 / (size + step) - 1 / (counts[i] + size + step)
    slopes[cells] = size_slope
    return total


@native
def stationary(series: Vector, autocovariance: Vector, count: int, length: int, slopes: Vector, work: Vector) -> float:
    """The log density of `count` zero-mean stationary Gaussian series, up to a constant.

    `slopes` gets the derivatives in the series and then in the autocovariances; `work` needs length * (length + 2).
    The Toeplitz covariance is inverted by the recursions of Durbin and of Trench.
    """
    inverse, weights, previous = work, work[length * length :], work[length * (length + 1) :]
    variance, log_determinant = autocovariance[0], np.log(autocovariance[0])
    weights[0] = 1.0
    for order in range(1, length):
        reflection = 0.0
        for i in range(order):
            previous[i] = weights[order - 1 - i]
            reflection -= weights[i] * autocovariance[order - i]
        reflection /= variance
        weights[order] = 0.0
        add_scaled(weights[1:], reflection, previous, order)
        variance *= 1 - reflection * reflection
        log_determinant += np.log(variance)
    precision = 1 / variance
    for i in range(length):
        inverse[i] = inverse[i * length] = weights[i] * precision
        previous[i] = weights[length - 1 - i]
    later = weights[1:]
    for row in range(1, length):
        target, above = inverse[row * length + 1 :], inverse[(row - 1) * length :]
        forward, backward = weights[row] * precision, weights[length - row] * precision
        for i in range(length - 1):
            target[i] = above[i] + forward * later[i] - backward * previous[i]
    matmul(slopes, series, inverse, 1, count, length, length)
    total = -0.5 * (count * log_determinant + dot(slopes, series, count * length))
    lag_slopes = slopes[count * length :]
    for i in range(length):
        lag_slopes[i] = 0.0
    for row in range(length):
        add_scaled(lag_slopes, -count, inverse[row * (length + 1) :], length - row)
        for member in range(count):
            solved = slopes[member * length + row :]
            add_scaled(lag_slopes, solved[0], solved, length - row)
    lag_slopes[0] *= 0.5
    for i in range(count * length):
        slopes[i] = -slopes[i]
    return total
