"""What a planner's workbook holds: the plan and its terms, and what to ship, make and look at."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.outputs import CONTRACTS
from consignflow.schemas.parameters import PARAMETERS
from consignflow.tasks.export.load_list import LOAD_KEY, load_rows
from consignflow.tasks.export.stored import ExportedRun


class Field(NamedTuple):
    """A column of a sheet: its name in the result table, its header, and how it is rounded."""

    column: str
    header: str
    decimals: int | None = None
    is_percentage: bool = False


@dataclass(frozen=True)
class Sheet:
    """One worksheet, or the content of a CSV file."""

    name: str
    fields: list[Field]
    rows: pl.DataFrame
    """A column for each field, in their order."""
    frozen_columns: int = 0
    """How many leading columns, the ids and names, stay in view as the sheet scrolls."""
    is_checklist: bool = False
    """Whether it is ticked off on paper, and so needs boxes and tall rows."""
    page_key: tuple[str, ...] = ()
    """A new page starts wherever one of these columns changes."""


def _share(column: str, header: str, decimals: int = 1) -> Field:
    return Field(column, f"{header} (%)", decimals, is_percentage=True)


def _units(column: str, header: str) -> Field:
    return Field(column, f"{header} (units)", 1)


def _days(column: str, header: str) -> Field:
    return Field(column, f"{header} (days)", 1)


def _yearly(column: str, header: str) -> Field:
    return Field(column, f"{header} (money a year)", 2)


_CONSIGNEE = [Field("consignee_id", "Consignee id"), Field("consignee_name", "Consignee name")]
_ITEM = [Field("item_id", "Item id"), Field("item_name", "Item name")]
_LABELS = {field.column for field in (*_CONSIGNEE, *_ITEM)}
_CONTRACT = Field("contract", "Contract")
_DEMAND = Field("demand", "Demand (units a year)", 1)
_RUN_DAYS = _days("run_days", "Made every")
_LEVEL = _units("order_up_to", "Top up to")
_CAPITAL = Field("consignor_capital", "Consignor's capital tied up (money)", 2)
_PAPER_POLICY = [
    _units("shipment_size", "Shipment size"),
    _days("delivery_days", "Shipped every"),
    _days("cycle_days", "Production cycle"),
    Field("shipments", "Shipments a cycle", 0),
    Field("delayed_shipments", "Of them delayed", 0),
    Field("payments", "Payments a cycle", 0),
]
_CALENDAR_POLICY = [
    _days("delivery_days", "Topped up every"),
    _LEVEL,
    _units("shipment_size", "Average top-up"),
    _units("safety_stock", "Safety stock"),
    _units("reorder_point", "Reorder point if checked daily"),
    _share("expected_fill_rate", "Expected fill rate"),
    _RUN_DAYS,
]
_OUTCOME = [
    Field("pack_size", "Pack (units)", 3),
    _days("lead_time_days", "Lead time"),
    _units("peak_stock", "Peak stock"),
    _days("invoice_days", "Invoiced every"),
    _days("payment_due_days", "Paid after"),
    _yearly("profit", "Profit together"),
    _yearly("consignor_profit", "Consignor's profit"),
    _yearly("consignee_profit", "Consignee's profit"),
    _CAPITAL,
    Field("limited_by", "Held back by"),
]
_PRODUCTION = [
    *_ITEM,
    _RUN_DAYS,
    _units("run_size", "Run size"),
    _DEMAND,
    _share("load", "Load"),
    _yearly("annual_setup_cost", "Setups"),
]
_TOP_UPS = [
    *_CONSIGNEE,
    *_ITEM,
    Field("dispatch_date", "Dispatch on"),
    Field("date", "Deliver on"),
    _units("quantity", "Quantity"),
    Field("kind", "Regular or early"),
    Field("runs_out_first", "Likely to run out first"),
    _units("on_hand", "Counted"),
    _units("on_order", "On order"),
    _LEVEL,
]
_TERMS = [
    *_CONSIGNEE,
    Field("baseline", "Baseline contract"),
    Field("contract", "Best contract"),
    Field("worth_renegotiating", "Worth renegotiating"),
    _yearly("gain", "Gain together"),
    _yearly("consignor_gain", "Consignor's gain"),
    _yearly("consignee_gain", "Consignee's gain"),
    _yearly("rebate_min", "Least rebate to the consignor"),
    _yearly("rebate", "Even rebate"),
    _yearly("rebate_max", "Most rebate"),
    _share("rebate_min_share", "Least rebate, of wholesale", 2),
    _share("rebate_share", "Even rebate, of wholesale", 2),
    _share("rebate_max_share", "Most rebate, of wholesale", 2),
    _CAPITAL,
    _yearly("gain_min", "Least gain within the spreads"),
    _yearly("gain_max", "Most gain within the spreads"),
    Field("loss_possibility", "Possibility of a loss (0 to 1)", 2),
]
_BREAK_EVENS = [
    *_CONSIGNEE,
    Field("parameter", "Parameter"),
    Field("case", "Best contract"),
    Field("value", "Today's value", 4),
    Field("value_below", "Stays best down to", 4),
    Field("case_below", "Best below that"),
    Field("value_above", "Stays best up to", 4),
    Field("case_above", "Best above that"),
    Field("unit", "Unit"),
]
_PROFIT_CHANGES = [*_CONSIGNEE, Field("cause", "Cause"), _yearly("amount", "Change in profit")]
_EXCEPTIONS = [
    *_CONSIGNEE,
    *_ITEM,
    Field("kind", "Exception"),
    Field("date", "Date"),
    _units("units", "Quantity"),
    Field("value", "Value at wholesale (money)", 2),
    Field("message", "What happens"),
]
_LOAD_LIST = [
    Field("dispatch_date", "Dispatch on"),
    *_CONSIGNEE,
    *_ITEM,
    Field("packs", "Packs", 2),
    Field("pack_size", "Pack (units)", 3),
    Field("quantity", "Quantity (units)", 3),
    Field("date", "Deliver on"),
    Field("kind", "Regular or early"),
    Field("mark", "Note"),
    Field("loaded", "Tick"),
]
_PRODUCTION_RUNS = [
    *_ITEM,
    Field("order_by", "Order by"),
    Field("start_date", "Start on"),
    Field("date", "Ready on"),
    Field("quantity", "Quantity (units)", 3),
    Field("kind", "Regular or extra"),
]
_PERIOD = [Field("period_start", "From"), Field("period_end", "To")]
_STATEMENTS = [
    *_CONSIGNEE,
    *_PERIOD,
    Field("status", "Status"),
    Field("sales_amount", "Sales (money)", 2),
    Field("shrinkage_amount", "Shrinkage (money)", 2),
    Field("amount", "Amount (money)", 2),
    Field("invoiced", "Invoiced (money)", 2),
    Field("to_invoice", "To invoice (money)", 2),
    Field("free_until", "Free of interest until"),
    Field("due_date", "Due on"),
    Field("closing_value", "Closing stock (money)", 2),
    Field("reason", "Why it is not closed"),
]
# The books' units are not rounded, so that each row balances as shown.
_LEDGER = [
    *_CONSIGNEE,
    *_ITEM,
    *_PERIOD,
    Field("opening", "Opening (units)"),
    Field("delivered", "Delivered (units)"),
    Field("returned", "Returned (units)"),
    Field("sold", "Sold (units)"),
    Field("written_off", "Written off (units)"),
    Field("count_difference", "Count difference (units)"),
    Field("closing", "Closing (units)"),
    Field("amount", "Amount (money)", 2),
]


def recommended_plan(run: ExportedRun, columns: list[str]) -> pl.DataFrame:
    """Read the recommended policies, with each line's demand, pack size and service goals."""
    given = run.table(
        "parameters", [*LINE_KEY, "demand", "pack_size", "fill_rate", "shortage_cost"]
    )
    policies = run.table("policies", [*LINE_KEY, *columns], recommended=True)
    return policies.join(given, on=LINE_KEY, how="left", maintain_order="left")


