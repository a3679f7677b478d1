"""The headline figures of a stored run, for the terminal, Prefect's UI and the report."""

import json
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from consignflow.model.profit import PROFITS
from consignflow.schemas.findings import ALARMS, counted
from consignflow.schemas.inputs import HISTORY
from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.tasks.publish import scan_table
from consignflow.tasks.report.causes import profit_causes

LISTED_CONSIGNEES, _LISTED_EXCEPTIONS = 10, 5
CHANGES = ("changed", "added", "removed")
_NOTABLE_SHARE = 0.01

NEW_CONTRACTS = pl.col("best") & (pl.col("case") != pl.col("baseline_case"))
"""Picks the rows of terms where another contract beats the baseline."""

TO_INVOICE = (pl.col("status") == "closed") & (pl.col("to_invoice") != 0)
"""Picks the statements that call for an invoice or a credit note."""

Row = dict[str, Any]


@dataclass(frozen=True)
class Overview:
    """A nightly run's headline figures. Profits are in money a year."""

    run: Row
    """The one row of the table run."""
    total: Row
    """The profits of the recommended plan."""
    cases: list[Row]
    """By case: its profits, how many `consignees` it is recommended for, how many of those have
    `agreed` it, and for how many it is the `best`."""
    largest: list[Row]
    """The recommended rows of consignee_summary with the most profit."""
    gains: list[Row]
    """By case: the lines evaluated, how many are infeasible, their profit and the gain."""
    changes: Row
    """How many lines were materially `changed`, `added` or `removed`; their `profit_change`."""
    backtest: Row
    """Sums over the backtest, with the demand-weighted fill rate `asked` for and `got`."""
    top_ups: Row
    """How many `lines` have a stock count, are `due` a top-up, and have `runs_out_first` set."""
    terms: Row
    """Sums over the NEW_CONTRACTS, and how many are `worth` renegotiating or `slight`."""
    proof: Row
    """How many consignees are `limited`, by which `limits`, and how many have `agreed` a case."""
    exceptions: list[Row]
    """By kind, the most valuable first: their `count` and `value`."""
    worst: list[Row]
    """The most valuable rows of exceptions."""
    contracts: Row
    """Sums of terms under the `baseline`, the `recommended` and the `best` contracts: for each its
    `_gain` and `_consignor_gain` over the baseline plan, and the consignor's `_capital`.
    `held_back` counts the consignees whose best contract is not the recommended one."""
    unused_free_days: list[Row]
    """The consignees that were given free_days, and whose recommended contract delays no payment:
    their id, name, `case`, `agreed_case` and longest `free_days`."""
    profit_change: float = 0.0
    """How far total profit moved since the previous run."""
    causes: str = ""
    """The largest causes of that, from `profit_causes`."""
    alarm: str = ""
    """The warning that the plan ships nothing or far too much; empty if it does neither."""
    invoicing: str = ""
    """A sentence on what closed statements have left to invoice or credit; empty if nothing."""

    @property
    def previous_profit(self) -> float:
        return float(self.total["profit"] - self.profit_change)

    @property
    def profit_share(self) -> float | None:
        """`profit_change` as a share of the previous profit's size; None if that was zero."""
        before = abs(self.previous_profit)
        return self.profit_change / before if before >= 0.005 else None

    @property
    def profit_moved(self) -> bool:
        """Whether total profit moved by over 1% since the previous run."""
        is_large = abs(self.profit_change) > _NOTABLE_SHARE * abs(self.previous_profit)
        return is_large and bool(self.causes)

    @property
    def as_of(self) -> date | None:
        """The planning date; None for a run of a release that did not store one."""
        return self.run.get("as_of")

    @property
    def leaves_out_later_rows(self) -> bool:
        """Whether the user gave the planning date, and there are sales or counts for it to cut."""
        is_given = self.settings.get("planning", {}).get("as_of") is not None
        tables = json.loads(self.run["input_digests"])
        return is_given and bool(self.run["history"] or HISTORY in tables or "stock" in tables)

    @property
    def gap(self) -> float:
        """The optimality gap, in money a year: upper bound less profit; 0 if proven optimal."""
        return float(self.run["profit_bound"] - self.run["profit"])

    @property
    def unproven(self) -> float:
        """The part of `gap` that is not the known cost of keeping the previous run's choices."""
        keeping = self.run.get("cost_of_keeping")
        if not keeping:
            return self.gap
        return self.gap - keeping if self.gap > keeping + 0.005 else 0.0

    @property
    def has_range(self) -> bool:
        """Whether fuzzy parameters give the profit a range."""
        return bool(self.total["profit_max"] > self.total["profit_min"])

    @property
    def shares_runs(self) -> bool:
        """Whether an item's lines share production runs, as they do in the calendar model."""
        return "calendar" in self.settings

    @property
    def baseline(self) -> Row:
        """The profits that gains are measured against, and their `name`."""
        profit, consignor = self.total["baseline_profit"], self.total["baseline_consignor_profit"]
        return {
            "name": "the agreed contracts, or else no delay"
            if self.proof["agreed"]
            else "no delay",
            "profit": profit,
            "consignor_profit": consignor,
            "consignee_profit": profit - consignor,
        }

    def with_schedule_stock(self, gain: Row) -> Row | None:
        """Give a gain and its `capital` with the stock that a schedule adds, and that one's `cost`.

        None without a schedule. The capital is None for a run that did not store the stock's value.
        """
        cost, value = self.run.get("schedule_holding_cost"), self.run.get("schedule_stock_value")
        if cost is None:
            return None
        return {
            "cost": cost,
            "gain": gain["gain"] - cost,
            "consignor_gain": gain["consignor_gain"] - cost,
            "capital": None if value is None else gain["capital"] + value,
        }

    @property
    def current_gains(self) -> list[Row]:
        """The gains over the current policies, by case.

        On a calendar `gain` is that of the recommended plan, since the production runs were chosen
        for that plan and may suit another case badly.
        """
        gain = "recommended_gain" if self.shares_runs else "gain"
        return [row | {"gain": row[gain]} for row in self.gains]

    @property
    def settings(self) -> Row:
        return dict(json.loads(self.run["settings"]))


