"""Trapezoidal fuzzy numbers, which describe a cost or price that is known only roughly.

A value t with the *spreads* φ₁ to φ₄ has the corners (t − φ₁, t − φ₂, t + φ₃, t + φ₄): it lies
between the outer two, and most plausibly between the inner two. A *crisp* number has no spreads.
"""

from typing import Any


def signed_distance(value: Any, phi1: Any, phi2: Any, phi3: Any, phi4: Any) -> Any:
    """Defuzzify a trapezoid by the signed distance method: take the mean of its corners [4.2].

        t + (φ₃ + φ₄ − φ₁ − φ₂) / 4

    The arguments are arrays or column expressions, all in the unit of `value`. Summing each side
    first leaves the value exactly as it is where the spreads are symmetric.
    """
    return value + ((phi3 + phi4) - (phi1 + phi2)) * 0.25