def _plan(run: ExportedRun) -> Sheet | None:
    policy = _CALENDAR_POLICY if run.is_on_calendar else _PAPER_POLICY
    fields = [*_CONSIGNEE, *_ITEM, _CONTRACT, _DEMAND, *policy, *_OUTCOME]
    return _if_any("Plan", fields, recommended_plan(run, [field.column for field in fields]))


def _production(run: ExportedRun) -> Sheet | None:
    return _if_any("Production", _PRODUCTION, _of_planned_items(run, "production"))


def _top_ups(run: ExportedRun) -> Sheet | None:
    rows = run.table("top_ups").sort("dispatch_date", maintain_order=True)
    return _if_any("Top-ups", _TOP_UPS, rows)


def _terms(run: ExportedRun) -> Sheet | None:
    rows = run.table("terms", best=True).with_columns(
        baseline=pl.col("baseline_case").replace_strict(CONTRACTS, return_dtype=pl.String)
    )
    return _if_any("Terms", _TERMS, rows)


def _break_evens(run: ExportedRun) -> Sheet | None:
    units = {name: parameter.unit for name, parameter in PARAMETERS.items()}
    rows = run.table("break_evens").with_columns(
        pl.col("^case.*$").replace_strict(CONTRACTS, default=None, return_dtype=pl.String),
        value_below=pl.col("value") * pl.col("factor_below"),
        value_above=pl.col("value") * pl.col("factor_above"),
        unit=pl.col("parameter").replace(units),
    )
    return _sheet("Break-evens", _BREAK_EVENS, rows) if rows.height else None


