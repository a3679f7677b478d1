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
from consignflow.schemas.periods import WEEK
from consignflow.tasks.validate.history.changes import stretches_of
from consignflow.tasks.validate.history.dates import Dates
from consignflow.tasks.validate.history.intervals import DAYS, Stretch, as_stated
from consignflow.tasks.validate.tables.rows import usable

_SET_PERIOD = (
    f'set period = "day", "week" or "month" in [sources.{DEMAND_FORECAST}], or write each period '
    "like 2026-W07 or 2026-02"
)
_SINGLE, _MONTHS, _OTHER = -1, WEEK, WEEK + 1
"""The spacings of a line's dates, beside 0 to 6 for whole weeks from that weekday."""
_SHORTEST_MONTH = 24
"""Days between two monthly totals, if weekends have moved both."""
_TOTAL_IN_DAYS = 3
"""A row may be a week's total if it is so many times its line's usual day."""
_PLAIN_GRAINS = ("daily totals", "weekly totals", "monthly totals")
_SPANS = {
    "spacing": pl.Int32,
    "day": pl.Int32,
    "first": pl.Int32,
    "last": pl.Int32,
    "grain": pl.String,
}


def with_periods(
    table: InputTable, stated: str | None, as_of: date, findings: Findings
) -> InputTable:
    value, found = _with_periods(table, stated, as_of)
    findings += found
    return value


def _with_periods(
    table: InputTable, stated: str | None, as_of: date
) -> tuple[InputTable, list[Finding]]:
    """Add first_date and last_date, inclusive, to the table; null where they cannot be told.

    Args:
        table: demand_forecast, with a last_date in each row whose date was a label.
        stated: The source's `period`, if any.
        as_of: The planning date.
    """
    rows = table.frame.with_row_index("position")
    if "last_date" not in rows.columns:
        rows = rows.with_columns(last_date=pl.lit(None, pl.Date))
    is_placed = pl.all_horizontal(pl.col(*LINE_KEY, "date").is_not_null())
    plain = rows.filter(is_placed, pl.col("last_date").is_null())
    plain = _with_spacing(plain, is_stated=bool(stated))
    plain = plain.join(
        _spans(plain, stated), on=["spacing", "day"], how="left", maintain_order="left"
    )
    if not stated:
        plain = _without_totals_among_days(plain)
    rows = rows.join(
        plain.select("position", "first", "last", "grain"),
        on="position",
        how="left",
        maintain_order="left",
    ).with_columns(
        first_date=pl.when(pl.col("last_date").is_not_null())
        .then("date")
        .otherwise(pl.col("first").cast(pl.Date)),
        last_date=pl.coalesce("last_date", pl.col("last").cast(pl.Date)),
    )
    message = f"nothing shows whether this is the total of a day, a week or a month; {_SET_PERIOD}"
    if stated:
        message = f'the date fits no period of the kind "{stated}" that the other dates mark; date '
        message += "each total by its period's first day"
    found = table.flag(
        is_placed & pl.col("first_date").is_null(),
        "unknown_period",
        message,
        column="date",
        rows=rows,
    )
    found += _overlaps(table, rows.filter(is_placed).drop_nulls("first_date"))
    found += _doubts(table, rows, as_of)
    frame = table.frame.with_columns(rows["first_date"], rows["last_date"])
    return replace(table, frame=frame), found


def _with_spacing(rows: pl.DataFrame, *, is_stated: bool) -> pl.DataFrame:
    """Add each row's `day` number, and the `spacing` of its line's dates."""
    rows = rows.with_columns(day=pl.col("date").cast(pl.Int32), line=pl.struct(LINE_KEY).rle_id())
    rows = rows.sort("line", "day")
    step, in_month = pl.col("day").diff(), pl.col("date").dt.day()
    rows = rows.with_columns(
        gap=pl.when(pl.col("line").diff() == 0, step > 0).then(step),
        is_at_turn=(in_month == 1) | (pl.col("date") == pl.col("date").dt.month_end()),
    )
    lines = rows.group_by("line").agg(
        pl.first("day"),
        pl.col("is_at_turn").all(),
        least=pl.min("gap"),
        is_weeks=(pl.col("gap") % WEEK == 0).all(),
    )
    is_months = (pl.col("least") >= _SHORTEST_MONTH) & (pl.col("is_at_turn") | ~pl.col("is_weeks"))
    spacing = (
        pl.when(pl.col("least").is_null() & (not is_stated))
        .then(_SINGLE)
        .when(is_months)
        .then(_MONTHS)
        .when("is_weeks")
        .then(pl.col("day") % WEEK)
        .otherwise(_OTHER)
    )
    return rows.join(
        lines.select("line", spacing=spacing.cast(pl.Int32)), on="line", maintain_order="left"
    )


def _spans(rows: pl.DataFrame, stated: str | None) -> pl.DataFrame:
    """Give the `first` and `last` day and the `grain` of each spacing and day that can be read."""
    spans = []
    singles = rows.filter(spacing=_SINGLE)["day"].unique().to_list()
    for (spacing,), alike in rows.filter(pl.col("spacing") != _SINGLE).group_by("spacing"):
        by_day = alike.group_by("day").agg(usable("quantity").sum(), pl.len()).sort("day")
        days, counts = (by_day[name].cast(pl.Int64).to_numpy() for name in ("day", "len"))
        dates = Dates(days, counts, by_day["quantity"].to_numpy())
        reading = [as_stated(dates, stated, None)] if stated else stretches_of(dates)
        if not stated and not (alike["gap"] == 1).any():  # then days are only a last resort
            reading = [stretch for stretch in reading if stretch.grain != DAYS]
        spans += [(spacing, day, *span) for day in days if (span := _span_of(day, reading))]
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
    gap, quantity = pl.col("gap"), usable("quantity")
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


def _doubts(table: InputTable, rows: pl.DataFrame, as_of: date) -> list[Finding]:
    """Warn of dates that were read in several ways or an unusual one, and of a past forecast."""
    messages = {}
    grains = rows["grain"].drop_nulls().replace(DAYS, "daily totals").value_counts().sort("grain")
    if grains.height > 1 or not grains["grain"].is_in(_PLAIN_GRAINS).all():
        ways = " and ".join(f"{counted(count, 'row')} as {grain}" for grain, count in grains.rows())
        messages["unusual_periods"] = (
            f"the spacing of the dates reads {ways}; if not, {_SET_PERIOD}"
        )
    if (end := rows.select(pl.max("last_date")).item()) and end < as_of:
        messages["stale_forecast"] = f"it ends on {end}, before the planning date; export it again"
    return [
        Finding("warning", code, table.name, message, "date", file=table.origin)
        for code, message in messages.items()
    ]
