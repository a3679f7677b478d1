"""Notice input that is valid and still wrong, by comparing it with the previous run's."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl

from consignflow.schemas.findings import Finding, counted
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.settings import Guards
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.publish.tables import scan_table

USUAL_SHRINK = 0.2
"""The share of the lines, or of the demand, that may go without a warning."""
_JUMP_FACTOR, _JUMP_SHARE = 2.0, 0.2
"""A change of unit is suspected where this share of the lines moves one way by this factor."""
_WATCHED = ("demand", "wholesale_price", "retail_price")
_JOINED_AT_ONCE = 250_000
_TO_ACCEPT = "If the input is right, run once with --accept-input"


@dataclass(frozen=True)
class PreviousInput:
    """What the latest published run was planned from."""

    lines: pl.DataFrame
    digests: dict[str, str]
    since: datetime
    """The start of the first run with this very input."""


@dataclass(frozen=True)
class Verdict:
    """What the comparison found."""

    findings: list[Finding]
    unchanged_since: datetime | None
    """Set where the input is identical to the previous run's."""

    @property
    def has_shrunk(self) -> bool:
        """Whether lines, demand or a table are gone, so that the earlier runs may be needed."""
        return any(finding.code in ("shrunk", "table_gone") for finding in self.findings)


def previous_input(run: Path, parameters: Path) -> PreviousInput:
    """Read a run's input from its tables run and parameters."""
    record = scan_table(run).collect().row(0, named=True)
    started = record["started_at"]
    return PreviousInput(
        scan_table(parameters).select(*LINE_KEY, *_WATCHED).collect(),
        json.loads(record["input_digests"]),
        min(record.get("input_unchanged_since") or started, started),
    )


def judge_input(
    problem: Problem, before: PreviousInput | None, exported_at: datetime | None, guards: Guards
) -> Verdict:
    """Compare the input with the previous run's, and its age with the limit.

    `exported_at` is when the files with the demand were last written, if it comes from files.
    """
    is_same = before is not None and before.digests == problem.digests
    unchanged_since = before.since if before and is_same else None
    findings = _too_old(unchanged_since, exported_at, guards)
    if before is not None:
        now = problem.labels.select(LINE_KEY).hstack(problem.numbers.select(_WATCHED))
        both = _side_by_side(before.lines, now)
        findings += _shrinkage(both, float(now["demand"].sum()), guards) + _jumps(both)
        findings += _tables_gone(before.digests, problem.digests)
    return Verdict(findings, unchanged_since)


def _side_by_side(before: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """Give the previous lines with today's values beside them, null where a line is gone."""
    now = now.rename({name: f"{name}_now" for name in _WATCHED})
    if before.select(LINE_KEY).equals(now.select(LINE_KEY)):
        return before.hstack(now.drop(LINE_KEY))
    # A join of whole tables would take more memory than all the rest of the run.
    joined = []
    for piece in before.iter_slices(_JOINED_AT_ONCE):
        consignees = piece["consignee_id"]
        first = now["consignee_id"].search_sorted(str(consignees.min()), "left")
        stop = now["consignee_id"].search_sorted(str(consignees.max()), "right")
        found = piece.select(LINE_KEY).join(
            now[first:stop], LINE_KEY, "left", maintain_order="left"
        )
        joined.append(found.drop(LINE_KEY))
    return before.hstack(pl.concat(joined))


def _shrinkage(both: pl.DataFrame, demand: float, guards: Guards) -> list[Finding]:
    gone, before = both.filter(pl.col("demand_now").is_null()), float(both["demand"].sum())
    # New lines must not hide that the old ones' demand has gone.
    demand_gone = max(1 - demand / before, float(gone["demand"].sum()) / before)
    share = round(max(gone.height / both.height, demand_gone), 9)
    fails = guards.max_shrink is not None and share > guards.max_shrink
    if not fails and share <= USUAL_SHRINK:
        return []
    message = (
        f"{gone.height:,} of the previous run's {counted(both.height, 'line')} "
        f"({gone.height / both.height:.0%}) and {demand_gone:.0%} of its demand are gone; "
        "check that the export is whole"
    )
    if fails and not guards.accept:
        message += f". max_shrink allows {guards.max_shrink:.0%}. {_TO_ACCEPT}"
        return [Finding("error", "shrunk", "lines", message)]
    return [
        Finding("warning", "shrunk", "lines", f"{message}. No earlier run is deleted this time")
    ]


def _jumps(both: pl.DataFrame) -> list[Finding]:
    findings = []
    for name in _WATCHED:
        ratios = (both[f"{name}_now"] / both[name]).drop_nulls().drop_nans()
        for jumped in (ratios >= _JUMP_FACTOR, ratios <= 1 / _JUMP_FACTOR):
            if jumped.sum() > _JUMP_SHARE * len(ratios):
                message = (
                    f"on {int(jumped.sum()):,} of {counted(len(ratios), 'line')} it is about "
                    f"{ratios.filter(jumped).to_frame().median().item():.3g} times what it was in "
                    "the previous run; check its unit and currency"
                )
                findings.append(Finding("warning", "jumped", "lines", message, name))
    return findings


def _tables_gone(before: dict[str, str], now: dict[str, str]) -> list[Finding]:
    message = "the previous run had this table, and now it is absent or empty; check its export"
    return [Finding("warning", "table_gone", name, message) for name in before if name not in now]


def _too_old(
    unchanged_since: datetime | None, exported_at: datetime | None, guards: Guards
) -> list[Finding]:
    signs = {
        "its values have not changed for": unchanged_since,
        "its files are as old as": exported_at,
    }
    for sign, since in signs.items():
        if since is None or guards.max_input_age_days is None:
            continue
        days = (datetime.now(UTC) - since) / timedelta(days=1)
        if days > guards.max_input_age_days:
            message = (
                f"the input is old: {sign} {days:.3g} days, and max_input_age_days allows "
                f"{guards.max_input_age_days:g}; check the job that exports it"
            )
            if guards.accept:
                return [Finding("warning", "old_input", "lines", message)]
            return [Finding("error", "old_input", "lines", f"{message}. {_TO_ACCEPT}")]
    return []
