"""The command `compare`: say why profit differs between two stored runs."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from consignflow.flows.comparing import compare_batches
from consignflow.flows.engines.retries import call_with_retries, retry_delays
from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.previous_run import scan_stored
from consignflow.schemas.errors import UsageError
from consignflow.schemas.findings import counted, printable
from consignflow.schemas.settings import Execution
from consignflow.tasks.changes import (
    COMPARED_TABLES,
    ComparedRun,
    Comparison,
    DamagedRunError,
    pair_runs,
)
from consignflow.tasks.previous import PreviousRun
from consignflow.tasks.publish import DamageError, open_run, run_folder
from consignflow.tasks.report import profit_causes
from consignflow.tasks.storage import locations

_CONSIGNEES_SHOWN = 10


def compare_runs(earlier: str, later: str) -> str:
    """Give both runs' profits, the causes of the change, and the consignees that moved most.

    Args:
        earlier, later: Each a run's folder or s3:// prefix, or an output, for its latest run.

    Raises:
        UsageError: One of them is no run, is damaged, or has a newer format.
    """
    execution = Execution()
    with TemporaryDirectory(prefix="consignflow-") as scratch, plain_runner(execution) as runner:
        try:
            before, after = (
                call_with_retries(
                    partial(_open, given, Path(scratch, side)), retry_delays(execution)
                )
                for given, side in ((earlier, "earlier"), (later, "later"))
            )
            comparison = pair_runs(before, after, execution.batch_lines)
            causes = pl.concat(
                rows["profit_changes"] for rows in compare_batches(comparison, runner)
            )
        except (DamageError, DamagedRunError) as error:
            faults = "; ".join(error.faults) if isinstance(error, DamageError) else error
            raise UsageError(f"{faults}. Restore its folder, or give another run.") from None
    return _as_text(comparison, causes)


def _open(given: str, scratch: Path) -> ComparedRun:
    """Open a stored run, which goes by its location. From S3 it is first copied to `scratch`."""
    with locations.explained(f"read {given}"):
        if (entry := locations.find(given)) and not entry.is_folder:
            raise UsageError(f"{given} is a file. Give a run's folder, such as OUTPUT/latest.")
        stored = open_run(run_folder(given))
        scratch.mkdir(exist_ok=True)
        tables = {name: scan_stored(stored, name, scratch) for name in ("run", *COMPARED_TABLES)}
    return ComparedRun.recorded_in(PreviousRun(stored.folder, tables))


def _as_text(comparison: Comparison, causes: pl.DataFrame) -> str:
    runs = (comparison.before, comparison.after)
    old, new = (float(run.consignees["profit"].sum()) for run in runs)
    share = f"{(new - old) / abs(old):+.1%}" if old else ""
    totals = [
        ("from", f"{old:,.2f}", runs[0].stored.id),
        ("to", f"{new:,.2f}", runs[1].stored.id),
        ("change", _signed(new - old), share),
    ]
    blocks = [_table("Recommended profit a year", totals)]
    if causes.is_empty():
        return f"{blocks[0]}\n\nNo consignee's profit changed."
    if (runs[0].calendar is None) != (runs[1].calendar is None):
        blocks.append("Only one run is on a calendar. The change of model counts as policy.")

    blocks.append(f"Causes: {profit_causes(causes.lazy()) or 'each comes to nothing in sum'}.")

    size = pl.col("amount").abs()
    movers = causes.group_by("consignee_id", maintain_order=True).agg(
        pl.first("consignee_name"), pl.sum("amount")
    )
    most = movers.sort(size, descending=True, maintain_order=True).head(_CONSIGNEES_SHOWN)
    shown = causes.join(most, on="consignee_id", how="semi").lazy()
    rows = [
        (
            printable(f"{key} {name or ''}".rstrip(), 40),
            _signed(amount),
            profit_causes(shown.filter(consignee_id=key)),
        )
        for key, name, amount in most.rows()
    ]
    title = f"{counted(movers.height, 'consignee')} moved"
    blocks.append(_table(title + (", these most" if movers.height > most.height else ""), rows))
    return "\n\n".join(blocks)


def _signed(amount: float) -> str:
    return f"{amount:+z,.2f}"


def _table(title: str, rows: list[tuple[str, str, str]]) -> str:
    """Set a label, an amount and a remark in each row under a title."""
    left, right = (max(len(row[at]) for row in rows) for at in (0, 1))
    lines = (f"  {label:<{left}}  {amount:>{right}}  {remark}" for label, amount, remark in rows)
    return "\n".join([title, *map(str.rstrip, lines)])
