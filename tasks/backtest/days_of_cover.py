"""The rule of thumb that the plan's stock is compared with: equal days of cover for all lines."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from consignflow.model.inventory.replay import Demand, Rules, replay
from consignflow.model.records import Flags, Floats, Integers, Records

_LAUNCH_FACTOR, _LAUNCH_SHARE = 10, 0.75
"""A line was launched if it sells this many times its earlier rate, and not just in a lump or two:
in three periods or more, and in this share of those since its first."""
_MOST_DAYS, _HALVINGS = 36_500.0, 14
_LINES_AT_ONCE = 10_000


class Compared(NamedTuple):
    """By line, what the rule of thumb is set from."""

    planned: Records
    """The SHELF that the plan ended with."""
    last_turn: Integers
    """The arrival of a regular delivery that is in by the first replayed day."""
    interval: Integers
    lead_days: Integers
    rate: Floats
    """Its mean sales, in units a day."""
    pack_size: Floats
    """0 for none."""


def is_launched(expected: Floats, demand: Floats, sold_in: Flags) -> Flags:
    """Mark the lines whose earlier sales say nothing of the replayed ones.

    No sensible number of days of those sales could serve them, so they take no part in choosing it.

    Args:
        expected: By line, the units that its earlier rate gives for the replayed days.
        demand: The units that it sold in them.
        sold_in: Whether it sold, as periods × lines.
    """
    periods, since_first = sold_in.sum(axis=0), len(sold_in) - sold_in.argmax(axis=0)
    goes_on = periods >= np.maximum(3, _LAUNCH_SHARE * since_first)
    return np.asarray((demand > _LAUNCH_FACTOR * expected) & (goes_on | (expected == 0)))


def days_of_cover(
    demand: Demand,
    rules: Rules,
    lines: Compared,
    pool: Executor,
) -> tuple[float, Records]:
    """Find by bisection the fewest days of safety stock that serve as much as the plan does.

    Under this rule a line's level is its rate, times its interval, its lead time and those days.

    Args:
        demand: The sales.
        rules: How the days are played.
        lines: The lines to compare.
        pool: The threads to replay on.

    Returns:
        The days, which can be negative, and the shelves that the rule ends with.
    """
    planned, rate, pack_sizes = lines.planned, lines.rate, lines.pack_size
    if not len(planned):
        return 0.0, planned
    line, stop_day = planned["line"], int(planned["day"][0])
    shelves, ahead = np.zeros_like(planned), lines.interval + lines.lead_days
    shelves["line"], shelves["day"] = line, lines.last_turn - lines.lead_days
    shelves["interval"], shelves["lead_days"] = lines.interval, lines.lead_days
    parts = [slice(at, at + _LINES_AT_ONCE) for at in range(0, len(line), _LINES_AT_ONCE)]
    allowed = planned["short"].sum() + 1e-9 * planned["demand"].sum()

    def replayed(days: float) -> Records:
        levels = rate * np.maximum(ahead + days, 0)
        levels = np.where(pack_sizes > 0, np.ceil(levels), levels)

        def play(part: slice) -> Records:
            return replay(demand, rules, shelves[part], levels[part], pack_sizes[part], stop_day)

        return np.concatenate(list(pool.map(play, parts)))

    # On a scale that is fine near zero and reaches a hundred years.
    low, high = -np.arcsinh(float(ahead.min())), np.arcsinh(_MOST_DAYS)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_enough = replayed(np.sinh(middle))["short"].sum() <= allowed
        low, high = (low, middle) if is_enough else (middle, high)
    return float(np.sinh(high)), replayed(np.sinh(high))
