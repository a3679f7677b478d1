"""What a planner has to do in the coming week, summed for the text summary."""

from dataclasses import dataclass
from datetime import date, timedelta
from operator import itemgetter
from pathlib import Path

import polars as pl

from consignflow.tasks.report.overview import Overview, Row, scan
from consignflow.tasks.report.parties import gains_over_current

_WEEK = timedelta(days=7)
_LISTED = 3


@dataclass(frozen=True)
class Agenda:
    """The work of the seven days that begin on the planning date. Quantities are in units."""

    last_day: date
    has_quantities: bool
    """Whether a schedule or stock counts say how much to send."""
    has_counts: bool
    runs_out: Row
    """How many `lines` run out, and how many of them `this_week`."""
    worst_runs_out: list[Row]
    """The most valuable of those exceptions, this week's first."""
    today: Row
    """What is dispatched: `lines`, `units`, `consignees`, and the first consignee's id and name."""
    week: Row
    next_dispatch: date | None
    """The first day of dispatch, which may be after this week."""
    orders: Row | None
    """How many production `runs` to order this week, and their `units`. None without a schedule."""
    first_order: Row | None
    """The row of production_runs to order first, which may be after this week."""
    over_current: Row | None
    """What following the plan gains over current_policies; None if there are none."""


def read_agenda(folder: Path, overview: Overview) -> Agenda | None:
    """Sum up the coming week from a nightly run's tables.

    Args:
        folder: A local folder with the run's Parquet tables.
        overview: Its headline figures, from `summarise`.

    Returns:
        None under the paper's model, and for a run of a release that had no planning date.
    """
    if not overview.shares_runs or overview.as_of is None:
        return None
    last_day = overview.as_of + _WEEK - timedelta(days=1)
    has_schedule = overview.settings.get("schedule") is not None
    has_counts = overview.top_ups["lines"] > 0
    sent = scan(folder, "deliveries" if has_schedule else "top_ups").filter(pl.col("quantity") > 0)
    empty = scan(folder, "exceptions").filter(kind="runs_out")
    is_soon = pl.col("date") <= last_day
    runs_out, worst, today, week, next_dispatch = pl.collect_all(
        [
            empty.select(lines=pl.len(), this_week=is_soon.sum()),
            empty.sort(is_soon, "value", descending=True, maintain_order=True).head(_LISTED),
            _dispatched_by(sent, overview.as_of),
            _dispatched_by(sent, last_day),
            sent.select(pl.min("dispatch_date")),
        ]
    )
    orders, first_order = _orders(folder, last_day) if has_schedule else (None, None)
    return Agenda(
        last_day,
        has_schedule or has_counts,
        has_counts,
        runs_out.row(0, named=True),
        worst.to_dicts(),
        today.row(0, named=True),
        week.row(0, named=True),
        next_dispatch.item(),
        orders,
        first_order,
        _over_current(folder) if overview.gains else None,
    )


def _over_current(folder: Path) -> Row:
    """Compare the plan with the current policies, in the case that has the most of them."""
    return max(gains_over_current(folder, is_by_case=False), key=itemgetter("lines"))


def _dispatched_by(deliveries: pl.LazyFrame, day: date) -> pl.LazyFrame:
    return deliveries.filter(pl.col("dispatch_date") <= day).select(
        pl.first("consignee_id", "consignee_name"),
        lines=pl.struct("item_id", "consignee_id").n_unique(),
        units=pl.sum("quantity"),
        consignees=pl.n_unique("consignee_id"),
    )


def _orders(folder: Path, last_day: date) -> tuple[Row, Row | None]:
    runs = scan(folder, "production_runs")
    due = runs.filter(pl.col("order_by") <= last_day).select(
        runs=pl.len(), units=pl.sum("quantity")
    )
    first = runs.sort("order_by", "start_date", "item_id").head(1).collect().to_dicts()
    return due.collect().row(0, named=True), first[0] if first else None
