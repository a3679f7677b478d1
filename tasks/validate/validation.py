"""Find everything that is wrong with the input, in one pass."""

import hashlib
from dataclasses import dataclass

import polars as pl

from consignflow.schemas.findings import Finding, InputError, Inputs, InputTable, count
from consignflow.schemas.inputs import HISTORY, INPUT_TABLES, LINE_KEY
from consignflow.schemas.parameters import PARAMETERS
from consignflow.schemas.settings import Settings
from consignflow.tasks.inherit import HOMES, given_count, inherit, with_lead_times
from consignflow.tasks.validate.lines.missing import missing_table, missing_values
from consignflow.tasks.validate.lines.references import check_references
from consignflow.tasks.validate.lines.rules import check_lines
from consignflow.tasks.validate.lines.skipping import bad_rows, leave_out
from consignflow.tasks.validate.lines.stock import with_counts
from consignflow.tasks.validate.lines.weak_estimates import lines_of, weak_estimates
from consignflow.tasks.validate.tables.cells import check_against_schema
from consignflow.tasks.validate.tables.ids import settle_ids
from consignflow.tasks.validate.tables.model_input import ModelChecks, for_model
from consignflow.tasks.validate.tables.rows import check_rows, flag_rule
from consignflow.tasks.validate.tables.total_rows import without_total_rows


@dataclass(frozen=True)
class Validated:
    """The input once checked, with the lines that can be planned."""

    tables: dict[str, InputTable]
    lines: pl.DataFrame
    """The lines to plan, as `inherit` gives them."""
    current_policies: pl.DataFrame | None
    """The sound rows, each with `line`, its index in `lines`."""
    findings: list[Finding]
    digests: dict[str, str]
    history_note: str | None


def validate(inputs: Inputs, settings: Settings, model_checks: ModelChecks) -> Validated:
    """Check the input tables, and return the lines to plan with all that was found.

    Raises InputError if nothing can be planned, or on any error that `on_invalid` does not skip.
    """
    inputs, defaults = for_model(inputs, settings.defaults.given(), model_checks)
    inputs = without_total_rows(settle_ids(inputs))
    tables, findings = _checked_tables(inputs)
    # Without one of its tables every line would seem to lack the parameters in it.
    unread = {finding.table for finding in findings if finding.stops_run} - set(tables)
    given = {*inputs.tables, *unread}
    if "lines" not in given and HISTORY in tables:
        tables["lines"] = lines_of(tables[HISTORY])
    elif not given & {"lines", HISTORY}:
        findings.append(missing_table("lines", "add demand_history"))
    if "lines" not in tables:
        raise InputError(findings)

    lines = inherit(tables, defaults, model_checks.unused_parameters)
    findings += check_references(tables, lines)
    needs_lead_time = "lead_times" not in given and not given_count(lines, "lead_time_days")
    if not defaults and HISTORY not in given:
        # This input was meant to be whole, so it has lost a table.
        if "items" not in given and lines["setup_cost"].has_nulls():
            findings.append(missing_table("items", "give its parameters in [defaults]"))
            unread.add("items")
        if needs_lead_time:
            findings.append(missing_table("lead_times", "give lead_time_days in [defaults]"))
            needs_lead_time = False

    idle = pl.col("demand").eq_missing(0.0)
    message = "the line has no demand and is not planned; remove it to silence this"
    if HISTORY in tables:
        message = (
            "the line has no demand, or no net sales in the history's weeks, and is not planned"
        )
    findings += tables["lines"].flag(
        idle, "zero_demand", message, column="demand", severity="warning", rows=lines
    )
    lines, found = weak_estimates(lines.filter(~idle), tables, settings.history)
    findings += found
    if (
        model_checks.refine
        and inputs.history
        and HISTORY in tables
        and given_count(lines, "fill_rate")
    ):
        timed = with_lead_times(lines, tables)
        lines = model_checks.refine(timed, tables[HISTORY], inputs.history.sample).select(
            lines.columns
        )
    if not unread & set(HOMES):
        findings += missing_values(lines, tables, needs_lead_time=needs_lead_time)
    findings += check_lines(lines, tables, settings, model_checks)
    if lines.is_empty():
        message = "no line has any demand, so there is nothing to plan; check the export"
        findings.append(Finding("error", "empty", "lines", message, file=tables["lines"].origin))

    if count(findings, "error"):
        if settings.validation.on_invalid == "fail" or any(f.stops_run for f in findings):
            raise InputError(findings)
        lines, found = leave_out(lines, tables, findings, settings.validation.max_bad_share)
        findings += found
        if any(finding.stops_run for finding in found):
            raise InputError(findings)
    if "stock" in tables:
        lines, found = with_counts(lines, tables, findings)
        findings += found
    current, found = _current_policies(tables, lines, findings)
    digests = {
        name: _digest(tables[name]) for name in inputs.tables if name in tables.keys() - {HISTORY}
    }
    if inputs.history:
        digests[HISTORY] = inputs.history.digest
    note = inputs.history.note if inputs.history else None
    return Validated(tables, lines, current, findings + found, digests, note)


