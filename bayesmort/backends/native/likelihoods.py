"""The kernel's log-likelihoods of counts, up to constants. Each leaves its derivatives in η in `slopes`."""

import numpy as np

from bayesmort.backends.native.compiling import inlined, native
from bayesmort.backends.native.pointers import Pointer
from bayesmort.backends.native.vector_math import exp, log_unchecked

# From here up, four terms of Stirling's series give log-gamma to eleven places.
_STIRLING_FROM = 8


@native
def poisson(eta: Pointer, counts: Pointer, exposure: Pointer, slopes: Pointer, cells: int) -> float:
    total = 0.0
    for i in range(cells):
        mean = exposure[i] * exp(eta[i])
        total += counts[i] * eta[i] - mean
        slopes[i] = counts[i] - mean
    return total


@native
def binomial(eta: Pointer, counts: Pointer, trials: Pointer, slopes: Pointer, cells: int) -> float:
    total = 0.0
    for i in range(cells):
        odds = exp(eta[i])
        total += counts[i] * min(eta[i], 700.0) - trials[i] * log_unchecked(1 + odds)
        slopes[i] = counts[i] - trials[i] * (odds / (1 + odds))
    return total


@inlined
def _stirling(r: float) -> tuple[float, float]:
    """What Stirling's formula lacks of log-gamma at 1 / r, and the derivative of that."""
    t = r * r
    value = r * (1 / 12 - t * (1 / 360 - t * (1 / 1260 - t * (1 / 1680))))
    return value, -t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t * (1 / 240))))


@native
def negative_binomial(
    eta: Pointer, counts: Pointer, exposure: Pointer, size: float, slopes: Pointer, cells: int
) -> float:
    """All but `negative_binomial_ways`. The slope in the size is left behind those in η."""
    inverse = 1 / size
    # Two short loops keep more of the processor busy than one long one.
    for i in range(cells):
        slopes[i] = exposure[i] * exp(eta[i]) * inverse
    total = size_slope = 0.0
    for i in range(cells):
        count, relative = counts[i], slopes[i]
        log_mean, slope = log_unchecked(1 + relative), (count - relative * size) / (1 + relative)
        total += count * eta[i] - (count + size) * log_mean
        size_slope -= log_mean + slope * inverse
        slopes[i] = slope
    slopes[cells] = size_slope
    return total


@native
def negative_binomial_ways(counts: Pointer, weights: Pointer, size: float, nodes: int) -> tuple[float, float]:
    """The sum of log Γ(count + size) - log Γ(size) - count log size, and the slope of its log Γ terms in the size."""
    shift = _STIRLING_FROM if size < _STIRLING_FROM else 0
    raised = size + shift
    base, base_slope = _stirling(1 / raised)
    log_ratio, raised_inverse = np.log(raised / size), 1 / raised
    total = slope = 0.0
    for i in range(nodes):
        count = counts[i]
        log_count, reciprocal = log_unchecked(1 + count * raised_inverse), 1 / (count + raised)
        rest, rest_slope = _stirling(reciprocal)
        total += weights[i] * ((count + raised - 0.5) * log_count + (rest - base) + count * (log_ratio - 1))
        slope += weights[i] * (log_count + 0.5 * count * raised_inverse * reciprocal + (rest_slope - base_slope))
    for step in range(shift):
        for i in range(nodes):
            total -= weights[i] * log_unchecked(1 + counts[i] / (size + step))
            slope += weights[i] * (1 / (size + step) - 1 / (counts[i] + size + step))
    return total, slope