def _profit_changes(run: ExportedRun) -> Sheet | None:
    return _if_any("Profit changes", _PROFIT_CHANGES, run.table("profit_changes"))


def _exceptions(run: ExportedRun) -> Sheet | None:
    # A run without a planning date is of a release that did not look for exceptions.
    if run.record.get("as_of") is None:
        return None
    if not run.is_on_calendar:  # only the books find any
        return _if_any("Exceptions", _EXCEPTIONS, run.table("exceptions"))
    return _sheet("Exceptions", _EXCEPTIONS, run.table("exceptions"))


def _load_list(run: ExportedRun) -> Sheet | None:
    if not _has_schedule(run) and run.table("top_ups", LINE_KEY).is_empty():
        return None
    rows = load_rows(run, _has_schedule(run))
    fields = [f for f in _LOAD_LIST if f.column == "loaded" or _is_filled(f, rows)]
    fields = [f for f in fields if f.column != "mark" or rows.height]
    sheet = _sheet("Load list", fields, rows)
    return replace(
        sheet, frozen_columns=sheet.frozen_columns + 1, is_checklist=True, page_key=LOAD_KEY
    )


def _production_runs(run: ExportedRun) -> Sheet | None:
    if not _has_schedule(run):
        return None
    rows = _of_planned_items(run, "production_runs").sort("order_by", "start_date", "item_id")
    return _sheet("Production runs", _PRODUCTION_RUNS, rows)


def _statements(run: ExportedRun) -> Sheet | None:
    return _if_any("Statements", _STATEMENTS, _latest_first(run.table("statements")))


def _ledger(run: ExportedRun) -> Sheet | None:
    return _if_any("Ledger", _LEDGER, _latest_first(run.table("ledger")))


def _latest_first(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort("period_start", descending=True, maintain_order=True)


PLANNER_SHEETS: dict[str, Callable[[ExportedRun], Sheet | None]] = {
    "plan": _plan,
    "production": _production,
    "top-ups": _top_ups,
    "terms": _terms,
    "exceptions": _exceptions,
    "load-list": _load_list,
    "production-runs": _production_runs,
    "break-evens": _break_evens,
    "profit-changes": _profit_changes,
    "statements": _statements,
    "ledger": _ledger,
}
"""What makes each sheet, by its name in --sheet and in the workbook's order.

Each gives None where the run cannot have that sheet. A list of things to do stays, with only its
header, on a night when there is nothing to do.
"""


def _has_schedule(run: ExportedRun) -> bool:
    return json.loads(run.record["settings"]).get("schedule") is not None


def _of_planned_items(run: ExportedRun, table: str) -> pl.DataFrame:
    """Read a table of items; for one consignee, only the items that they stock."""
    items = run.table("parameters", ["item_id"])
    return run.table(table).join(items, on="item_id", how="semi", maintain_order="left")


def _is_filled(field: Field, rows: pl.DataFrame) -> bool:
    """Whether a column is worth showing: an id, a name, or not empty in every row."""
    return field.column in _LABELS or rows.is_empty() or rows[field.column].count() > 0


def _if_any(name: str, fields: list[Field], rows: pl.DataFrame) -> Sheet | None:
    """Make a sheet without its empty columns, or None if it has no rows."""
    return _sheet(name, [f for f in fields if _is_filled(f, rows)], rows) if rows.height else None


def _sheet(name: str, fields: list[Field], rows: pl.DataFrame) -> Sheet:
    """Pick the fields' columns, and round the numbers."""
    labels = sum(field.column in _LABELS for field in fields)
    return Sheet(name, fields, rows.select(_shown(f, rows).alias(f.column) for f in fields), labels)


def _shown(field: Field, rows: pl.DataFrame) -> pl.Expr:
    cell = pl.col(field.column)
    if rows.schema[field.column] == pl.Boolean:
        return cell.replace_strict({True: "yes", False: "no"}, return_dtype=pl.String)
    if field.decimals is None or not rows.schema[field.column].is_float():
        return cell
    if field.is_percentage:
        return (100 * cell).round(field.decimals)
    # A slow line's 0.04 units must not show as none.
    is_small, digits = cell.abs().is_between(1e-6, 1), max(2, field.decimals - 1)
    return pl.when(is_small).then(cell.round_sig_figs(digits)).otherwise(cell.round(field.decimals))
