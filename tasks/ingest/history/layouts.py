"""Turn the ways in which a history states its periods into one column of dates or labels.

A period may stand in one column, in several (year and week, or start and end), or in the headers.
The labels are parsed later, with the dates, once the whole column shows how to read them.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

import polars as pl

from consignflow.schemas.inputs import HISTORY, INPUT_TABLES
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.cells.conversion import date_order, to_plain_column
from consignflow.tasks.ingest.cells.dates import (
    month_number,
    numbering_shown,
    with_days_meant,
    without_time,
    year_and_number,
)
from consignflow.tasks.ingest.cells.header_kinds import (
    date_part,
    label_in,
    label_without_year,
    tells_time,
)
from consignflow.tasks.ingest.cells.headers import Headers, normalize_name
from consignflow.tasks.ingest.cells.period_labels import dates_within, kind_of_labels
from consignflow.tasks.ingest.history import wide
from consignflow.tasks.ingest.raw import RawTable, UnreadableError

_DATE = INPUT_TABLES[HISTORY].by_name["date"]
_LETTERS = {"week": "W", "2 weeks": "W", "month": "M", "quarter": "Q"}
_NUMBERED_PARTS = ("week", "month", "quarter", "period")


class Layout:
    """Recognises how one source lays its periods out."""

    def __init__(self, table: str, source: Source, headers: Headers) -> None:
        self._table = table
        self._set_period = f'set period = "week" or "month" in [sources.{table}]'
        self._source, self._headers = source, headers
        self._date_header = source.columns.get("date", "date")
        self._quantity_header = source.columns.get("quantity", "quantity")
        self._joined = [normalize_name(name) for name in self._date_header.split("+")]
        """The headers of a mapping such as date = "FY + Wk"."""
        self._labels: set[str] = set()
        self.date_texts: set[str] = set()
        """The dates that the labels so far are made of, as they are written."""
        self._has_typed_dates = False
        self._numberings: set[str | None] = set()
        """How labels such as 202512 appeared to be meant, after each part."""

    def is_known(self, header: str) -> bool:
        """Whether a column is declared, or may be needed to tell the periods."""
        name = normalize_name(header)
        if self._headers.is_known(header) or (name and name in self._joined):
            return True
        return tells_time(header) and not self._headers.is_ignored(header)

    def period(self) -> str | None:
        """What the labels show a row to stand for, as in `Sales.period`. Ask after the last part.

        Raises UnreadableError if the labels, seen as a whole, cannot be trusted.
        """
        if len(self._numberings - {None}) > 1:
            message = (
                f"labels such as 202512 look like weeks in some parts only; {self._set_period}"
            )
            raise UnreadableError(message, code="ambiguous_date")
        if self._has_typed_dates or not self._labels:
            return None
        order = self._source.date_order or date_order(self._table, self.date_texts)
        return kind_of_labels(self._labels, order)

    def as_rows_of_sales(self, raw: RawTable) -> Iterator[RawTable]:
        """Give a part of the source with a row for each sale or total."""
        date, quantity = (_find(raw, name) for name in (self._date_header, self._quantity_header))
        parts = self._date_parts(raw)
        labels = {} if None not in (date, quantity) else self._period_columns(raw, parts)
        if len(labels) > 1 or (labels and date is None and quantity is None):
            yield from self._unpivoted(raw, labels, parts.get("year"))
        elif found := self._date_column(raw, date, parts):
            cells, used, kind = found
            yield self._rebuilt(raw, used, cells, kind)
        else:
            yield raw

    def _date_parts(self, raw: RawTable) -> dict[str, int]:
        """Find the columns that hold a part of the date, as positions by `date_part`."""
        named = [_find(raw, name) for name in self._joined]
        if len(named) > 1 and len(places := [at for at in named if at is not None]) == len(named):
            years = _texts(raw, places[0]).drop_nulls().str.contains(r"^\D*(\d\d){1,2}$")
            kind = date_part(raw.headers[places[1]])
            roles = ["year", kind if kind in _NUMBERED_PARTS else "period"]
            if len(places) > 2:
                roles = ["year", "month", "day"]
            elif years.sum() < len(years) / 2:
                roles = ["start", "end"]
            return dict(zip(roles, places, strict=False))
        loaded = (at for at, cells in enumerate(raw.columns) if cells is not None)
        return {
            part: at
            for at in sorted(loaded, reverse=True)
            if (part := date_part(raw.headers[at])) and self.is_known(raw.headers[at])
        }

    def _date_column(
        self, raw: RawTable, date: int | None, parts: dict[str, int]
    ) -> tuple[pl.Series, list[int], str | None] | None:
        """Give the dates or labels, the columns they came from, and the period a header names."""
        if date is not None:
            cells, kind = self._dates(raw, date), date_part(raw.headers[date])
            if "year" not in parts or cells.dtype != pl.String or not _lack_years(cells):
                return cells, [date], kind
            others = {"month": parts["month"]} if kind == "day" and "month" in parts else {}
            parts = {"year": parts["year"], kind or "period": date, **others}
        elif "date" in self._source.columns and len(self._joined) == 1:
            return None
        if "start" in parts and "end" in parts:
            first, last = (
                without_time(self._dates(raw, parts[end]).cast(pl.String))
                for end in ("start", "end")
            )
            return (first + " to " + last).fill_null(first), list(parts.values()), None
        if {"year", "month", "day"} <= parts.keys():
            year, month, day = (_texts(raw, parts[part]) for part in ("year", "month", "day"))
            if day.str.contains(r"^\d\d?$").any():
                return _years(year) + "-" + _months(month) + "-" + day, list(parts.values()), None
        if "day" in parts and _texts(raw, parts["day"]).str.contains(r"\d{4}|\d\D\d").any():
            return self._dates(raw, parts["day"]), list(parts.values()), None
        if kind := next((part for part in _NUMBERED_PARTS if part in parts), None):
            cells = self._dates(raw, parts[kind])
            if cells.dtype == pl.String and _lack_years(cells):
                if "year" not in parts:
                    raise _no_year(raw, raw.headers[parts[kind]])
                years = _years(_texts(raw, parts["year"]))
                if kind == "week" and "month" in parts:
                    years = _years_of_weeks(years, _texts(raw, parts["month"]), cells)
                cells = years + "-" + cells
            return cells, list(parts.values()), kind
        for at in (parts[end] for end in ("start", "end") if end in parts):
            if re.search("week|month|period", raw.headers[at].lower()):
                return self._dates(raw, at), [at], None
        return None

    def _dates(self, raw: RawTable, at: int) -> pl.Series:
        """Give a column as typed dates or as text, with the days that stamps in UTC mean."""
        cells = raw.cells(at)
        if cells.dtype != pl.Datetime:
            cells = to_plain_column(cells, _DATE)
        if cells.dtype != pl.Date:
            cells = with_days_meant(cells, self._source.date_order)
        return cells.dt.date() if cells.dtype == pl.Datetime else cells

    def _period_columns(self, raw: RawTable, parts: dict[str, int]) -> dict[int, str]:
        """Find the columns that are headed by a period, as labels by position."""
        headers = {
            at: header
            for at, header in enumerate(raw.headers)
            if raw.columns[at] is not None and not self._headers.is_known(header)
        }
        if labels := {at: label for at, text in headers.items() if (label := label_in(text))}:
            return wide.without_subtotals(labels, self._source.date_order)
        labels = {at: label for at, text in headers.items() if (label := label_without_year(text))}
        if len(labels) < 3:
            return {}
        if "year" not in parts:
            raise _no_year(raw, next(iter(labels.values())))
        dated = wide.without_subtotals({at: f"2020-{text}" for at, text in labels.items()}, None)
        return {at: labels[at] for at in dated}

    def _unpivoted(
        self, raw: RawTable, labels: dict[int, str], year: int | None
    ) -> Iterator[RawTable]:
        expected = [h for h in raw.headers if self.is_known(h) or self._headers.is_ignored(h)]
        wide.check_headers(self._table, raw, labels, expected)
        used = [
            at for at, text in enumerate(raw.headers) if tells_time(text) or wide.is_total(text)
        ]
        lacks_years = not label_in(next(iter(labels.values())))
        for piece, cells, quantities in wide.unpivoted(raw, labels):
            if lacks_years and year is not None:
                cells = _years(_texts(piece, year)) + "-" + cells
            yield self._rebuilt(piece, used, cells, None, quantities)

    def _rebuilt(
        self,
        raw: RawTable,
        used: Collection[int],
        dates: pl.Series,
        kind: str | None,
        quantities: pl.Series | None = None,
    ) -> RawTable:
        """Put new columns in the place of the `used` ones, unless the settings name those too."""
        if dates.dtype == pl.String:
            texts = set(without_time(dates.unique().drop_nulls()))
            spelt = self._spelt_out(texts, kind, raw)
            dates = dates.replace(spelt) if spelt else dates
            labels = {spelt.get(text, text) for text in texts}
            self._labels |= labels
            self.date_texts.update(*map(dates_within, labels))
        else:
            self._has_typed_dates |= dates.count() > 0
        new = {self._date_header: dates}
        if quantities is not None:
            new[self._quantity_header] = quantities
        replaced = {_find(raw, header) for header in new}
        kept = [
            at
            for at, header in enumerate(raw.headers)
            if at not in replaced and (at not in used or self._headers.is_known(header))
        ]
        sample = raw.sample
        return replace(
            raw,
            headers=[*(raw.headers[at] for at in kept), *new],
            columns=[*(raw.columns[at] for at in kept), *new.values()],
            sample=lambda at: sample(kept[at]) if at < len(kept) else None,
        )

    def _spelt_out(self, texts: set[str], kind: str | None, raw: RawTable) -> dict[str, str]:
        """Spell out a part's labels such as 202512, where their kind is stated."""
        numbered = {text: numbers for text in texts if (numbers := year_and_number(text))}
        if not numbered:
            return {}
        stated = self._source.period
        if stated and stated not in _LETTERS:
            raise UnreadableError(
                f'labels such as {min(numbered)} do not tell when a period of the kind "{stated}" '
                f"begins; give each period's first day, or {self._set_period}",
                code="ambiguous_date",
            )
        letter = _LETTERS.get(stated or kind or "")
        if letter is None:
            shown = numbering_shown(self._labels | texts)
            if shown is None and len(numbered) > 1 and not re.fullmatch(r"\d{4}-\d\d", min(texts)):
                first, *_, last = sorted(numbered, key=numbered.__getitem__)
                message = (
                    f"labels from {first} to {last} were read as months, but "
                    f"could be weeks; to say which, {self._set_period}"
                )
                raw.warn("weeks_or_months", message, self._date_header)
            if self._source.date_order:  # then no part waits for the later ones
                shown = shown or "ym"
                letter = "W" if shown == "yw" else "M"
            self._numberings.add(shown)
        spelt = {text: f"{y}-{letter}{n:02}" for text, (y, n) in numbered.items() if letter}
        # October as the number 2025.10 has lost its zero.
        if any(re.fullmatch(r"\d{4}\.0\d", text) for text in numbered):
            for text in filter(re.compile(r"\d{4}\.\d").fullmatch, numbered):
                spelt[text] = f"{text[:4]}-{letter or ''}{text[5]}0"
        return spelt


