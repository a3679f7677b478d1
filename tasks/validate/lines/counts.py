"""Find the rows of the table stock that make up each line's latest count.

A count is all of a line's rows of one day. Its lots add up, and of two rows for one lot the later
holds. In consignor_stock an item takes the place of a line.
"""

from collections.abc import Collection

import polars as pl

from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import LINE_KEY
from consignflow.tasks.validate.lines.skipping import bad_rows
from consignflow.tasks.validate.tables.rows import usable

_COUNT = (*LINE_KEY, "date")
_LOT = (*_COUNT, "lot")
_ARE_LOTS = (
    "if they are lots or bins, map the column that names them to lot in [sources.{}] columns, "
    'or add accept = ["repeated_rows"] there'
)

_LARGE_UNITS, _LARGE_YEARS = 10_000, 3
"""A count is large from so many units, if they would also last the line so many years."""
_TIMES_OTHERS = 20
"""A large count is absurd at so many times the greatest that is not large."""
_BARCODE, _ABSURD_YEARS = 1e7, 100
"""The shortest barcode, EAN-8, has eight digits. With these, no other count is needed as proof."""


def latest_counts(
    table: InputTable,
    lines: pl.DataFrame,
    findings: list[Finding],
    accept: Collection[str],
    clock: Clock,
) -> tuple[pl.DataFrame, list[Finding]]:
    """Choose for each line the rows that add up to its latest sound count.

    Args:
        table: The table stock.
        lines: The lines, with their demand in units a year.
        findings: Everything found so far; rows with an error are not used.
        accept: The codes that `[sources.stock]` overrules.
        clock: The planning date, at which a count without a date holds.

    Returns:
        The rows, each with `position`, `date`, `time_of_day` in seconds and `file`, and the
            findings on those that are doubtful or left out.
    """
    given = table.frame.columns
    rows = table.frame.with_row_index("position").with_columns(
        pl.col("date").fill_null(clock.as_of),
        time_of_day=pl.col("time_of_day").fill_null(0.0) if "time_of_day" in given else 0.0,
        file=pl.col("file").cast(pl.String) if "file" in given else pl.lit(table.origin),
        is_bad=pl.col("position").is_in(bad_rows(table, findings)["position"].implode())
        | usable("on_hand").is_null(),
    )
    if clock.last_known_day:
        rows = rows.filter(pl.col("date") <= clock.last_known_day)
    found: list[Finding] = []
    if "outlier" not in accept:
        rows, found = _mark_absurd(table, rows, lines)
    if rows.select(LINE_KEY).n_unique() == rows.height:  # nothing to choose between
        return rows.filter(~pl.col("is_bad")), found
    # Without one of its lots a count would be too low, and the top-up too large.
    rows = rows.with_columns(is_lost=pl.col("is_bad").any().over(*_LOT, "time_of_day"))
    rows = rows.with_columns(lacks_lot=pl.col("is_lost").all().over(_LOT))
    rows = rows.filter(~pl.col("is_lost"), ~pl.col("lacks_lot").any().over(_COUNT))

    is_latest = pl.col("date") == pl.col("date").max().over(LINE_KEY)
    found += _lots_of_other_days(table, rows, is_latest)
    rows = rows.filter(is_latest)
    rows = rows.filter(pl.col("time_of_day") == pl.col("time_of_day").max().over(_LOT))
    if "repeated_rows" not in accept:
        rows, repeats = _without_repeats(table, rows)
        found += repeats
    rows, totals = _without_sums_of_lots(table, rows)
    return rows, found + totals


def _noun(table: InputTable) -> str:
    return "line" if table.name == "stock" else "item"


