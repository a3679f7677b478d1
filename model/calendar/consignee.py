"""The best plan of one consignee: its lead time l, its visit interval D, and each line's R.

    minimise  delivery_cost / D + Σ over lines of cost(R, l),  with every R ≥ D

Given l and D the lines are independent, so every pair (l, D) is enumerated. If the best plan
overfills the warehouse, each pair that could still win is solved again as a multiple-choice
knapsack (knapsack.py). Costs are in money a year.
"""

import math

from consignflow.model.calendar.knapsack import Knapsack, copy_slots, solve_knapsack
from consignflow.model.calendar.options import (
    consignor_stock_cost,
    cycle_years,
    fresh_runs,
    fresh_slot,
    least_space,
    price_options,
    price_runs,
    shortest_slot,
)
from consignflow.model.calendar.records import ANY_INTERVAL, Site, Work
from consignflow.model.compiled import helper
from consignflow.model.records import (
    AGE_LIMIT,
    CYCLE_LIMIT,
    NO_LIMIT,
    ROUNDING,
    STOCK_LIMIT,
    STORAGE_LIMIT,
    Record,
    Records,
)

PROOF_TOLERANCE = 1e-9
"""A gap below this share of the cost is rounding."""
_SMALL_CONSIGNEE, _SMALL_NODES = 40, 200_000
"""Up to so many lines in a full warehouse, the search aims at a proof, within so many nodes."""
_LARGE_GAP, _LARGE_NODES = 2e-5, 5_000
"""With more lines it stops within this share of the cost, or after so many nodes."""


@helper
def plan_site(
    site: Site, freedom: int, work: Work, sack: Knapsack, choices: Records, result: Record
) -> int:
    """Find one consignee's cheapest plan, and write it to `choices` (by line) and `result`.

    `work.totals` and `work.prices` are left set for every (l, D), as sites.py needs them. Returns
    the freedom that was used: more than was given only if nothing else fits the warehouse.
    """
    given, room = freedom, site.capacity * (1 + ROUNDING)
    if room < math.inf:
        while freedom < ANY_INTERVAL and least_space(site, freedom, work) > room:
            freedom += 1
    _fill_totals(site, freedom, work)
    corner, visit = _cheapest_pair(work)
    result.cost = result.bound = work.totals[corner, visit]
    result.corner, result.space_price = corner, 0.0
    if result.cost == math.inf:
        return freedom
    used = _choose_slots(site, corner, visit, freedom, work, choices)
    if used > room:
        _fit_warehouse(site, room, freedom, work, sack, result)
        for index in range(len(site.lines) if result.cost < math.inf else 0):
            if sack.best[index] != choices[index].delivery or result.corner != corner:
                choices[index].delivery, choices[index].limited_by = sack.best[index], STORAGE_LIMIT
    for index in range(len(site.lines)):
        _finish_choice(site, index, result.corner, freedom, given, work, choices[index])
    return freedom


@helper
def _delivery_cost(site: Site) -> float:
    """Give the cost of one delivery trip: the mean over the lines, weighted by demand."""
    cost = 0.0
    for index in range(len(site.lines)):
        cost += site.lines[index].delivery_cost * site.lines[index].consignee_share
    return cost


@helper
def _fill_totals(site: Site, freedom: int, work: Work) -> None:
    """Fill `work.totals` as if room were unlimited: at each D, every line takes its best R ≥ D."""
    corners, slots, per_delivery = len(site.lead_days), len(site.years), _delivery_cost(site)
    for corner in range(len(work.totals)):
        for visit in range(slots):
            # Where deliveries are free, the shortest D allows all that any other does.
            is_needed = corner < corners and (visit == 0 or per_delivery > 0.0)
            work.totals[corner, visit] = per_delivery / site.years[visit] if is_needed else math.inf
            work.prices[corner, visit] = 0.0
    for index in range(len(site.lines)):
        for corner in range(corners):
            if corner == 0 or site.lines[index].shelf_life_days > 0.0:
                price_runs(site, index, corner, work)
            price_options(site, index, corner, freedom, work)
            least = math.inf
            for slot in range(slots - 1, -1, -1):
                least = min(least, work.costs[slot])
                work.totals[corner, slot] += least


@helper
def _cheapest_pair(work: Work) -> tuple[int, int]:
    """Give the (corner of l, slot of D) with the least total cost."""
    best = (0, 0)
    for corner in range(len(work.totals)):
        for visit in range(work.totals.shape[1]):
            if work.totals[corner, visit] < work.totals[best]:
                best = (corner, visit)
    return best


