"""The command `validate`: read and check the input, without planning."""

from pathlib import Path

from consignflow.schemas.findings import Finding, InputError, counted, describe
from consignflow.schemas.settings import Settings
from consignflow.tasks import locations
from consignflow.tasks.estimate import estimate
from consignflow.tasks.ingest import ingest
from consignflow.tasks.models import choose_model
from consignflow.tasks.publish import ParquetTables, Run
from consignflow.tasks.validate import validate


def check_input(source: str, settings: Settings, issues: Path | None) -> str:
    """Check the input, and return the verdict as text. Raises InputError where a run would."""
    try:
        inputs = estimate(ingest(source, settings.sources), settings)
        validated = validate(inputs, settings, choose_model(settings).checks)
    except InputError as error:
        if issues:
            error.add_note(_write_findings(error.findings, issues))
        raise
    lines = validated.lines
    verdict = [describe(validated.findings)] if validated.findings else []
    verdict += [_write_findings(validated.findings, issues)] if issues else []
    verdict += [f"History: {validated.history_note}."] if validated.history_note else []
    verdict.append(
        f"Ready to plan {counted(lines.height, 'line')} for "
        f"{counted(lines['consignee_id'].n_unique(), 'consignee')}, "
        f"from {', '.join(validated.digests)}."
    )
    return "\n".join(verdict)


def _write_findings(findings: list[Finding], folder: Path) -> str:
    """Write data_issues.parquet to `folder`, and return a sentence that says so."""
    with locations.explained(f"write to {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        with ParquetTables(Run().id, folder) as tables:
            tables.write_findings(findings)
            return f"Every finding is in {tables.finish('data_issues')}"