def _mark_absurd(
    table: InputTable, rows: pl.DataFrame, lines: pl.DataFrame
) -> tuple[pl.DataFrame, list[Finding]]:
    """Mark as bad the numbers that neither the line's demand nor other counts make plausible."""
    largest = pl.max_horizontal(usable("on_hand").abs(), usable("on_order").abs())
    if not rows.select((largest >= _LARGE_UNITS).any()).item():
        return rows, []
    demand = lines.select(*LINE_KEY, usable("demand")).unique(LINE_KEY, keep="first")
    rows = rows.join(demand, on=LINE_KEY, how="left", maintain_order="left")
    found = []
    for name in ("on_hand", "on_order"):
        units = usable(name).abs()
        years = units / pl.col("demand")
        is_large = (units >= _LARGE_UNITS) & (years > _LARGE_YEARS)
        held = usable("on_hand").abs()
        is_usual = (held < _LARGE_UNITS) | (held <= _LARGE_YEARS * pl.col("demand"))
        stands_out = (units > _TIMES_OTHERS * held.filter(is_usual).max()).fill_null(
            years > _ABSURD_YEARS
        )
        # A slow mover's overstock is there again at its next count, and a typo is not.
        days_large = pl.when(is_large).then("date").drop_nulls().n_unique().over(LINE_KEY)
        is_barcode = (units >= _BARCODE) & (stands_out | (years > _ABSURD_YEARS))
        is_absurd = is_large & (is_barcode | (stands_out & (days_large == 1)))
        mask = rows.select((is_absurd & ~pl.col("is_bad")).fill_null(False)).to_series()
        found += table.flag(
            mask,
            "outlier",
            "this is far beyond its demand and the other counts, like a barcode or a typo, "
            'so the count is left out; correct it, or if it is right add accept = ["outlier"] to '
            f"[sources.{table.name}]",
            column=name,
            severity="warning",
            rows=rows,
        )
        rows = rows.with_columns(is_bad=pl.col("is_bad") | mask)
    return rows, found


def _lots_of_other_days(table: InputTable, rows: pl.DataFrame, is_latest: pl.Expr) -> list[Finding]:
    """Warn where a line's lots each have one day only, so that they may all still be there."""
    if not rows["lot"].count():
        return []
    rows = rows.with_columns(days=pl.col("date").n_unique().over(*LINE_KEY, "lot"))
    is_recounted = pl.col("days").max().over(LINE_KEY) > 1
    return table.flag(
        ~is_latest & ~is_recounted & pl.col("lot").is_not_null() & (pl.col("on_hand") > 0),
        "old_lot",
        f"the {_noun(table)}'s latest count lacks this lot, so it is taken as sold; if it is still "
        "there, give all of its lots the same date",
        column="lot",
        severity="warning",
        rows=rows,
    )


def _without_repeats(table: InputTable, rows: pl.DataFrame) -> tuple[pl.DataFrame, list[Finding]]:
    """Settle the rows that nothing tells apart: of one line, day, time and lot.

    Equal ones count once. Unequal ones of one file are unnamed lots, and add up. Files that
    disagree are an error, since they may as well be two exports as two warehouses.
    """
    if not rows.select(_LOT).is_duplicated().any():
        return rows, []
    are_lots, noun = _ARE_LOTS.format(table.name), _noun(table)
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
    is_sound = ~pl.col("disagrees").any().over(LINE_KEY)
    kept = rows.filter(is_sound, ~pl.col("is_copy"))
    return kept, [
        *table.flag(
            pl.col("disagrees"),
            "duplicate",
            f"several files count this {noun} on the same day, and disagree; remove the older "
            f"export, or give each count its date and time; {are_lots}",
            column="on_hand",
            rows=rows,
        ),
        *table.flag(
            is_sound & pl.col("is_copy"),
            "repeated_rows",
            f"the row repeats another, and is counted once; remove the repeats, or {are_lots}",
            column="on_hand",
            severity="warning",
            rows=rows,
        ),
        *table.flag(
            pl.len().over(_LOT) > 1,
            "repeated_rows",
            f"the {noun} has several rows for one day, which are added up; if one is a recount, "
            f"give each its time of day or remove the earlier; {are_lots}",
            column="on_hand",
            severity="warning",
            rows=kept,
        ),
    ]


def _without_sums_of_lots(
    table: InputTable, rows: pl.DataFrame
) -> tuple[pl.DataFrame, list[Finding]]:
    """Set on_hand to 0 on a row with no lot that equals the sum of the lots of its line."""
    if not rows["lot"].count() or not rows["lot"].has_nulls():
        return rows, []
    on_hand, has_lot = pl.col("on_hand"), pl.col("lot").is_not_null()
    in_lots = on_hand.filter(has_lot).sum().over(LINE_KEY)
    is_total = ~has_lot & (on_hand > 0) & on_hand.is_close(in_lots)
    message = (
        f"this row has no lot and equals the sum of the {_noun(table)}'s lots, so it is passed "
        "over as their total; remove it, or give it a lot"
    )
    found = table.flag(
        is_total, "total_row", message, column="on_hand", severity="warning", rows=rows
    )
    return rows.with_columns(on_hand=pl.when(is_total).then(0.0).otherwise(on_hand)), found
