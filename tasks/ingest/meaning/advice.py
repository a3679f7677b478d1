"""Judge the values of a column that may change what a row means, and write the settings for it."""

from collections import Counter
from dataclasses import dataclass, field

from consignflow.schemas.columns import Table
from consignflow.schemas.inputs import GOODS_MOVEMENTS, HISTORY, INVOICES
from consignflow.tasks.ingest.cells import words
from consignflow.tasks.ingest.cells.header_kinds import Meaning, holds_quantities, is_headed
from consignflow.tasks.ingest.cells.headers import quoted

MOST_VALUES = 12
_GOING_OUT = f"{words.RETURN}|writ(e|ten)[ _-]?offs?|scrap(ped)?"


@dataclass
class Advice:
    """What to do about one column."""

    remedy: str
    settings: dict[str, str] = field(default_factory=dict)
    """By setting, the column's entry in it, in TOML."""
    choices: list[str] = field(default_factory=list)
    """Further lines, which the user must complete or choose among."""
    doubtful: list[str] = field(default_factory=list)
    """The values that mark a row as one that does not count."""
    stops: bool = False
    """Whether it is an error, since to go on would give wrong statements."""


def advise(
    table: Table, header: str, meaning: Meaning | None, counts: Counter[str]
) -> Advice | None:
    """Say what to do about a column whose values have these `counts`; None if they are harmless."""
    values = [label for label, _ in counts.most_common()]
    has_packs = any(map(words.is_pack, values))
    if meaning == "unit" or (has_packs and meaning == "status" and table.named("quantity")):
        return _on_units(table, header, values)
    if meaning in ("off", "on") and holds_quantities(table, header, values):
        return _on_quantities(table, header, meaning, values)
    returns = []
    if meaning in ("off", "on"):
        doubtful = [v for v in values if v and words.is_no(v) == (meaning == "on")]
        if meaning == "on" and "" in values and not doubtful and len(values) > 1:
            doubtful = [""]  # a box that is ticked or left empty
        if table.name == HISTORY and words.says(words.RETURN, header):
            doubtful, returns = [], doubtful
    else:
        # In the books, what was received or closed is just what counts.
        is_booked = table.name in (GOODS_MOVEMENTS, INVOICES)
        void = words.VOID if is_booked else words.NOT_COUNTING[table.rows_are]
        doubtful = [v for v in values if words.says(void, v)]
        if meaning is None:  # a name or a comment may well hold such a word among others
            doubtful = [v for v in doubtful if is_headed(void, v)]
        if table.name == HISTORY:
            returns = [v for v in values if words.says(f"{words.RETURN}|cn|cm", v)]
            returns = [v for v in returns if v not in doubtful]
    if table.name == HISTORY:
        are_sales = all(words.says(f"{words.RECEIVED}|posted|paid|invoiced", v) for v in values)
        is_unclear = 2 <= len(values) <= MOST_VALUES and not are_sales
    else:
        is_unclear = meaning == "status" and not all(map(words.is_harmless, values))
    if not (doubtful or returns or is_unclear):
        return None
    if table.name in ("items", "consignees"):
        key = table.key[0]
        remedy = (
            f"This column delists no {key.removesuffix('_id')}. To delist one, add a row to events "
            f"with its {key}, the first_date without sales, no last_date and the factor 0. "
            "Once that is done, list the column in ignore_columns to silence this"
        )
        return Advice(remedy, doubtful=doubtful)
    advice = Advice("If some rows should not count, set keep or leave_out", doubtful=doubtful)
    others = [value for value in values if value not in doubtful]
    # Places and lots come and go, so a list of the good ones would soon drop sound rows.
    if doubtful and 0 < len(others) <= MOST_VALUES and meaning not in ("place", None):
        advice.settings["keep"] = _entry(header, others)
    elif doubtful:
        advice.settings["leave_out"] = _entry(header, sorted(doubtful))
    elif not returns:
        advice.choices.append(f"# keep = {{ {_entry(header, values[:1])} }}")
    if table.name == HISTORY:
        advice.remedy += "; if some are returns with a positive quantity, set negate"
        if returns:
            advice.settings["negate"] = _entry(header, returns)
        elif not doubtful:
            advice.choices.append(f"# negate = {{ {_entry(header, values[-1:])} }}")
    if table.name == "lines":
        advice.remedy += "; with all_lines, delist a line in events instead"
    if any(words.says("transit", value) for value in doubtful):
        advice.remedy += ", and list goods in transit in open_orders"
    return advice


def on_kinds(header: str, meaning: Meaning | None, counts: Counter[str]) -> Advice | None:
    """Say what to do about a column of movements without a `kind`, if it seems to hold that."""
    says = words.says if meaning == "status" else is_headed
    if not (going_out := [value for value in counts if says(_GOING_OUT, value)]):
        return None
    remedy = "Returns and write-offs could be booked as deliveries, so read the column as kind"
    return Advice(remedy, {"columns": f"kind = {quoted(header)}"}, doubtful=going_out, stops=True)


def _on_units(table: Table, header: str, values: list[str]) -> Advice | None:
    sizes = {value: words.units_in(value) for value in values}
    is_mixed = len(set(values) - {""}) > 1 and set(sizes.values()) != {1}
    has_packs = any(words.is_pack(value) or (size or 1) > 1 for value, size in sizes.items())
    if table.name not in ("items", "lines") and not table.named("quantity"):
        is_plain = all(size == 1 or v.casefold() in ("day", "days") for v, size in sizes.items())
        return None if is_plain else Advice("Give its numbers in the data dictionary's units")
    if not table.named("quantity"):
        remedy = "Give an item's prices, costs and quantities in one unit, the same in every table"
        return Advice(remedy) if has_packs else None
    if not (has_packs or is_mixed):
        return None
    factors = ", ".join(f"{quoted(value)} = {size or '?'}" for value, size in sizes.items())
    entry = f"{quoted(header)} = {{ {factors} }}"
    remedy = "If some rows are in another unit than the other tables, set multiply"
    if all(sizes.values()):
        return Advice(remedy, {"multiply": entry})
    return Advice(remedy, choices=[f"# multiply = {{ {entry} }}  # with the units in each"])


def _on_quantities(table: Table, header: str, meaning: Meaning, values: list[str]) -> Advice | None:
    ours = table.named("quantity")[0]
    if meaning == "on":
        settings = {"columns": f"{ours} = {quoted(header)}", "ignore_columns": quoted(ours)}
        remedy = f"If it is the part of {ours} that counts, read it instead"
        return Advice(remedy, settings)
    remedy = f"If {ours} includes these units, they are counted though not to be had; set subtract"
    return None if all(map(words.is_no, values)) else Advice(remedy, {"subtract": quoted(header)})


def settings_lines(advice: list[Advice]) -> list[str]:
    """Write the settings for all of a table's columns, each setting once, as TOML demands."""
    lines = []
    for name in dict.fromkeys(name for one in advice for name in one.settings):
        wanted = [one.settings[name] for one in advice if name in one.settings]
        # Only one column can take the quantity's place.
        entries = ", ".join(wanted[:1] if name in ("columns", "ignore_columns") else wanted)
        is_list = name in ("subtract", "ignore_columns")
        lines.append(f"{name} = [{entries}]" if is_list else f"{name} = {{ {entries} }}")
    return lines


def _entry(header: str, values: list[str]) -> str:
    return f"{quoted(header)} = [{', '.join(map(quoted, values))}]"
