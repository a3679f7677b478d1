"""Safety stocks and fill rates for whole arrays of lines; see service.py and shortage.py.

A *cover* is in units, not days: the order-up-to level less the mean demand over one interval and
the lead time. The search needs it for every line, lead time and interval, so it is tabulated once,
in `network.cover`, and the shortages that follow from it in `network.shortage`. Times are in days,
except in arguments named `years`.
"""

import numpy as np

from consignflow.model.calendar.records import LINE
from consignflow.model.calendar.service import cover_for, fill_rate_of, fitting_service
from consignflow.model.calendar.shortage import is_lowered, with_shortage_cost
from consignflow.model.calendar.sites import cover_starts
from consignflow.model.calendar.stocks import level
from consignflow.model.compiled import kernel
from consignflow.model.records import (
    DAYS_PER_YEAR,
    NO_LIMIT,
    NO_LIMITS,
    STOCK_LIMIT,
    Floats,
    Integers,
    Network,
    Records,
)

SERVICE = np.dtype(
    [(name, np.float64) for name in ("fill_rate", "cover", "peak_stock", "shortage")]
)
"""The fill rate that a line is planned for (0 to 1), and its cover and peak stock in units.

`shortage` is the units a year that find no stock; 0 on a line without a shortage cost.
"""


def bare_lines(count: int, **fields: Floats | float) -> Records:
    """Make `count` line records with only the given fields and no limits, for `service_at`."""
    lines = np.zeros(count, LINE)
    for name, values in (NO_LIMITS | fields).items():
        lines[name] = values
    return lines


def with_new_tables(network: Network, slots: int) -> Network:
    """Allocate `network.cover` and `network.shortage`; each is empty if no line needs it."""
    lines, size = network.lines, cover_starts(network, slots)[-1]
    varies = lines["weekly_demand_sd"] > 0
    has_cost = (varies & (lines["shortage_cost"] > 0)).any()
    has_goal = has_cost or (varies & (lines["fill_rate"] > 0)).any()
    return network._replace(
        cover=np.empty(size if has_goal else 0), shortage=np.empty(size if has_cost else 0)
    )


def fill_cover(network: Network, years: Floats, lines: range) -> None:
    """Fill the part of `network.cover` and `network.shortage` that belongs to some lines."""
    if len(network.cover):
        _fill_cover(network, cover_starts(network, len(years)), years, lines.start, lines.stop)


@kernel
def _fill_cover(network: Network, starts: Integers, years: Floats, first: int, stop: int) -> None:
    """Tabulate the lines first:stop. Each root search starts from a neighbouring entry."""
    consignee, slots, lead_times = 0, len(years), network.lead_times
    for index in range(first, stop):
        while network.starts[consignee + 1] <= index:
            consignee += 1
        line = network.lines[index]
        days = lead_times.days[lead_times.starts[consignee] : lead_times.starts[consignee + 1]]
        at = starts[consignee] + (index - network.starts[consignee]) * len(days) * slots
        covers = network.cover[at : at + len(days) * slots]
        fill_rate, covers[0] = fitting_service(line, years[0], days[0] / DAYS_PER_YEAR)
        for place in range(1, len(covers)):
            corner, slot = divmod(place, slots)
            guess = covers[place - slots] if corner else covers[place - 1]
            if corner and days[corner] == days[corner - 1]:
                covers[place] = guess
                continue
            if corner and slot and covers[place - slots - 1] > 0.0:
                # Shortening the lead time does much the same to neighbouring intervals.
                guess *= (covers[place - 1] / covers[place - slots - 1]) ** 0.6
            lead_time = days[corner] / DAYS_PER_YEAR
            covers[place] = cover_for(line, years[slot], lead_time, fill_rate, guess)
        for place in range(len(covers) if len(network.shortage) else 0):
            corner, slot = divmod(place, slots)
            guess = covers[place - slots] if corner else covers[max(place - 1, 0)]
            covers[place], network.shortage[at + place] = with_shortage_cost(
                line, years[slot], days[corner] / DAYS_PER_YEAR, covers[place], guess
            )