def scan(folder: Path, table: str) -> pl.LazyFrame:
    """Open a result table in a nightly run's folder, lazily."""
    return scan_table(folder / f"{table}.parquet")


def scan_as_declared(folder: Path, table: str) -> pl.LazyFrame:
    """Open a result table with all of today's columns. What a run did not store is empty."""
    declared = OUTPUT_TABLES[table].dtypes
    if not (folder / f"{table}.parquet").exists():
        return pl.LazyFrame(schema=declared)
    rows = scan(folder, table)
    stored = rows.collect_schema()
    return rows.with_columns(
        pl.lit(None, kind).alias(name) for name, kind in declared.items() if name not in stored
    )


def count(rows: pl.LazyFrame) -> int:
    """Count the rows of a table, without holding them."""
    return int(rows.select(pl.len()).collect().item())


def summarise(folder: Path) -> Overview:
    """Read the headline figures of a nightly run.

    Args:
        folder: A local folder with the run's Parquet tables.

    Returns:
        The figures that `as_text` and `write_report` show.
    """
    summary = scan(folder, "consignee_summary")
    recommended = summary.filter("recommended")
    run, total, cases, largest, gains, changes, backtest, top_ups, terms, proof = pl.collect_all(
        [
            scan(folder, "run"),
            recommended.select(pl.sum(*PROFITS, "consignor_capital", "^baseline_.*$")),
            summary.group_by("case")
            .agg(
                pl.sum(*PROFITS),
                consignees=pl.sum("recommended"),
                agreed=(pl.col("agreed_case") == pl.col("case")).sum(),
            )
            .join(scan(folder, "terms").group_by("case").agg(pl.sum("best")), "case", "left")
            .sort("case"),
            recommended.sort("profit", "consignee_id", descending=[True, False]).head(
                LISTED_CONSIGNEES
            ),
            scan(folder, "evaluations")
            .group_by("case")
            .agg(
                pl.sum("profit", "gain", "recommended_gain"),
                lines=pl.len(),
                infeasible=(~pl.col("feasible")).sum(),
            )
            .sort("case"),
            material_changes(folder).select(
                pl.sum("profit_change"),
                *((pl.col("change") == kind).sum().alias(kind) for kind in CHANGES),
                lines=pl.len(),
            ),
            _backtest_sums(scan(folder, "backtest")),
            scan(folder, "top_ups").select(
                pl.sum("runs_out_first"), due=(pl.col("quantity") > 0).sum(), lines=pl.len()
            ),
            _terms_sums(scan(folder, "terms")),
            recommended.select(
                limited=pl.col("limited_by").count(),
                limits=pl.col("limited_by").drop_nulls().unique().sort().str.join(", "),
                agreed=pl.col("agreed_case").count(),
            ),
        ]
    )
    causes = scan_as_declared(folder, "profit_changes")
    alarms = scan(folder, "data_issues").filter(pl.col("code").is_in(ALARMS)).select("message")
    return Overview(
        run.row(0, named=True),
        total.row(0, named=True),
        cases.to_dicts(),
        largest.to_dicts(),
        gains.to_dicts(),
        changes.row(0, named=True),
        backtest.row(0, named=True),
        top_ups.row(0, named=True),
        terms.row(0, named=True),
        proof.row(0, named=True),
        *_exceptions(folder),
        _contract_sums(scan(folder, "terms")),
        _unused_free_days(folder),
        causes.select(pl.sum("amount")).collect().item(),
        profit_causes(causes),
        " ".join(alarms.collect()["message"]),
        _invoicing(folder),
    )


