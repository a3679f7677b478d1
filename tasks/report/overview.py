"""The headline figures of a stored run, for the terminal, Prefect's UI and the report."""

import json
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import polars as pl

from consignflow.model.profit import PROFITS
from consignflow.schemas.findings import counted, printable
from consignflow.schemas.outputs import CONTRACTS

LISTED_CONSIGNEES = 10
_CHANGES = ("changed", "added", "removed")

Row = dict[str, Any]


@dataclass(frozen=True)
class Overview:
    run: Row
    total: Row
    """The profits of the recommended plan."""
    cases: list[Row]
    """By case: its profits, and `consignees`, how many it is recommended for."""
    largest: list[Row]
    """The recommended rows of consignee_summary with the most profit."""
    gains: list[Row]
    """By case: the lines evaluated, how many are infeasible, their profit and the gain."""
    changes: Row
    """How many lines were `changed`, `added` and `removed`, and their `profit_change`."""
    backtest: Row
    """Its sums, and the share of demand that the lines with a fill rate `asked` for and `got`."""
    top_ups: Row
    proof: Row
    """How many consignees are `limited`, by which `limits`, and how many have `agreed` a case."""

    @property
    def gap(self) -> float:
        """The most that any plan can earn above the recommended one; 0 where that is proven."""
        return float(self.run["profit_bound"] - self.run["profit"])

    @property
    def shares_runs(self) -> bool:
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

    @property
    def current_gains(self) -> list[Row]:
        """`gains`, on a calendar those of the recommended plan, whose runs suit no other case."""
        gain = "recommended_gain" if self.shares_runs else "gain"
        return [row | {"gain": row[gain]} for row in self.gains]

    @property
    def settings(self) -> Row:
        return dict(json.loads(self.run["settings"]))


def scan(folder: Path, table: str) -> pl.LazyFrame:
    return pl.scan_parquet(folder / f"{table}.parquet", glob=False, hive_partitioning=False)


def summarise(folder: Path) -> Overview:
    """Read the headline figures from the tables in a run's folder."""
    summary = scan(folder, "consignee_summary")
    recommended = summary.filter("recommended")
    run, total, cases, largest, gains, changes, backtest, top_ups, proof = pl.collect_all(
        [
            scan(folder, "run"),
            recommended.select(pl.sum(*PROFITS, "baseline_profit", "baseline_consignor_profit")),
            summary.group_by("case")
            .agg(pl.sum(*PROFITS), consignees=pl.sum("recommended"))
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
            scan(folder, "changes").select(
                pl.sum("profit_change"),
                *((pl.col("change") == kind).sum().alias(kind) for kind in _CHANGES),
                lines=pl.len(),
            ),
            _backtest_sums(scan(folder, "backtest")),
            scan(folder, "top_ups").select(
                pl.sum("runs_out_first"), due=(pl.col("quantity") > 0).sum(), lines=pl.len()
            ),
            recommended.select(
                limited=pl.col("limited_by").count(),
                limits=pl.col("limited_by").drop_nulls().unique().sort().str.join(", "),
                agreed=pl.col("agreed_case").count(),
            ),
        ]
    )
    return Overview(
        run.row(0, named=True),
        total.row(0, named=True),
        cases.to_dicts(),
        largest.to_dicts(),
        gains.to_dicts(),
        changes.row(0, named=True),
        backtest.row(0, named=True),
        top_ups.row(0, named=True),
        proof.row(0, named=True),
    )


def _backtest_sums(rows: pl.LazyFrame) -> pl.LazyFrame:
    target = pl.col("target_fill_rate")
    counts = target.is_not_null() | target.is_null().all()
    demand = pl.col("demand").filter(counts).sum().replace(0, None)
    worst = pl.col("item_id", "consignee_id", "short").sort_by("short", "item_id", "consignee_id")
    return rows.select(
        pl.sum("average_stock", "cover_stock"),
        pl.first("first_date", "last_date", "cover_days"),
        worst.last().name.prefix("worst_"),
        lines=pl.len(),
        asked=(target * pl.col("demand")).sum() / demand,
        got=1 - pl.col("short").filter(counts).sum() / demand,
    )


def case_name(case: int) -> str:
    return f"{CONTRACTS[case]} (case {case})"


