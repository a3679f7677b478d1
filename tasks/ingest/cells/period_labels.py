"""Parse the labels of periods: weeks, months, quarters and ranges of dates.

Weeks are those of ISO 8601, which begin on Monday.
"""

import re
from calendar import monthrange
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from consignflow.tasks.ingest.cells.dates import (
    full_year,
    month_number,
    parse_date,
    year_and_number,
)
from consignflow.tasks.ingest.raw import UnreadableError

WORDS = {
    "week": "w|wk|week|cw|kw|woche|kalenderwoche|s|sem|semaine|semana|settimana|v|vecka|uge|uke",
    "month": "m|mo|mth|month|monat|mois|mes|mese|maand",
    "quarter": "q|qtr|quarter|quartal|t|trimestre",
}
"""What stands before the number of a period, as in KW 52, by the kind of period."""
_WORD = "|".join(f"(?P<{kind}>{words})" for kind, words in WORDS.items())
_GAP = r"[-/.,_' ]"
_YEAR = r"(?P<year>(?:19|20)\d\d|\d\d)"
_MARKED = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_YEAR}{_GAP}*(?:{_WORD}){_GAP}*(?P<number>\d\d?)",
        rf"(?:{_WORD}){_GAP}*(?P<number>\d\d?)(?:{_GAP}+| of ){_YEAR}",
        rf"(?:{_WORD}){_GAP}*(?P<year>\d{{4}}){_GAP}*(?P<number>\d\d?)",
        rf"(?P<number>\d\d?)\.? ?(?:{_WORD}){_GAP}*(?P<year>\d{{4}})",
    )
]
_NAME = r"(?P<name>[^\W\d_]{3,10})"
_NAMED_MONTHS = [
    re.compile(rf"{_NAME}{_GAP}*{_YEAR}"),
    re.compile(rf"{_YEAR}{_GAP}*{_NAME}\.?"),
    re.compile(r"(?P<name>0?[1-9]|1[0-2])/(?P<year>1[3-9]|[23]\d)"),
]
_WEEK_OF = re.compile(
    r"(?i)(?:(?:week|wk) (?:of|beginning|commencing|starting)|w/?[bc]|((?:week|wk) ending|w/?e))"
    r"[.: ]+(.+)"
)
_LABEL_AND_DATES = re.compile(r"[^()]*\((.+)\)")
_BETWEEN_DATES = re.compile(
    r"(?i)\s+(?:to|bis|au|al?|tot|t/m|through|thru|until)\s+|\s*(?:\.{2,3}|--|[-–—~/_…])\s*"
)
_TIME_OF_DAY = re.compile(r"[T ]\d\d?:\d\d[\d:.]*Z?")
_LONGEST_LABEL = 80


class Period(NamedTuple):
    """What a label means."""

    first_day: date
    last_day: date | None = None
    """None for a plain date, which does not tell of which period it is the date."""

    @property
    def kind(self) -> str:
        """Is "day", "week", "month" or "range", by its length; or "date" for a plain date."""
        if self.last_day is None:
            return "date"
        if self.first_day.day == 1 and self == _months(self.first_day.year, self.first_day.month):
            return "month"
        return {0: "day", 6: "week"}.get((self.last_day - self.first_day).days, "range")


@lru_cache(2**14)
def parse_period(text: str, order: str, of_totals: bool = True) -> Period | None:
    """Parse a label or a plain date; None for other text. See `order_shown` for `order`.

    Only in a series `of_totals` is 25-Dec or 12/25 taken for a month, and may the range of a week
    or a month end on the next one's first day.
    """
    if len(text) > _LONGEST_LABEL or (not of_totals and text[:1].isdigit() and short_year(text)):
        return None
    with suppress(ValueError, OverflowError):  # no such week or month
        if numbers := year_and_number(text):
            return _numbered(*numbers, "week" if order == "yw" else "month")
        for form in _MARKED:
            if match := form.fullmatch(text):
                kind = next(kind for kind in WORDS if match[kind])
                return _numbered(full_year(match["year"]), int(match["number"]), kind)
        if match := _named_month(text):
            name = match["name"]
            month = int(name) if name.isdecimal() else month_number(name)
            return _months(full_year(match["year"]), month)
        if day := parse_date(text, order):
            return Period(day)
        if ends := range_ends(text):
            first, last = (parse_date(end, order) for end in ends)
            if not (first and last and first <= last):
                return None
            shorter = Period(first, last - timedelta(1))
            return (
                shorter if of_totals and shorter.kind in ("week", "month") else Period(first, last)
            )
        if (match := _WEEK_OF.fullmatch(text)) and (day := parse_date(match[2], order)):
            return _week(day - timedelta(6 if match[1] else 0))
    return None


