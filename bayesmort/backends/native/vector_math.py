"""exp and log without calls or branches, so that loops over cells use the processor's vector units.

The C library's versions stop a loop from being vectorised, and would be most of the sampler's time. These agree with
them to a few units in the last place.
"""

import numpy as np

from bayesmort.backends.native.compiling import exact, inlined

_SMALLEST = float(np.finfo(float).smallest_normal)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this pushes a number's fraction out of the mantissa, leaving its nearest integer in the low bits.
_ROUNDER = 6755399441055744.0


@exact
def _bits(value: float) -> np.int64:
    return np.float64(value).view(np.int64)


@exact
def _from_bits(bits: np.int64) -> np.float64:
    return np.int64(bits).view(np.float64)


@exact
def exp(x: float) -> float:
    """Saturates beyond ±700."""
    x = 700.0 if x > 700.0 else x
    x = -700.0 if x < -700.0 else x
    shifted = _bits(x * 1.4426950408889634 + _ROUNDER)
    whole = _from_bits(shifted) - _ROUNDER
    r = (x - whole * _LN2_HIGH) - whole * _LN2_LOW
    series = 1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r * (1 / 479001600))))
    series = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * series))))
    return (1 + r * (1 + r * (0.5 + r * series))) * _from_bits((shifted + 1023) << 52)


@exact
def log_unchecked(x: float) -> float:
    """The logarithm of an x that is known to be positive and not subnormal; NaN for infinity."""
    exponent = (_bits(x) - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between √½ and √2
    mantissa = _from_bits(_bits(x) - (exponent << 52))
    whole = _from_bits(_bits(_ROUNDER) + exponent) - _ROUNDER
    s = (mantissa - 1) / (mantissa + 1)
    t = s * s
    series = 1 / 11 + t * (1 / 13 + t * (1 / 15 + t * (1 / 17 + t * (1 / 19))))
    series = 1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * series))))
    return whole * _LN2_HIGH + (2 * s * series + whole * _LN2_LOW) + 0 * x


@inlined
def log(x: float) -> float:
    return log_unchecked(x) if x >= _SMALLEST else np.nan


@inlined
def softplus(x: float) -> float:
    return (x if x > 0 else 0.0) + log_unchecked(1 + exp(-abs(x)))
