"""A run's id, and its row in the run table."""

import json
import re
import secrets
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from importlib.metadata import version
from typing import NamedTuple

import polars as pl

from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import count
from consignflow.schemas.outputs import FORMAT_VERSION, OUTPUT_TABLES
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.guard import Verdict
from consignflow.tasks.publish.tables import Tables

RUN_ID = re.compile(r"\d{8}T\d{12}Z-[0-9a-f]{4}")


@dataclass(frozen=True)
class Run:
    """One run's identity. Ids sort by the time at which their runs started."""

    clock: Clock
    is_backfill: bool = False
    suffix: str = field(default_factory=lambda: secrets.token_hex(2))

    @property
    def id(self) -> str:
        return f"{self.clock.started_at:%Y%m%dT%H%M%S%f}Z-{self.suffix}"


class Outcome(NamedTuple):
    """What the table run says of the results."""

    scenarios: int
    """How many were solved, the baseline included."""
    profit: float
    """The recommended plan's joint profit, in money a year."""
    profit_bound: float
    """An upper bound on it; equal to `profit` where the plan is proven optimal."""
    cost_of_keeping: float | None = None
    """The profit a year that keeping the previous run's choices gives up; None without memory."""
    schedule_holding_cost: float | None = None
    """What the schedule's stock at the consignor costs a year beyond the policy's."""
    schedule_stock_value: float | None = None
    """The mean value of that stock, at wholesale prices."""
    ending_profit: float | None = None
    """The part of `profit` that closures and delistings end, all of it from `ending_by` on."""
    ending_by: date | None = None


def run_row(
    run: Run,
    problem: Problem,
    outcome: Outcome,
    tables: Tables,
    previous_run_id: str | None,
    verdict: Verdict,
) -> pl.DataFrame:
    """Make the one row of the table run: when it ran, on what input, and with which settings.

    Args:
        run: The nightly run's id and clock.
        problem: What was planned, for its counts and the digests of its input.
        outcome: The totals of its results.
        tables: Its other tables, all written, whose rows and findings are counted.
        previous_run_id: The run that the table changes compares with, if any.
        verdict: What the guards found, for the times since which the input has been the same.

    Returns:
        The row, with the present time as finished_at.
    """
    row = {
        "started_at": run.clock.started_at,
        "as_of": run.clock.as_of,
        "finished_at": datetime.now(UTC),
        "package_version": version("consignflow"),
        "format_version": FORMAT_VERSION,
        "previous_run_id": previous_run_id,
        "input_digests": json.dumps(problem.digests),
        "settings": json.dumps(problem.settings),
        "items": problem.labels["item_id"].n_unique(),
        "consignees": problem.consignees.height,
        "lines": problem.labels.height,
        "lines_left_out": problem.lines_left_out,
        **outcome._asdict(),
        "errors": count(tables.findings, "error"),
        "warnings": count(tables.findings, "warning"),
        "input_unchanged_since": verdict.unchanged_since,
        "demand_unchanged_since": verdict.demand_unchanged_since,
        "history": problem.history_note,
        "backfill": run.is_backfill,
        "stored_tables": json.dumps(tables.row_counts()),
        "input_columns": json.dumps(problem.input_columns),
    }
    return pl.DataFrame([row], schema=OUTPUT_TABLES["run"].dtypes)
