"""Exact money: products of decimal numbers, summed in integers and rounded half up to a cent.

Quantities and prices arrive as binary floats, each within one part in 10^16 of the decimal that
was written. Their product, rounded to 14 digits, is therefore the exact decimal product wherever
that has no more digits. From there on all is integer arithmetic.
"""

from decimal import Decimal

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.columns import DTYPES

_DIGITS, _PLACES = 14, 8
"""The significant digits of a product, and the most decimal places of a cent that are kept."""
_PARTS = 10**_PLACES
_LARGEST = 1e12
"""Money. Beyond it, a product's cents are not among its 14 digits."""


def is_priced(values: Floats) -> Flags:
    """Mark the products that can be booked: neither NaN, for lack of a price, nor too large."""
    return np.abs(values) < _LARGEST


class Sums:
    """Exact sums of money, in numbered cells."""

    def __init__(self, cells: int) -> None:
        self._cents, self._parts = np.zeros(cells, np.int64), np.zeros(cells, np.int64)

    def add(self, cells: Integers, values: Floats) -> None:
        """Add products of units and prices, all of which are `is_priced`."""
        cents, parts = _split(values)
        np.add.at(self._cents, cells, cents)
        if len(some := np.flatnonzero(parts)):
            np.add.at(self._parts, cells[some], parts[some])

    def rounded(self) -> Integers:
        """Round each sum to whole cents, and give them."""
        some = np.flatnonzero(self._parts)
        self._cents[some] = _half_up(self._cents[some], self._parts[some])
        self._parts[some] = 0
        return self._cents


def in_cents(values: Floats) -> Integers:
    """Round each product to whole cents; 0 for one that is not `is_priced`."""
    return _half_up(*_split(np.where(is_priced(values), values, 0.0)))


def as_money(name: str, cents: Integers) -> pl.Series:
    """Give whole cents as a column of decimals."""
    whole = pl.Series(name, cents).cast(pl.Decimal(38, 0))
    return (whole * Decimal("0.01")).cast(DTYPES["money"])


def _split(values: Floats) -> tuple[Integers, Integers]:
    """Give the nearest whole cents, and the rest in _PARTS of a cent."""
    exact = values * 100
    cents = np.rint(exact)
    parts = (exact - cents) * _PARTS
    if len(large := np.flatnonzero(np.abs(cents) >= 10 ** (_DIGITS - _PLACES))):
        digits = np.floor(np.log10(np.abs(cents[large]))) + 1
        step = 10 ** (digits + _PLACES - _DIGITS)
        parts[large] = np.rint(parts[large] / step) * step
    return cents.astype(np.int64), np.rint(parts).astype(np.int64)


def _half_up(cents: Integers, parts: Integers) -> Integers:
    """Round as commerce does: half a cent goes away from zero, so a credit mirrors its sale."""
    carried, rest = np.divmod(parts, _PARTS)
    floor = cents + carried
    rounded: Integers = floor + (2 * rest + (floor >= 0) > _PARTS)
    return rounded
