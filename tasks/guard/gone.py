"""Warn of tables and columns that the previous run read and this one lacks, and say what follows.

Only optional ones come this far, so the plan is made without them, and would change unexplained.
"""

from consignflow.schemas.findings import Finding
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.parameters import OTHER_WAYS, PARAMETERS
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.validate import NO_ROWS

_INHERITED = "its parameters come from the other tables, [defaults] or their built-in values"
_WITHOUT_TABLE = {
    "items": _INHERITED,
    "lines": f"the lines are those of demand_history, and {_INHERITED}",
    "consignees": f"no storage is shared, and {_INHERITED}",
    "lead_times": "each consignee's lead time is its lead_time_days",
    "spreads": "every cost is taken as certain",
    "demand_history": "demand is as the other tables state it, with no season",
    "stock": "no top-up rests on a count",
    "open_orders": "only on_order in stock is taken to be on its way",
    "events": "no promotion, closure or delisting is allowed for",
    "demand_forecast": "our own forecast is used",
    "consignor_stock": "each item is taken to have just enough until its first run",
    "open_runs": "no production run is taken to be ordered",
    "current_policies": "no policy in use is priced",
}
_WITHOUT_COLUMN = {
    "name": "no names are shown",
    ("events", "name"): "no events are taken to be alike",
    "item_id": "every row applies to all items",
    "consignee_id": "every row applies to all consignees",
    "storage_capacity": "the storage has no limit",
    "relative": "the spreads are taken as amounts, not fractions",
    "in_stock": "every line is taken to have been in stock",
    "date": "every count is taken to be of the planning date",
    "lot": "the counts are not told apart by lot",
    "on_order": "only what open_orders lists is taken to be on its way",
    "last_date": "every event lasts for good",
    "factor": "each event has the factor measured in past events of its name",
    "shipment_size": "each policy is priced with its best size",
    "delayed_shipments": "cases 3 and 4 are priced with all shipments but the first delayed",
}
_ALTERNATIVES = OTHER_WAYS | {other: name for name, other in OTHER_WAYS.items()}
_IF_MEANT = "If this is meant, do nothing: later runs are compared with this one"


def tables_gone(digests_before: dict[str, str], problem: Problem) -> list[Finding]:
    """Warn of each table that had rows in the previous run, and is now absent or empty."""
    return [
        Finding(
            "warning",
            "table_gone",
            name,
            "the previous run had this table, and now it is absent or empty, so "
            f"{_WITHOUT_TABLE.get(name, 'the plan is made without it')}; check its export. "
            + _IF_MEANT,
        )
        for name, digest in digests_before.items()
        if name not in problem.digests and digest != NO_ROWS and not _is_set_aside(problem, name)
    ]


def columns_gone(before: dict[str, list[str]], problem: Problem) -> list[Finding]:
    """Warn of each column that had values in the previous run, and is now absent or empty."""
    return [
        Finding(
            "warning",
            "column_gone",
            table,
            "the previous run read this column, and now it is absent or empty, so "
            f"{_in_place_of(table, column, problem)}; check its export, or map a new header in "
            f"[sources.{table}] columns. {_IF_MEANT}",
            column,
        )
        for table, given in problem.input_columns.items()
        for column in INPUT_TABLES[table].by_name
        if column in before.get(table, ())
        and column not in given
        and not _is_set_aside(problem, table, column)
    ]


def _is_set_aside(problem: Problem, table: str, column: str | None = None) -> bool:
    """Tell whether it is still in the input, and has its own warning that it is not used."""
    return any(
        finding.code in ("no_effect", "other_model")
        and finding.table == table
        and finding.column in (None, column)
        for finding in problem.findings
    )


def _in_place_of(table: str, column: str, problem: Problem) -> str:
    """Say in a clause what is used where a column is not given."""
    if column not in PARAMETERS:
        usual = _WITHOUT_COLUMN.get(column, "the plan is made without it")
        return _WITHOUT_COLUMN.get((table, column), usual)
    ways, served = [], 0
    for name, source, lines in problem.sources.rows():
        if name in (column, _ALTERNATIVES.get(column)):
            ways.append(f"{name} in {'[defaults]' if source == 'defaults' else source}")
            served += lines
    if served < problem.labels.height:
        ways.append(_built_in(column))
    return f"the plan falls back on {', or else '.join(ways)}"


def _built_in(name: str) -> str:
    """Say what a parameter is where nothing gives it, in either of its two ways."""
    for parameter in (PARAMETERS[_ALTERNATIVES.get(name, name)], PARAMETERS[name]):
        if parameter.default is not None:
            return f"{parameter.name} = {parameter.default:g}"
    return f"the built-in rule ({PARAMETERS[name].if_absent or 'none'})"
