"""Parse dates written as text: ISO 8601, day or month first, month names, Excel serials."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta

import polars as pl

_TIME = r"(?i)(\d)((T|,?\s+)\d\d?:\d\d|T\d{4})[\d:.,]*\s*[a-z. ]{0,9}([+-][\d:]+)?$"
_CLOCK = (
    r"(?i)\d(?:T|,?\s+)(?<hour>\d\d?):?(?<minute>\d\d)(?::?(?<second>\d\d(?:\.\d+)?))?"
    r"[\d:.,]*\s*(?:(?<half>[ap])\.? ?m\b)?[a-z. ]{0,9}(?:[+-][\d:]+)?$"
)
_YEAR_FIRST = r"(\d{4})[-/.](\d\d?)(?:[-/.](\d\d?))?|(\d{4})(\d\d)(\d\d)"
_ISO_WEEK = r"(\d{4})-?W(\d\d)(?:-?([1-7]))?"
_YEAR_AND_NUMBER = r"((?:19|20)\d\d)(?: ?[-/._ 年] ?0?(\d\d?)月?|0?(\d\d))"
_NUMBER_AND_YEAR = r"0?(\d\d?) ?[-/._ ] ?((?:19|20)\d\d)"
_ALL_NUMERIC = r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)"
_DAY_AND_NAME = r"(\d\d?)\.?[-/ ]?([^\W\d]{3,})\.?[-/ ,]*(\d{4}|\d\d)"
_NAME_AND_DAY = r"([^\W\d]{3,})\.?[- ](?:(\d\d?),? )?(\d{4})"
_SERIAL = r"([2-7]\d{4})([.,]\d+)?"
"""An Excel serial date (days since _EXCEL_EPOCH), accepted for the years 1954 to 2119."""
_EXCEL_EPOCH = date(1899, 12, 30)
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février fevrier febrero febbraio februari fevereiro",
    "march märz maerz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_HOUR, _DAY = 3600, 86400
_MIN_SHARE = 0.9
"""Of the rows that must have such a stamp. The others, such as a credit note, stay as written."""
_SAMPLE_ROWS = 1000
_UTC = r"(?i)(?:\dZ|UTC|GMT|[-+]00(?::?00)?)$"
_SUMMER_MIDNIGHTS = {hours * _HOUR for hours in (2, 3, 4, 5, 6, 7, 8, 11, 13, 13.5, 21, 22, 23)}
"""Midnight in UTC during daylight saving time: the Americas, New Zealand, Australia, Europe."""
_EVENING_MIDNIGHTS = {hours * _HOUR for hours in (18.5, 21, 22, 23)}
"""Midnight in India and Europe. Unlike that in Tokyo, it is no likely hour for an appointment."""


def without_time(cells: pl.Series) -> pl.Series:
    """Cut off each time of day and its zone, so that a date stays as it was written."""
    return cells.str.replace(_TIME, "${1}")


def time_of_day(cells: pl.Series) -> pl.Series:
    """Give the time written after each date, in seconds since midnight; null where there is none.

    A zone is ignored. The fraction of an Excel serial date is a time too.
    """
    text = pl.col("text")
    clock = pl.when(text.str.contains(_TIME)).then(text).str.extract_groups(_CLOCK).struct
    hour, minute, second = (clock[part].cast(pl.Float64) for part in ("hour", "minute", "second"))
    is_pm = clock["half"].str.to_lowercase() == "p"
    hour = (hour % 12 + 12 * is_pm).fill_null(hour)
    fraction = text.str.extract(f"^{_SERIAL}$", 2).str.replace(",", ".").cast(pl.Float64)
    seconds = (3600 * hour + 60 * minute + second.fill_null(0)).fill_null(
        (fraction * 86400).round()
    )
    return cells.to_frame("text").select(time_of_day=seconds).to_series()


def order_shown(texts: Iterable[str]) -> str | None:
    """Tell from dates such as 31/12/2025 whether the day or the month comes first.

    Returns "dmy" or "mdy", or None where that matters and no date shows it. For labels such as
    202512 it returns what `numbering_shown` does.
    """
    texts = list(texts)
    dates = [match for text in texts if (match := re.fullmatch(_ALL_NUMERIC, text))]
    if not dates and any(map(year_and_number, texts)):
        return numbering_shown(texts)
    firsts, lasts = ({match[part] for match in dates} for part in (1, 4))
    if len(lasts) > 3 >= len(firsts) and all(len(year) == 2 for year in lasts):
        return None  # the year may well come first
    day_first = sum(int(match[1]) > 12 for match in dates)
    month_first = sum(int(match[3]) > 12 for match in dates)
    if day_first or month_first:
        return "dmy" if day_first >= month_first else "mdy"
    is_plain = all(match[2] == "." or int(match[1]) == int(match[3]) for match in dates)
    return "dmy" if is_plain else None


def needs_order(texts: Iterable[str]) -> bool:
    """Whether any date is like 01/02/2025 or 202512, which only the whole column explains."""
    return any(re.fullmatch(_ALL_NUMERIC, text) or year_and_number(text) for text in texts)


def year_and_number(text: str) -> tuple[int, int] | None:
    """Split a label such as 202512, 2025-12 or 12/2025, which may be a week or a month."""
    if match := re.fullmatch(_YEAR_AND_NUMBER, text):
        return int(match[1]), int(match[2] or match[3])
    match = re.fullmatch(_NUMBER_AND_YEAR, text)
    return (int(match[2]), int(match[1])) if match else None


def numbering_shown(texts: Iterable[str]) -> str | None:
    """Tell whether labels such as 202512 count weeks ("yw") or months ("ym"); None if unclear.

    Months go from 12 to the next year's 1. A stray 13 among them is a bad cell, and no week.
    """
    labels = set(filter(None, map(year_and_number, texts)))
    above_twelve = sum(12 < number <= 53 for _, number in labels)
    if above_twelve < 3 and any(n == 12 and (year + 1, 1) in labels for year, n in labels):
        return "ym"
    return "yw" if above_twelve else None


def parse_date(text: str, order: str) -> date | None:
    """Parse a date without a time, in the `order` "dmy", "mdy" or "ymd"; None for other text."""
    with suppress(ValueError):  # no such day or month
        if match := re.fullmatch(_YEAR_FIRST, text):
            year, month, day, *_ = (*filter(None, match.groups()), "1")
            return date(int(year), int(month), int(day))
        if len(order) == 3 and (match := re.fullmatch(_ALL_NUMERIC, text)):
            parts = dict(zip(order, match.group(1, 3, 4), strict=True))
            return date(full_year(parts["y"]), int(parts["m"]), int(parts["d"]))
        if match := re.fullmatch(_DAY_AND_NAME, text):
            return date(full_year(match[3]), _month_begun(match[2]), int(match[1]))
        if match := re.fullmatch(_NAME_AND_DAY, text):
            return date(int(match[3]), _month_begun(match[1]), int(match[2] or 1))
        if match := re.fullmatch(_ISO_WEEK, text):
            return date.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 1))
        if match := re.fullmatch(_SERIAL, text):
            return _EXCEL_EPOCH + timedelta(days=int(match[1]))
    return None


def full_year(text: str) -> int:
    """Two digits stand for a year from 1969 to 2068."""
    return int(text) if len(text) > 2 else 1969 + (int(text) - 69) % 100


def month_number(name: str) -> int:
    """Give the number of a month from its name, or three or more of its first letters.

    Raises ValueError unless exactly one month fits.
    """
    fitting = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(whole.startswith(name.lower()) for whole in names.split())
    ]
    if len(name) < 3 or len(fitting) != 1:
        raise ValueError(name)
    return fitting[0]


def _month_begun(name: str) -> int:
    """Within a date, a word need only begin like a month, as it does in many more languages."""
    with suppress(ValueError):
        return month_number(name)
    return month_number(name[:3])


def with_days_meant(cells: pl.Series, order: str | None, least_days: int = 1) -> pl.Series:
    """Give timestamps or text the day that was meant, if local midnight was exported in UTC.

    In Berlin, 1 April begins at 2026-03-31T22:00Z. Unlike the times of invoices, such stamps share
    one time of day, or two that daylight saving time sets an hour apart.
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
