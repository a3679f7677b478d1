"""Plan many consignees (sites): the subproblems of the dual decomposition in runs.py.

Each is solved by consignee.py. On request, each line also gets a *message* for its item: what every
production interval T would cost its consignee, in money a year.
"""

import math
from typing import NamedTuple

import numpy as np

from consignflow.model.calendar.consignee import plan_site
from consignflow.model.calendar.knapsack import Knapsack, new_knapsack
from consignflow.model.calendar.options import (
    consignor_stock_cost,
    fresh_runs,
    fresh_slot,
    least_space,
    price_stocks,
    shortest_slot,
)
from consignflow.model.calendar.records import ANY_INTERVAL, CHOICE, RESULT, Site, Work, new_work
from consignflow.model.compiled import helper, kernel
from consignflow.model.records import DAYS_PER_YEAR, ROUNDING, Floats, Integers, Network, Records


class Sites(NamedTuple):
    """A network with all that the search needs of it."""

    network: Network
    cover_starts: Integers
    """Where each consignee's part of `network.cover` begins."""
    years: Floats
    """The allowed intervals, in years, by slot."""
    freedom: Integers
    """By consignee, which lower limits on R apply: a code of records.py."""


class Solutions(NamedTuple):
    """The solved subproblems: a CHOICE for each line, and a RESULT for each consignee."""

    choices: Records
    results: Records
    messages: Floats
    """Lines × slots: what each T would cost the line's consignee; or with no rows, if not asked."""


def cover_starts(network: Network, slots: int) -> Integers:
    """Give the offset of each consignee's part of `network.cover`, and last its whole length."""
    sizes = np.diff(network.starts) * np.diff(network.lead_times.starts) * slots
    return np.append(0, np.cumsum(sizes))


def sites_of(network: Network, years: Floats, freedom: Integers | int) -> Sites:
    """Prepare a network for the search, given the allowed intervals and `freedom_in` its cases."""
    each = np.full(len(network.capacity), freedom, np.int64)
    return Sites(network, cover_starts(network, len(years)), years, each)


def new_solutions(sites: Sites, *, with_messages: bool) -> Solutions:
    """Allocate the arrays that `plan_sites` fills."""
    lines, consignees = len(sites.network.lines), len(sites.freedom)
    messages = np.empty((lines if with_messages else 0, len(sites.years)))
    return Solutions(np.zeros(lines, CHOICE), np.empty(consignees, RESULT), messages)


def plan_sites(
    sites: Sites, run_costs: Floats, solutions: Solutions, among: range, switch_weight: float = 1.0
) -> None:
    """Solve the consignees `among`, into `solutions`. Each line picks its own T, at `run_costs`.

    `switch_weight` scales what a message charges for switching the consignee to another lead time
    or D. A lower bound needs 1; a huge weight rules switching out.
    """
    network, slots = sites.network, len(sites.years)
    sizes = np.diff(network.starts)[np.isfinite(network.capacity)]
    work = new_work(slots, np.diff(network.lead_times.starts).max())
    sack = new_knapsack(sizes.max(initial=0), slots)
    _plan_sites(sites, run_costs, solutions, among.start, among.stop, switch_weight, work, sack)


def least_spaces(sites: Sites) -> Floats:
    """Give the least room that each consignee needs; infinite if a line fits at no interval."""
    needs, slots = np.empty(len(sites.freedom)), len(sites.years)
    _least_spaces(sites, np.zeros((len(sites.network.lines), slots)), new_work(slots, 1), needs)
    return needs


def longest_runs(sites: Sites, item_of: Integers) -> Integers:
    """Give each item the slot of the longest T that its lines' limits of time allow."""
    lines, years = sites.network.lines, sites.years
    by_line = years.searchsorted(lines["max_cycle_days"] / DAYS_PER_YEAR * (1 + ROUNDING), "right")
    by_line -= 1
    if lines["shelf_life_days"].any():
        _lower_to_shelf_life(sites, np.zeros((0, 0)), by_line)
    longest = np.full(item_of.max() + 1, len(years) - 1)
    np.minimum.at(longest, item_of, by_line)
    return longest


