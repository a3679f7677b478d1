"""Keep the previous run's intervals, lead times and contracts, unless a change pays enough.

This puts a switching cost on each of those choices (model/calendar/switching.py), and chooses
the items' production intervals with them. solving.py then does the same for each consignee.
"""

import math
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.calendar.mathematics import CalendarMathematics, freedom_in
from consignflow.model.calendar.runs import KeptRuns, choose_runs
from consignflow.model.calendar.sites import longest_runs, sites_of
from consignflow.model.calendar.switching import stakes
from consignflow.model.profit import CRISP
from consignflow.model.records import (
    CASES,
    SWITCHING,
    TOLERANCE,
    Flags,
    Floats,
    Integers,
    Network,
    consignee_of,
    copied,
)
from consignflow.tasks.optimize.batches import Batch, Kept
from consignflow.tasks.optimize.solving import recommend, solve_keeping
from consignflow.tasks.previous import CHOICES, PreviousRun


class Memory(NamedTuple):
    """The run whose choices are to be kept, and the share of its costs that a change must save."""

    previous: PreviousRun
    min_gain: float


class BestRuns(NamedTuple):
    """The production intervals of the best plan, which takes no account of the previous run."""

    network: Network
    """All lines' arrays, with their safety stocks."""
    item_of: Integers
    """Each line's item, numbered from 0."""
    slots: Integers
    """Each item's interval, as an index into the calendar's days."""


def keep_runs(
    mathematics: CalendarMathematics,
    whole: Batch,
    best_runs: BestRuns,
    choices: pl.DataFrame,
    min_gain: float,
    threads: Executor,
) -> tuple[Integers, Kept]:
    """Choose each item's production interval, with a charge on every change to the previous plan.

    Args:
        mathematics: The calendar model.
        whole: All consignees as one batch.
        best_runs: The best plan's intervals, which fill the previous plan's gaps.
        choices: From `read_choices`.
        min_gain: The share of its costs that a change must save.
        threads: For the search.

    Returns:
        Each item's interval, like `BestRuns.slots`, and what the batches need to keep the rest.
    """
    network, item_of, best_slots = best_runs
    days, agreed = np.array(mathematics.days, float), whole.agreed
    network = network._replace(lines=copied(network.lines))
    network.lines["run_days"] = days[best_slots][item_of]
    kept, runs = _charges(mathematics, network, agreed, item_of, choices, min_gain)
    network = network._replace(switching=kept.switching)

    def search(cases: Integers) -> _Candidate:
        sites = sites_of(network, mathematics.years, freedom_in(cases))
        slots = choose_runs(sites, item_of, threads, runs).slots
        network.lines["run_days"] = days[slots][item_of]
        solved = solve_keeping(mathematics, network, CRISP, kept, ["profit"])
        scores = np.column_stack([solved[case].score for case in CASES])
        chosen = recommend(whole, scores)
        differs = mathematics.differs(solved[1].plan.policies, solved[3].plan.policies)
        return _Candidate(
            math.fsum(scores[chosen]) - math.fsum(runs.charges[slots != runs.slots]),
            slots,
            chosen.argmax(axis=1) + 1,
            np.logical_or.reduceat(differs, network.starts[:-1]),
        )

    # The search for T takes contracts as given. Case 4 allows most, so its result stands unless
    # it holds goods back for a consignee whose kept contract does not. Then the kept contracts are
    # tried too, and those that the consignees chose under that result.
    best = search(np.where(agreed > 0, agreed, 4))
    as_kept = np.select([agreed > 0, kept.case > 0], [agreed, kept.case], 4)
    if (best.would_hold_back & (agreed == 0) & (as_kept <= 2)).any():
        as_chosen = np.where(as_kept > 2, as_kept, best.cases)
        others = [as_kept] + [as_chosen] * bool((as_chosen[as_kept <= 2] > 2).any())
        best = max([*map(search, others), best], key=lambda candidate: candidate.score)
    return best.slots, replace(kept, run_days=days[best.slots][item_of])


class _Candidate(NamedTuple):
    """A choice of production intervals, with what the consignees do under it."""

    score: float
    """Profit less switching costs, in money a year."""
    slots: Integers
    cases: Integers
    would_hold_back: Flags
    """By consignee, whether its plan differs where the contract lets goods be held back."""


def _charges(
    mathematics: CalendarMathematics,
    network: Network,
    agreed: Integers,
    item_of: Integers,
    choices: pl.DataFrame,
    min_gain: float,
) -> tuple[Kept, KeptRuns]:
    """Put a switching cost on each previous choice that is still on offer.

    The costs are those of the previous plan, with the best plan's choices filling its gaps.
    `network` has the best plan's production intervals.
    """
    days, lines, owners = np.array(mathematics.days, float), network.lines, consignee_of(network)
    best = mathematics.solve_case(network, np.where(agreed > 0, agreed, 4)).policies
    before = {name: choices[name].to_numpy() for name in CHOICES}
    before["lead_time_days"] = _as_breakpoints(network, before["lead_time_days"])[owners]
    longest = longest_runs(sites_of(network, mathematics.years, freedom_in(4)), item_of)
    is_too_old = before["run_days"] > days[longest][item_of]
    is_kept = {
        "delivery_days": np.isin(before["delivery_days"], days),
        "run_days": np.isin(before["run_days"], days)
        & (np.bincount(item_of, is_too_old) == 0)[item_of],
        "lead_time_days": ~np.isnan(before["lead_time_days"]),
        "case": np.isin(before["case"], CASES),
    }
    stated = {name: np.where(is_kept[name], before[name], best[name]) for name in CHOICES}
    policies = mathematics.complete(network, CASES[-1], stated)[0]
    policies["case"] = stated["case"]
    at_stake = stakes(network, policies)

    def charges(stake: str, choice: str) -> Floats:
        return np.where(is_kept[choice], min_gain * at_stake[stake], 0.0)

    switching = np.empty(len(lines), SWITCHING)
    switching["delivery_days"] = stated["delivery_days"]
    switching["interval_charge"] = charges("interval", "delivery_days")
    is_charged = switching["interval_charge"] > 0
    switching["rounding_cost"] = at_stake["rounding"] * is_charged
    switching["pack_charge"] = at_stake["interval"] * is_charged
    switching["lead_time_days"] = stated["lead_time_days"]
    switching["lead_time_charge"] = charges("lead_time", "lead_time_days")
    cases = np.where(is_kept["case"], policies["case"], 0)[network.starts[:-1]].astype(np.int64)
    case_charge = np.bincount(owners, charges("contract", "case")).astype(np.float64)
    slots = np.empty(item_of.max() + 1, np.int64)
    slots[item_of] = np.searchsorted(days, stated["run_days"])
    run_charges = np.bincount(item_of, charges("run", "run_days")).astype(np.float64)
    return Kept(stated["run_days"], switching, cases, case_charge), KeptRuns(slots, run_charges)


def _as_breakpoints(network: Network, days_by_line: Floats) -> Floats:
    """Give each consignee's lead time as the breakpoint that it equals, or NaN if there is none."""
    lead_times, days = network.lead_times, days_by_line[network.starts[:-1]]
    is_same = np.isclose(lead_times.days, days.repeat(np.diff(lead_times.starts)), TOLERANCE, 0.0)
    return np.fmax.reduceat(np.where(is_same, lead_times.days, np.nan), lead_times.starts[:-1])
