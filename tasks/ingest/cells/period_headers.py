"""Recognise the headers that tell a history's time: a part of a date, or a period of its own."""

import re
from contextlib import suppress
from functools import lru_cache

from consignflow.tasks.ingest.cells.dates import month_number
from consignflow.tasks.ingest.cells.period_labels import WORDS, parse_period

_OF = "(?:period|week|month|report|reporting|sales|date)?"
_PARTS = {
    "year": "(?:iso|calendar|cal|sales)?(?:year|yr|yyyy|jahr|année|annee|año|ano|anno|jaar)",
    "week": "(?:iso|calendar|cal|sales|year)?"
    "(?:week|wk|ww|cw|kw|woche|kalenderwoche|semaine|semana|settimana)(?:no|nr|num|number|ofyear)?",
    "month": "(?:calendar|cal|sales|year)?"
    "(?:month|mth|mm|monat|mois|mes|mese|maand)(?:no|nr|num|number|name|ofyear|year)?",
    "quarter": "(?:calendar|year)?(?:quarter|qtr|quartal|trimestre)",
    "period": "period|periode|periodo|zeitraum|daterange",
    "day": "day|dd|dayofmonth|tag|jour|día|dia|giorno|dag",
    "start": f"{_OF}(?:start|starting|begin|beginning|from|von)(?:date)?",
    "end": f"{_OF}(?:end|ending|to|until|bis)(?:date)?",
}
_QUANTITY = "(?:qty|quantity|units|sales|sold|demand|menge|absatz)"
_AROUND_LABEL = re.compile(
    rf"(?i)^(?:(?:sum of )?{_QUANTITY}[-_:. ]*|[x_](?=\d))|[-_ ]+{_QUANTITY}$"
    r"|[T ]\d\d:\d\d[\d:.]*(?:Z|[-+][\d:]+)?$"
)
_WITHOUT_YEAR = re.compile(rf"(?i)(?:(?:{'|'.join(WORDS.values())})[-_. ]*)?\d\d?")


def date_part(header: str) -> str | None:
    """Tell which part of a date a header names: a key of `_PARTS`, such as "year" or "start"."""
    name = re.sub(r"[\W_]+", "", header.casefold())
    return next((part for part, names in _PARTS.items() if re.fullmatch(names, name)), None)


def label_in(header: str) -> str | None:
    """Give the date or the label in the header of a period's column, as in "Qty Dec-25"."""
    label = _AROUND_LABEL.sub("", header.strip())
    label = label.replace("_", "-") if re.fullmatch(r"[\d_]+", label) else label
    return label if any(parse_period(label, order) for order in ("dmy", "mdy", "yw")) else None


def label_without_year(header: str) -> str | None:
    """Give a header such as Dec, W52 or 12, whose year must stand in a column of its own."""
    label = _AROUND_LABEL.sub("", header.strip())
    with suppress(ValueError):
        if _WITHOUT_YEAR.fullmatch(label) or month_number(label.rstrip(".")):
            return label
    return None


@lru_cache(4096)
def tells_time(header: str) -> bool:
    """Whether a header is of any of these kinds. Titles and rows of data have such cells too."""
    return bool(date_part(header) or label_in(header) or label_without_year(header))