@kernel
def _lower_to_shelf_life(sites: Sites, no_costs: Floats, slots: Integers) -> None:
    for consignee in range(len(sites.freedom)):
        site, first = _site(sites, no_costs, consignee), sites.network.starts[consignee]
        for index in range(len(site.lines)):
            fresh = fresh_slot(site, index, len(site.lead_days) - 1)
            slots[first + index] = min(slots[first + index], fresh)


@helper
def _site(sites: Sites, run_costs: Floats, consignee: int) -> Site:
    """Slice one consignee out of the network, without copying."""
    network, lead_times = sites.network, sites.network.lead_times
    lines = slice(network.starts[consignee], network.starts[consignee + 1])
    corners = slice(lead_times.starts[consignee], lead_times.starts[consignee + 1])
    table = slice(sites.cover_starts[consignee], sites.cover_starts[consignee + 1])
    return Site(
        network.lines[lines],
        run_costs[lines],
        network.cover[table],
        network.shortage[table],
        network.switching[lines],
        lead_times.days[corners],
        lead_times.crash_cost[corners],
        network.capacity[consignee],
        sites.years,
    )


@kernel
def _least_spaces(sites: Sites, run_costs: Floats, work: Work, needs: Floats) -> None:
    for consignee in range(len(needs)):
        needs[consignee] = least_space(_site(sites, run_costs, consignee), ANY_INTERVAL, work)


@kernel
def _plan_sites(
    sites: Sites,
    run_costs: Floats,
    solutions: Solutions,
    first: int,
    stop: int,
    switch_weight: float,
    work: Work,
    sack: Knapsack,
) -> None:
    for consignee in range(first, stop):
        site, result = _site(sites, run_costs, consignee), solutions.results[consignee]
        lines = slice(sites.network.starts[consignee], sites.network.starts[consignee + 1])
        choices = solutions.choices[lines]
        freedom = plan_site(site, sites.freedom[consignee], work, sack, choices, result)
        if len(solutions.messages):
            _fill_messages(site, freedom, switch_weight, work, solutions.messages[lines])


@helper
def _fill_messages(
    site: Site, freedom: int, switch_weight: float, work: Work, messages: Floats
) -> None:
    """Work out each line's message: what each T would cost its consignee, up to a constant.

    This is a min-marginal: the least cost over R, l and D with that T held fixed. What another l or
    D costs the whole consignee is shared among its lines by demand, so that their messages together
    never overstate it.
    """
    slots, cheapest = len(site.years), math.inf
    for corner in range(len(site.lead_days)):
        for visit in range(slots):
            cheapest = min(cheapest, work.totals[corner, visit])
    for index in range(len(site.lines)):
        line = site.lines[index]
        for run in range(slots):
            messages[index, run] = math.inf
        for corner in range(len(site.lead_days)):
            longest, runs = price_stocks(site, index, corner, work), fresh_runs(site, index, corner)
            for visit in range(longest + 1):
                if work.totals[corner, visit] == math.inf:
                    continue
                price, own_best = work.prices[corner, visit], math.inf
                for run in range(runs):
                    shortest = max(visit, shortest_slot(site, index, run, longest, freedom))
                    least = math.inf
                    for slot in range(shortest, longest + 1):
                        at_consignor = consignor_stock_cost(line, site.years[run], site.years[slot])
                        least = min(
                            least, work.stock[slot] + price * work.space[slot] + at_consignor
                        )
                    work.by_run[run] = least
                    own_best = min(own_best, least + site.run_costs[index, run])
                switching = (
                    switch_weight * line.consignee_share * (work.totals[corner, visit] - cheapest)
                )
                for run in range(runs):
                    message = work.by_run[run] - own_best + switching
                    messages[index, run] = min(messages[index, run], message)
