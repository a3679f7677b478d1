"""Export a published nightly run to one file, which is replaced atomically."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from consignflow.schemas.errors import UsageError
from consignflow.schemas.findings import counted, printable
from consignflow.tasks.export import erp, odoo, printing, sharing, writing
from consignflow.tasks.export.sheets import PLANNER_SHEETS, Sheet
from consignflow.tasks.export.statement import STATEMENT_WRITERS, read_statement
from consignflow.tasks.export.stored import ExportedRun
from consignflow.tasks.storage import locations

_ERP_LAYOUTS = ("odoo", "erpnext")


@dataclass(frozen=True)
class ExportOptions:
    """What to export, and for whom."""

    layout: str
    """Either of _ERP_LAYOUTS, or "statement"; any other gives the planner's sheets."""
    consignee: str | None = None
    """The id of the only consignee to export, or None for all."""
    sheet: str | None = None
    """The only planner's sheet to write, a key of PLANNER_SHEETS. None means all of them in a
    workbook, and the plan in a CSV file."""
    to_share: bool = False
    """Whether to leave out all that the one consignee should not see."""
    odoo_version: int | None = None
    """The major version of the Odoo that will import the file."""
    odoo_location: str | None = None
    """A consignee's stock location in Odoo, as a template such as "{consignee_id}/Stock"."""
    period: str | None = None
    """The statement's period, such as 2026-11, 2026-W47 or 2026-Q4, or any day in it."""


def export_plan(output: str, file: Path, options: ExportOptions) -> str:
    """Write a published plan to a workbook or a CSV file.

    Args:
        output: An output folder or s3:// prefix, for its latest nightly run; or one run's folder.
        file: The file to write, ending in .xlsx or .csv; for a statement, in .xlsx or .html.
        options: What to put in it.

    Returns:
        A message for the user: what was written, and any caveats.

    Raises:
        UsageError: There is no such run, consignee or sheet, or the options do not fit the plan.
        RunError: The run is damaged or cannot be read, or the file cannot be written.
    """
    _check_options(options)
    if options.layout == "statement":
        return _export_statement(output, file, options)
    is_csv = file.suffix.lower() == ".csv"
    if not is_csv and file.suffix.lower() != ".xlsx":
        raise UsageError(f"Cannot tell what to write to {file}. End its name in .xlsx or .csv.")
    with locations.explained(f"read {output}"):
        run = ExportedRun(output, options.consignee)
        if options.layout in _ERP_LAYOUTS:
            sheets, notes = _for_erp(run, options, is_csv)
        else:
            sheets, notes = _for_planner(run, options.sheet, is_csv, options.to_share)
    about = f"run {run.record['run_id']}"
    # Older releases of Frappe take a byte order mark for part of the header ID.
    with_mark = options.layout != "erpnext"
    with _replacing(file) as unfinished:
        if not is_csv:
            writing.write_workbook(unfinished, sheets, about)
        elif marked := writing.write_csv(unfinished, sheets[0], byte_order_mark=with_mark):
            notes.append(
                f"An apostrophe was put before {counted(marked, 'cell')} that a spreadsheet "
                "would take as a formula. In .xlsx they are unaltered."
            )
    if max(sheet.rows.height for sheet in sheets) > writing.SHEET_ROWS:
        notes.append(
            "That is more than Excel opens; export one --consignee, or .xlsx."
            if is_csv
            else "Rows past Excel's limit go on in further sheets."
        )
    if warnings := run.record["warnings"]:
        notes.append(f"The run had {counted(warnings, 'warning')}; see its report.html.")
    sizes = ", ".join(f"{sheet.name} ({counted(sheet.rows.height, 'row')})" for sheet in sheets)
    return "\n".join([f"Wrote {file} from {about}: {sizes}.", *notes])


@contextmanager
def _replacing(file: Path) -> Iterator[Path]:
    """Yield a path that then replaces `file`, so that a failure leaves an earlier export whole."""
    unfinished = file.with_name(f".{file.name}.{os.getpid()}")
    with locations.explained(f"write to {file}"):
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield unfinished
            unfinished.replace(file)
        finally:
            unfinished.unlink(missing_ok=True)


