"""Find each line's or item's latest stock count, add it up, and say if it cannot be trusted.

A count is all of a line's rows of one day. Its lots add up, and of two rows for one lot the later
holds. Lots that have expired, and those that are on order too, are taken out.
"""

from collections.abc import Collection
from dataclasses import replace
from datetime import date, timedelta

import polars as pl

from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import Finding, Findings, InputTable
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.rules import keys_rise
from consignflow.tasks.validate.lines.links import IS_BOOKED, linked, noun_of, outliers, rows_of
from consignflow.tasks.validate.near_misses import twins
from consignflow.tasks.validate.tables.rows import NO_ROW, file_of, has_error, usable

_COUNT = (*LINE_KEY, "date")
_LOT = (*_COUNT, "lot")
_ARE_LOTS = (
    "if they are lots or bins, map the column that names them to lot in [sources.{}] columns, "
    'or add accept = ["repeated_rows"] there'
)
_OLD_DAYS = 7
_NOON = 12 * 3600
"""Seconds since midnight."""
_LAST_PLACEHOLDER = date(1970, 1, 1)
"""Systems write a day such as 1753-01-01 or 1900-01-01 for goods that never expire."""
_IN_TRANSIT = (
    r"(?i)tr[aáâ]n[sz]it([^i]|$)|on (the|its) way|en (route|camino)|unterwegs|onderweg|in viaggio"
    r"|w drodze|på väg"
)


def latest_counts(
    table: InputTable,
    lines: pl.DataFrame,
    accept: Collection[str],
    clock: Clock,
    findings: Findings,
) -> pl.DataFrame:
    """Choose for each line or item the rows that add up to its latest sound count.

    Each has `position`, `date`, `time_of_day` in seconds and `file`. A count without a date holds
    at the planning date. `accept` has the codes that the table's settings overrule.
    """
    rows = _marked(table, lines, accept, clock, findings)
    if rows.select(LINE_KEY).n_unique() == rows.height:  # nothing to choose between
        return rows.filter(~pl.col("is_bad"))
    return _settled(table, _of_latest_day(table, _whole_counts(rows), findings), accept, findings)


