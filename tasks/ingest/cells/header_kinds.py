"""Tell from the words of an undeclared header what kind of column it stands over.

Readers put every cell of a file's top rows to these tests, so a header must match as a whole.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from typing import Literal

from consignflow.schemas.columns import Table
from consignflow.schemas.inputs import HISTORY
from consignflow.tasks.ingest.cells import words
from consignflow.tasks.ingest.cells.dates import month_number
from consignflow.tasks.ingest.cells.period_labels import WORDS, parse_period
from consignflow.tasks.ingest.raw import looks_numeric

Meaning = Literal["unit", "status", "place", "off", "on"]
"""How a column bears on its row.

"off" is a flag, date or quantity of what does not count, such as Cancelled or Received qty. "on" is
one of what does, such as Active or Open qty.
"""

_NUMBERED = r"(id|no|nr|num|number|nummer|code|name)?"
LOT = re.compile(
    rf"((lot|batch|bin|serial|shelf|rack|charge|chargen|serien|lote){_NUMBERED})+(location)?"
    rf"|(storage|stock|sub)?(location|bin){_NUMBERED}|sloc|lagerort|lagerplatz|emplacement"
)
"""Matches a normalized header that means a lot, a serial number or a place in a store."""
_OF_ROW = (
    r"(sales?|orders?|invoice|billing|doc|document|transaction|trans|txn|trx|tran|movement|move"
    r"|mvt|entry|record|row|lines?|posting|voucher|vch|delivery|shipment|payment|financial"
    r"|fulfill?ment|so|inv|operation|activity|event|orderitem|itemledger|po|purchase)"
)
_UNIT = re.compile(
    rf"({_OF_ROW}|product|item|base|selling|quantity|qty|pack|packaging|stock|count|inventory)*"
    r"(unit|uom|um|units?ofmeasure(ment)?|measure|packaging|unittype|packtype)(id|code|name)?"
    r"|(basis|bestell|lager|verkaufs)?(mengen)?einheit|me|meins|vrkme|unité|unite|unidad|eenheid"
)
_KIND = re.compile(
    rf"{_OF_ROW}*(status|state|type|typ|kind|direction|sign|reason)(id|code|name)?"
    r"|(is)?(reversed|reversal|posted)(flag|indicator)?|debitcredit(indicator)?|drcr"
    r"|(beleg|bewegungs|auftrags|faktura|vorgangs|buchungs)(art|typ|status)|fkart|auart|bwart"
    r"|shkzg|statut|état|estado|stato|tipo(de)?(documento)?|typede(document|pièce)"
    r"|transaction|movement|(doc|document)(category|class)"
)
_FLAG_OF_SALE = re.compile(
    r"(is)?(cancell?ed|void(ed)?|deleted|return(ed)?|refund(ed)?|credit(note)?|storno|storniert)"
    r"(flag|indicator)?"
)
_STATUS = re.compile(
    r"\w{0,16}(status|statut)(code)?|état|estado|stato|zustand|lifecycle|disposition|condition"
    r"|(stock|inventory)(type|category|state)|bestandsart"
)
_PLACE = re.compile(rf"\w{{0,12}}(location|warehouse|zone|area|lager(ort)?|depot){_NUMBERED}")
_AMOUNT = "qty|quantity|units|stock|menge|quantité|qté|cantidad|aantal"
_AROUND = (
    rf"(is|has|already|total|sofar|todate|flag|indicator|yn|date|at|on|item|goods|{_OF_ROW}|{_AMOUNT})"
    "{0,3}"
)
_SENT = "shipped|dispatched"
_GONE = {
    "movements": f"received|produced|({_AMOUNT})({_SENT})|({_SENT})({_AMOUNT})",
    "counts": "reserved|quarantin|damaged|blocked",
}
"""By what a table's rows are, parts of a header that mark units that may not count."""
EXPIRY = re.compile(
    r"(lot|batch)?(exp(iry|iration|ires?)?|bestbefore(end)?|bestby|useby|usebefore|sellby|bb[de]"
    r"|sled(bbd)?|shelflife(end|expiration|expiry))(date|dt|on|at)?|dateofexpiry|mhd|vfdat|tht"
    r"|(mindesthaltbarkeits?|verfalls?|ablauf)(datum)?|haltbarbis|dlc|dluo|ddm|(data(di)?)?scadenza"
    r"|(datede)?péremption|datedexpiration|(fecha(de)?)?(caducidad|vencimiento)"
)
"""Matches a normalized header that means the last day on which goods may be sold."""
PLAIN_DETAIL = re.compile(
    r"price|cost|amount|revenue|value|discount|tax|vat$|margin|date|time|day|week|month|year|hour"
    r"|instock|onhand|^(invoice|order)?(line|pos|position)?(id|no|nr|number)?$"
)
"""Is found in a normalized header of money, a time or a serial number: no kinds of row."""
_LIMITS_OF_EVENT = {
    "last_date": re.compile(r"(date|valid|event|promo)?(end|ends|last|to|until|bis)(date|day)?"),
    "item_id": re.compile(rf"(item|sku|product|article|artikel|material){_NUMBERED}"),
    "consignee_id": re.compile(rf"(consignee|store|shop|customer|kunde|filiale|site){_NUMBERED}"),
}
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


