"""The stage guard: compare the input with the previous run's, and its age with the limit."""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime

import polars as pl

from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import Finding, InputError, count, counted
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import Periods
from consignflow.schemas.recorded_settings import are_same_settings
from consignflow.schemas.settings import Guards
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.guard.age import demand_ages
from consignflow.tasks.guard.gone import columns_gone, tables_gone
from consignflow.tasks.previous import (
    DAMAGED,
    PreviousRun,
    read_input,
    scan_parameters,
    side_by_side,
)

logger = logging.getLogger(__name__)

USUAL_SHRINK = 0.2
"""The share of the lines, or of the demand, that may go without a warning."""
_JUMP_FACTOR, _JUMP_SHARE = 2.0, 0.2
"""A change of unit is suspected where this share of the lines moves one way by this factor."""
_WATCHED = ("demand", "wholesale_price", "retail_price")
_TO_ACCEPT = "If the input is right, run once with --accept-input"


@dataclass(frozen=True)
class Verdict:
    """What the comparison found."""

    findings: list[Finding]
    unchanged_since: datetime | None
    """Set where the input and the settings that bear on the results are the previous run's."""
    demand_unchanged_since: datetime | None = None
    """Set where the lines and their demand are the previous run's."""

    @property
    def has_shrunk(self) -> bool:
        """Whether lines, demand, a table or a column are gone, so earlier runs may be needed."""
        return any(f.code in ("shrunk", "table_gone", "column_gone") for f in self.findings)


def guard(
    problem: Problem,
    periods: Periods | None,
    exported_at: datetime | None,
    previous: PreviousRun | None,
    guards: Guards,
    clock: Clock,
) -> Verdict:
    """Judge whether the input can be trusted, though it is valid.

    Args:
        problem: This run's lines.
        periods: Those of the sales history, if there is one.
        exported_at: When the files with the demand were last written, if it comes from files.
        previous: The run to compare with, if there is one. A damaged one is passed over.
        guards: The limits beyond which the run fails.
        clock: The planning date, at which ages are judged.

    Returns:
        The warnings, and since when the input has been the same.

    Raises:
        InputError: If a limit in `guards` is passed.
    """
    verdict = Verdict([], None)
    if previous:
        try:
            verdict = _compare(problem, previous, guards)
        except DAMAGED:
            logger.warning("Run %s is gone or damaged; the input is not compared", previous.id)
    ages = demand_ages(periods, verdict.demand_unchanged_since, exported_at, clock)
    findings = _too_old(ages, guards) + verdict.findings
    if count(findings, "error"):
        raise InputError(problem.findings + findings)
    return replace(verdict, findings=findings)


def _compare(problem: Problem, previous: PreviousRun, guards: Guards) -> Verdict:
    earlier, before = read_input(previous), scan_parameters(previous, _WATCHED)
    after = problem.labels.select(LINE_KEY).hstack(problem.numbers.select(_WATCHED))

    old, new = pl.col("demand_before"), pl.col("demand_after")
    sums: Counter[str] = Counter()
    jumps: dict[str, list[pl.Series]] = {name: [] for name in _WATCHED}
    for both in side_by_side(before, after):
        totals = both.select(
            lines=old.count(),
            lines_gone=new.null_count(),
            demand=old.sum(),
            demand_gone=old.filter(new.is_null()).sum(),
            demand_now=new.sum(),
            changed=old.ne_missing(new).sum(),
        )
        sums.update(totals.row(0, named=True))
        for name in _WATCHED:
            ratios = (both[f"{name}_after"] / both[f"{name}_before"]).drop_nulls().drop_nans()
            sums[f"{name}_ratios"] += len(ratios)
            jumps[name].append(
                ratios.filter(~ratios.is_between(1 / _JUMP_FACTOR, _JUMP_FACTOR, "none"))
            )
    findings = _shrinkage(sums, guards)
    for name in _WATCHED:
        findings += _jumps(name, pl.concat(jumps[name]), sums[f"{name}_ratios"])
    findings += tables_gone(earlier.digests, problem) + columns_gone(earlier.columns, problem)
    has_same_rows = earlier.digests == problem.digests
    is_same = has_same_rows and are_same_settings(earlier.settings, problem.settings)
    return Verdict(
        findings,
        earlier.unchanged_since if is_same else None,
        None if sums["changed"] else earlier.demand_unchanged_since,
    )


def _shrinkage(sums: Counter[str], guards: Guards) -> list[Finding]:
    """Warn, or fail, where much of the previous run's lines or demand is gone."""
    lines, gone = sums["lines"], sums["lines_gone"]
    # New lines must not hide that the old ones' demand has gone.
    demand_gone = max(1 - sums["demand_now"] / sums["demand"], sums["demand_gone"] / sums["demand"])
    share = round(max(gone / lines, demand_gone), 9)
    fails = guards.max_shrink is not None and share > guards.max_shrink
    if not fails and share <= USUAL_SHRINK:
        return []
    message = (
        f"{gone:,} of the previous run's {counted(lines, 'line')} "
        f"({gone / lines:.0%}) and {demand_gone:.0%} of its demand are gone; "
        "check that the export is whole"
    )
    if fails and not guards.accept:
        message += f". max_shrink allows {guards.max_shrink:.0%}. {_TO_ACCEPT}"
        return [Finding("error", "shrunk", "lines", message)]
    return [
        Finding("warning", "shrunk", "lines", f"{message}. No earlier run is deleted this time")
    ]


def _jumps(name: str, jumps: pl.Series, lines: int) -> list[Finding]:
    """Warn of a change of unit. `jumps` are the ratios, new to old, that are far from 1."""
    findings = []
    for ratios in (jumps.filter(jumps > 1), jumps.filter(jumps < 1)):
        if len(ratios) > _JUMP_SHARE * lines:
            message = (
                f"on {len(ratios):,} of {counted(lines, 'line')} it is about "
                f"{ratios.to_frame().median().item():.3g} times what it was in the previous run; "
                "check its unit and currency"
            )
            findings.append(Finding("warning", "jumped", "lines", message, name))
    return findings


def _too_old(ages: dict[str, float], guards: Guards) -> list[Finding]:
    for sign, days in ages.items():
        if guards.max_input_age_days is not None and days > guards.max_input_age_days:
            message = (
                f"the input is old: {sign} {round(days, 2):g} days, and max_input_age_days allows "
                f"{guards.max_input_age_days:g}; check the job that exports it"
            )
            if guards.accept:
                return [Finding("warning", "old_input", "lines", message)]
            return [Finding("error", "old_input", "lines", f"{message}. {_TO_ACCEPT}")]
    return []