def every_count(
    table: InputTable,
    lines: pl.DataFrame,
    accept: Collection[str],
    clock: Clock,
    findings: Findings,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Give all counts for the books, and one row of each count that cannot be used.

    A count has its ids, the `date` at whose start it holds and `on_hand`, in that order. Expired
    lots are still on the books, and goods in transit are not yet. A row that cannot be used has the
    `date` on which it would be booked. `findings` is only read: `latest_counts` does the warning.
    """
    unreported, tomorrow = list(findings), clock.as_of + timedelta(days=1)
    is_undated = pl.col("is_bad") & pl.lit(table.frame["date"].is_null()).gather("position")
    marked = _marked(table, lines, accept, clock, unreported).with_columns(is_undated=is_undated)
    is_late = (pl.col("time_of_day") > _NOON).cast(pl.Int64)
    marked = marked.with_columns(holds=pl.col("date") + pl.duration(days=is_late))
    if not keys_rise(marked, _COUNT):  # dates such as 01.02.2026 were sorted as text
        marked = marked.sort(_COUNT, maintain_order=True)
    rows = marked.filter(~pl.col("is_bad"))
    is_single = not marked.select(
        pl.all_horizontal(pl.col(_COUNT) == pl.col(_COUNT).shift()).any()
    ).item()
    is_single &= not table.frame["date"].has_nulls()
    if not is_single:
        rows = _settled(table, _whole_counts(marked), accept, unreported)
    if "in_transit" not in accept:
        is_moving = pl.col("lot").str.contains(_IN_TRANSIT)
        rows = rows.with_columns(on_hand=pl.when(is_moving).then(0.0).otherwise("on_hand"))
    if not is_single:
        rows = (
            rows.group_by(_COUNT).agg(pl.max("holds"), pl.col("on_hand").sort().sum()).sort(_COUNT)
        )
    rows = rows.filter(pl.col("on_hand") >= 0, pl.col("date") <= tomorrow)
    lost = marked.clear()
    if not is_single or rows.height < marked.height:
        lost = marked.join(rows, on=_COUNT, how="anti").sort("is_bad", "row", descending=True)
        lost = lost.unique(_COUNT, keep="first")
    booked_on = pl.col("holds") - pl.duration(days=1)
    lost = lost.with_columns(date=pl.when(~pl.col("is_undated")).then(booked_on))
    rows = rows.select(
        *LINE_KEY, date=pl.col("holds").clip(upper_bound=tomorrow), on_hand="on_hand"
    )
    # An evening's count gives way to that of the next morning.
    is_last = pl.any_horizontal(pl.col(_COUNT).ne_missing(pl.col(_COUNT).shift(-1)))
    return rows.filter(is_last), lost


def _marked(
    table: InputTable,
    lines: pl.DataFrame,
    accept: Collection[str],
    clock: Clock,
    findings: Findings,
) -> pl.DataFrame:
    """Give the rows that the planning date knows, with `is_bad` for errors and outliers."""
    rows = rows_of(table).with_columns(
        pl.col("date").fill_null(clock.as_of),
        time_of_day=pl.coalesce(pl.col("^time_of_day$"), 0.0),
        on_order=pl.coalesce(pl.col("^on_order$"), 0.0),
        file=file_of(table.origin),
        is_bad=has_error(table, findings) | usable("on_hand").is_null(),
    )
    if clock.last_known_day:
        rows = rows.filter(pl.col("date") <= clock.last_known_day)
    if "outlier" not in accept:
        rows = rows.with_columns(is_bad=pl.col("is_bad") | outliers(table, rows, lines, findings))
    return rows


def _whole_counts(rows: pl.DataFrame) -> pl.DataFrame:
    """Leave out each count with a bad lot: it would be too low, and the top-up too large."""
    rows = rows.with_columns(is_lost=pl.col("is_bad").any().over(*_LOT, "time_of_day"))
    rows = rows.with_columns(lacks_lot=pl.col("is_lost").all().over(_LOT))
    return rows.filter(~pl.col("is_lost"), ~pl.col("lacks_lot").any().over(_COUNT))


def _settled(
    table: InputTable, rows: pl.DataFrame, accept: Collection[str], findings: Findings
) -> pl.DataFrame:
    """Keep the rows of each count that add up: no earlier recount, no repeat and no sum of lots."""
    rows = rows.filter(pl.col("time_of_day") == pl.col("time_of_day").max().over(_LOT))
    if "repeated_rows" not in accept:
        rows = _without_repeats(table, rows, findings)
    return _without_sums_of_lots(table, rows, findings)


def _of_latest_day(table: InputTable, rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Keep each line's latest day. Warn if no lot was counted twice, so all may be there."""
    is_latest = pl.col("date") == pl.col("date").max().over(LINE_KEY)
    if rows["lot"].count():
        is_recounted = pl.col("days").max().over(LINE_KEY) > 1
        findings += table.warn(
            ~is_latest & ~is_recounted & pl.col("lot").is_not_null() & (pl.col("on_hand") > 0),
            "old_lot",
            f"the {noun_of(table)}'s latest count lacks this lot, so it is taken as sold; if it is "
            "still there, give all of its lots the same date",
            column="lot",
            rows=rows.with_columns(days=pl.col("date").n_unique().over(*LINE_KEY, "lot")),
        )
    return rows.filter(is_latest)


def _without_repeats(table: InputTable, rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Settle the rows that nothing tells apart: of one line, day, time and lot.

    Equal ones count once. Unequal ones of one file are unnamed lots, and add up. Files that
    disagree are an error, since they may as well be two exports as two warehouses.
    """
    if not rows.select(_LOT).is_duplicated().any():
        return rows
    are_lots, noun = _ARE_LOTS.format(table.name), noun_of(table)
    on_hand, alike = pl.col("on_hand"), (*_LOT, "file", "on_hand")
    rows = rows.sort("file", "row").with_columns(
        copies=pl.len().over(alike), copy=pl.int_range(pl.len()).over(alike)
    )
    # Where a table lists unnamed lots, two may be equal by chance, but not all of a consignee's.
    lists_lots = (on_hand.n_unique().over(*_LOT, "file") > 1).any()
    times = pl.col("copies").min().over("consignee_id", "date", "file")
    is_copy = pl.col("copy") >= pl.when(lists_lots).then(pl.col("copies") // times).otherwise(1)
    rows = rows.with_columns(is_copy=is_copy)
    rows = rows.with_columns(in_file=on_hand.filter(~pl.col("is_copy")).sum().over(*_LOT, "file"))
    rows = rows.with_columns(
        disagrees=pl.col("in_file").round_sig_figs(12).n_unique().over(_LOT) > 1,
        is_copy=pl.col("is_copy") | (pl.col("file") != pl.col("file").first().over(_LOT)),
    )
    is_sound = ~pl.col("disagrees").any().over(_COUNT)
    kept = rows.filter(is_sound, ~pl.col("is_copy"))
    message = (
        f"several files count this {noun} on the same day, and disagree; remove the older export, "
        f"or give each count its date and time; {are_lots}"
    )
    findings += table.flag(pl.col("disagrees"), "duplicate", message, column="on_hand", rows=rows)
    message = f"the row repeats another, and is counted once; remove the repeats, or {are_lots}"
    is_copy = is_sound & pl.col("is_copy")
    findings += table.warn(is_copy, "repeated_rows", message, column="on_hand", rows=rows)
    message = (
        f"the {noun} has several rows for one day, which are added up; if one is a recount, give "
        f"each its time of day or remove the earlier; {are_lots}"
    )
    is_added = pl.len().over(_LOT) > 1
    findings += table.warn(is_added, "repeated_rows", message, column="on_hand", rows=kept)
    return kept


def _without_sums_of_lots(
    table: InputTable, rows: pl.DataFrame, findings: Findings
) -> pl.DataFrame:
    """Set on_hand to 0 on a row with no lot that equals the sum of the lots of its line."""
    if not rows["lot"].count() or not rows["lot"].has_nulls():
        return rows
    on_hand, has_lot = pl.col("on_hand"), pl.col("lot").is_not_null()
    in_lots = on_hand.filter(has_lot).sum().over(_COUNT)
    is_total = ~has_lot & (on_hand > 0) & on_hand.is_close(in_lots)
    message = (
        f"this row has no lot and equals the sum of the {noun_of(table)}'s lots, so it is passed "
        "over as their total; remove it, or give it a lot"
    )
    findings += table.warn(is_total, "total_row", message, column="on_hand", rows=rows)
    return rows.with_columns(on_hand=pl.when(is_total).then(0.0).otherwise(on_hand))


def added_up(
    table: InputTable, latest: pl.DataFrame, lines: pl.DataFrame, today: date, findings: Findings
) -> pl.DataFrame:
    """Give the ids, counted_on, on_hand and on_order of each planned line or item with a count.

    `latest` has the rows that `latest_counts` chose. A count holds at the start of the day
    counted_on, which is the next day for one timed after noon.
    """
    # It may already be tomorrow at a consignee.
    latest = latest.with_columns(is_future=pl.col("date") > today + timedelta(days=1))
    orders = pl.col("on_order").filter(pl.col("on_order") > 0)
    counts = latest.group_by(LINE_KEY, maintain_order=True).agg(
        pl.col("position", "date", "is_future").first(),
        is_late=(pl.col("time_of_day").max() > _NOON) & ~pl.col("is_future").any(),
        on_hand=pl.col("on_hand").sort().sum(),
        # Exports repeat a line's order on each of its lots.
        on_order=pl.when(orders.n_unique() == 1).then(orders.first()).otherwise(orders.sum()),
    )
    counts = linked(counts, lines).with_columns(day=pl.col("date").clip(upper_bound=today))
    findings += _doubts(table, counts, lines, today)
    return counts.filter("is_planned").select(
        *LINE_KEY,
        counted_on=pl.col("day") + pl.duration(days=pl.col("is_late").cast(pl.Int64)),
        on_hand=pl.col("on_hand").clip(lower_bound=0),
        on_order="on_order",
    )


def dated_lots(lots: pl.DataFrame, counts: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
    """Give the `lots` of the `counts` that have an expiry date, as `Problem.lots` describes."""
    lots = lots.filter(pl.col("expiry_date").is_not_null(), pl.col("on_hand") > 0)
    lots = lots.group_by(*LINE_KEY, "expiry_date").agg(pl.col("on_hand").sort().sum())
    totals = counts.select(*LINE_KEY, "counted_on", counted="on_hand")
    lots = linked(lots.join(totals, LINE_KEY, nulls_equal=True), lines)
    names = ("line", "item_id", "expiry_date", "on_hand", "counted_on", "counted")
    return lots.select(names).sort(names[:3])


def with_counts(
    table: InputTable, lines: pl.DataFrame, counts: pl.DataFrame, findings: Findings
) -> pl.DataFrame:
    """Add the `counts` to the `lines` of the `table` lines, and warn of those that have none."""
    lines = lines.join(counts, on=LINE_KEY, how="left", maintain_order="left")
    message = "stock has no usable count of this line, so it gets no top-up; add one"
    findings += table.warn(
        pl.col("counted_on").is_null() & ~IS_BOOKED, "no_count", message, rows=lines
    )
    return lines


def item_counts(
    table: InputTable, lines: pl.DataFrame, counts: pl.DataFrame, findings: Findings
) -> pl.DataFrame:
    """Give item_id, date and on_hand of the consignor's `counts`, and warn of items with none."""
    items = lines.select(pl.col("item_id").unique().sort(), NO_ROW)
    findings += replace(table, frame=items).warn(
        ~pl.col("item_id").is_in(counts["item_id"].implode()),
        "no_count",
        "this item has no row with a usable count, so it is taken to have enough until its first "
        "run, and is dispatched; add its count, with on_hand 0 if it has run out",
    )
    return counts.select("item_id", date="counted_on", on_hand="on_hand").sort("item_id")


def _doubts(
    table: InputTable, counts: pl.DataFrame, lines: pl.DataFrame, today: date
) -> list[Finding]:
    """Warn of counts that are old, in the future, negative or unused. `counts` has one a line."""
    unused, day = counts.filter(~pl.col("is_planned")), pl.col("day")
    used = counts.with_columns(newest=day.max().over("consignee_id")).filter("is_planned")
    # Counting may take two days, so a day's lag means little unless most lines were counted since.
    most_are_newer = (day == pl.col("newest")).mean().over("consignee_id") > 0.5
    lag = (pl.col("newest") - day).dt.total_days()
    is_missing = pl.col("line").is_not_null() & ((lag > 1) | ((lag == 1) & most_are_newer))
    if "is_booked" in lines.columns:
        used = used.with_columns(lines["is_booked"].gather(used["line"]))
    is_missing &= ~IS_BOOKED
    is_old = ~is_missing & ~IS_BOOKED & (day < today - timedelta(days=_OLD_DAYS))
    missing = (
        "the line is missing from its consignee's latest count, so this older one is used; if it "
        "has sold out, add a row with on_hand 0, and else count it again"
    )
    old = f"the count is over {_OLD_DAYS} days old, so the plan is a rough guess; count again"
    future = "the count is dated in the future, and is taken as today's; correct it"
    negative = "stock cannot be negative, and is taken as 0; count again"
    unplanned = f"this {noun_of(table)} is not planned, so its count is not used"
    for name in LINE_KEY if unused.height else ():
        if (twins(unused[name], lines[name]) != unused[name]).any():
            unplanned += (
                f"; some {name} differ from the lines' only in zeros or case, so export ids as text"
            )
    return [
        *table.warn(is_missing, "old_count", missing, column="date", rows=used),
        *table.warn(is_old, "old_count", old, column="date", rows=used),
        *table.warn(used["is_future"], "future_date", future, column="date", rows=used),
        *table.warn(used["on_hand"] < 0, "negative_stock", negative, column="on_hand", rows=used),
        *table.warn(~unused["is_planned"], "unused_row", unplanned, column="item_id", rows=unused),
    ]


def without_expired(
    table: InputTable, lots: pl.DataFrame, as_of: date, findings: Findings
) -> pl.DataFrame:
    """Set on_hand to 0 in the `lots` of `table` whose expiry_date is before `as_of`, and name them.

    The rows stay, so that a line whose lots have all expired is known to have nothing.
    """
    expiry = pl.col("expiry_date")
    lots = lots.with_columns(pl.when(expiry > _LAST_PLACEHOLDER).then(expiry))
    is_expired = ((expiry < as_of) & (pl.col("on_hand") > 0)).fill_null(False)
    findings += table.warn(
        is_expired,
        "expired_lot",
        "the lot has expired, so it does not count as stock; write it off, or correct its date",
        column="expiry_date",
        detail=pl.format("{} units", pl.col("on_hand").cast(pl.String).str.strip_suffix(".0")),
        rows=lots,
    )
    return lots.with_columns(on_hand=pl.when(is_expired).then(0.0).otherwise("on_hand"))


def without_goods_in_transit(
    table: InputTable, counts: pl.DataFrame, orders: pl.DataFrame | None, findings: Findings
) -> pl.DataFrame:
    """Warn of lots such as "In transit" in the `counts` of lines or items with goods on order.

    Their on_hand is set to 0 if it equals an order or the orders' sum: they are the same goods.
    """
    is_moving = pl.col("lot").str.contains(_IN_TRANSIT) & (pl.col("on_hand") > 0)
    if not counts.select(is_moving.any()).item():
        return counts
    ids = [name for name in LINE_KEY if name in table.frame.columns]
    due = counts.group_by(ids).agg(due=pl.col("on_order").filter(pl.col("on_order") > 0).unique())
    if orders is not None:  # a line's open orders take the place of its on_order
        due = due.update(orders.group_by(ids).agg(due="quantity"), on=ids)
    rows = counts.with_columns(moving=pl.col("on_hand").filter(is_moving).sum().over(ids))
    rows = rows.join(due, on=ids, maintain_order="left")
    moving, ordered = pl.col("moving"), pl.col("due").list.sum()
    is_same = is_moving & (ordered.is_close(moving) | pl.col("due").list.contains(moving))
    findings += table.warn(
        is_moving & (ordered > 0),
        "in_transit",
        "goods in transit stand in this count, and in open_orders or on_order too; remove this row "
        'so that they do not count twice, or if they are other goods add accept = ["in_transit"] '
        f"to [sources.{table.name}]",
        column="lot",
        detail=pl.when(is_same)
        .then(pl.lit("the units agree, so they are counted once"))
        .otherwise(pl.lit("the units differ, so both are counted")),
        rows=rows,
    )
    return rows.with_columns(on_hand=pl.when(is_same).then(0.0).otherwise("on_hand"))