def _export_statement(output: str, file: Path, options: ExportOptions) -> str:
    """Write one consignee's statement for one period, and give the message for the user."""
    write = STATEMENT_WRITERS.get(file.suffix.lower())
    if write is None:
        raise UsageError(f"Cannot write a statement to {file}. End its name in .xlsx or .html.")
    with locations.explained(f"read {output}"):
        run = ExportedRun(output, options.consignee)
        statement = read_statement(run, options.period)
    about = f"run {run.record['run_id']}"
    with _replacing(file) as unfinished:
        write(unfinished, statement, about)
    label, left = statement.sums[-1]
    outcome = f"{label}: {left:,}."
    if statement.warning:
        outcome = f"It is {statement.warning}. {printable(statement.reason, 1000)}"
    who = printable(statement.consignee, 80)
    return f"Wrote {file} from {about}: the statement of {who} for {statement.period}.\n{outcome}"


def _check_options(options: ExportOptions) -> None:
    """Raise UsageError for options that do not go together."""
    layout = options.layout
    if layout == "statement" and options.consignee is None:
        raise UsageError("A statement is for one consignee. Add --consignee ID.")
    if layout != "statement" and options.period is not None:
        raise UsageError("--period is for a statement. Add --layout statement, or leave it out.")
    if options.sheet and layout in (*_ERP_LAYOUTS, "statement"):
        raise UsageError(f"--layout {layout} has only one sheet. Leave --sheet out.")
    if layout != "odoo" and (options.odoo_version is not None or options.odoo_location is not None):
        raise UsageError(
            "--odoo-version and --odoo-location are for Odoo's file. Add --layout odoo, or leave "
            "them out."
        )
    if options.to_share and options.consignee is None:
        raise UsageError("--to-share writes a file for one consignee. Add --consignee ID.")
    if options.to_share and layout in _ERP_LAYOUTS:
        raise UsageError(f"--layout {layout} is for your own system. Leave it or --to-share out.")


def _for_planner(
    run: ExportedRun, name: str | None, is_csv: bool, to_share: bool
) -> tuple[list[Sheet], list[str]]:
    """Choose the planner's sheets to write, and give them with any notes for the user."""
    allowed = list(sharing.SHARED_COLUMNS if to_share else PLANNER_SHEETS)
    if name and to_share and name not in allowed:
        raise UsageError(
            f"The sheet {name} is not for a consignee to see. Leave --to-share out, or choose one "
            f"of: {', '.join(allowed)}."
        )

    def made(keys: list[str]) -> dict[str, Sheet]:
        found = {key: sheet for key in keys if (sheet := PLANNER_SHEETS[key](run))}
        return {key: sharing.to_share(key, s) if to_share else s for key, s in found.items()}

    notes = []
    if is_csv and not name:
        name = "plan"
        notes.append("A CSV file holds one sheet. --sheet chooses another.")
    sheets = made([key for key in allowed if name in (None, key)])
    if not sheets:
        raise UsageError(f"This run has no {name}. Its sheets are: {', '.join(made(allowed))}.")
    if not is_csv and any(
        len(printing.page_starts(sheet, sheet.rows)) > printing.MOST_PAGE_BREAKS
        for sheet in sheets.values()
    ):
        notes.append(
            f"Excel holds {printing.MOST_PAGE_BREAKS:,} page breaks a sheet, so later loads share "
            "pages. Export one --consignee to have them apart."
        )
    if to_share:
        notes.append("It holds no money, contracts or production, and no other consignee.")
    elif run.consignee is not None:
        notes.append(
            "This file is for your own use. Add --to-share for one to send to the consignee, "
            "without your costs, profit, stock and production."
        )
    return list(sheets.values()), notes


def _for_erp(
    run: ExportedRun, options: ExportOptions, is_csv: bool
) -> tuple[list[Sheet], list[str]]:
    """Make the one sheet that an ERP imports, and give it with any notes for the user."""
    lines = erp.levels(run)
    if lines.height > writing.SHEET_ROWS and not is_csv:
        raise UsageError("An ERP reads one sheet, and this plan needs more. Export to .csv.")
    notes = ["Ship what the system requests on the plan's delivery days, not every day."]
    has_no_goal = lines["fill_rate"].is_null() & (lines["shortage_cost"].fill_null(0) == 0)
    if unprotected := int(has_no_goal.sum()):
        notes.append(
            f"{counted(unprotected, 'line')} had no fill_rate or shortage_cost, and so no safety "
            "stock."
        )
    if options.layout == "odoo":
        sheet, more = odoo.odoo_sheet(
            lines, odoo_version=options.odoo_version, odoo_location=options.odoo_location
        )
        return [sheet], [*notes, *more]
    if run.consignee is not None:
        notes.append("The import replaces all of an item's levels, those of other warehouses too.")
    return [erp.erpnext_sheet(lines)], notes
