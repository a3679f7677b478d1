"""Plain words for parameters and their values, so that no sentence shows a column's name."""

from consignflow.schemas.parameters import PARAMETERS

_NAMES = {
    "alpha": "free payment delay α",
    "beta": "further payment delay β",
    "free_days": "free days to pay",
    "late_days": "further days to pay",
    "invoice_days": "invoice period",
    "lead_time_days": "lead time",
    "agreed_case": "agreed contract",
    "max_stock": "stock limit",
    "max_cycle_days": "cycle limit",
    "shelf_life_days": "shelf life",
    "weekly_demand_sd": "variation of demand",
    "production_notice_days": "production notice",
    "material_units": "material per unit",
    "unit_space": "space per unit",
    "policy": "policies chosen anew",
}


def in_words(name: str) -> str:
    """Name a parameter, or another cause of a change in profit, in the middle of a sentence."""
    words = _NAMES.get(name, name.replace("_", " "))
    return words.replace("consignee ", "consignee's ").replace("consignor ", "consignor's ")


def as_label(name: str) -> str:
    """Name a parameter or cause at the start of a sentence. A Greek letter keeps its case."""
    words = in_words(name)
    return words[:1].upper() + words[1:]


def amount_of(parameter: str, value: float) -> str:
    """Write a parameter's value to three significant figures: a rate in percent, days as days."""
    unit = PARAMETERS[parameter].unit if parameter in PARAMETERS else ""
    if unit.endswith("a year") and unit.startswith("fraction"):
        return f"{_significant(100 * value)}%"
    return _significant(value) + " days" * (unit == "days")


def _significant(value: float) -> str:
    text = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return text.replace("-", "−")


def listed(parts: list[str], last: str = "and") -> str:
    """Join parts as a sentence does: "a, b and c"."""
    return f" {last} ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))
