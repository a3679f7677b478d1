"""The sales that a forecast is fitted on, as tables of lines × periods."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from consignflow.model.records import Flags, Floats, Integers

T = TypeVar("T")

WEEK = 7
"""Days."""
_CELLS_AT_ONCE = 250_000


class Observations(NamedTuple):
    """What each line sold in each period, and for how long it could have."""

    sold: Floats
    """Units, less returns. They count only where there is `exposure`."""
    exposure: np.ndarray
    """Days on which the sales show demand, each times the factors of its events. It is 0 for a
    period that is out of stock, not reported, or before the line's launch."""
    edges: Integers
    """Period p has the days from edges[p] to just before edges[p + 1]."""
    item: Integers
    """Each line's item, numbered from 0."""
    consignee: Integers
    """Each line's consignee, numbered from 0."""
    smoothing: Floats | None = None
    """Consignees × periods: over how many periods the reported total was spread; None for 1."""
    threads: int = 1
    """How many blocks of lines to work on at once. It cannot change a result."""

    @property
    def units(self) -> Floats:
        """The sales that count: `sold`, and 0 where there is no exposure."""
        return np.where(self.exposure > 0, self.sold, 0.0)

    @property
    def lengths(self) -> Integers:
        """Of each period, in days."""
        return np.diff(self.edges)

    def blocks(self) -> Iterator[slice]:
        """Cut the lines into blocks whose temporary arrays stay small."""
        size = max(_CELLS_AT_ONCE // self.sold.shape[1], 1)
        return (slice(first, first + size) for first in range(0, len(self.sold), size))

    def in_blocks(self, function: Callable[["Observations"], T]) -> list[T]:
        """Apply a function to each block of lines, on several threads, and keep their order."""
        blocks = [self.of_lines(block) for block in self.blocks()]
        if len(blocks) == 1:
            return [function(blocks[0])]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(function, blocks))

    def by_item(self, cells: Callable[["Observations"], np.ndarray]) -> Floats:
        """Sum some function of each block over each item's lines, as items × periods."""

        def of_block(lines: Observations) -> tuple[Integers, Floats]:
            order = np.argsort(lines.item, kind="stable")
            groups, firsts = np.unique(lines.item[order], return_index=True)
            return groups, np.add.reduceat(cells(lines)[order], firsts, dtype=float)

        sums = np.zeros((self.item.max() + 1, self.sold.shape[1]))
        for groups, part in self.in_blocks(of_block):
            sums[groups] += part
        return sums

    def of_lines(self, lines: Integers | Flags | slice) -> "Observations":
        return self._replace(
            sold=self.sold[lines],
            exposure=self.exposure[lines],
            item=self.item[lines],
            consignee=self.consignee[lines],
        )

    def of_periods(self, first: int, stop: int) -> "Observations":
        return self._replace(
            sold=self.sold[:, first:stop],
            exposure=self.exposure[:, first:stop],
            edges=self.edges[first : stop + 1],
            smoothing=None if self.smoothing is None else self.smoothing[:, first:stop],
        )


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float = 0.0) -> Floats:
    """Divide, giving `otherwise` where the divisor is not positive."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise, float)
    found: Floats = np.divide(top, bottom, out=out, where=bottom > 0)
    return found
