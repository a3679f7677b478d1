"""The planned top-ups as rows of top_ups, next_deliveries and exceptions."""

from datetime import date

import numpy as np
import polars as pl

from consignflow.model.records import Records
from consignflow.schemas.inputs import LINE_KEY

_LABELS = (*LINE_KEY, "consignee_name", "item_name")
_SLIGHT_CUT = 1e-4
"""A top-up that is cut by less than this share is as good as whole."""


def first_top_ups(top_ups: Records) -> pl.DataFrame:
    """Give a row for each line, with its next top-up and the days and level of its next turn.

    The two differ where the line rides early. `top_ups` are TOP_UP records, earliest first.
    """

    def first(among: np.ndarray) -> Records:
        rows = np.flatnonzero(among)
        return top_ups[rows[np.unique(top_ups["line"][rows], return_index=True)[1]]]

    regular = first(~top_ups["is_early"])
    sent = first(~top_ups["is_early"] | (top_ups["quantity"] > 0))
    days = {
        "date": sent["arrival"],
        "dispatch_date": sent["dispatch"],
        "runs_out_on": sent["runs_out_on"],
        "regular_date": regular["arrival"],
        "regular_dispatch": regular["dispatch"],
    }
    figures = ("is_early", "quantity", "wanted", "fitting", "stock_before", "short")
    return pl.DataFrame(
        {name: pl.Series(cells.astype(np.int32)).cast(pl.Date) for name, cells in days.items()}
        | {name: sent[name].copy() for name in figures}
        | {"order_up_to": sent["level"].copy(), "regular_level": regular["level"].copy()}
    )


def result_tables(lines: pl.DataFrame, as_of: date) -> dict[str, pl.DataFrame]:
    """Make the three tables from `first_top_ups`, with each line's labels, price and count."""
    counted = lines.drop_nulls("on_hand")
    return {
        "top_ups": counted.with_columns(
            runs_out_first=pl.col("short") > 0,
            kind=pl.when("is_early").then(pl.lit("early")).otherwise(pl.lit("regular")),
        ),
        "next_deliveries": lines.select(
            *_LABELS, "regular_date", dispatch_date="regular_dispatch", order_up_to="regular_level"
        ),
        "exceptions": pl.concat(
            [_runs_out(counted, as_of), _cut_to_fit(counted), _not_selling(lines, as_of)]
        ).sort("value", *LINE_KEY, "kind", descending=[True, False, False, False]),
    }


def _runs_out(counted: pl.DataFrame, as_of: date) -> pl.DataFrame:
    day = pl.col("runs_out_on").clip(lower_bound=as_of)
    message = pl.format(
        "The forecast empties it by {}, and no planned delivery can bring goods before {}. "
        "Send some sooner, or add what is on its way to open_orders.",
        day,
        "date",
    )
    return _rows(counted.filter(pl.col("short") > 0), "runs_out", day, pl.col("short"), message)


def _cut_to_fit(counted: pl.DataFrame) -> pl.DataFrame:
    cut = pl.col("wanted") - pl.col("quantity")
    is_shared = pl.col("quantity") < pl.col("fitting")
    message = pl.format(
        "The top-up is cut to fit {}, so the service goal may be missed. "
        "Raise that limit, or deliver more often.",
        pl.when(is_shared).then(pl.lit("storage_capacity")).otherwise(pl.lit("max_stock")),
    )
    rows = counted.filter(cut > _SLIGHT_CUT * pl.col("wanted"))
    return _rows(rows, "cut_to_fit", pl.col("date"), cut, message)


def _not_selling(lines: pl.DataFrame, as_of: date) -> pl.DataFrame:
    is_counted = pl.col("on_hand").is_not_null()
    units = pl.when(is_counted).then("stock_before").otherwise(0.0)
    remedy = (
        pl.when(units > 0)
        .then(pl.lit("Its stock could be taken back."))
        .when(is_counted)
        .then(pl.lit("It has no stock; if that is why, mark those days with in_stock."))
        .otherwise(pl.lit("Count it, to see what could be taken back."))
    )
    message = pl.lit("It has stopped selling, and gets no more top-ups. ") + remedy
    return _rows(lines.filter("stopped"), "not_selling", pl.lit(as_of), units, message)


def _rows(
    lines: pl.DataFrame, kind: str, day: pl.Expr, units: pl.Expr, message: pl.Expr
) -> pl.DataFrame:
    value = units * pl.col("wholesale_price")
    return lines.select(
        *_LABELS, kind=pl.lit(kind), date=day, units=units, value=value, message=message
    )