def _find(raw: RawTable, header: str) -> int | None:
    name = normalize_name(header)
    places = (at for at, other in enumerate(raw.headers) if normalize_name(other) == name)
    return next((at for at in places if raw.columns[at] is not None), None)


def _texts(raw: RawTable, at: int) -> pl.Series:
    return to_plain_column(raw.cells(at), _DATE).cast(pl.String).str.replace(r"^(\d+)\.0$", "${1}")


def _lack_years(cells: pl.Series) -> bool:
    """Whether most cells are like 12, Dec or W52."""
    sample = cells.drop_nulls().head(200)
    return sum(label_without_year(text) is not None for text in sample) > len(sample) / 2


def _years(cells: pl.Series) -> pl.Series:
    return cells.str.replace(r"^(\d\d)$", "20${1}")


def _months(cells: pl.Series) -> pl.Series:
    """Write the names of months as numbers."""
    numbers = {}
    for name in cells.drop_nulls().unique():
        with suppress(ValueError):
            numbers[name] = str(month_number(name))
    return cells.replace(numbers)


def _years_of_weeks(years: pl.Series, months: pl.Series, weeks: pl.Series) -> pl.Series:
    """Week 1 in December belongs to the next year, and week 52 in January to the last."""
    texts = (years, _months(months), weeks.str.extract(r"(\d+)"))
    year, month, week = (cells.cast(pl.Int32, strict=False) for cells in texts)
    year = year + ((month == 12) & (week == 1)) - ((month == 1) & (week > 51))
    return year.cast(pl.String).fill_null(years)


def _no_year(raw: RawTable, example: str) -> UnreadableError:
    return UnreadableError(
        f'the periods in "{example}" have no year; add a column named year, or write them like '
        "2025-12 or 2025-W52",
        code="no_year",
        row=raw.header_row,
    )
