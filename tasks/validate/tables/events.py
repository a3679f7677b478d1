"""Check that each event has a factor that can be meant, ends where it should, and counts once."""

from dataclasses import replace
from datetime import date
from functools import partial
from itertools import product

import polars as pl

from consignflow.schemas.findings import Findings, InputTable
from consignflow.schemas.input_rules import GREATEST_FACTOR
from consignflow.schemas.inputs import EVENTS, LINE_KEY
from consignflow.schemas.settings import Settings
from consignflow.schemas.sources import Source
from consignflow.tasks.calendars.events import (
    FIRST_DAY,
    NAME,
    SCOPES,
    STOP_DAY,
    beyond_limit,
    of_scope,
)
from consignflow.tasks.validate.tables.rows import has_error

_FACTOR, _IS_SOUND = pl.col("factor"), pl.col("first_date").is_not_null()
_IS_ENDLESS = _IS_SOUND & pl.col("last_date").is_null()
_IS_FOR_ALL = pl.all_horizontal(pl.col(LINE_KEY).is_null())
_PASSING_NAMES = (
    r"new ?year|christmas|xmas|easter\b|holiday|thanksgiving|friday|\bday\b|stock.?tak|strike"
    r"|neujahr|silvester|weihnacht|\boster|feiertag|inventur|noël|pâques|férié|nouvel an|inventaire"
    r"|navidad|año nuevo|festivo|natale|capodanno|pasqua|kerst|nieuwjaar|feestdag|feriado"
)
_GIVE_FACTOR = "give its factor, such as 2.5 for a promotion or 0 for a closure"
_ACCEPT = 'add accept = ["{}"] to [sources.events]'
_GIVE_END = (
    "give its last_date, which for one day is its first_date, or if it is for good "
    + _ACCEPT.format("open_ended")
)


def check_events(
    table: InputTable, settings: Settings, as_of: date, has_history: bool, findings: Findings
) -> InputTable:
    """Name the events with no factor or a doubtful one, with no end, or given twice.

    Returns the table with no first_date in a row that has an error, so no estimate rests on it.
    """
    table, accept = _without_errors(table, findings), settings.sources.get(EVENTS, Source()).accept
    flag = partial(table.flag, column="factor")
    warn = partial(flag, severity="warning")
    has_begun = pl.col("first_date") < as_of
    lacks_factor = _FACTOR.is_null() & (pl.col("last_date").fill_null(as_of) >= as_of)
    if has_history:
        lacks_factor &= NAME.is_null() | ~has_begun.any().over(NAME)
        message = (
            "the event is still to come, and no past event has its name to measure a factor in; "
            f"{_GIVE_FACTOR}, or add such an event"
        )
    else:
        message = f"there is no demand_history to measure the event's factor in; {_GIVE_FACTOR}"
        no_effect = f"{message}. Until then it has no effect"
        findings += warn(lacks_factor & has_begun, "no_factor", no_effect)
    findings += flag(lacks_factor & ~has_begun, "no_factor", message)
    if "large_factor" not in accept:
        message = (
            "it multiplies sales by so much; if it is a percentage, write 1.2 for a rise of 20%, "
            f"or else {_ACCEPT.format('large_factor')}"
        )
        findings += warn(_FACTOR.is_between(10, 20), "large_factor", message)
        findings += warn(_IS_SOUND & (_FACTOR > 20), "unusual_value", message)
    if "repeated_rows" not in accept:
        message = (
            "the row shares days, lines and its factor with another, and the two multiply; if they "
            f"are one event give them one name, or else {_ACCEPT.format('repeated_rows')}"
        )
        findings += warn(_look_alike(table.frame), "repeated_rows", message)
    if _doubts_ends(settings, findings):
        closes_all = _IS_ENDLESS & _IS_FOR_ALL & (_FACTOR == 0)
        findings += _flag_all_closed(table, closes_all, settings)
        is_passing = NAME.str.contains(_PASSING_NAMES) | (_FACTOR.fill_null(2) >= 1.5)
        recurs = (pl.col("first_date") < pl.max("first_date")).over(NAME, *LINE_KEY, "factor")
        is_passing = (NAME.is_not_null() & (is_passing | recurs)) | (recurs & (_FACTOR == 0))
        is_doubtful = _IS_ENDLESS & is_passing & ~closes_all.fill_null(False)
        message = f"it looks like a passing event, but holds for good; {_GIVE_END}"
        findings += warn(is_doubtful, "open_ended", message, column="last_date")
    return _without_errors(table, findings)


def check_events_on_lines(
    table: InputTable, lines: pl.DataFrame, settings: Settings, findings: Findings
) -> None:
    """Refuse the events that together multiply a line's demand too much, or close every line."""
    message = (
        f"the factors of the events that overlap here multiply to over {GREATEST_FACTOR:,}, which "
        "is the limit; correct them, or give the rows of one event one name"
    )
    is_over = beyond_limit(table.frame.with_columns(pl.when(_IS_SOUND).then(_FACTOR)), lines)
    findings += table.flag(is_over, "out_of_range", message, column="factor")
    closes = _IS_ENDLESS & (_FACTOR == 0) & ~_IS_FOR_ALL
    closures, still_open = table.frame.filter(closes), lines.select(LINE_KEY)
    for key in SCOPES[:-1]:
        still_open = still_open.join(of_scope(closures, key), key, "anti")
    if still_open.is_empty() and lines.height and _doubts_ends(settings, findings):
        findings += _flag_all_closed(table, closes, settings)


def _doubts_ends(settings: Settings, findings: Findings) -> bool:
    """Whether to ask about empty last_dates: not if accepted, nor if a column is misnamed."""
    is_misread = any(f.table == EVENTS and f.stops_run for f in findings)
    return not is_misread and "open_ended" not in settings.sources.get(EVENTS, Source()).accept


def _flag_all_closed(table: InputTable, where: pl.Expr, settings: Settings) -> Findings:
    """Name the rows that close everything. Only on a calendar does that empty the plan."""
    message = f"with no last_date every line is closed for good, and gets nothing; {_GIVE_END}"
    flag = partial(table.flag, where, "open_ended", message, column="last_date")
    return flag(severity="error" if settings.calendar else "warning")


def _look_alike(events: pl.DataFrame) -> pl.Series:
    """Mark the rows without a name that share a day, a line and their factor with another row."""
    rows = events.with_row_index("at").filter(_IS_SOUND, _FACTOR > 0, _FACTOR != 1)
    rows = rows.select("at", "factor", *LINE_KEY, name=NAME, first=FIRST_DAY, stop=STOP_DAY)
    marks = pl.repeat(False, events.height, eager=True)
    scopes = [key for key in SCOPES if not of_scope(rows, key).is_empty()]
    for own, other in product(scopes, repeat=2):
        unnamed = of_scope(rows, own).lazy().filter(pl.col("name").is_null())
        pairs = unnamed.join(of_scope(rows, other).lazy(), ["factor", *set(own) & set(other)])
        overlap = pl.max_horizontal("^first.*$") < pl.min_horizontal("^stop.*$")
        found = pairs.filter(overlap, pl.col("at") != pl.col("at_right")).select("at").unique()
        marks.scatter(found.collect(engine="streaming")["at"], True)
    return marks


def _without_errors(table: InputTable, findings: Findings) -> InputTable:
    rows = table.frame.with_row_index("position")
    first_dates = rows.select(pl.when(~has_error(table, findings)).then("first_date"))
    return replace(table, frame=table.frame.with_columns(first_dates))
