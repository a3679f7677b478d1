"""The upper tail of the gamma distribution, for compiled code, which cannot call SciPy.

It is the regularised upper incomplete gamma function Q(shape, x), scipy.special.gammaincc. The
three methods are in the NIST Digital Library of Mathematical Functions: a power series for small x
(§8.7), a continued fraction for large x (§8.9), and Temme's uniform asymptotic expansion for a
large shape (§8.12).
"""

import math

from consignflow.model.compiled import inlined

_LARGE_SHAPE = 60.0
_PRECISION, _MOST_TERMS = 1e-11, 400


@inlined
def log_gamma(shape: float) -> float:
    """Give ln Γ(shape) where `upper_tail` needs it, and else 0. One value serves for many x."""
    return math.lgamma(shape) if 0.0 < shape <= _LARGE_SHAPE else 0.0


@inlined
def upper_tail(shape: float, log_gamma: float, x: float) -> tuple[float, float]:
    """Give P(X > x) and x times the density at x, for X gamma distributed with scale 1."""
    if shape <= 0.0:
        return 0.0, 0.0
    if shape > _LARGE_SHAPE:
        return _uniform_expansion(shape, x)
    density = math.exp(shape * math.log(x) - x - log_gamma)
    if x < shape + 3.0:  # the power series of the lower tail
        term = total = 1.0 / shape
        for step in range(1, _MOST_TERMS):
            term *= x / (shape + step)
            total += term
            if term < _PRECISION * min(total, 1.0):
                break
        return max(1.0 - density * total, 0.0), density
    # Legendre's continued fraction, by the recurrence of its convergents.
    divisor = x + 1.0 - shape
    top, earlier_top, earlier_bottom = 1.0 / divisor, 0.0, 1.0 / divisor
    for step in range(1, _MOST_TERMS):
        factor, divisor = step * (shape - step), divisor + 2.0
        scale = 1.0 / (divisor + factor * earlier_bottom)
        top, earlier_top = (divisor * top + factor * earlier_top) * scale, top * scale
        earlier_bottom = scale
        if abs(top * scale - earlier_top) <= _PRECISION * top * scale:
            break
    return density * top, density


@inlined
def _uniform_expansion(shape: float, x: float) -> tuple[float, float]:
    """Temme's expansion to its second term. Series would need about √shape terms here."""
    excess = (x - shape) / shape
    if abs(excess) < 1e-3:
        half_square = excess**2 * (1 / 2 - excess * (1 / 3 - excess * (1 / 4 - excess / 5)))
    else:
        half_square = excess - math.log1p(excess)
    eta = math.copysign(math.sqrt(2.0 * half_square), excess)
    if abs(eta) < 0.05:
        first = -1 / 3 + eta * (1 / 12 - eta * (2 / 135 - eta / 864))
        second = -1 / 540 - eta * (1 / 288 - eta / 378)
    else:
        first = 1 / excess - 1 / eta
        second = 1 / eta**3 - 1 / excess**3 - 1 / excess**2 - 1 / (12 * excess)
    bell = math.exp(-shape * half_square) / math.sqrt(2.0 * math.pi * shape)
    upper = math.erfc(eta * math.sqrt(shape / 2.0)) / 2.0 + bell * (first + second / shape)
    return max(upper, 0.0), bell * shape / (1.0 + (1.0 + 1.0 / (24.0 * shape)) / (12.0 * shape))
