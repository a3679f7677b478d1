"""Know the words with which exports say that a row does not count, or is in another unit."""

import re

from consignflow.schemas.columns import RowsAre

VOID = (
    r"cancell?(ed|ation)?|void(ed)?|draft|quot(e|ation)|rejected|delet(ed|ion)|pro ?forma"
    r"|storn\w*|entwurf|gelöscht|löschkennzeichen|loekz|abgelehnt|annul\w*|brouillon|supprimée?"
    r"|anulad[oa]|cancelad[oa]|borrador|geannuleerd|in ?a[ck]ti(ve?|f|vo)|disabled|superseded"
    r"|obsolete|(un|not ?)(approved|active)|withdrawn|declined"
)
RECEIVED = (
    r"received|rcvd|recd|delivered|fulfilled|made|produced|completed?|finished|done"
    r"|(ge|aus ?ge)liefert\w?|erhalten\w?|wareneingang|produziert\w?|gefertigt\w?|gut ?menge"
    r"|reçue?s?|livrée?s?|produite|recibid[oa]s?|entregad[oa]s?|producid[oa]s?|ricevut[oa]"
    r"|consegnat[oa]|ontvangen|geleverd"
)
RETURN = r"credit\w*|return(s|ed)?|refund(ed)?|gutschrift|retour\w*|avoir|abono|devoluci\w+|rma"
_HELD = r"blocked|(on ?)?hold|held|suspended|gesperrt\w?|sperr\w*|bloqu(ée?|ead[oa])|geblokkeerd"
_CLOSED = r"closed|(ab)?geschlossen|erledigt|(fermé|clôturé|terminé)e?|cerrad[oa]|chiuso|gesloten"
SET_ASIDE = (
    rf"{_HELD}|{RETURN}|quarant\w+|cuarentena|damaged?s?|defect(ive)?|broken|expired|recall(ed)?"
    r"|scrap(ped)?|waste|lost|rejected|(in ?)?transit|(quality ?)?inspection|quality( ?control)?"
    r"|q[aci]|reserved|allocated|committed|restricted|(un|not ?|non ?)(sell|sale|avail|us)able"
    r"|beschädigt|defekt|ausschuss|schrott|abgelaufen|unterwegs|reserviert|qualitätsprüfung"
    r"|endommagée?|rebut|périmée?|réservée?|dañad[oa]|caducad[oa]|reservad[oa]|tránsito|beschadigd"
)
"""Stock that is there in the books, and cannot be sold."""
_DELISTED = (
    r"discontinued|de ?listed|archived|retired|eol|end ?of ?life|phased? ?out|auslauf\w*"
    r"|ausgelistet|arrêtée?|descatalogad[oa]"
)
NOT_COUNTING: dict[RowsAre, str] = {
    "settings": f"{VOID}|{_HELD}|{_CLOSED}|{_DELISTED}",
    "totals": VOID,
    "counts": f"{VOID}|{SET_ASIDE}",
    "movements": f"{VOID}|{_HELD}|{_CLOSED}|{RECEIVED}|{RETURN}|quarant\\w+|scrap(ped)?",
    "spans": f"{VOID}|postponed|abgesagt|verschoben",
}
"""By what a table's rows are, the words for a row that should not be planned with."""
SELLABLE = r"(avail|sell|sale|us)able|unrestricted( ?use)?|free|frei|verfügbar|disponible"
OPEN = r"open|offen\w?|ouverte?|abiert[oa]|outstanding|remaining|balance|pending|pendiente|rest"
COUNTING = (
    rf"{SELLABLE}|{OPEN}|a[ck]ti(ve?|f|vo)|enabled|valid|confirmed|approved|released|freigegeben"
    r"|bestätigt|confirm(ée?|ad[oa])|listed|sale ?ok"
)
_HARMLESS = re.compile(
    rf"|{COUNTING}|ok|good|normal|new|firm|ordered|planned|scheduled|in (progress|production|stock)"
    r"|on hand|shipped|in transit|sent|done|posted|completed?|counted|final|current|live"
)
_NEGATED = re.compile(r"\b(not|no|non|nicht|to be|awaiting|part(ial)?(ly)?|teilweise|partiel\w*)\b")
_NO = re.compile(r"|0|false|f|no?|nein|non|nee|falsch|faux|-|null|none|n/a|nan")
_ONE_UNIT = re.compile(r"|each|ea|units?|unit\(s\)|pc[es]?|pi[eè]ces?|st|stk|stück|singles?|uds?")
_PACK = re.compile(
    r"\b(cases?|cs|box(es)?|bx|cartons?|ctn|pallets?|pal|plt|packs?|pk|trays?|crates?|dozens?|dz"
    r"|kar(tons?)?|kisten?|palett?en?|colis|caisses?|cajas?|doos)\b"
)


def says(words: str, label: str) -> bool:
    """Whether a label, such as "WH/Quarantine-2", has one of the words, and does not deny it."""
    text = _spaced(label)
    found = re.search(rf"\b({words})\b", text)
    return found is not None and not _NEGATED.search(text.replace(found[0], "", 1))


def comparable(label: str) -> str:
    """Give the form in which labels are compared: trimmed, without case, and 7 for 7.00."""
    label = label.strip().casefold()
    whole, _, decimals = label.partition(".")
    return whole if whole.lstrip("-").isdigit() and set(decimals) == {"0"} else label


def is_harmless(label: str) -> bool:
    """Whether a status plainly describes an ordinary row."""
    return _HARMLESS.fullmatch(_spaced(label)) is not None and (not label or not label.isdigit())


def is_no(label: str) -> bool:
    """Whether a flag is not set, or a quantity is none."""
    return _NO.fullmatch(re.sub(r"^0[.,]0+$", "0", label.casefold())) is not None


def is_pack(unit: str) -> bool:
    """Whether a unit of measure holds several pieces."""
    return _PACK.search(_spaced(unit)) is not None


def units_in(unit: str) -> int | None:
    """Read the size from the name of a unit, such as "Case of 12"; None if it does not say."""
    unit = unit.casefold()
    if len(numbers := re.findall(r"\d+", unit)) == 1 and not re.search(r"\d ?(k?g|[mc]?l)\b", unit):
        return int(numbers[0])
    return 12 if unit in ("dozen", "dozens", "dz") else 1 if _ONE_UNIT.fullmatch(unit) else None


def _spaced(label: str) -> str:
    """Give a label's words in lower case, without its digits and punctuation."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label))
    return " ".join(words).casefold()
