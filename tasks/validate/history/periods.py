"""Work out what a history's rows stand for, and one grid of whole periods for all of them."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from consignflow.model.records import Flags, Floats, Integers
from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import counted
from consignflow.schemas.periods import WEEK, Periods, Reports, as_date, as_day
from consignflow.schemas.sales import ReportedSales, Sales
from consignflow.tasks.validate.history.changes import stretches_of
from consignflow.tasks.validate.history.dates import Dates, dates_of, repeats_days
from consignflow.tasks.validate.history.intervals import (
    DAYS,
    Stretch,
    as_days,
    as_totals,
    one_in_each_month,
)
from consignflow.tasks.validate.history.reporters import consignee_of_lines, groups_of

_NEAR = 8
"""A total at one end of the history is compared with so many next to it."""


@dataclass(frozen=True)
class Cut:
    """A history, cut into periods."""

    sales: Sales
    """With each total dated inside its period."""
    dates: Dates
    """The sound dates of those sales."""
    periods: Periods
    readings: list[list[Stretch]]
    """What the rows of each group of consignees stand for."""
    shortfall: str = ""
    """Why the history is too short to estimate from, and the remedy, if it is."""
    spans: list[Integers] | None = None
    """Where intervals differ: the edges of the totals of each group of consignees."""
    groups: pl.DataFrame | None = None
    """And each consignee_id with its `group`."""


def periods_of(sales: Sales, dates: Dates, stated: str | None, clock: Clock) -> Cut:
    """Find what the rows are totals of, if anything, and the whole periods that they cover.

    `stated` is the source's `period`. It wins over the labels, and those over the dates' spacing.
    """
    period, today = stated or sales.period, as_day(clock.as_of)
    group, parts = (np.zeros(1, np.int64), [dates]) if period else groups_of(sales, dates)
    readings = [stretches_of(part, period, of_labels=bool(sales.period)) for part in parts]
    if all(stretch.grain == DAYS for reading in readings for stretch in reading):
        months = None if period else one_in_each_month(dates)
        if months is None or repeats_days(sales):
            return _of_days(sales, dates, is_stated=bool(period))
        parts, readings = [dates], [[months]]
    if not sales.period:
        readings = [_with_dating(*pair, clock) for pair in zip(readings, parts, strict=True)]
    if len(readings) > 1 or len(readings[0]) > 1:
        return _of_several(sales, dates, group, parts, readings, today)
    totals = readings[0][0]
    sales, dates = _dated_inside(sales, dates, readings, np.zeros(sales.lines.height, np.int64))
    edges, grain = _whole(totals.edges, dates, today), _in_words(totals)
    if len(edges) > 1:
        return Cut(sales, dates, Periods(edges, grain, True), readings)
    shortfall = (
        f"the history's only period ends on {as_date(totals.edges[-1] - 1)}, and a total is known "
        "only once its period is over; add earlier periods, or plan on a later date"
    )
    return Cut(sales, dates, Periods(totals.edges, grain, True), readings, shortfall)


def reports_of(cut: Cut, sales: Sales) -> tuple[np.ndarray | None, Reports | None]:
    """Give a History's `report_days` and `reports`, for the lines that `sales` still has."""
    if cut.spans is None or cut.groups is None:
        return None, None
    ids = sales.lines.select("consignee_id")
    group = ids.join(cut.groups, on="consignee_id", maintain_order="left")["group"].to_numpy()
    edges, lengths = cut.periods.edges, cut.periods.lengths
    days, by_group = np.arange(edges[0], edges[-1]), []
    for spans in cut.spans:
        of_day = np.pad(np.diff(spans), 1)[np.searchsorted(spans, days, side="right")]
        least, most = (f.reduceat(of_day, edges[:-1] - edges[0]) for f in (np.minimum, np.maximum))
        by_group.append(np.where(least > 0, np.maximum(most, lengths), 0))
    report_days = np.array(by_group, np.int16)
    firsts = np.unique(consignee_of_lines(sales), return_index=True)[1]
    is_even = (report_days == lengths).all()
    return None if is_even else report_days[group[firsts]], Reports(cut.spans, group)


def as_reported(sales: Sales, cut: Cut) -> ReportedSales:
    """Tell the days that each row covers, in `sales` that may have more rows than `cut`."""
    group = np.zeros(sales.lines.height, np.int64)
    if cut.groups is not None:
        ids = sales.lines.select("consignee_id")
        groups = ids.join(cut.groups, on="consignee_id", how="left", maintain_order="left")
        group = groups["group"].fill_null(0).to_numpy()
    dated = _dated_inside(sales, cut.dates, cut.readings, group)[0]
    return ReportedSales(dated, Reports([_joined(reading) for reading in cut.readings], group))


