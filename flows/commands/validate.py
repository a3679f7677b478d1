"""The command `validate`: read and check the input, without planning."""

from pathlib import Path

from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.preparing import check_and_estimate
from consignflow.schemas.clock import read_clock
from consignflow.schemas.findings import Finding, InputError, counted, describe
from consignflow.schemas.settings import Execution, Settings
from consignflow.tasks.ingest import ingest
from consignflow.tasks.publish import ParquetTables, Run
from consignflow.tasks.storage import locations


def check_input(source: str, settings: Settings, issues: Path | None) -> str:
    """Check the input, and return the verdict as text. Raises InputError where a run would."""
    run = Run(read_clock(settings.planning.as_of))
    try:
        inputs = ingest(source, settings.sources)
        with plain_runner(Execution(), progress=lambda *_: None) as runner:
            validated, _ = check_and_estimate(inputs, settings, run.clock, runner)
    except InputError as error:
        if issues:
            error.add_note(_write_findings(error.findings, run, issues))
        raise
    lines = validated.lines
    verdict = [describe(validated.findings)] if validated.findings else []
    verdict += [_write_findings(validated.findings, run, issues)] if issues else []
    verdict += [f"History: {validated.history_note}."] if validated.history_note else []
    verdict.append(
        f"Ready to plan {counted(lines.height, 'line')} for "
        f"{counted(lines['consignee_id'].n_unique(), 'consignee')}, "
        f"from {', '.join(validated.digests)}."
    )
    return "\n".join(verdict)


def _write_findings(findings: list[Finding], run: Run, folder: Path) -> str:
    """Write data_issues.parquet to `folder`, and return a sentence that says so."""
    with locations.explained(f"write to {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        with ParquetTables(run.id, folder) as tables:
            tables.write_findings(findings)
            return f"Every finding is in {tables.finish('data_issues')}"
