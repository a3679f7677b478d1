"""Find the tables and the parameters that the input lacks."""

import polars as pl

from consignflow.schemas.findings import Finding, InputTable
from consignflow.schemas.parameters import OTHER_WAYS, PARAMETERS, Parameter
from consignflow.tasks.inherit import HOMES, given_count

_LEAD_TIME = PARAMETERS["lead_time_days"]


def missing_table(name: str, otherwise: str) -> Finding:
    """Make the error for a missing table; `otherwise` is a further remedy that ends its message."""
    message = (
        f"the table is missing; add {name}.parquet, .csv or .xlsx, give its path in "
        f"[sources.{name}], or {otherwise}"
    )
    return Finding("error", "missing_table", name, message)


def missing_values(
    lines: pl.DataFrame, tables: dict[str, InputTable], *, needs_lead_time: bool
) -> list[Finding]:
    """Find required parameters that no table or default gives for a line.

    Parameters that no table has a column for make one finding, with `[defaults]` to paste into the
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
    absent += [_LEAD_TIME.name] * needs_lead_time
    return [*([_missing_columns(absent, tables["lines"].origin)] if absent else []), *findings]


def _missing_columns(names: list[str], origin: str) -> Finding:
    # A rate is easier to guess than a cost per unit, and fits cheap and dear items alike.
    asked = [PARAMETERS[OTHER_WAYS.get(name, name)] for name in names]
    width = max(len(parameter.name) for parameter in asked)
    return Finding(
        "error",
        "missing_column",
        "lines",
        f"nothing gives {'this' if len(names) == 1 else 'these'}; add to lines, items or "
        "consignees, or paste this into consignflow.toml and put a number for each ?",
        ", ".join(names),
        file=origin,
        to_paste="\n".join(["[defaults]", *(_setting(parameter, width) for parameter in asked)]),
    )


def _setting(parameter: Parameter, width: int) -> str:
    return f"{parameter.name:<{width}} = ?  # {parameter.column().label}"
