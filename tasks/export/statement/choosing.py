"""Find a consignee's statement by the name of its period, or by any day in it."""

import json
from datetime import date
from typing import Any

from consignflow.schemas.errors import UsageError
from consignflow.schemas.findings import printable
from consignflow.tasks.export.stored import ExportedRun


def choose_statement(run: ExportedRun, period: str | None) -> tuple[str, dict[str, Any]]:
    """Give the name of the period asked for, and the run's consignee's row of statements for it.

    Args:
        run: The run, opened for one consignee.
        period: 2026-11, 2026-W47 or 2026-Q4, whichever the books are kept by; or a day in it.

    Raises:
        UsageError: There is no such statement. The message lists those that there are.
    """
    if not run.has_rows("statements"):
        raise UsageError(
            "This run has no books, and so no statement. Add the table goods_movements (delivery "
            "notes and returns) to the input, and run the plan again."
        )
    who = f"Consignee {printable(run.consignee or '', 60)}"
    length = json.loads(run.record["settings"]).get("ledger", {}).get("period", "month")
    rows = run.table("statements").sort("period_start").to_dicts()
    if not rows:
        raise UsageError(f"{who} has no statement in this run: no movements, sales or counts.")
    by_name = {_period_name(row["period_end"], length): row for row in rows}
    wanted = _wanted_name(period or "", length)
    if wanted in by_name:
        return wanted, by_name[wanted]
    fault = f"{who} has no statement for {printable(period, 40)}" if period else "Add --period"
    there = ", ".join(f"{name} ({row['status']})" for name, row in by_name.items())
    raise UsageError(
        f"{fault}. The books are kept by the {length}, and have {there}. Give one of those, or a "
        f"day in it such as {rows[-1]['period_start']}. For earlier periods, see start and periods "
        "in [ledger]."
    )


def _wanted_name(period: str, length: str) -> str:
    text = period.strip().upper()
    try:
        # Not fromisoformat, which would take the week 2026-W47 for its Monday.
        return _period_name(date(*map(int, text.split("-"))), length)
    except (TypeError, ValueError, OverflowError):
        return text


def _period_name(day: date, length: str) -> str:
    """Name the ISO week, the month or the quarter that holds a day."""
    year, week, _ = day.isocalendar()
    return {
        "week": f"{year}-W{week:02}",
        "month": f"{day:%Y-%m}",
        "quarter": f"{day.year}-Q{(day.month + 2) // 3}",
    }[length]
