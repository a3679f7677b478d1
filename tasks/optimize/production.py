"""Choose the production runs that an item's lines share, before the consignees are planned."""

from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
import polars as pl

from consignflow.model.calendar.mathematics import CalendarMathematics, freedom_in
from consignflow.model.calendar.runs import choose_runs
from consignflow.model.calendar.sites import sites_of
from consignflow.model.profit import CRISP
from consignflow.model.records import DAYS_PER_YEAR, Integers, Network, Records
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.optimize.batches import SharedRuns, split
from consignflow.tasks.optimize.memory import BestRuns, Memory, keep_runs
from consignflow.tasks.previous import read_choices


def plan_runs(
    mathematics: CalendarMathematics, problem: Problem, workers: int, memory: Memory | None = None
) -> SharedRuns:
    """Choose the days between each item's production runs, which tie the consignees together.

    The intervals are chosen for each consignee's agreed case or, if it has none, for case 4, which
    allows most. They may suit another case badly, and so overstate the gain over it. The baseline
    (the agreed case, or else case 1) is therefore planned with intervals chosen for itself.

    Args:
        mathematics: The calendar model.
        problem: All lines.
        workers: The number of threads to use.
        memory: The previous run, if its choices are to be kept. The best plan is still found.

    Returns:
        The runs, with what the batches need to plan each consignee under them.
    """
    items = problem.labels.select("item_id", "item_name").unique("item_id").sort("item_id")
    positions = problem.labels["item_id"].cast(pl.Enum(items["item_id"])).to_physical()
    item_of = positions.cast(pl.Int64).to_numpy()
    by_line = _shares(problem, item_of).with_columns(staggered=float(mathematics.is_staggered))
    unchosen = SharedRuns(pl.DataFrame(), by_line, np.zeros(0), np.zeros(0), None, 0.0)
    (whole,) = split(problem, mathematics, by_line.height, unchosen)
    network, agreed, days = whole.network(), whole.agreed, np.array(mathematics.days, float)
    with ThreadPoolExecutor(workers, "consignflow-runs") as threads:
        network = mathematics.with_cover(network, threads)
        # Whatever cases 1 and 2 allow, 3 and 4 do too.
        freedom = freedom_in(np.where(agreed > 0, agreed, 4))
        runs = choose_runs(sites_of(network, mathematics.years, freedom), item_of, threads)
        slots, kept, baseline, policies = runs.slots, None, None, None
        if memory and (choices := read_choices(memory.previous, problem.labels)) is not None:
            best = BestRuns(network, item_of, slots)
            slots, kept = keep_runs(mathematics, whole, best, choices, memory.min_gain, threads)
        if not agreed.all():
            cases = np.maximum(agreed, 1)
            baseline, policies = _baseline(mathematics, network, cases, item_of, threads)
    return SharedRuns(
        items.hstack(_production(network, item_of, days[slots])),
        by_line.with_columns(run_days=days[runs.slots][item_of]),
        network.cover,
        network.shortage,
        baseline,
        runs.gap,
        kept,
        policies if whole.fuzzy else None,
    )


def _shares(problem: Problem, item_of: Integers) -> pl.DataFrame:
    """Give each line its item's load, and its shares of its item's and its consignee's demand."""
    numbers, starts = problem.numbers, problem.starts
    demand = numbers["demand"].to_numpy()
    use = demand / numbers["production_rate"].fill_null(np.inf).to_numpy()
    return pl.select(
        run_days=0.0,
        load=np.bincount(item_of, use)[item_of],
        item_share=demand / np.bincount(item_of, demand)[item_of],
        consignee_share=demand / np.add.reduceat(demand, starts[:-1]).repeat(np.diff(starts)),
    )


def _baseline(
    mathematics: CalendarMathematics,
    network: Network,
    cases: Integers,
    item_of: Integers,
    threads: Executor,
) -> tuple[pl.DataFrame, Records]:
    """Give the profits and policies of the baseline cases, with the runs that suit those best."""
    runs = choose_runs(sites_of(network, mathematics.years, freedom_in(cases)), item_of, threads)
    network.lines["run_days"] = np.array(mathematics.days)[runs.slots][item_of]
    policies = mathematics.solve_case(network, cases).policies
    names = ("profit", "consignor_profit")
    sums = mathematics.totals(network, CRISP, policies, names)
    return pl.DataFrame(sums, [f"baseline_{name}" for name in names], orient="col"), policies


def _production(network: Network, item_of: Integers, run_days: np.ndarray) -> pl.DataFrame:
    """Make the figures of the table production, a row for each item."""
    lines = network.lines
    demand, load = np.bincount(item_of, lines["demand"]), np.zeros(len(run_days))
    load[item_of] = lines["load"]
    setup_cost = np.bincount(item_of, lines["setup_cost"] * lines["item_share"])
    return pl.DataFrame(
        {
            "lines": np.bincount(item_of),
            "demand": demand,
            "run_days": run_days,
            "run_size": demand * run_days / DAYS_PER_YEAR,
            "load": load,
            "annual_setup_cost": setup_cost * DAYS_PER_YEAR / run_days,
        }
    )
