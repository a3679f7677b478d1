"""A power function that the compiler can vectorise, which it cannot do with the C library's."""

import math

import numpy as np

from consignflow.model.compiled import inlined
from consignflow.model.records import Floats

_LOG_2 = math.log(2.0)
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ARTANH_SERIES = tuple(1 / (2 * k + 1) for k in reversed(range(10)))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in reversed(range(14)))


@inlined
def raise_to(bases: Floats, exponents: Floats) -> None:
    """Replace each base, from 0 to 1, by its power of an exponent ≥ 0, to within 1e-15."""
    # Two short loops, since the processor overlaps the rounds of one long loop far less.
    for at in range(len(bases)):
        is_zero = (bases[at] == 0.0) & (exponents[at] > 0.0)
        bases[at] = -np.inf if is_zero else exponents[at] * _log_2(bases[at])
    for at in range(len(bases)):
        bases[at] = _exp_2(bases[at]) if bases[at] > -_EXPONENT_BIAS + 1 else 0.0


@inlined
def _log_2(x: float) -> float:
    """Write x as 2ⁿ·m with m near 1. Then ln m = 2·artanh((m − 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    n = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    m = np.int64(bits - (n << _MANTISSA_BITS)).view(np.float64)
    s = (m - 1.0) / (m + 1.0)
    return float(n + 2.0 / _LOG_2 * s * _polynomial(_ARTANH_SERIES, s * s))


@inlined
def _exp_2(x: float) -> float:
    """Write x as a whole n and a small rest, whose power Taylor's series gives."""
    n = np.floor(x + 0.5)
    whole = np.int64((np.int64(n) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float64)
    return float(whole * _polynomial(_EXP_SERIES, (x - n) * _LOG_2))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate by Horner's rule an even number of coefficients, the highest power's first."""
    # Two chains in x², which the processor works on side by side.
    odd = even = 0.0
    for at in range(0, len(coefficients), 2):
        odd, even = odd * (x * x) + coefficients[at], even * (x * x) + coefficients[at + 1]
    return odd * x + even