def limit_of_event(header: str) -> str | None:
    """Give the column of events that a header seems to mean, of those that limit an event."""
    name = normalize_name(header)
    return next((ours for ours, like in _LIMITS_OF_EVENT.items() if like.fullmatch(name)), None)


def is_headed(by: str, header: str) -> bool:
    """Whether a header is one of the words `by`, perhaps as in "Qty received" or is_blocked."""
    return re.fullmatch(f"{_AROUND}({by}){_AROUND}", normalize_name(header)) is not None


def meaning_of(header: str, table: Table) -> Meaning | None:
    """Tell how an undeclared column bears on a row of `table`, if its header shows that."""
    name = normalize_name(header)
    if _UNIT.fullmatch(name):
        return "unit"
    if table.named("quantity") and _KIND.fullmatch(name):
        return "status"  # elsewhere a type or a state describes an item or a store
    if table.name == HISTORY:  # too long to load any column that a sale is unlikely to depend on
        return "off" if _FLAG_OF_SALE.fullmatch(name) else None
    if _STATUS.fullmatch(name):
        return "status"
    if is_headed(words.COUNTING, name):
        return "on"
    if is_headed(words.NOT_COUNTING[table.rows_are], name) and name != "quality":
        return "off"
    if table.rows_are in _GONE and re.search(_GONE[table.rows_are], name):
        return "off"
    return "place" if table.named("quantity") and _PLACE.fullmatch(name) else None


def holds_quantities(table: Table, header: str, values: Collection[str]) -> bool:
    """Whether a column such as Received holds units of an order or a count, and no flag or date."""
    given = [value for value in values if not words.is_no(value)]
    if table.rows_are not in ("counts", "movements") or not given:
        return False
    if re.search(_AMOUNT, normalize_name(header)):
        return any(map(looks_numeric, given))
    is_date = any(re.fullmatch(r"\d{8}|\d+\.\d+\.\d{4}", value) for value in given)
    return all(map(looks_numeric, given)) and given != ["1"] and not is_date


def normalize_name(name: str) -> str:
    """Drop a name's case, spaces and punctuation: "Item ID" and itemId both become itemid."""
    return re.sub(r"[\W_]+", "", name.casefold())


def date_part(header: str) -> str | None:
    """Tell which part of a date a header names: a key of `_PARTS`, such as "year" or "start"."""
    name = normalize_name(header)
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
    """Whether a header names a part of a date, or a period. Titles and data have such cells too."""
    return bool(date_part(header) or label_in(header) or label_without_year(header))