def _in_words(totals: Stretch) -> str:
    return totals.grain + (f" dated by their {totals.dated}" if totals.dated else "")


def _grain_of_days(sales: Sales) -> str:
    return "invoice lines" if repeats_days(sales) else "daily totals"


def _of_days(sales: Sales, dates: Dates, *, is_stated: bool) -> Cut:
    """Count weeks back from the last day, so that only the first can be cut off."""
    first, stop = int(dates.days[0]), int(dates.days[-1]) + 1
    edges = np.arange(stop, first - WEEK, -WEEK)[::-1]
    if len(edges) == 2:
        edges = np.array([first, stop])
    # It is whole if it lacks only weekdays on which nothing ever sells.
    elif np.isin(np.arange(edges[0], first) % WEEK, dates.days % WEEK).any():
        edges = edges[1:]
    shortfall = ""
    if stop - first < WEEK:
        shortfall = (
            f"the history covers only {counted(stop - first, 'day')}, from {as_date(first)}, which "
            "is no basis for a year's demand; export at least a week, and better a year"
        )
        if not is_stated:
            shortfall += (
                '. If its rows are totals, say of what, as with period = "month" in '
                "[sources.demand_history]"
            )
    return Cut(
        sales, dates, Periods(edges, _grain_of_days(sales), False), [[as_days(dates)]], shortfall
    )


def _with_dating(reading: list[Stretch], dates: Dates, clock: Clock) -> list[Stretch]:
    """Correct by which day weekly totals are dated, where the latest one belies their weekday."""
    totals = reading[0]
    elapsed = (as_day(clock.as_of) - int(totals.days[-1])) / WEEK
    if len(reading) > 1 or totals.length != WEEK or len(totals.days) < 4 or not 0 <= elapsed < 1:
        return reading
    sold = dates.sold[np.isin(dates.days, totals.days)]
    latest, before = sold[-1], sold[-_NEAR - 1 : -1]
    if totals.dated == "last day":
        # It holds no more than the few days since its date: so that date begins the week.
        is_belied = latest < min(elapsed + 0.25, 0.6) * before.min() and _stands_out(latest, before)
    elif totals.dated != "first day":
        return reading
    else:
        # It is whole already. With a stated planning date, that may be hindsight.
        is_monday = as_date(totals.edges[0]).weekday() == 0
        is_whole = elapsed < 0.5 and latest >= 0.9 * np.median(before)
        is_belied = is_whole and not is_monday and clock.last_known_day is None
    turned = as_totals(dates, by_last=totals.dated != "last day") if is_belied else None
    return [turned] if turned and turned.grain == totals.grain else reading


def _stands_out(value: float, near: Floats) -> bool:
    """Whether a total is lower than the swings of those next to it explain, as after a peak."""
    return bool(value < near.mean() - 3 * near.std())


def _whole(edges: Integers, dates: Dates, today: int) -> Integers:
    """Drop the totals that are not over yet, and a first or last one that the export cut off.

    A total is cut off if it has under half the units, or the rows, of every other.
    """
    over = edges if dates.days[0] > today + 1 else edges[edges <= today]
    if len(over) < 5:
        return over
    inside = dates.only((dates.days >= over[0]) & (dates.days < over[-1]))
    period = np.searchsorted(over, inside.days, side="right") - 1
    rates = np.bincount(period, inside.sold, len(over) - 1) / np.diff(over)
    rows = np.bincount(period, inside.rows, len(over) - 1).astype(float)

    def is_cut_off(values: Floats) -> bool:
        others = values[1:-1][values[1:-1] > 0]
        is_low = len(others) > 1 and values[0] < others.min() / 2
        return is_low and _stands_out(values[0], values[1:-1][:_NEAR])

    first = is_cut_off(rates) or is_cut_off(rows)
    last = len(over) == len(edges) and (is_cut_off(rates[::-1]) or is_cut_off(rows[::-1]))
    return over[int(first) : len(over) - int(last)]


