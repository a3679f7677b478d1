"""Work out which days each row of demand_forecast is a total of.

A label such as 2026-W07 says so itself. Plain dates are read as a history's are: by the source's
`period`, or else by their spacing. Lines whose dates are spaced alike are read together.
"""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from consignflow.schemas.findings import Finding, Findings, InputTable, counted
from consignflow.schemas.inputs import DEMAND_FORECAST, LINE_KEY
from consignflow.schemas.periods import WEEK, as_day
from consignflow.tasks.validate.history.changes import stretches_of
from consignflow.tasks.validate.history.dates import dates_of
from consignflow.tasks.validate.history.intervals import DAYS, Stretch
from consignflow.tasks.validate.history.swapped_dates import first_swap
from consignflow.tasks.validate.tables.rows import usable

_SET_PERIOD = (
    f'set period = "day", "week" or "month" in [sources.{DEMAND_FORECAST}], or write each period '
    "like 2026-W07 or 2026-02"
)
_SINGLE, _OTHER, _SHIFTED_WEEKS, _MONTHS = range(WEEK, WEEK + 4)
"""The spacings of a line's dates, beside 0 to 6 for whole weeks from that weekday. Months take four
numbers, by the half of the month in which the line's first and last dates lie."""
_DAYS = as_day(date.min), as_day(date.max)
_SHORTEST_MONTH = 24
"""Days between two monthly totals, if weekends have moved both."""
_TOTAL_IN_DAYS = 3
"""A row may be a week's total if it is so many times its line's usual day."""
_PLAIN_GRAINS = ("daily totals", "weekly totals", "monthly totals")
_SPANS = dict.fromkeys(("spacing", "day", "first", "last"), pl.Int32) | {"grain": pl.String}


def with_periods(
    table: InputTable, stated: str | None, as_of: date, findings: Findings
) -> InputTable:
    """Add first_date and last_date, inclusive, to the table; null where they cannot be told.

    A row whose date was a label has its last_date already. `stated` is the source's `period`.
    """
    rows = table.frame.with_row_index("position")
    if "last_date" not in rows.columns:
        rows = rows.with_columns(last_date=pl.lit(None, pl.Date))
    is_placed = pl.all_horizontal(pl.col(*LINE_KEY, "date").is_not_null())
    plain = rows.filter(is_placed, pl.col("last_date").is_null()).with_columns(usable("quantity"))
    swap = first_swap(dates_of(plain), stated, as_day(as_of)) if plain.height else None
    plain = _with_spacing(plain, stated)
    plain = plain.join(_spans(plain, stated), on=["spacing", "day"], maintain_order="left")
    if not stated:
        plain = _without_totals_among_days(plain)
    spans = plain.select("position", "grain", pl.col("first", "last").clip(*_DAYS).cast(pl.Date))
    rows = rows.join(spans, on="position", how="left", maintain_order="left").with_columns(
        first_date=pl.when(pl.col("last_date").is_not_null()).then("date").otherwise("first"),
        last_date=pl.coalesce("last_date", "last"),
    )
    message = f"nothing shows whether this is the total of a day, a week or a month; {_SET_PERIOD}"
    if stated:
        message = f'the date fits no period of the kind "{stated}" that the other dates mark; date '
        message += "each total by its period's first day"
    is_unknown = is_placed & pl.col("first_date").is_null()
    findings += table.flag(is_unknown, "unknown_period", message, column="date", rows=rows)
    findings += _overlaps(table, rows.filter(is_placed, pl.col("last_date") >= as_of))
    doubts = _doubts(rows, as_of) | ({"swapped_dates": swap[1]} if swap else {})
    findings += [
        Finding("warning", code, table.name, message, "date", file=table.origin)
        for code, message in doubts.items()
    ]
    return replace(table, frame=table.frame.with_columns(rows["first_date"], rows["last_date"]))


def _with_spacing(rows: pl.DataFrame, stated: str | None) -> pl.DataFrame:
    """Add each row's `day` number, and the `spacing` of its line's dates."""
    rows = rows.with_columns(day=pl.col("date").cast(pl.Int32), line=pl.struct(LINE_KEY).rle_id())
    rows = rows.sort("line", "day")
    step, when = pl.col("day").diff(), pl.col("date").dt
    rows = rows.with_columns(
        gap=pl.when(pl.col("line").diff() == 0, step > 0).then(step),
        is_at_turn=(when.day() == 1) | (pl.col("date") == when.month_end()),
        is_late=(when.day() > 15).cast(pl.Int32),
    )
    gap = pl.col("gap")
    is_weeks, is_apart = (gap % WEEK == 0).all(), gap.min() >= _SHORTEST_MONTH
    is_months = (is_apart & ~is_weeks) | (pl.col("is_at_turn").all() & (gap.max() > WEEK))
    spacing = (
        pl.when(gap.min().is_null() & (not stated))
        .then(_SINGLE)
        .when(is_months)
        .then(_MONTHS + 2 * pl.first("is_late") + pl.last("is_late"))
        .when(is_weeks)
        .then(pl.first("day") % WEEK)
        .when((gap % WEEK != 0).sum() == 1, gap.count() > 1)
        .then(_SHIFTED_WEEKS)
        .otherwise(_OTHER)
    )
    lines = rows.group_by("line").agg(spacing=spacing.cast(pl.Int32))
    return rows.join(lines, on="line", maintain_order="left")


