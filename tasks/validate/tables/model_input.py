"""What a model asks of the input, and how to pass over what was written for another."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from consignflow.schemas.findings import Finding, Inputs, InputTable
from consignflow.schemas.inputs import CONSIGNOR_STOCK, LISTS, OPEN_RUNS, POLICY_COLUMNS
from consignflow.schemas.settings import Settings
from consignflow.tasks.validate.tables.row_edits import with_rows

_NO_EFFECT = "only a calendar uses it, so it has no effect; add [calendar] to the settings"
_OF_SCHEDULE = {CONSIGNOR_STOCK, OPEN_RUNS}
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


def for_model(
    inputs: Inputs, settings: Settings, model: ModelChecks
) -> tuple[Inputs, dict[str, Any]]:
    """Give the input and the defaults without what only another model uses, with warnings."""
    unused, defaults = model.unused_parameters, settings.defaults.given()
    warnings = [_no_effect("defaults", name, None) for name in defaults if name in unused]
    unused_tables = set(model.unused_tables)
    if not settings.schedule:
        unused_tables |= _OF_SCHEDULE
    for name in sorted(inputs.tables.keys() & unused_tables):
        if name not in LISTS or inputs.tables[name].frame.height:
            warnings.append(_no_effect(name, None, inputs.tables[name].origin))
        tables = {other: table for other, table in inputs.tables.items() if other != name}
        inputs = replace(
            inputs, tables=tables, findings=[f for f in inputs.findings if f.table != name]
        )
    for name, table in inputs.tables.items():
        if columns := [column for column in table.frame.columns if column in unused]:
            warnings += [
                _no_effect(name, column, table.origin)
                for column in columns
                if table.frame[column].count()
            ]
            kept = [f for f in inputs.findings if f.table != name or f.column not in columns]
            rows = table.frame.drop(columns).with_row_index("position")
            inputs = with_rows(replace(inputs, findings=kept), name, rows)
    if (spreads := inputs.tables.get("spreads")) and "parameter" in spreads.frame.columns:
        is_unused = pl.col("parameter").is_in(list(unused))
        warnings += spreads.warn(is_unused, "no_effect", _NO_EFFECT, column="parameter")
        inputs = _without(inputs, "spreads", is_unused)
    inputs = _own_policies(inputs, model.policy_columns)
    used = {name: value for name, value in defaults.items() if name not in unused}
    return replace(inputs, findings=inputs.findings + warnings), used


def _no_effect(table: str, parameter: str | None, origin: str | None) -> Finding:
    message = _NO_SCHEDULE if table in _OF_SCHEDULE else _NO_EFFECT
    return Finding("warning", "no_effect", table, message, parameter, file=origin)


def _without(inputs: Inputs, name: str, where: pl.Expr) -> Inputs:
    rows = inputs.tables[name].frame.with_row_index("position")
    kept = rows.filter(~where.fill_null(False))
    return inputs if kept.height == rows.height else with_rows(inputs, name, kept)


def _own_policies(inputs: Inputs, own: tuple[str, ...]) -> Inputs:
    """Pass over the current policies of another model, and demand this one's cells of the rest."""
    name = "current_policies"
    if name not in inputs.tables:
        return inputs
    table = inputs.tables[name]

    def has_any(columns: list[str]) -> pl.Expr:
        given = (pl.col(c).is_not_null() for c in columns if c in table.frame.columns)
        return pl.any_horizontal(pl.col("row").is_null(), *given)

    is_foreign = has_any([c for c in POLICY_COLUMNS if c not in own]) & ~has_any([*own])
    found = []
    if foreign := table.frame.select(is_foreign.sum()).item():
        message = (
            f"{foreign:,} of its rows are written for the other model, and are passed over; this "
            f"one needs {' and '.join(own)}"
        )
        found.append(Finding("warning", "other_model", name, message, file=table.origin))
        inputs = _without(inputs, name, is_foreign)
    table = inputs.tables[name]
    for column in own if table.frame.height else ():
        if column not in table.frame.columns:
            message = f"the column is missing; add it, or map it in [sources.{name}] columns"
            found.append(
                Finding("error", "missing_column", name, message, column, file=table.origin)
            )
        elif not any(f.table == name and f.column == column for f in inputs.findings):
            message = "the cell is empty; fill it in"
            found += table.flag(pl.col(column).is_null(), "empty_cell", message, column=column)
    return replace(inputs, findings=inputs.findings + found)
