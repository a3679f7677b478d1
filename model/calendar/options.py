"""What each allowed delivery interval R costs one line, in money a year.

    cost(R) = (order_cost + B(l)) / R + holding at the consignee and in transit + shortages
              + least over T of (run_costs[T] + holding at the consignor) + any switching costs

Only the costs that a choice can change are counted. Times are in years. `index` is a line's place
in its site.
"""

import math

from consignflow.model.calendar.records import ALL_RULES, ANY_INTERVAL, Site, Work
from consignflow.model.calendar.shelf_life import longest_cycle
from consignflow.model.calendar.stocks import consignor_stock, level, rounding_cost
from consignflow.model.compiled import inlined
from consignflow.model.records import DAYS_PER_YEAR, ROUNDING, Record

PACK_MARGIN = 1.2
"""The packs that a mean top-up must reach before a kept R is shortened; see switching.py."""


@inlined
def consignor_stock_cost(line: Record, run: float, interval: float) -> float:
    """Give the annual cost of the consignor's stock: the only cost that depends on T and R both."""
    rate = line.consignor_holding_cost + line.financial_holding_cost
    return rate * consignor_stock(line, run, interval)


@inlined
def fresh_slot(site: Site, index: int, corner: int) -> int:
    """Give the slot of the longest R that shelf_life_days allows at a lead time, or -1."""
    if site.lines[index].shelf_life_days > 0.0:
        return longest_cycle(site, index, corner)
    return len(site.years) - 1


@inlined
def fresh_runs(site: Site, index: int, corner: int) -> int:
    """Count the T, from the shortest on, that shelf_life_days allows at a lead time.

    The shortest lead time takes any T: runs.py offers only those that fit there, and a scenario
    that keeps a T must still find a plan.
    """
    if corner == len(site.lead_days) - 1:
        return len(site.years)
    return fresh_slot(site, index, corner) + 1


@inlined
def price_runs(site: Site, index: int, corner: int, work: Work) -> None:
    """Find, for each R of a line, the cost of its best T: `work.with_any_run`, `with_short_run`."""
    line, slots = site.lines[index], len(site.years)
    for slot in range(slots):
        work.with_any_run[slot] = work.with_short_run[slot] = math.inf
    for run in range(fresh_runs(site, index, corner)):
        run_cost = site.run_costs[index, run]
        if run_cost < math.inf:
            for slot in range(slots):
                cost = run_cost + consignor_stock_cost(line, site.years[run], site.years[slot])
                work.with_any_run[slot] = min(work.with_any_run[slot], cost)
                if run <= slot:
                    work.with_short_run[slot] = min(work.with_short_run[slot], cost)


@inlined
def price_stocks(site: Site, index: int, corner: int, work: Work) -> int:
    """Fill `work.stock` and `work.space` for a line at a lead time.

    Returns the slot of the longest R within its limits of time and max_stock, or -1 if none is.
    """
    line, slots, longest = site.lines[index], len(site.years), -1
    lead_time = site.lead_days[corner] / DAYS_PER_YEAR
    holding = line.consignee_holding_cost + line.financial_holding_cost
    transit = (line.transit_holding_cost + line.financial_holding_cost) * line.demand * lead_time
    per_top_up, fresh = line.order_cost + site.crash_cost[corner], fresh_slot(site, index, corner)
    first = (index * len(site.lead_days) + corner) * slots
    for slot in range(slots):
        interval = site.years[slot]
        cover = site.cover[first + slot] if len(site.cover) else 0.0
        stocks = level(line, interval, lead_time, cover)
        mean_stock = line.demand * interval / 2 + stocks.safety_stock
        work.stock[slot] = per_top_up / interval + holding * mean_stock + transit
        if len(site.shortage):
            work.stock[slot] += line.shortage_cost * site.shortage[first + slot]
        work.space[slot] = line.unit_space * stocks.peak_stock
        is_in_time = slot <= fresh and interval <= cycle_years(line)
        if is_in_time and stocks.peak_stock <= line.max_stock * (1 + ROUNDING):
            longest = slot
        if len(site.switching):
            kept = site.switching[index]
            if interval != kept.delivery_days / DAYS_PER_YEAR:
                saved = kept.rounding_cost - rounding_cost(line, stocks, cover)
                work.stock[slot] += kept.interval_charge + max(saved, 0.0)
                is_shorter = interval < kept.delivery_days / DAYS_PER_YEAR
                if is_shorter and line.demand * interval < PACK_MARGIN * line.pack_size:
                    work.stock[slot] += kept.pack_charge
            if site.lead_days[corner] != kept.lead_time_days:
                work.stock[slot] += kept.lead_time_charge
    return longest


@inlined
def cycle_years(line: Record) -> float:
    """Give the longest T or R that a line allows: its max_cycle_days, in years."""
    return line.max_cycle_days / DAYS_PER_YEAR * (1 + ROUNDING)


@inlined
def shortest_slot(site: Site, index: int, run: int, longest: int, freedom: int) -> int:
    """Give the slot of the shortest R that a line may have, where T is in the slot `run`.

    As far as `freedom` asks, R is at least T and a mean top-up is at least a pack. The slot
    `longest` is allowed whatever those two rules say.
    """
    line, slot = site.lines[index], run if freedom == ALL_RULES else 0
    if freedom != ANY_INTERVAL:
        least_years = line.pack_size * (1 - ROUNDING) / line.demand
        while slot < longest and site.years[slot] < least_years:
            slot += 1
    return max(min(slot, longest), 0)


@inlined
def price_options(site: Site, index: int, corner: int, freedom: int, work: Work) -> int:
    """Fill `work.costs` for a line at a lead time, after `price_runs`. Returns its longest slot."""
    longest = price_stocks(site, index, corner, work)
    shortest = shortest_slot(site, index, 0, longest, freedom)
    for slot in range(len(site.years)):
        is_tied_to_run = freedom == ALL_RULES and slot < longest
        runs = work.with_short_run[slot] if is_tied_to_run else work.with_any_run[slot]
        work.costs[slot] = work.stock[slot] + runs if shortest <= slot <= longest else math.inf
    return longest


@inlined
def least_space(site: Site, freedom: int, work: Work) -> float:
    """Give the least room that a consignee needs, with every line at its longest allowed T."""
    least = math.inf
    for corner in range(len(site.lead_days)):
        needed = 0.0
        for index in range(len(site.lines)):
            longest = price_stocks(site, index, corner, work)
            run = max(fresh_runs(site, index, corner) - 1, 0)
            while run > 0 and site.run_costs[index, run] == math.inf:
                run -= 1
            slot = shortest_slot(site, index, run, longest, freedom)
            space = work.space[slot]
            if site.lines[index].shortage_cost > 0.0:  # its cheapest level may fall as R grows
                for longer in range(slot + 1, longest + 1):
                    space = min(space, work.space[longer])
            is_possible = longest >= 0 and site.run_costs[index, run] < math.inf
            needed += space if is_possible else math.inf
        least = min(least, needed)
    return least