def kind_of_labels(labels: Iterable[str], order: str) -> str | None:
    """Tell what a column's labels show each row to stand for; None if some are plain dates.

    Raises UnreadableError for Dec-01, Dec-08 and Dec-15: as months, they would be years apart.
    """
    periods = {text: period for text in labels if (period := parse_period(text, order))}
    years = [year for text in periods if (year := short_year(text)) is not None]
    if len(set(years)) > 2 and len(years) < 4 * (max(years) - min(years) - 1):
        raise UnreadableError(
            f"dates such as {min(filter(short_year, periods))} seem to be days without a year; "
            "write them as 2025-12-31, or months as 2025-12",
            code="ambiguous_date",
        )
    kinds = {period.kind for period in periods.values()}
    if "date" in kinds or (len(kinds) != 1 and "range" not in kinds):
        return None
    return "range" if "range" in kinds else kinds.pop()


@lru_cache(2**14)
def dates_within(text: str) -> tuple[str, ...]:
    """List the dates that a label is made of, or else the text itself."""
    if match := _WEEK_OF.fullmatch(text):
        return (match[2],)
    return range_ends(text) or (text,)


def range_ends(text: str) -> tuple[str, str] | None:
    """Split a range into its first and its last date, as text. Each gets its month and year."""
    if len(text) > _LONGEST_LABEL or _is_date(text):
        return None
    if match := _LABEL_AND_DATES.fullmatch(text):
        text = match[1]
    text = _TIME_OF_DAY.sub("", text)
    for gap in _BETWEEN_DATES.finditer(text):
        first, last = text[: gap.start()], text[gap.end() :]
        if _is_date(first) and _is_date(last):
            return first, last
    # Dec 22-28, 2025
    if match := re.fullmatch(r"([^\W\d]+\.? )(\d\d?) ?[-–] ?(\d\d?)(,? \d{4})", text):
        return match[1] + match[2] + match[4], match[1] + match[3] + match[4]
    # 22-28 Dec 2025, 22.12.-28.12.2025, Dec 29 - Jan 4, 2026
    match = re.fullmatch(r"(.+?)\.? ?(?:[-–—]| to ) ?(.+?(,? |[./])(\d{4}))", text)
    if match is None or not _is_date(last := match[2]):
        return None
    if match[1].isdecimal() and len(match[1]) < 3:
        return (re.sub(r"^\d\d?", match[1], last), last) if last[0].isdecimal() else None
    first = match[1] + match[3] + match[4]
    if not _is_date(first):
        return None
    days = [(parse_date(first, order), parse_date(last, order)) for order in ("dmy", "mdy")]
    if any(a and b and (a.month, b.month) == (12, 1) for a, b in days):
        first = f"{match[1]}{match[3]}{int(match[4]) - 1}"
    return first, last


def short_year(text: str) -> int | None:
    """The two digits of a label such as Dec-25, which could also be a day."""
    match = _named_month(text)
    return int(match["year"]) if match and len(match["year"]) == 2 else None


def _named_month(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in _NAMED_MONTHS)), None)


def _is_date(text: str) -> bool:
    """Whether it names a day. A month's label does not, nor the 2025-12 that starts a date."""
    if year_and_number(text) or _named_month(text):
        return False
    return any(parse_date(text, order) for order in ("dmy", "mdy"))


def _numbered(year: int, number: int, kind: str) -> Period:
    if kind == "week":
        return _week(date.fromisocalendar(year, number, 1))
    return _months(year, number) if kind == "month" else _months(year, 3 * number - 2, 3)


def _week(first: date) -> Period:
    return Period(first, first + timedelta(6))


def _months(year: int, first: int, count: int = 1) -> Period:
    last = first + count - 1
    return Period(date(year, first, 1), date(year, last, monthrange(year, last)[1]))
