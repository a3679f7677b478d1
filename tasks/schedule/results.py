"""The rows of production_runs and deliveries, and top_ups and exceptions after any cuts."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from consignflow.model.records import Integers
from consignflow.model.supply.records import OpenDays, Runs
from consignflow.schemas.inputs import LINE_KEY
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.schedule.shelves import Shelves

_ROWS_AT_ONCE = 500_000
_DELIVERY = ("line", "dispatch", "arrival", "quantity", "is_early", "stock_before")
_SLIGHT_CUT = 1e-6
"""In units."""


def run_rows(
    runs: Runs,
    kind: str,
    ids: pl.DataFrame,
    notice: Integers,
    days: OpenDays,
    today: int,
    stop: int,
) -> pl.DataFrame:
    """Give the runs of the items `ids` that start before the day `stop`, counted from `today`."""
    at = np.nonzero((runs.quantity > 0) & (runs.start < stop))
    dates = {
        "order_by": days.on_or_before(runs.start[at] - notice[at[0]]),
        "start_date": runs.start[at],
        "date": runs.ready[at],
    }
    columns = [pl.Series(name, day + today).cast(pl.Date) for name, day in dates.items()]
    columns.append(pl.Series("quantity", runs.quantity[at]))
    return ids[at[0]].hstack(columns).with_columns(kind=pl.lit(kind))


def delivery_rows(
    problem: Problem, planned: pl.DataFrame, rationed: pl.DataFrame | None
) -> Iterator[pl.DataFrame]:
    """Give the deliveries with a quantity by line and day, a chunk at a time."""
    if rationed is not None:
        found = pl.col("found").clip(lower_bound=0.0)
        rationed = rationed.with_columns(quantity="sent", stock_before=found).select(_DELIVERY)
    size = max(1, _ROWS_AT_ONCE * problem.labels.height // max(planned.height, 1))
    for first in range(0, problem.labels.height, size):
        is_within = pl.col("line").is_between(first, first + size, closed="left")
        rows = planned.select(_DELIVERY).filter(is_within)
        if rationed is not None:
            changed = rationed.filter(is_within)
            rows = pl.concat([rows.join(changed, "line", "anti"), changed], how="vertical_relaxed")
            rows = rows.sort("line", "arrival")
        rows = rows.filter(pl.col("quantity") > 0)
        yield problem.labels[rows["line"]].hstack(
            rows.select(
                "quantity",
                "stock_before",
                dispatch_date=pl.col("dispatch").cast(pl.Date),
                date=pl.col("arrival").cast(pl.Date),
                kind=pl.when("is_early").then(pl.lit("early")).otherwise(pl.lit("regular")),
            )
        )


def amended_top_ups(
    problem: Problem, top_ups: pl.DataFrame, rationed: pl.DataFrame
) -> pl.DataFrame:
    """Give the next top-ups the quantities that the consignor can send."""
    rows = rationed.filter(pl.col("sent") != pl.col("quantity"))
    sent = problem.labels.select(LINE_KEY)[rows["line"]].hstack(
        rows.select("sent", date=pl.col("arrival").cast(pl.Date))
    )
    found = top_ups.join(sent, [*LINE_KEY, "date"], "left", maintain_order="left")
    return found.with_columns(quantity=pl.coalesce("sent", "quantity")).drop("sent")


def amended_exceptions(
    shelves: Shelves, exceptions: pl.DataFrame, rationed: pl.DataFrame
) -> pl.DataFrame:
    """Add each line's cuts and the stock-out that they cause, and rank all by value again."""
    cut = pl.col("quantity") - pl.col("sent")
    cuts = rationed.filter(cut > _SLIGHT_CUT).select("line", day="dispatch", units=cut)
    short = _exception_rows(
        shelves.problem,
        cuts,
        "short_at_consignor",
        "The consignor has too little for the dispatch of {}, so it is cut, and made up once "
        "there are goods. Check consignor_stock and open_runs, or make the item sooner.",
    )
    emptied = _exception_rows(
        shelves.problem,
        _stock_outs(shelves, rationed),
        "runs_out",
        "The forecast empties it by {}, as the consignor cannot send enough in time. "
        "Make the item sooner, or move stock from another consignee.",
    )
    return pl.concat([_merged(exceptions, emptied), short], how="diagonal_relaxed").sort(
        "value", *LINE_KEY, "kind", descending=[True, False, False, False]
    )


def _stock_outs(shelves: Shelves, rationed: pl.DataFrame) -> pl.DataFrame:
    """Give each `line` that the cuts empty: the first such `day`, and the `units` that it lacks."""
    found = [pl.DataFrame(schema={"line": pl.Int64, "day": pl.Int64, "units": pl.Float64})]
    last = rationed.filter(pl.col("unmet").max().over("line") > 0).group_by("line")
    lines, stops = last.agg(pl.col("next_arrival").max()).sort("line").to_numpy().T
    stop = int(stops.max(initial=shelves.today + 1))
    both = (rationed, rationed.with_columns(quantity="sent"))
    for planned, real in zip(*(shelves.project(lines, rows, stop) for rows in both), strict=True):
        is_within = np.arange(shelves.today, stop) < stops[np.searchsorted(lines, real.lines), None]
        more = (real.unmet - planned.unmet) * is_within
        day = shelves.today + (more > _SLIGHT_CUT).argmax(axis=1)
        found.append(pl.DataFrame({"line": real.lines, "day": day, "units": more.sum(axis=1)}))
    return pl.concat(found).filter(pl.col("units") > _SLIGHT_CUT)


def _merged(exceptions: pl.DataFrame, emptied: pl.DataFrame) -> pl.DataFrame:
    """Add runs_out rows. A line that has one already keeps one, with the sums and both causes."""
    key = [*LINE_KEY, "kind"]
    old = exceptions.select(*key, "date", "units", "value", "message")
    pairs = emptied.join(old, key, "left", suffix="_old")
    message = (
        pl.when(pl.col("date_old") <= pl.col("date"))
        .then(pl.format("{} From {}, the consignor's cuts add to it.", "message_old", "date"))
        .when(pl.col("date_old").is_not_null())
        .then(pl.format("{} Even uncut, it would run out by {}.", "message", "date_old"))
        .otherwise("message")
    )
    emptied = pairs.with_columns(
        *(pl.col(name) + pl.col(f"{name}_old").fill_null(0.0) for name in ("units", "value")),
        date=pl.min_horizontal("date", "date_old"),
        message=message,
    ).select(emptied.columns)
    return pl.concat([exceptions.join(emptied, key, "anti"), emptied], how="diagonal_relaxed")


def _exception_rows(problem: Problem, rows: pl.DataFrame, kind: str, text: str) -> pl.DataFrame:
    """Make one exception for each line, with its first `day` and the sum of its `units`."""
    lines, at = np.unique(rows["line"].to_numpy(), return_inverse=True)
    first = rows.group_by("line").agg(pl.col("day").min()).sort("line")["day"].cast(pl.Date)
    units = pl.Series("units", np.bincount(at, rows["units"].to_numpy()), pl.Float64)
    value = (units * problem.numbers["wholesale_price"].gather(lines)).alias("value")
    found = problem.labels[lines].hstack([first.alias("date"), units, value])
    return found.with_columns(kind=pl.lit(kind), message=pl.format(text, "date"))
