"""The planned top-ups as rows of top_ups, next_deliveries and exceptions."""

from datetime import date

import numpy as np
import polars as pl

from consignflow.model.records import Records
from consignflow.schemas.inputs import LINE_KEY

_LABELS = (*LINE_KEY, "consignee_name", "item_name")
SLIGHT_CUT = 1e-4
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
        "regular_arrival": regular["arrival"],
        "regular_dispatch": regular["dispatch"],
    }
    figures = ("is_early", "quantity", "wanted", "fitting", "stock_before", "short")
    return pl.DataFrame(
        {name: pl.Series(cells.astype(np.int32)).cast(pl.Date) for name, cells in days.items()}
        | {name: sent[name].copy() for name in figures}
        | {"order_up_to": sent["level"].copy(), "regular_level": regular["level"].copy()}
    )


def first_troubles(first: pl.DataFrame) -> pl.DataFrame:
    """Give what each line lacks before its next top-up, and what is cut from that.

    `first` is from `first_top_ups`. The columns are the units `lacking`, from the day `lacking_on`;
    the units `cut`, on the day `cut_on`; and whether that is to fit the storage, `is_shared`.
    """
    cut = pl.col("wanted") - pl.col("quantity")
    return first.select(
        lacking="short",
        lacking_on="runs_out_on",
        cut=pl.when(cut > SLIGHT_CUT * pl.col("wanted")).then(cut).otherwise(0.0),
        cut_on="date",
        is_shared=pl.col("quantity") < pl.col("fitting"),
    )


def result_tables(lines: pl.DataFrame, as_of: date, has_schedule: bool) -> dict[str, pl.DataFrame]:
    """Make the three tables from each line's first top-up, troubles, labels, price and count."""
    counted = lines.drop_nulls("on_hand")
    planned = lines if has_schedule else counted
    return {
        "top_ups": counted.with_columns(
            runs_out_first=pl.col("short") > 0,
            kind=pl.when("is_early").then(pl.lit("early")).otherwise(pl.lit("regular")),
        ),
        "next_deliveries": lines.select(
            *_LABELS, "regular_date", dispatch_date="regular_dispatch", order_up_to="regular_level"
        ),
        "exceptions": pl.concat(
            [
                _runs_out(planned, as_of),
                _cut_to_fit(planned),
                _excess(counted, as_of),
                _not_selling(lines, as_of),
            ]
        ).sort("value", *LINE_KEY, "kind", descending=[True, False, False, False]),
    }


def _runs_out(lines: pl.DataFrame, as_of: date) -> pl.DataFrame:
    day = pl.col("lacking_on").clip(lower_bound=as_of)
    before_first = pl.format(
        "The forecast empties it by {}, and no planned delivery can bring goods before {}. "
        "Send some sooner, or add what is on its way to open_orders.",
        day,
        "date",
    )
    later = pl.format(
        "The forecast empties it by {}, between two deliveries. {}",
        day,
        pl.when(pl.col("cut") > 0)
        .then(pl.lit("Its top-ups are cut to fit: raise that limit, or deliver more often."))
        .otherwise(pl.lit("Bring an open order forward, or send more than is planned.")),
    )
    message = pl.when(pl.col("lacking_on") < pl.col("date")).then(before_first).otherwise(later)
    return _rows(lines.filter(pl.col("lacking") > 0), "runs_out", day, pl.col("lacking"), message)


def _cut_to_fit(lines: pl.DataFrame) -> pl.DataFrame:
    message = pl.format(
        "The top-up is cut to fit {}, so the service goal may be missed. "
        "Raise that limit, or deliver more often.",
        pl.when("is_shared").then(pl.lit("storage_capacity")).otherwise(pl.lit("max_stock")),
    )
    cut = pl.col("cut")
    return _rows(lines.filter(cut > 0), "cut_to_fit", pl.col("cut_on"), cut, message)


def _excess(counted: pl.DataFrame, as_of: date) -> pl.DataFrame:
    units = pl.col("excess")
    message = pl.format(
        "It holds far more than its forecast needs. {} could be taken back.",
        pl.when(units > 1)
        .then(pl.format("{} units", units.clip(upper_bound=1e18).cast(pl.Int64)))
        .otherwise(pl.lit("One unit")),
    )
    rows = counted.filter(units > 0, ~pl.col("stopped"))
    return _rows(rows, "excess", pl.lit(as_of), units, message)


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
