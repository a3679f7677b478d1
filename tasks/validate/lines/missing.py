"""Find the tables and the parameters that the input lacks."""

import polars as pl

from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.inputs import HISTORY
from consignflow.schemas.parameters import OTHER_WAYS, PARAMETERS
from consignflow.schemas.settings import Settings
from consignflow.tasks.inherit import HOMES, given_count, source_of

_CASES = "1 ship as made, 3 hold until needed; 2 and 4 the same with days to pay"
_ADVISED = [
    ("delivery_cost", "?", "Cost of a delivery, whatever is in it (money)"),
    ("fill_rate", "0.95", "Share of demand to serve from stock"),
    ("free_days", "?", "Days to pay an invoice: 30 for net 30, 0 for at once"),
    ("agreed_case", "?", f"Contract in force: {_CASES}"),
]
"""What a plan from sales should have too: each name, the value to show, and its note."""
_STAND_INS = {"fill_rate": "shortage_cost", "free_days": "alpha"}


def missing_table(name: str, otherwise: str) -> Finding:
    """Make the error for a missing table; `otherwise` is a further remedy that ends its message."""
    message = (
        f"the table is missing; add {name}.parquet, .csv or .xlsx, give its path in "
        f"[sources.{name}], or {otherwise}"
    )
    return Finding("error", "missing_table", name, message)


def missing_values(
    lines: pl.DataFrame, tables: dict[str, InputTable], settings: Settings, *, needs_lead_time: bool
) -> list[Finding]:
    """Find required parameters that no table or default gives for a line.

    Parameters that no table has a column for make one finding, with a block to paste into the
    settings. `needs_lead_time` adds lead_time_days to those.
    """
    findings, absent = [], []
    for name in (name for name, parameter in PARAMETERS.items() if parameter.required):
        ways = [name, *([OTHER_WAYS[name]] if name in OTHER_WAYS else [])]
        lacks = pl.all_horizontal(pl.col(ways).is_null())
        if given_count(lines, name) == lines.height or not lines.select(lacks.any()).item():
            continue
        homes = [
            home for home in HOMES if home in tables and set(ways) & set(tables[home].frame.columns)
        ]
        if not homes:
            absent.append(name)
            continue
        lacking = lines.filter(lacks)
        if "items" in tables:  # the line of an unknown item has been reported already
            lacking = lacking.filter(pl.col(HOMES["items"]).is_not_null())
        home = homes[0] if homes in (["items"], ["consignees"]) else "lines"
        if lacking[HOMES[home]].has_nulls():
            home = "lines"
        findings += tables[home].flag(
            pl.col("position").is_not_null(),
            "missing_value",
            "there is no value; give one in lines, items, consignees or [defaults]",
            column=name,
            rows=lacking.select(position=pl.col(HOMES[home]).unique(maintain_order=True)),
        )
    absent += ["lead_time_days"] * needs_lead_time
    return [*([_missing_columns(absent, lines, tables, settings)] if absent else []), *findings]


def _missing_columns(
    names: list[str], lines: pl.DataFrame, tables: dict[str, InputTable], settings: Settings
) -> Finding:
    """Make the error with the block to paste. TOML allows a section once, so none is repeated."""
    # A rate is easier to guess than a cost per unit, and fits cheap and dear items alike.
    asked = [PARAMETERS[OTHER_WAYS.get(name, name)] for name in names]
    block = _aligned([(parameter.name, "?", parameter.column().label) for parameter in asked])
    has_defaults = "defaults" in settings.model_fields_set
    place = f"at the end of {'the section [defaults] in ' if has_defaults else ''}consignflow.toml"
    # Without a history, the tables are likely to be meant for the paper's model.
    advice = _calendar_advice(lines, settings) if HISTORY in tables else []
    return Finding(
        "error",
        "missing_column",
        "lines",
        f"nothing gives {'this' if len(names) == 1 else 'these'}; add to lines, items or "
        f"consignees, or paste this {place} and put a number for each ?",
        ", ".join(names),
        file=tables["lines"].origin,
        to_paste="\n".join([*([] if has_defaults else ["[defaults]"]), *block, *advice]),
    )


def _calendar_advice(lines: pl.DataFrame, settings: Settings) -> list[str]:
    """The block's optional end: a calendar, a fill rate and the contract, where not yet given."""
    defaults = settings.defaults.given()  # without a calendar, `lines` lacks some of them

    def is_given(name: str) -> bool:
        ways = {name, _STAND_INS.get(name, name)}
        return any(way in defaults or given_count(lines, source_of(way)) for way in ways)

    advice = _aligned([setting for setting in _ADVISED if not is_given(setting[0])])
    if settings.calendar is None:
        advice.append("[calendar]  # Lines share production runs and deliveries")
    return ["", "# Optional, but most suppliers need these too.", *advice] if advice else []


def _aligned(settings: list[tuple[str, str, str]]) -> list[str]:
    """Lines of TOML from names, values and comments."""
    width = max((len(name) for name, _, _ in settings), default=0)
    return [f"{name:<{width}} = {value}  # {note}" for name, value, note in settings]
