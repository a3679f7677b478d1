"""What a model asks of the input, and how to pass over what was written for another."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import polars as pl

from consignflow.schemas.findings import Finding, Inputs, InputTable
from consignflow.schemas.inputs import (
    CONSIGNOR_STOCK,
    FIRM_DELIVERIES,
    GOODS_MOVEMENTS,
    INVOICES,
    LISTS,
    OPEN_RUNS,
    POLICY_COLUMNS,
)
from consignflow.schemas.parameters import OF_BOOKS
from consignflow.schemas.settings import Settings
from consignflow.tasks.validate.tables.rows import drop_rows, set_rows

_NO_EFFECT = "only a calendar uses it, so it has no effect; add [calendar] to the settings"
_OF_SCHEDULE = {CONSIGNOR_STOCK, OPEN_RUNS, FIRM_DELIVERIES}
_NO_SCHEDULE = (
    "only a schedule uses it, so it has no effect; add [schedule], which needs [calendar], to the "
    "settings"
)


@dataclass(frozen=True)
class ModelChecks:
    """One model's demands on the input."""

    of_lines: Callable[[pl.DataFrame, dict[str, InputTable], Settings], list[Finding]]
    """Finds what it cannot plan, given the lines, the input tables and the settings."""
    policy_columns: tuple[str, ...]
    """The columns with which current_policies states one of its policies."""
    unused_parameters: tuple[str, ...] = ()
    unused_tables: tuple[str, ...] = ()


def fit_to_model(inputs: Inputs, settings: Settings, model: ModelChecks) -> dict[str, Any]:
    """Drop what only another model uses, with warnings, and give the defaults that are left."""
    unused, defaults, findings = model.unused_parameters, settings.defaults.given(), inputs.findings
    unused_tables = {*model.unused_tables, *(() if settings.schedule else _OF_SCHEDULE), INVOICES}
    if GOODS_MOVEMENTS in inputs.tables:
        unused = tuple(name for name in unused if name not in OF_BOOKS)
        unused_tables -= {"stock", INVOICES}
    warnings = [_no_effect("defaults", name, None) for name in defaults if name in unused]
    for name in sorted(inputs.tables.keys() & unused_tables):
        table = inputs.tables.pop(name)
        findings[:] = [f for f in findings if f.table != name]
        if name not in LISTS or table.frame.height:
            warnings.append(_no_effect(name, None, table.origin))
    for name, table in inputs.tables.items():
        if gone := [column for column in table.frame.columns if column in unused]:
            warnings += [_no_effect(name, c, table.origin) for c in gone if table.frame[c].count()]
            findings[:] = [f for f in findings if f.table != name or f.column not in gone]
            set_rows(inputs, name, table.frame.drop(gone).with_row_index("position"))
    if (spreads := inputs.tables.get("spreads")) and "parameter" in spreads.frame.columns:
        is_unused = pl.col("parameter").is_in(list(unused))
        warnings += spreads.warn(is_unused, "no_effect", _NO_EFFECT, column="parameter")
        drop_rows(inputs, "spreads", is_unused)
    if "current_policies" in inputs.tables:
        _keep_own_policies(inputs, model.policy_columns)
    findings += warnings
    return {name: value for name, value in defaults.items() if name not in model.unused_parameters}


def _no_effect(table: str, parameter: str | None, origin: str | None) -> Finding:
    message = _NO_SCHEDULE if table in _OF_SCHEDULE else _NO_EFFECT
    if table == INVOICES:
        message = f"only the books use it, so it has no effect; add the table {GOODS_MOVEMENTS}"
    return Finding("warning", "no_effect", table, message, parameter, file=origin)


def _keep_own_policies(inputs: Inputs, own: tuple[str, ...]) -> None:
    """Pass over the current policies of another model, and demand this one's cells of the rest."""
    name, findings = "current_policies", inputs.findings
    table = inputs.tables[name]

    def has_any(columns: list[str]) -> pl.Expr:
        given = (pl.col(c).is_not_null() for c in columns if c in table.frame.columns)
        return pl.any_horizontal(pl.col("row").is_null(), *given)

    is_foreign = has_any([c for c in POLICY_COLUMNS if c not in own]) & ~has_any([*own])
    if foreign := table.frame.select(is_foreign.sum()).item():
        message = (
            f"{foreign:,} of its rows are written for the other model, and are passed over; this "
            f"one needs {' and '.join(own)}"
        )
        findings.append(Finding("warning", "other_model", name, message, file=table.origin))
        drop_rows(inputs, name, is_foreign)
    table = inputs.tables[name]
    for column in own if table.frame.height else ():
        if column not in table.frame.columns:
            message = f"the column is missing; add it, or map it in [sources.{name}] columns"
            findings.append(
                Finding("error", "missing_column", name, message, column, file=table.origin)
            )
        elif not any(f.table == name and f.column == column for f in findings):
            message = "the cell is empty; fill it in"
            findings += table.flag(pl.col(column).is_null(), "empty_cell", message, column=column)
