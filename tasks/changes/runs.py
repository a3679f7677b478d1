"""Read one run's recommended plan from its result tables, whichever release wrote them."""

import json
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from consignflow.model.records import CASES
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.outputs import DECISIONS, OUTPUT_TABLES, TERMS
from consignflow.schemas.result_rules import SUM_TOLERANCE
from consignflow.schemas.rules import keys_rise
from consignflow.schemas.settings import Calendar
from consignflow.tasks.previous import DAMAGED, PreviousRun

COMPARED_TABLES = ("consignee_summary", "parameters", "policies")
"""The result tables that a comparison reads, besides run."""

_MONEY = ("profit", *(term.name for term in TERMS))
_LABELS = (*LINE_KEY, "consignee_name", "item_name", "pack_size", "demand")
_CALENDAR_POLICY = ("run_days", "delivery_days", "order_up_to")
_POLICY = ("case", *(column.name for column in DECISIONS), *_CALENDAR_POLICY, "profit")
_DIVISORS = (
    "demand", "production_rate", "invoice_days", "lines",
    "shipments", "payments", "shipment_size", "run_days", "delivery_days",
)  # fmt: skip

logger = logging.getLogger(__name__)


class DamagedRunError(Exception):
    """A run's tables cannot be compared with."""

    def __init__(self, run_id: str) -> None:
        super().__init__(f"The tables of run {run_id} are gone or damaged")

    def warn(self) -> None:
        """Log that a nightly run goes on without its comparison."""
        logger.warning("%s; changes is empty, and so is profit_changes", self)


@dataclass(frozen=True)
class ComparedRun:
    """One side of a comparison. Whatever reads it raises DamagedRunError if it is damaged."""

    stored: PreviousRun
    """Its id and its COMPARED_TABLES."""
    calendar: Calendar | None
    """None under the paper's model."""
    digests: Mapping[str, str]
    """A hash of each input table, by its name."""

    @classmethod
    def recorded_in(cls, stored: PreviousRun) -> "ComparedRun":
        """Open a finished run, whose table run says how it was planned."""
        try:
            settings, digests = stored.table("run").select("settings", "input_digests").collect()
            calendar = dict(json.loads(settings.item())).get("calendar")
            if calendar is not None:
                calendar = Calendar(days=calendar["days"])
            return cls(stored, calendar, dict(json.loads(digests.item())))
        except (*DAMAGED, KeyError, TypeError, ValueError) as error:
            raise DamagedRunError(stored.id) from error

    @cached_property
    def consignees(self) -> pl.DataFrame:
        """Each consignee's figures in its recommended case, from consignee_summary.

        `longest_lead_days` is the longest lead time that any of its cases has. `money` is a hash
        of its profit and all terms of that: while it stays, there is nothing to explain.
        """
        kept = ("consignee_id", "consignee_name", "lines", "lead_time_days", "crash_cost")
        with self.reading():
            table = self._columns("consignee_summary", (*kept, "recommended", *_MONEY))
            money = pl.struct(_MONEY).hash().alias("money")
            chosen = table.filter("recommended").select(*kept, "profit", "retail_revenue", money)
            rows, days = chosen.collect(), table.select("lead_time_days").collect()
            _check(rows, "consignee_summary")
            _check(days, "consignee_summary")
            _require(
                keys_rise(rows, ("consignee_id",))
                and days.height == rows.height * len(CASES)
                and 0 < self._height("parameters") == rows["lines"].sum()
            )
            longest = days.to_numpy().reshape(-1, len(CASES)).max(axis=1)
            return rows.with_columns(longest_lead_days=longest)

    def lines(self, consignees: pl.DataFrame, first: int) -> pl.DataFrame:
        """Read some consignees' lines: ids, names, pack sizes, demand and recommended policies.

        Args:
            consignees: Consecutive rows of `consignees`.
            first: The number of lines before theirs.
        """
        count = int(consignees["lines"].sum())
        labels = self.parameters(_LABELS, first, count)
        with self.reading():
            # By position, so that the ids are read once, and not again for each of four cases.
            policies = self._columns("policies", (*_POLICY, "recommended"))
            policies = policies.slice(first * self._cases, count * self._cases)
            rows = policies.filter("recommended").drop("recommended").collect()
            _check(rows, "policies")
            owners = labels["consignee_id"].rle().struct.unnest()
            _require(
                rows.height == count
                and owners["value"].equals(consignees["consignee_id"])
                and owners["len"].equals(consignees["lines"])
                and not (self.calendar and any(rows[c].has_nulls() for c in _CALENDAR_POLICY))
            )
            # Rows that were put in another order would not add up to their consignees' profits.
            starts = (consignees["lines"].cum_sum() - consignees["lines"]).to_numpy()
            profits = rows["profit"].to_numpy()
            errors = np.abs(np.add.reduceat(profits, starts) - consignees["profit"].to_numpy())
            _require(bool((errors <= SUM_TOLERANCE * np.abs(profits).sum()).all()))
            return labels.hstack(rows)

    def parameters(self, names: Sequence[str], first: int, count: int) -> pl.DataFrame:
        """Read some columns of the table parameters, for `count` lines from the `first`."""
        with self.reading():
            wanted = self._columns("parameters", names).slice(first, count)
            rows = wanted.collect(engine="in-memory")
            _check(rows, "parameters")
            return rows

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Put a failure to read, in the block, down to damage of this run."""
        try:
            yield
        except DAMAGED as error:
            raise DamagedRunError(self.stored.id) from error

    @cached_property
    def _cases(self) -> int:
        """The rows of policies for each line: 4, or 1 with policy_rows = "recommended"."""
        cases, rest = divmod(self._height("policies"), self._height("parameters"))
        _require(not rest)
        return cases

    def _height(self, table: str) -> int:
        return int(self._tables[table].select(pl.len()).collect().item())

    def _columns(self, table: str, names: Sequence[str]) -> pl.LazyFrame:
        return self._tables[table].select(names)

    @cached_property
    def _tables(self) -> dict[str, pl.LazyFrame]:
        """Its COMPARED_TABLES. Columns that an earlier release did not write are empty."""
        tables = {}
        for name in COMPARED_TABLES:
            rows, declared = self.stored.table(name), OUTPUT_TABLES[name]
            found = rows.collect_schema()
            lacking = [c.name for c in declared.columns if c.added_later and c.name not in found]
            empty = [pl.lit(None, declared.dtypes[column]).alias(column) for column in lacking]
            tables[name] = rows.with_columns(empty) if empty else rows
        return tables


def _check(rows: pl.DataFrame, table: str) -> None:
    """Raise one of DAMAGED for a cell that no run writes, and that could not be priced."""
    declared = OUTPUT_TABLES[table].by_name
    for cells in rows:
        if column := declared.get(cells.name):
            _require(column.nullable or not cells.has_nulls())
        if column and cells.dtype.is_numeric() and cells.count():
            _require(math.isfinite(cells.sum()))
            _require(cells.name not in _DIVISORS or (cells > 0).all())


def _require(is_sound: bool) -> None:
    if not is_sound:
        raise pl.exceptions.ComputeError("the tables contradict themselves or their schemas")
