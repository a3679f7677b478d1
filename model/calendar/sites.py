"""Plan many consignees, and tell each line's item what its every T would cost the consignee."""

import math
from typing import NamedTuple

import numpy as np

from consignflow.model.calendar.consignee import plan_site
from consignflow.model.calendar.knapsack import Knapsack, new_knapsack
from consignflow.model.calendar.options import (
    least_space,
    price_stocks,
    shortest_slot,
    waiting_cost,
)
from consignflow.model.calendar.records import ANY_INTERVAL, CHOICE, RESULT, Site, Work, new_work
from consignflow.model.compiled import helper, kernel
from consignflow.model.records import Floats, Integers, Network, Records


class Sites(NamedTuple):
    """A network with all that the search needs of it."""

    network: Network
    cover_starts: Integers
    """Where each consignee's part of `network.cover` begins."""
    years: Floats
    freedom: Integers
    """By consignee."""


class Answers(NamedTuple):
    choices: Records
    results: Records
    wishes: Floats
    """Lines × slots: what each T would cost the line's consignee; or with no rows, if not asked."""


def cover_starts(network: Network, slots: int) -> Integers:
    sizes = np.diff(network.starts) * np.diff(network.lead_times.starts) * slots
    return np.append(0, np.cumsum(sizes))


def sites_of(network: Network, years: Floats, freedom: Integers | int) -> Sites:
    each = np.full(len(network.capacity), freedom, np.int64)
    return Sites(network, cover_starts(network, len(years)), years, each)


def new_answers(sites: Sites, *, with_wishes: bool) -> Answers:
    lines, consignees = len(sites.network.lines), len(sites.freedom)
    wishes = np.empty((lines if with_wishes else 0, len(sites.years)))
    return Answers(np.zeros(lines, CHOICE), np.empty(consignees, RESULT), wishes)


def plan_sites(
    sites: Sites, run_costs: Floats, answers: Answers, among: range, firmness: float = 1.0
) -> None:
    """Fill the answers of the consignees `among`. Each line picks its own T, at `run_costs`.

    `firmness` multiplies what a wish counts for changing the consignee's lead time or D.
    """
    network, slots = sites.network, len(sites.years)
    sizes = np.diff(network.starts)[np.isfinite(network.capacity)]
    work = new_work(slots, np.diff(network.lead_times.starts).max())
    sack = new_knapsack(sizes.max(initial=0), slots)
    _plan_sites(sites, run_costs, answers, among.start, among.stop, firmness, work, sack)


def least_spaces(sites: Sites) -> Floats:
    """Give the least room that each consignee needs; infinite if a line fits at no interval."""
    needs, slots = np.empty(len(sites.freedom)), len(sites.years)
    _least_spaces(sites, np.zeros((len(sites.network.lines), slots)), new_work(slots, 1), needs)
    return needs


@helper
def _site(sites: Sites, run_costs: Floats, consignee: int) -> Site:
    network, lead_times = sites.network, sites.network.lead_times
    lines = slice(network.starts[consignee], network.starts[consignee + 1])
    corners = slice(lead_times.starts[consignee], lead_times.starts[consignee + 1])
    return Site(
        network.lines[lines],
        run_costs[lines],
        network.cover[sites.cover_starts[consignee] : sites.cover_starts[consignee + 1]],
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
    answers: Answers,
    first: int,
    stop: int,
    firmness: float,
    work: Work,
    sack: Knapsack,
) -> None:
    for consignee in range(first, stop):
        site, result = _site(sites, run_costs, consignee), answers.results[consignee]
        lines = slice(sites.network.starts[consignee], sites.network.starts[consignee + 1])
        choices = answers.choices[lines]
        freedom = plan_site(site, sites.freedom[consignee], work, sack, choices, result)
        if len(answers.wishes):
            _wish(site, freedom, firmness, work, answers.wishes[lines])


@helper
def _wish(site: Site, freedom: int, firmness: float, work: Work, wishes: Floats) -> None:
    """Work out for each line what each T would cost its consignee, up to a constant.

    The consignee may answer a T with another lead time or D. What that costs its other lines is
    shared out among them by demand, so that their wishes together never overstate it.
    """
    slots, cheapest = len(site.years), math.inf
    for corner in range(len(site.lead_days)):
        for visit in range(slots):
            cheapest = min(cheapest, work.totals[corner, visit])
    for index in range(len(site.lines)):
        line = site.lines[index]
        for run in range(slots):
            wishes[index, run] = math.inf
        for corner in range(len(site.lead_days)):
            longest = price_stocks(site, index, corner, work)
            for visit in range(longest + 1):
                if work.totals[corner, visit] == math.inf:
                    continue
                price, own_best = work.prices[corner, visit], math.inf
                for run in range(slots):
                    shortest = max(visit, shortest_slot(site, index, run, longest, freedom))
                    least = math.inf
                    for slot in range(shortest, longest + 1):
                        waiting = waiting_cost(line, site.years[run], site.years[slot])
                        least = min(least, work.stock[slot] + price * work.space[slot] + waiting)
                    work.by_run[run] = least
                    own_best = min(own_best, least + site.run_costs[index, run])
                others = firmness * line.consignee_share * (work.totals[corner, visit] - cheapest)
                for run in range(slots):
                    wish = work.by_run[run] - own_best + others
                    wishes[index, run] = min(wishes[index, run], wish)