def _invoicing(folder: Path) -> str:
    """Sum what is to invoice, and apart from it what is to credit, so that neither hides."""
    rows = scan_as_declared(folder, "statements").filter(TO_INVOICE)
    left = rows.select("to_invoice").collect().to_series()
    kinds = {"To invoice": left.filter(left > 0), "To credit": left.filter(left < 0)}
    return " ".join(
        f"{what}: {abs(amounts.sum()):,.2f} on {counted(len(amounts), 'closed statement')}."
        for what, amounts in kinds.items()
        if len(amounts)
    )


def material_changes(folder: Path) -> pl.LazyFrame:
    """Open the changes that a planner would act on: all, in a run that did not tell them apart."""
    changes = scan(folder, "changes")
    return changes.filter("material") if "material" in changes.collect_schema() else changes


def _exceptions(folder: Path) -> tuple[list[Row], list[Row]]:
    """Sum the exceptions by kind, and list the worst. A run of an earlier release has none."""
    rows = scan_as_declared(folder, "exceptions")
    kinds = rows.group_by("kind").agg(pl.sum("value"), count=pl.len())
    return (
        kinds.sort("value", "kind", descending=[True, False]).collect().to_dicts(),
        rows.head(_LISTED_EXCEPTIONS).collect().to_dicts(),
    )


def _backtest_sums(rows: pl.LazyFrame) -> pl.LazyFrame:
    """Sum the backtest. Fill rates cover the lines with a target, or all if none has one."""
    target = pl.col("target_fill_rate")
    counts = target.is_not_null() | target.is_null().all()
    demand = pl.col("demand").filter(counts).sum().replace(0, None)
    worst = pl.col("item_id", "consignee_id", "short").sort_by("short", "item_id", "consignee_id")
    return rows.select(
        pl.sum("demand", "average_stock", "cover_stock"),
        # A run of an earlier release has none of these.
        pl.when((errors := pl.col("^(forecast|average)_(error|bias)$")).count() > 0).then(
            errors.sum()
        ),
        pl.when((own := pl.col("^consignor_stock$")).count() > 0).then(own.sum()),
        pl.first("first_date", "last_date", "cover_days"),
        worst.last().name.prefix("worst_"),
        lines=pl.len(),
        asked=(target * pl.col("demand")).sum() / demand,
        got=1 - pl.col("short").filter(counts).sum() / demand,
    )


def _terms_sums(rows: pl.LazyFrame) -> pl.LazyFrame:
    worth = pl.col("worth_renegotiating")
    return rows.filter(NEW_CONTRACTS).select(
        pl.sum("gain", "consignor_gain", "consignee_gain", "wholesale_payment"),
        consignees=pl.len(),
        worth=worth.sum(),
        slight=(~worth).sum(),
        consignor_loses=(pl.col("consignor_gain") < 0).sum(),
    )


def _contract_sums(rows: pl.LazyFrame) -> Row:
    choices = {
        "baseline": pl.col("case") == pl.col("baseline_case"),
        "recommended": pl.col("recommended"),
        "best": pl.col("best"),
    }
    figures = {"gain": "gain", "consignor_gain": "consignor_gain", "capital": "consignor_capital"}
    sums = (
        pl.col(column).filter(is_chosen).sum().alias(f"{choice}_{figure}")
        for choice, is_chosen in choices.items()
        for figure, column in figures.items()
    )
    held_back = (pl.col("best") & ~pl.col("recommended")).sum()
    return rows.select(*sums, held_back=held_back).collect().row(0, named=True)


def _unused_free_days(folder: Path) -> list[Row]:
    given = scan(folder, "parameters").filter(pl.col("free_days") > 0)
    return (
        scan(folder, "consignee_summary")
        .filter("recommended", pl.col("case").is_in([1, 3]))
        .select("consignee_id", "consignee_name", "case", "agreed_case")
        .join(given.group_by("consignee_id").agg(pl.max("free_days")), "consignee_id")
        .sort("consignee_id")
        .collect()
        .to_dicts()
    )


def named(row: Row, what: str) -> str:
    """Label a row's "item" or "consignee", as `what` says: "name (id)", or the id alone."""
    name, key = row[f"{what}_name"], row[f"{what}_id"]
    return short(f"{name} ({key})" if name else key)


def short(text: str, longest: int = 300) -> str:
    """Cut a text to `longest` characters, and mark the cut with an ellipsis."""
    return text if len(text) <= longest else f"{text[:longest]}…"