@helper
def _choose_slots(
    site: Site, corner: int, visit: int, freedom: int, work: Work, choices: Records
) -> float:
    """Give each line its best R ≥ D, the longer on a tie, and return the room that they take."""
    used = 0.0
    for index in range(len(site.lines)):
        price_runs(site, index, corner, work)
        chosen = longest = price_options(site, index, corner, freedom, work)
        for slot in range(longest - 1, visit - 1, -1):
            if work.costs[slot] < work.costs[chosen]:
                chosen = slot
        choice, longer = choices[index], longest + 1
        choice.delivery, choice.limited_by = chosen, NO_LIMIT
        is_held = longer < len(site.years) and (
            work.stock[longer] + work.with_any_run[longer] < work.costs[chosen]
        )
        if is_held:
            is_too_long = site.years[longer] > cycle_years(site.lines[index])
            choice.limited_by = CYCLE_LIMIT if is_too_long else STOCK_LIMIT
            if not is_too_long and longer > fresh_slot(site, index, corner):
                choice.limited_by = AGE_LIMIT
        used += work.space[chosen]
    return used


@helper
def _fit_warehouse(
    site: Site, room: float, freedom: int, work: Work, sack: Knapsack, result: Record
) -> None:
    """Find the best plan that fits, in `sack.best`, and raise `work.totals` to match."""
    count, corners, per_delivery = len(site.lines), len(site.lead_days), _delivery_cost(site)
    is_small, likeliest = count <= _SMALL_CONSIGNEE, result.corner
    # With the multipliers of runs.py, costs can be negative, so they give no scale.
    scale = _cost_scale(site, likeliest, freedom, work)
    slack = scale * (PROOF_TOLERANCE / 4 if is_small else _LARGE_GAP)
    nodes = _SMALL_NODES if is_small else _LARGE_NODES
    result.cost = result.bound = math.inf
    for step in range(corners):
        corner, is_loaded = (likeliest + step) % corners, False
        for visit in range(len(site.years)):
            if work.totals[corner, visit] < result.cost - slack:
                for index in range(0 if is_loaded else count):
                    price_runs(site, index, corner, work)
                    price_options(site, index, corner, freedom, work)
                    for slot in range(len(site.years)):
                        sack.costs[index, slot] = work.costs[slot]
                        sack.space[index, slot] = work.space[slot]
                is_loaded, deliveries = True, per_delivery / site.years[visit]
                cutoff = result.cost - slack - deliveries
                cost, bound, price = solve_knapsack(sack, count, visit, room, cutoff, slack, nodes)
                work.totals[corner, visit], work.prices[corner, visit] = bound + deliveries, price
                if cost + deliveries < result.cost:
                    result.cost, result.corner, result.space_price = (
                        cost + deliveries,
                        corner,
                        price,
                    )
                    copy_slots(sack.fitting, sack.best, count)
            result.bound = min(result.bound, work.totals[corner, visit])
    if result.cost - result.bound <= PROOF_TOLERANCE * scale:
        result.bound = result.cost


@helper
def _cost_scale(site: Site, corner: int, freedom: int, work: Work) -> float:
    """Give the least that the lines' top-ups, shortages and stocks at the consignee can cost."""
    cost = 0.0
    for index in range(len(site.lines)):
        price_options(site, index, corner, freedom, work)
        least = math.inf
        for slot in range(len(site.years)):
            least = min(least, work.stock[slot])
        cost += least
    return cost


@helper
def _finish_choice(
    site: Site, index: int, corner: int, freedom: int, given: int, work: Work, choice: Record
) -> None:
    """Note the T that suits a line's R best, and whether the warehouse made it break a rule."""
    line, interval, least = site.lines[index], site.years[choice.delivery], math.inf
    longest = price_options(site, index, corner, freedom, work)
    for run in range(fresh_runs(site, index, corner)):
        cost = site.run_costs[index, run] + consignor_stock_cost(line, site.years[run], interval)
        if cost < least and shortest_slot(site, index, run, longest, freedom) <= choice.delivery:
            choice.run, least = run, cost
    if freedom != given and choice.delivery < shortest_slot(
        site, index, choice.run, longest, given
    ):
        choice.limited_by = STORAGE_LIMIT
