"""Give timestamps the day that was meant, where local midnight was exported in UTC.

In Berlin, 1 April begins at 2026-03-31T22:00Z. Unlike the times of invoices, such stamps share
one time of day, or two that daylight saving time sets an hour apart.
"""

import polars as pl

from consignflow.tasks.ingest.cells.dates import order_shown, parse_date, time_of_day, without_time

_HOUR, _DAY = 3600, 86400
_MIN_SHARE = 0.9
"""Of the rows that must have such a stamp. The others, such as a credit note, stay as written."""
_SAMPLE_ROWS = 1000
_UTC = r"(?i)(?:\dZ|UTC|GMT|[-+]00(?::?00)?)$"
_SUMMER_MIDNIGHTS = {hours * _HOUR for hours in (2, 3, 4, 5, 6, 7, 8, 11, 13, 13.5, 21, 22, 23)}
"""Midnight in UTC during daylight saving time: the Americas, New Zealand, Australia, Europe."""
_EVENING_MIDNIGHTS = {hours * _HOUR for hours in (18.5, 21, 22, 23)}
"""Midnight in India and Europe. Unlike that in Tokyo, it is no likely hour for an appointment."""


def with_days_meant(cells: pl.Series, order: str | None, least_days: int = 1) -> pl.Series:
    """Correct a column of timestamps or of text, if it has that form; else return it as it is.

    A day may also be stamped with its last second, which west of UTC falls on the next day. A time
    that could as well be an appointment's must occur on `least_days` days to count as midnight.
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
        parsed = {text: parse_date(text, order) for text in written.unique()}
        days = written.replace_strict(parsed, return_dtype=pl.Date)
        in_utc = bool(stamp.str.contains(_UTC).any())
    else:
        days, in_utc = stamp.dt.date(), getattr(cells.dtype, "time_zone", None) == "UTC"
    clocks = _clocks(stamp)
    is_end = clocks % 900 == 899
    stamps = stamps.with_columns(day=days, clock=(clocks + is_end) % _DAY, is_end=is_end)
    midnights = _midnights(stamps.drop_nulls(), in_utc, cells.count(), least_days)
    if not midnights:
        return cells
    is_west = midnights[0] < 10 * _HOUR
    moved = stamps.filter(pl.col("clock").is_in(midnights), pl.col("clock") > 0, is_end=is_west)
    moved = moved.drop_nulls()
    meant = moved["day"].dt.offset_by("-1d" if is_west else "1d")
    return cells.replace(moved["stamp"], meant.cast(cells.dtype))


def may_be_midnights(texts: pl.Series) -> pl.Series:
    """Mark the stamps in UTC that are at midnight in India or Europe."""
    return texts.str.contains(_UTC) & _clocks(texts).is_in(list(map(int, _EVENING_MIDNIGHTS)))


def _clocks(cells: pl.Series) -> pl.Series:
    """Whole seconds since midnight."""
    if cells.dtype == pl.String:
        return time_of_day(cells).cast(pl.Int64)
    return cells.dt.time().to_physical() // 10**9


def _midnights(stamps: pl.DataFrame, in_utc: bool, rows: int, least_days: int) -> tuple[int, ...]:
    """Give the time of day that stands for midnight, or those of summer and winter, or none."""
    counts = dict(stamps.group_by("clock").agg(pl.col("count").sum()).iter_rows())
    usual = max(counts, key=lambda clock: (counts[clock], clock), default=0)
    summers = _SUMMER_MIDNIGHTS.intersection((usual, (usual - _HOUR) % _DAY))
    pairs = [(int(summer), int(summer + _HOUR) % _DAY) for summer in sorted(summers, reverse=True)]
    clocks: tuple[int, ...] = next((p for p in pairs if _follow_the_seasons(stamps, p)), ())
    if not (in_utc or stamps.height > 2):
        return ()
    is_plain = usual in _EVENING_MIDNIGHTS or stamps["is_end"].any() or stamps.height >= least_days
    # Noon by itself is how some systems keep a date safe from time zones.
    if not clocks and in_utc and is_plain and usual % 900 == 0 and not 10 <= usual / _HOUR <= 12:
        clocks = (usual,)
    return clocks if sum(counts.get(clock, 0) for clock in clocks) >= _MIN_SHARE * rows else ()


def _follow_the_seasons(stamps: pl.DataFrame, pair: tuple[int, int]) -> bool:
    """Whether both times occur, and take turns only in the months when clocks are changed."""
    both = stamps.filter(pl.col("clock").is_in(pair)).sort("day", "clock")
    month = pl.col("day").dt.month()
    seasons = ((12, 1, 2), (5, 6, 7, 8))
    if any(both.filter(month.is_in(months))["clock"].n_unique() > 1 for months in seasons):
        return False
    years = both["day"].dt.year().n_unique()
    return 1 < len(both["clock"].rle()) <= 2 * years + 1