def as_text(overview: Overview, location: str) -> str:
    """Write the summary that ends a run."""
    run, total = overview.run, overview.total
    lines = [
        f"Planned {counted(run['lines'], 'line')} for {counted(run['consignees'], 'consignee')}.",
        *([f"History: {run['history']}."] if run["history"] else []),
        "",
        f"{'Profit a year':<28}{'total':>18}{'consignor':>18}{'consignees':>18}{'best for':>10}",
        *(
            _profits(case_name(row["case"]), row) + f"{row['consignees']:>10,}"
            for row in overview.cases
        ),
        _profits("recommended", total),
        *_own_baseline(overview),
        f"Likely {total['profit_low']:,.2f} to {total['profit_high']:,.2f}; "
        f"at the extremes {total['profit_min']:,.2f} to {total['profit_max']:,.2f}.",
        "",
    ]
    if run["consignees"] <= LISTED_CONSIGNEES:
        lines += [
            f"{printable(row['consignee_id'], 40)}: {case_name(row['case'])}, "
            f"lead time {row['lead_time_days']:g} days, profit {row['profit']:,.2f}"
            for row in sorted(overview.largest, key=lambda row: row["consignee_id"])
        ]
        lines.append("")
    for row in overview.current_gains:
        infeasible = f", {row['infeasible']:,} infeasible" if row["infeasible"] else ""
        lines.append(
            f"Current policies, {case_name(row['case'])}: {row['profit']:,.2f} on "
            f"{counted(row['lines'], 'line')}{infeasible}; gain {row['gain']:+,.2f}"
        )
    lines += [*_service(overview), *notes(overview), f"Results: {location}"]
    return "\n".join(lines)


def _own_baseline(overview: Overview) -> list[str]:
    if not overview.shares_runs:
        return []
    baseline = overview.baseline
    gain = overview.total["profit"] - baseline["profit"]
    return [
        _profits("baseline, with its own runs", baseline),
        f"The four cases share the recommended runs. Gain over {baseline['name']}: {gain:+,.2f}.",
    ]


def _service(overview: Overview) -> list[str]:
    backtest, top_ups, sentences = overview.backtest, overview.top_ups, []
    if backtest["got"] is not None:
        asked = f"{backtest['asked']:.1%} asked" if backtest["asked"] else "no fill_rate asked"
        sentences += [
            f"Backtest, {backtest['first_date']} to {backtest['last_date']}: "
            f"{backtest['got']:.1%} of demand served from stock, with {asked}.",
            f"It held {backtest['average_stock']:,.0f} units; {backtest['cover_days']:.0f} days of "
            f"cover for every line serve as much with {backtest['cover_stock']:,.0f}.",
        ]
    if backtest["worst_short"]:
        item, consignee = (printable(backtest[f"worst_{n}_id"], 40) for n in ("item", "consignee"))
        sentences.append(
            f"Most short: {item} at {consignee}, {backtest['worst_short']:,.0f} units."
        )
    if top_ups["lines"]:
        sentences.append(
            f"Top-ups: {counted(top_ups['due'], 'line')} due, and {top_ups['runs_out_first']:,} "
            "likely to run out first."
        )
    return sentences


def notes(overview: Overview) -> list[str]:
    """Say what a reader should know beside the figures."""
    run, proof, sentences = overview.run, overview.proof, []
    if limited := proof["limited"]:
        sentences.append(
            f"A limit holds the optimum of {counted(limited, 'consignee')}: {proof['limits']}."
        )
    if overview.gap > 0:
        sentences.append(
            "The plan is not proven optimal; "
            f"at most {max(overview.gap, 0.01):,.2f} more is possible."
        )
    if run["previous_run_id"]:
        changes = overview.changes
        sentences.append(
            f"Since the previous run, {counted(changes['changed'], 'line')} changed policy"
            + "".join(f", {changes[kind]:,} {kind}" for kind in _CHANGES[1:] if changes[kind])
            + (f", moving profit by {changes['profit_change']:+,.2f}." if changes["lines"] else ".")
        )
    if since := run["input_unchanged_since"]:
        days = (run["started_at"] - since) / timedelta(days=1)
        sentences.append(
            f"The input is identical to the previous run's, and {days:.1f} days old: it was first "
            f"planned on {since:%Y-%m-%d at %H:%M} UTC."
        )
    if run["errors"] or run["warnings"]:
        sentences.append(
            f"Data: {counted(run['errors'], 'error')} skipped, "
            f"{counted(run['warnings'], 'warning')}, "
            f"{counted(run['lines_left_out'], 'line')} left out; see data_issues."
        )
    return sentences


def _profits(name: str, row: Row) -> str:
    return f"{name:<28}" + "".join(f" {row[profit]:>17,.2f}" for profit in PROFITS[:3])
