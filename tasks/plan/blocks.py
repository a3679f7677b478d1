"""Cut the lines into blocks whose forecast by day fits in memory, and work on those in parallel."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from consignflow.model.records import Flags, Integers

T = TypeVar("T")

_USUAL_CELLS, _MOST_CELLS = 1_000_000, 20_000_000
"""Lines × days: of a block, and of one that must keep a consignee's lines together."""


def line_blocks(
    first_day: Integers,
    stop_day: Integers,
    starts: Integers,
    shares_room: Flags,
) -> Iterator[slice]:
    """Give consecutive lines to plan together.

    A consignee whose lines share a storage capacity stays whole. If even the largest block cannot
    hold it, it is cut at places that depend on its own lines alone.

    Args:
        first_day: By line, the first day of the forecast that it needs.
        stop_day: By line, the day after the last.
        starts: Consignee c has the lines starts[c]:starts[c + 1].
        shares_room: By consignee, whether it has a storage capacity.
    """

    def reach(first: int, end: int, cells: int) -> int:
        ahead = slice(first, min(end, first + cells // (stop_day[first] - first_day[first]) + 1))
        days = np.maximum.accumulate(stop_day[ahead]) - np.minimum.accumulate(first_day[ahead])
        return first + max(int((days * np.arange(1, len(days) + 1) <= cells).sum()), 1)

    first = 0
    while first < starts[-1]:
        stop = reach(first, starts[-1], _USUAL_CELLS)
        own, last = np.searchsorted(starts, [first, stop - 1], side="right") - 1
        if shares_room[own] and (last == own or first > starts[own]):
            stop = reach(first, starts[own + 1], _MOST_CELLS)
        elif shares_room[last] and stop < starts[last + 1]:
            stop = int(starts[last])
        yield slice(first, stop)
        first = stop


def blocks_of_any_lines(first_day: Integers, stop_day: Integers) -> Iterator[slice]:
    """Give `line_blocks` for work that each line does on its own."""
    return line_blocks(first_day, stop_day, np.array([0, len(stop_day)]), np.zeros(1, bool))


def blocks_by_consignee(
    first_day: Integers, stop_day: Integers, consignee: Integers, stays_whole: Flags
) -> Iterator[slice]:
    """Give `line_blocks` for any sorted lines. All arguments are by line."""
    firsts = np.flatnonzero(np.diff(consignee, prepend=-1))
    return line_blocks(first_day, stop_day, np.append(firsts, len(consignee)), stays_whole[firsts])


def in_parallel(work: Callable[[slice], T], blocks: Iterable[slice], threads: int) -> list[T]:
    """Do `work` on each block, and give the results in the blocks' order."""
    blocks = list(blocks)
    if min(threads, len(blocks)) < 2:
        return list(map(work, blocks))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, blocks))