def _checked_tables(inputs: Inputs) -> tuple[dict[str, InputTable], list[Finding]]:
    """Check each table by itself, and give those that later checks can use."""
    findings, tables = list(inputs.findings), {}
    for name, as_read in inputs.tables.items():
        if name == HISTORY:  # its rows were checked as they were read
            tables[name] = as_read
            continue
        checked = check_against_schema(as_read, inputs.findings)
        table = checked.table
        findings += checked.findings
        declared = INPUT_TABLES[name]
        if all(k in table.frame.columns or declared.by_name[k].nullable for k in declared.key):
            table = _with_absent_columns(table)
            findings += check_rows(table, checked.broken_rules)
            if not table.frame.is_empty():
                tables[name] = table
        else:
            for rule, where in checked.broken_rules.items():
                findings += flag_rule(table, rule, where)
    return tables, findings


def _with_absent_columns(table: InputTable) -> InputTable:
    """Add each absent column but the parameters, empty, so that no later step need ask."""
    frame = table.frame.with_columns(
        pl.lit(None, column.input_dtype).alias(column.name)
        for column in INPUT_TABLES[table.name].columns
        if column.name not in table.frame.columns and column.name not in PARAMETERS
    )
    if table.name == "spreads":
        frame = frame.with_columns(pl.col("relative").fill_null(False))
    return InputTable(table.name, table.origin, frame)


def _current_policies(
    tables: dict[str, InputTable], lines: pl.DataFrame, findings: list[Finding]
) -> tuple[pl.DataFrame | None, list[Finding]]:
    """The current policies to evaluate, and a warning for those whose line is not planned."""
    if "current_policies" not in tables:
        return None, []
    table = tables["current_policies"]
    is_bad = pl.col("position").is_in(bad_rows(table, findings)["position"].implode())
    planned = lines.select(LINE_KEY).with_row_index("line")
    rows = table.frame.with_row_index("position").filter(~is_bad)
    rows = rows.join(planned, on=LINE_KEY, how="left", maintain_order="left")
    message = "its line is not planned, so the policy is not evaluated"
    found = table.flag(pl.col("line").is_null(), "left_out", message, severity="warning", rows=rows)
    return rows.drop_nulls("line").sort("line", "case"), found


def _digest(table: InputTable) -> str:
    """SHA-256 of a table's values, whatever the format and row order of its source."""
    digest = hashlib.sha256()
    for name in INPUT_TABLES[table.name].by_name:
        cells = table.frame.get_column(name, default=None)
        if cells is not None and cells.count():
            digest.update(f"\x1e{name}\x1e".encode())
            if cells.dtype == pl.Float64:
                digest.update(cells.to_numpy().data)
            else:
                text = cells.cast(pl.String).fill_null("").str.join("\x1f").item()
                digest.update(text.encode())
    return digest.hexdigest()
