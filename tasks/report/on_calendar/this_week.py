"""The report's first part on a calendar: the exceptions, what leaves, and what to make."""

from datetime import date, timedelta
from pathlib import Path

import polars as pl

from consignflow.schemas.periods import WEEK
from consignflow.tasks.report.listing import label, listing, rounded
from consignflow.tasks.report.on_calendar.reasons import reasons
from consignflow.tasks.report.overview import Row, count, scan, scan_as_declared

MOST_DELIVERIES, MOST_ROWS = 5000, 1000
_DELIVERY_BYTES, _OTHER_BYTES = 900_000, 300_000
_NAMED_CONSIGNEES = 8
_LINE = {
    "Consignee": label("consignee").fill_null("The consignor"),
    "Item": label("item").fill_null(""),
}
_KINDS = {
    "cut_to_fit": "Cut to fit",
    "short_at_consignor": "Short at the consignor",
    "firm_breaks_limit": "Firm delivery breaks a limit",
    "expires": "Expires",
    "count_needed": "Count needed",
    "count_difference": "Count off the books",
    "negative_stock": "Negative stock",
    "too_old": "Too old",
    "not_invoiced": "Not invoiced",
    "excess": "Too much stock",
    "not_selling": "Not selling",
}


def week_sections(folder: Path, as_of: date, *, has_schedule: bool) -> Row:
    """Make the sections on the seven days from the planning date, which end on `last_day`.

    `runs_out` and `other_exceptions` are listings of all exceptions, whatever their date. `leaving`
    has the dispatches, and `making` the production runs; that is None without a schedule.
    """
    last_day = as_of + timedelta(WEEK - 1)
    exceptions, runs_out = scan(folder, "exceptions"), pl.col("kind") == "runs_out"
    units, value, note = _whole(pl.col("units")), _whole(pl.col("value")), pl.col("message")
    empty = {"Empty on": pl.col("date"), "Units short": units, "Value": value}
    other = {"What": pl.col("kind").replace(_KINDS), "Units": units, "Value": value}
    return {
        "last_day": last_day,
        "runs_out": _first(exceptions.filter(runs_out), _LINE | empty | {"note": note}),
        "empty_this_week": count(exceptions.filter(runs_out, pl.col("date") <= last_day)),
        "other_exceptions": _first(
            exceptions.filter(~runs_out), _LINE | other | {"Date": pl.col("date"), "note": note}
        ),
        "leaving": _leaving(folder, last_day, has_schedule=has_schedule),
        "making": _making(folder, last_day) if has_schedule else None,
    }


def _whole(figure: pl.Expr) -> pl.Expr:
    return pl.when(figure < 1).then(figure.round(2)).otherwise(figure.round())


def _first(rows: pl.LazyFrame, shown: dict[str, pl.Expr]) -> Row:
    return listing(rows.head(MOST_ROWS).select(**shown).collect(), _OTHER_BYTES, of=count(rows))


def _leaving(folder: Path, last_day: date, *, has_schedule: bool) -> Row:
    """Sum the week's dispatches by day, and list them by day and consignee.

    With neither a schedule nor stock counts there are no quantities, and levels are listed.
    """
    rows = scan_as_declared(folder, "deliveries" if has_schedule else "top_ups")
    day, has_quantities = pl.col("dispatch_date"), has_schedule or count(rows) > 0
    shown = _LINE | {"Leaves": day}
    if has_quantities:
        rows = rows.filter(pl.col("quantity") > 0)
        shown["Send (units)"] = pl.col("quantity").round(4)
        shown |= {"Arrives": pl.col("date"), "Kind": pl.col("kind")}
        if has_schedule:
            shown["note"] = reasons()
    else:
        rows = scan(folder, "next_deliveries").with_columns(quantity=0.0)
        shown["Top up to (units)"] = rounded(pl.col("order_up_to"))
    week = rows.filter(day <= last_day)
    stops = (
        week.group_by(day, "consignee_id", "consignee_name")
        .agg(pl.sum("quantity"), lines=pl.len())
        .collect(engine="streaming")
        .sort("quantity", "consignee_id", descending=[True, False])
    )
    days = (
        stops.group_by(day)
        .agg(
            pl.sum("quantity", "lines"),
            consignees=pl.len(),
            names=label("consignee").head(_NAMED_CONSIGNEES),
        )
        .sort(day)
    )
    # The table is in the order of its lines, so a day's first rows can be read without a sort.
    listed: list[pl.DataFrame] = []
    for leaves in days["dispatch_date"]:
        if (room := MOST_DELIVERIES - sum(map(len, listed))) > 0:
            first = rows.filter(day == leaves).head(room).select(**shown)
            listed.append(first.collect(engine="streaming"))
    lines = int(days["lines"].sum())
    return {
        "has_quantities": has_quantities,
        "days": days.to_dicts(),
        "units": days["quantity"].sum(),
        "consignees": stops["consignee_id"].n_unique(),
        "lines": listing(pl.concat(listed), _DELIVERY_BYTES, of=lines) if listed else None,
        "next_day": None if listed else rows.select(day.min()).collect().item(),
    }


def _making(folder: Path, last_day: date) -> Row:
    """List the production runs to order this week, and give the `next` one after them."""
    runs = scan(folder, "production_runs").sort("order_by", "start_date", "item_id")
    is_due = pl.col("order_by") <= last_day
    shown = {
        "Item": label("item"),
        "Order by": pl.col("order_by"),
        "Make (units)": pl.col("quantity").round(4),
        "Starts": pl.col("start_date"),
        "Ready": pl.col("date"),
        "Regular or extra": pl.col("kind"),
    }
    later = runs.filter(~is_due).head(1).collect().to_dicts()
    return {"runs": _first(runs.filter(is_due), shown), "next": later[0] if later else None}
