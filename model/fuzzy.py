"""Trapezoidal fuzzy numbers, which describe a cost or price that is known only roughly.

A value t with the *spreads* φ₁ to φ₄ has the corners (t − φ₁, t − φ₂, t + φ₃, t + φ₄): it lies
between the outer two, and most plausibly between the inner two. A *crisp* number has no spreads.
"""

from typing import Any

import numpy as np

from consignflow.model.compiled import inlined, kernel
from consignflow.model.records import ROUNDING, Flags, Floats, Integers


def signed_distance(value: Any, phi1: Any, phi2: Any, phi3: Any, phi4: Any) -> Any:
    """Defuzzify a trapezoid by the signed distance method: take the mean of its corners [4.2].

        t + (φ₃ + φ₄ − φ₁ − φ₂) / 4

    The arguments are arrays or column expressions, all in the unit of `value`. Summing each side
    first leaves the value exactly as it is where the spreads are symmetric.
    """
    return value + ((phi3 + phi4) - (phi1 + phi2)) * 0.25


_signed_distance = inlined(signed_distance)


def rescale(
    given: Floats,
    nominal: Floats,
    scale: Floats,
    widening: Floats,
    is_widened: Flags,
    is_counted: Flags,
    out: Floats,
) -> tuple[Floats, Integers]:
    """Multiply spreads, sort the corners, clip those that fall below zero, and defuzzify anew.

    Args:
        given: The spreads, as lines × parameters × (φ₁ to φ₄).
        nominal: The values t, as parameters × lines, like `scale` and the flags.
        scale: The factors on all four φ.
        widening: A further factor for each of φ₁ to φ₄.
        is_widened: Where `widening` applies.
        is_counted: Whose clipped corners to count.
        out: Gets the new spreads, in the shape of `given`.

    Returns:
        The defuzzified values as parameters × lines, and each line's count of clipped corners.
    """
    means, clipped = np.empty(nominal.shape), np.zeros(len(given), np.int64)
    _rescale(given, nominal, scale, widening, is_widened, is_counted, out, means, clipped)
    return means, clipped


@kernel
def _rescale(
    given: Floats,
    nominal: Floats,
    scale: Floats,
    widening: Floats,
    is_widened: Flags,
    is_counted: Flags,
    out: Floats,
    means: Floats,
    clipped: Integers,
) -> None:
    for line in range(len(given)):
        for at in range(len(nominal)):
            old, new, value = given[line, at], out[line, at], nominal[at, line]
            for corner in range(4):
                wider = widening[corner] if is_widened[at, line] else 1.0
                new[corner] = old[corner] * (scale[at, line] * wider)
            new[0], new[1] = max(new[0], new[1]), min(new[0], new[1])
            new[2], new[3] = min(new[2], new[3]), max(new[2], new[3])
            for corner in range(2):
                if new[corner] > value * (1 + ROUNDING):
                    new[corner] = value
                    clipped[line] += is_counted[at, line]
            means[at, line] = _signed_distance(value, new[0], new[1], new[2], new[3])
