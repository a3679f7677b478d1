"""Warn of production runs that the previous plan wanted ordered by now, and that were not."""

from contextlib import suppress
from datetime import date

import polars as pl

from consignflow.schemas.findings import Finding
from consignflow.schemas.inputs import OPEN_RUNS
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.previous import DAMAGED, PreviousRun, runs_due, units_dispatched

_NAMED = 5
"""Runs that are named in a warning."""


def unordered_runs(
    problem: Problem,
    production: pl.DataFrame,
    previous: PreviousRun | None,
    as_of: date,
) -> list[Finding]:
    """Warn of the previous run's production runs that are past order_by and not in open_runs.

    An open run stands for the planned one that is nearest in time, within half an interval. A run
    that was due before its item's count may be in that count. It is missed only if the count
    is less than the run should have left after the planned dispatches.
    """
    if previous is None:
        return []
    with suppress(*DAMAGED):
        runs = runs_due(previous, as_of).join(production.select("item_id", "run_days"), "item_id")
        runs = runs.drop_nulls().sort("item_id", "date", "quantity").with_row_index("run")
        if problem.open_runs is not None:
            ordered = problem.open_runs.filter(pl.col("quantity") > 0).with_row_index("order")
            apart = (pl.col("date") - pl.col("date_right")).dt.total_days().abs()
            pairs = runs.join(ordered, "item_id").filter(apart <= pl.col("run_days") / 2)
            runs = runs.join(pairs.sort(apart, "run").unique("order", keep="first"), "run", "anti")
        return _warning(_not_in_stock(runs, problem, previous, as_of))
    return []


def _not_in_stock(
    runs: pl.DataFrame, problem: Problem, previous: PreviousRun, as_of: date
) -> pl.DataFrame:
    if problem.consignor_stock is None or runs.is_empty():
        return runs.filter(pl.col("date") >= as_of)
    counts = problem.consignor_stock.select("item_id", "on_hand", counted_on="date")
    gone = units_dispatched(previous, as_of)
    runs = runs.join(counts, "item_id", "left").join(gone, "item_id", "left")
    counted_on = pl.col("counted_on").fill_null(as_of)
    is_absent = pl.col("on_hand") + pl.col("gone").fill_null(0.0) < pl.col("quantity") * (1 - 1e-6)
    is_later = (pl.col("date") > counted_on) | (pl.col("start_date") >= counted_on)
    return runs.filter(is_later | is_absent)


def _warning(runs: pl.DataFrame) -> list[Finding]:
    if runs.is_empty():
        return []
    first = runs.sort("order_by", "run").head(_NAMED)
    named = ", ".join(
        f"{units:,.0f} of {item} (by {day})"
        for item, units, day in first.select("item_id", "quantity", "order_by").rows()
    )
    more = f" and {runs.height - _NAMED:,} more" if runs.height > _NAMED else ""
    message = (
        f"production runs were to be ordered by now, but are not in open_runs: {named}{more}. "
        "They are not counted on, and their goods are planned anew. Add each that was ordered to "
        "open_runs, or it may be made twice"
    )
    return [Finding("warning", "run_not_ordered", OPEN_RUNS, message)]