def _dated_inside(
    sales: Sales, dates: Dates, readings: list[list[Stretch]], group: Integers
) -> tuple[Sales, Dates]:
    """Move each total that is dated just outside its period into it. `group` is by line.

    Of a line's two totals for one period, dated by its first and its last day, the later holds.
    """
    moves = []
    for number, reading in enumerate(readings):
        for at, totals in enumerate(reading):
            if "then" in totals.dated and len(twice := np.flatnonzero(np.diff(totals.spans) == 0)):
                earlier, later = totals.days[twice[0] : twice[0] + 2]
                sales = _without_earlier(sales, earlier, later, group == number)
                now = dates_of(sales)
                dates = now.only(np.isin(now.days, dates.days))
            first, last = totals.edges[totals.spans], totals.edges[totals.spans + 1] - 1
            edges = _joined(reading[max(at - 1, 0) : at + 2])
            middle = np.searchsorted(edges, (first + last) // 2, side="right")
            inside = totals.days.clip(edges[middle - 1], edges[middle] - 1)
            moves += [(number, a, b) for a, b in zip(totals.days, inside, strict=True) if a != b]
    if not moves:
        return sales, dates
    start, count = int(dates.days[0]) - 1, int(np.ptp(dates.days)) + 3
    shifts = np.zeros((len(readings), count), np.int32)
    for number, old, new in moves:
        shifts[number, old - start] = new - old

    def moved(chunk: pl.DataFrame) -> pl.DataFrame:
        day = chunk["date"].to_physical().to_numpy()
        shift = shifts[group[chunk["line"].to_numpy()], (day - start).clip(0, count - 1)]
        return chunk.with_columns(date=pl.Series(day + shift).cast(pl.Date))

    sales = replace(sales, chunks=[moved(chunk) for chunk in sales.chunks])
    now = dates_of(sales)
    return sales, now.only(np.isin(now.days, [*dates.days, *(new for _, _, new in moves)]))


def _without_earlier(sales: Sales, earlier: int, later: int, is_member: Flags) -> Sales:
    lines = np.concatenate([rows.line for rows in sales.rows_between(later, later + 1)])
    is_old = (pl.col("date") == as_date(earlier)) & pl.col("line").is_in(
        lines[is_member[lines]].tolist()
    )
    chunks = [chunk.filter(~is_old) for chunk in sales.chunks]
    return sales.with_chunks(chunks, "replaced by a later total of the same period")


def _joined(reading: list[Stretch]) -> Integers:
    """Give the edges of all spans. Where two stretches do not quite meet, the longer gives way."""
    edges, length = reading[0].edges, reading[0].length
    for later in reading[1:]:
        if length > later.length:
            edges = np.concatenate([edges[:-1], later.edges])
        else:
            edges = np.concatenate([edges, later.edges[1:]])
        length = later.length
    return np.unique(edges)


def _of_several(
    sales: Sales,
    dates: Dates,
    group: Integers,
    parts: list[Dates],
    readings: list[list[Stretch]],
    today: int,
) -> Cut:
    """Lay one grid over totals of different lengths: weeks, or else the shortest of them."""
    spans = []
    for reading, part in zip(readings, parts, strict=True):
        edges = _joined(reading)
        if len(reading) == 1 and reading[0].grain != DAYS:
            spans.append(_whole(edges, part, today))
        else:
            is_known = reading[-1].grain == DAYS or part.days[0] > today + 1
            spans.append(edges if is_known else edges[edges <= today])
    of_line = group[consignee_of_lines(sales)]
    sales, dates = _dated_inside(sales, dates, readings, of_line)
    stretches = [stretch for reading in readings for stretch in reading]
    finest = min(stretches, key=lambda one: (round(one.length / WEEK), -len(one.days)))
    known = [edges for edges in spans if len(edges) > 1] or [finest.edges]
    first, stop = min(edges[0] for edges in known), max(edges[-1] for edges in known)
    if finest.length <= WEEK:
        weekly = [one for one in stretches if one.length == WEEK]
        end = max(weekly, key=lambda one: len(one.days)).edges[-1] if weekly else stop
        grid = np.arange(first + (end - first) % WEEK, stop + 1, WEEK)
    else:
        before = np.arange(finest.edges[0], first - 1, -round(finest.length))[::-1]
        after = np.arange(finest.edges[-1], stop + 1, round(finest.length))
        alike = [one.edges for one in stretches if one.grain == finest.grain == "monthly totals"]
        grid = np.unique(np.concatenate(alike or [finest.edges]))
        grid = np.concatenate([before[before < grid[0] - 20], grid, after[after > grid[-1] + 20]])
        grid = grid[(grid >= first) & (grid <= stop)]
    ids = sales.lines.select("consignee_id", group=pl.Series(of_line)).unique()
    by_day = _grain_of_days(sales)
    ways: dict[str, int] = {}
    for reading, count in zip(readings, np.bincount(group), strict=True):
        names = [by_day if one.grain == DAYS else _in_words(one) for one in reading]
        names[1:] = [
            f"from {as_date(one.edges[0])} {name}"
            for one, name in zip(reading[1:], names[1:], strict=True)
        ]
        way = ", then ".join(names)
        ways[way] = ways.get(way, 0) + int(count)
    said = [f"{way} at {counted(count, 'consignee')}" for way, count in ways.items()]
    grain = " and ".join(said if len(ways) > 1 else ways)
    spans = [edges if len(edges) else grid[:1] for edges in spans]
    return Cut(sales, dates, Periods(grid, grain, True), readings, "", spans, ids)
