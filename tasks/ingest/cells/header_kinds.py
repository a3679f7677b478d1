"""Tell from the words of an undeclared header what kind of column it stands over.

Readers put every cell of a file's top rows to these tests, so a header must match as a whole.
"""

import re

_NUMBERED = r"(id|no|nr|num|number|nummer|code|name)?"
_LOT = re.compile(
    rf"((lot|batch|bin|serial|shelf|rack|charge|chargen|serien|lote){_NUMBERED})+(location)?"
    rf"|(storage|stock|sub)?(location|bin){_NUMBERED}|sloc|lagerort|lagerplatz|emplacement"
)
_OF_ROW = (
    r"(sales?|orders?|invoice|billing|doc|document|transaction|trans|txn|trx|tran|movement|move"
    r"|mvt|entry|record|row|lines?|posting|voucher|vch|delivery|shipment|payment|financial"
    r"|fulfill?ment|so|inv|operation|activity|event|orderitem|itemledger)"
)
_UNIT = re.compile(
    rf"({_OF_ROW}|product|item|base|selling|quantity|qty|pack|packaging)*"
    r"(unit|uom|um|units?ofmeasure(ment)?|measure|packaging|unittype|packtype)(id|code|name)?"
    r"|(mengen|verkaufs)?einheit|me|meins|vrkme|unité|unite|unidad|eenheid"
)
_KIND = re.compile(
    rf"{_OF_ROW}*(status|state|type|typ|kind|direction|sign|reason)(id|code|name)?"
    r"|(is)?(cancell?ed|void|voided|deleted|return|returned|refund|refunded|credit|creditnote"
    r"|reversed|reversal|posted|storno|storniert)(flag|indicator)?|debitcredit(indicator)?|drcr"
    r"|(beleg|bewegungs|auftrags|faktura|vorgangs|buchungs)(art|typ|status)|fkart|auart|bwart"
    r"|shkzg|statut|état|estado|stato|tipo(de)?(documento)?|typede(document|pièce)"
    r"|transaction|movement|(doc|document)(category|class)"
)
_DETAIL = re.compile(
    r"price|cost|amount|revenue|value|discount|tax|vat$|margin|date|time|day|week|month|year|hour"
    r"|instock|onhand|^(invoice|order)?(line|pos|position)?(id|no|nr|number)?$"
)
_LIMITS_OF_EVENT = {
    "last_date": re.compile(r"(date|valid|event|promo)?(end|ends|last|to|until|bis)(date|day)?"),
    "item_id": re.compile(rf"(item|sku|product|article|artikel|material){_NUMBERED}"),
    "consignee_id": re.compile(rf"(consignee|store|shop|customer|kunde|filiale|site){_NUMBERED}"),
}


def limit_of_event(header: str) -> str | None:
    """Give the column of events that a header seems to mean, of those that limit an event."""
    name = normalize_name(header)
    return next((ours for ours, like in _LIMITS_OF_EVENT.items() if like.fullmatch(name)), None)


def is_lot(name: str) -> bool:
    """Whether a normalized header means a lot, a serial number or a place in a store."""
    return _LOT.fullmatch(name) is not None


def is_unit(header: str) -> bool:
    """Whether a header means the unit of measure of a row's quantity."""
    return _UNIT.fullmatch(normalize_name(header)) is not None


def may_change_meaning(header: str) -> bool:
    """Whether a header means a row's status, type or unit, and not, say, a type of store."""
    return is_unit(header) or _KIND.fullmatch(normalize_name(header)) is not None


def is_plain_detail(header: str) -> bool:
    """Whether a header means money, a time or a serial number, which are no kinds of row."""
    return _DETAIL.search(normalize_name(header)) is not None


def normalize_name(name: str) -> str:
    """Drop a name's case, spaces and punctuation: "Item ID" and itemId both become itemid."""
    return re.sub(r"[\W_]+", "", name.casefold())
