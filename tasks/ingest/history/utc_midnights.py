"""Give totals the day that was meant, where local midnight was exported in UTC.

In Berlin, 1 April begins at 2026-03-31T22:00Z. Unlike the times of invoices, such stamps share
one time of day, or two that daylight saving time sets an hour apart.
"""

from datetime import timedelta

import polars as pl

from consignflow.tasks.ingest.cells.dates import (
    order_shown,
    parse_dates,
    time_of_day,
    without_time,
)

_HOUR, _DAY = 3600, 86400
_MIN_SHARE = 0.9
"""Of the rows that must have such a stamp. The others, such as a credit note, stay as written."""
_SAMPLE_ROWS = 1000
_UTC = r"(?i)(?:\dZ|UTC|GMT|[-+]00(?::?00)?)$"
_SUMMER_MIDNIGHTS = {hours * _HOUR for hours in (2, 3, 4, 5, 6, 7, 8, 11, 13, 13.5, 21, 22, 23)}
"""Midnight in UTC during daylight saving time: the Americas, New Zealand, Australia, Europe."""


def with_days_meant(cells: pl.Series, order: str | None) -> pl.Series:
    """Correct a column of timestamps or of text, if it has that form; else return it as it is.

    A total may also be stamped with its last second, which west of UTC falls on the next day.
    """
    sample = cells.gather_every(len(cells) // _SAMPLE_ROWS + 1).drop_nulls()
    clocks = _clocks(sample).drop_nulls()
    if not clocks.sum() or ((clocks + 1) % 900 <= 1).sum() < len(sample) / 2:
        return cells
    stamps = cells.alias("stamp").drop_nulls().value_counts()
    stamp = stamps["stamp"]
    if cells.dtype == pl.String:
        written = without_time(stamp)
        if not (order := order or order_shown(written)):
            return cells
        days, in_utc = parse_dates(written, order), bool(stamp.str.contains(_UTC).any())
    else:
        days, in_utc = stamp.dt.date(), getattr(cells.dtype, "time_zone", None) == "UTC"
    stamps = stamps.with_columns(day=days, clock=_clocks(stamp)).drop_nulls()
    moves = _moves(stamps, in_utc, cells.count())
    moved = stamps.filter(pl.col("clock").is_in(list(moves)))
    if moved.is_empty():
        return cells
    meant = moved["day"] + timedelta(next(iter(moves.values())))
    return cells.replace(moved["stamp"], meant.cast(cells.dtype))


def _clocks(cells: pl.Series) -> pl.Series:
    """Whole seconds since midnight."""
    if cells.dtype == pl.String:
        return time_of_day(cells).cast(pl.Int64)
    return cells.dt.time().to_physical() // 10**9


def _moves(stamps: pl.DataFrame, in_utc: bool, rows: int) -> dict[int, int]:
    """Give the times of day whose dates are a day off, each with the days to add: 1 or -1."""
    counts = dict(stamps.group_by("clock").agg(pl.col("count").sum()).iter_rows())
    if not counts:
        return {}
    usual = max(counts, key=lambda clock: (counts[clock], clock))
    is_last_second = usual % 900 == 899
    pairs = [
        (summer, (summer + _HOUR) % _DAY)
        for summer in (usual, (usual - _HOUR) % _DAY)
        if summer + is_last_second in _SUMMER_MIDNIGHTS
    ]
    pair = next((pair for pair in pairs if _follow_the_seasons(stamps, pair)), None)
    clocks = pair or (usual,)
    is_round = is_last_second or usual % 900 == 0
    if not (is_round and (pair or in_utc)) or sum(counts[c] for c in clocks) < _MIN_SHARE * rows:
        return {}
    if is_last_second:
        return {clock: -1 for clock in clocks if clocks[0] < 10 * _HOUR}
    # Noon by itself is how some systems keep a date safe from time zones.
    is_east = clocks[0] >= 11 * _HOUR if pair else usual > 12 * _HOUR
    return {clock: 1 for clock in clocks if is_east and clock}


def _follow_the_seasons(stamps: pl.DataFrame, pair: tuple[int, int]) -> bool:
    """Whether both times occur, and take turns only in the months when clocks are changed."""
    both = stamps.filter(pl.col("clock").is_in(pair)).sort("day", "clock")
    month = pl.col("day").dt.month()
    seasons = ((12, 1, 2), (5, 6, 7, 8))
    if any(both.filter(month.is_in(months))["clock"].n_unique() > 1 for months in seasons):
        return False
    years = both["day"].dt.year().n_unique()
    return 1 < len(both["clock"].rle()) <= 2 * years + 1 and both.height > 2
