"""Trapezoidal fuzzy numbers (t − φ₁, t − φ₂, t + φ₃, t + φ₄)."""

from typing import Any


def signed_distance(value: Any, phi1: Any, phi2: Any, phi3: Any, phi4: Any) -> Any:
    """Defuzzify a trapezoid to the mean of its corners [4.2], in arrays or column expressions.

    Summing the sides first leaves the value exactly as it is where they are equal.
    """
    return value + ((phi3 + phi4) - (phi1 + phi2)) * 0.25