def _spans(rows: pl.DataFrame, stated: str | None) -> pl.DataFrame:
    """Give the `first` and `last` day and the `grain` of each spacing and day that can be read."""
    spans = []
    singles = rows.filter(spacing=_SINGLE)["day"].unique().to_list()
    for (spacing,), alike in rows.filter(pl.col("spacing") != _SINGLE).group_by("spacing"):
        dates = dates_of(alike)
        reading = stretches_of(dates, stated)
        if not stated and not (alike["gap"] == 1).any():  # then days are only a last resort
            reading = [stretch for stretch in reading if stretch.grain != DAYS]
        spans += [(spacing, day, *span) for day in dates.days if (span := _span_of(day, reading))]
        spans += [(_SINGLE, day, *span) for day in singles if (span := _span_of(day, reading))]
    found = pl.DataFrame(spans, _SPANS, orient="row")
    # A line with one row follows the others, if they agree.
    is_clear = (pl.col("spacing") != _SINGLE) | (pl.col("grain").n_unique() == 1)
    found = found.filter(is_clear).unique()
    return found.filter(pl.len().over("spacing", "day") == 1)


def _span_of(day: int, reading: list[Stretch]) -> tuple[int, int, str] | None:
    """Find the period that a day is the date of, or else lies in."""
    places = [(one, one.spans[one.days == day]) for one in reading]
    places += [(one, np.flatnonzero(np.diff(one.edges > day))) for one in reading]
    for stretch, at in places:
        if len(at):
            return int(stretch.edges[at[0]]), int(stretch.edges[at[0] + 1]) - 1, stretch.grain
    return None


def _without_totals_among_days(rows: pl.DataFrame) -> pl.DataFrame:
    """Drop the rows that were read as days, but stand as far apart and are as large as totals."""
    gap, quantity = pl.col("gap"), pl.col("quantity")
    is_apart = (pl.col("grain") == DAYS) & (gap.shift(-1).fill_null(gap) >= WEEK)
    if not rows.select(is_apart.any()).item():
        return rows
    is_large = quantity > _TOTAL_IN_DAYS * quantity.filter(gap == 1).median().over("line")
    rows = rows.with_columns(is_total=(is_apart & is_large).fill_null(False))
    return rows.filter(~pl.col("is_total") | (pl.col("is_total").sum().over("line") < 2))


def _overlaps(table: InputTable, rows: pl.DataFrame) -> list[Finding]:
    """Find the rows of one line that cover the same day, as two versions of a forecast do."""
    rows = rows.with_columns(line=pl.struct(LINE_KEY).rle_id()).sort("line", "first_date")
    first, last = pl.col("first_date"), pl.col("last_date")
    meets_earlier = first <= last.cum_max().shift().over("line")
    meets_later = (last >= first.shift(-1)) & (pl.col("line") == pl.col("line").shift(-1))
    return table.flag(
        (meets_earlier | meets_later).fill_null(False),
        "duplicate",
        "another row forecasts this line for some of the same days; keep the latest forecast, or "
        "add the rows up",
        column="date",
        detail=pl.format("this one is for {} to {}", first, last),
        rows=rows,
    )


def _doubts(rows: pl.DataFrame, as_of: date) -> dict[str, str]:
    """Give warnings, by code, of dates read in several or odd ways, and of a past forecast."""
    messages = {}
    grains = rows["grain"].drop_nulls().replace(DAYS, "daily totals").value_counts().sort("grain")
    if grains.height > 1 or not grains["grain"].is_in(_PLAIN_GRAINS).all():
        ways = " and ".join(f"{counted(count, 'row')} as {grain}" for grain, count in grains.rows())
        messages["unusual_periods"] = (
            f"the spacing of the dates reads {ways}; if not, {_SET_PERIOD}"
        )
    if (end := rows.select(pl.max("last_date")).item()) and end < as_of:
        messages["stale_forecast"] = f"it ends on {end}, before the planning date; export it again"
    return messages