def service_at(
    lines: Records, intervals: Floats, lead_days: Floats, shortest: float, longest_lead: Floats
) -> Records:
    """Work out the safety stock that each line needs for its fill rate and its shortage cost.

    Args:
        lines: Records with demand, weekly_demand_sd, fill_rate, max_stock and pack_size. Those
            with a shortage_cost also need consignee_holding_cost and financial_holding_cost.
        intervals: Each line's days between top-ups, R.
        lead_days: Each line's lead time in days, l.
        shortest: The shortest interval on the calendar, in days.
        longest_lead: Each line's longest lead time, in days. A fill rate is lowered to what
            fits max_stock at the `shortest` interval and this lead time.

    Returns:
        A SERVICE record for each line.
    """
    found = np.empty(len(lines), SERVICE)
    every, lead, longest = (np.array(d, np.float64) for d in (intervals, lead_days, longest_lead))
    _service_at(lines, every, lead, longest, float(shortest), found)
    return found


@kernel
def _service_at(
    lines: Records,
    intervals: Floats,
    lead_days: Floats,
    longest_lead: Floats,
    shortest: float,
    out: Records,
) -> None:
    for index in range(len(lines)):
        line, interval = lines[index], intervals[index] / DAYS_PER_YEAR
        fill_rate, cover, lead_time = line.fill_rate, -1.0, lead_days[index] / DAYS_PER_YEAR
        if line.max_stock < np.inf:
            slowest = longest_lead[index] / DAYS_PER_YEAR
            fill_rate, fitting = fitting_service(line, shortest / DAYS_PER_YEAR, slowest)
            cover = fitting if intervals[index] == shortest and lead_time == slowest else cover
        if cover < 0.0:
            cover = cover_for(line, interval, lead_time, fill_rate, 0.0)
        cover, out[index].shortage = with_shortage_cost(line, interval, lead_time, cover, cover)
        out[index].fill_rate, out[index].cover = fill_rate, cover
        out[index].peak_stock = level(line, interval, lead_time, cover).peak_stock


@kernel
def mark_lowered(lines: Records, policies: Records) -> None:
    """Name max_stock as the limit of each policy whose level it holds below the cheapest."""
    for index in range(len(lines)):
        line, policy = lines[index], policies[index]
        if policy.limited_by == NO_LIMIT and line.max_stock < np.inf:
            interval = policy.delivery_days / DAYS_PER_YEAR
            if is_lowered(line, interval, policy.lead_time_days / DAYS_PER_YEAR, policy.cover):
                policy.limited_by = STOCK_LIMIT


def fill_rates(lines: Records, policies: Records, line_of: Integers) -> Floats:
    """Give the share of demand that each policy serves from stock."""
    found = np.ones(len(policies))
    if lines["weekly_demand_sd"].any():
        _fill_rates(lines, policies, line_of, found)
    return found


@kernel
def _fill_rates(lines: Records, policies: Records, line_of: Integers, out: Floats) -> None:
    for at in range(len(policies)):
        line, policy, before = lines[line_of[at]], policies[at], policies[at - 1]
        is_same = at > 0 and line_of[at] == line_of[at - 1] and policy.cover == before.cover
        if is_same and (policy.delivery_days, policy.lead_time_days) == (
            before.delivery_days,
            before.lead_time_days,
        ):
            out[at] = out[at - 1]
            continue
        interval = policy.delivery_days / DAYS_PER_YEAR
        lead_time = policy.lead_time_days / DAYS_PER_YEAR
        order_up_to = level(line, interval, lead_time, policy.cover).order_up_to
        out[at] = fill_rate_of(
            line, interval, lead_time, order_up_to, max(line.pack_size - 1.0, 0.0)
        )
