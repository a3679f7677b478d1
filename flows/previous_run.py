"""Place a run among the stored ones: open the run that it follows, and warn of what is amiss."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import polars as pl
from pyarrow import fs

from consignflow.flows.output import explaining_errors
from consignflow.schemas.errors import RunError, TransientError, UsageError
from consignflow.schemas.findings import Finding
from consignflow.tasks.previous import PREVIOUS_TABLES, PreviousRun
from consignflow.tasks.publish import (
    Catalogue,
    Destination,
    Listed,
    Run,
    StoredRun,
    open_run,
    scan_table,
)
from consignflow.tasks.storage import locations

Backfill = bool | Literal["if_earlier"]

DAMAGED_PREVIOUS = "previous_run_damaged"
_REMEDY = (
    "If this plan will do, nothing is needed: the next night follows it. If not, restore the "
    "earlier run from a backup or delete its folder, then delete this run's folder and run again"
)


@dataclass(frozen=True)
class Predecessor:
    """The run that a new one follows and is compared with, and what was amiss in opening it."""

    run: PreviousRun | None = None
    """None if there is none, or it is too damaged to use."""
    findings: Sequence[Finding] = ()
    """Warnings of damage to it, and of a planning date that is out of order."""


@dataclass(frozen=True)
class Place:
    """Where a new run stands among those at its output."""

    run: Listed
    others: Catalogue
    predecessor: Predecessor


def place_run(destination: Destination, run: Run, backfill: Backfill) -> Place:
    """Decide whether `run` is a backfill, and open its previous run. The output must be locked."""
    as_of = run.clock.as_of
    listed = Listed(run.id, as_of)
    with explaining_errors(destination.location):
        others, latest = Catalogue.at(destination.location), destination.latest_run()
    # A run for today, with no date stated, is the live plan whatever came before it.
    later = others.later_plan(as_of, listed.made_on) if run.clock.last_known_day else None
    listed = listed._replace(is_backfill=bool(later if backfill == "if_earlier" else backfill))
    previous_id = others.previous(as_of, for_backfill=listed.is_backfill)
    previous = None
    findings: list[Finding] = []
    if previous_id:
        folder = destination.location_of(previous_id)
        previous = open_previous_run(folder, destination.staging.parent, findings)
    if listed.is_backfill:
        return Place(listed, others, Predecessor(previous, findings))

    if latest and latest not in (other.id for other in others.runs):
        instead = f"follows run {previous_id} instead" if previous_id else "is planned afresh"
        message = (
            f"the latest run, {destination.location_of(latest)}, is gone or has no run.parquet, so "
            f"this run {instead}. If nobody deleted it on purpose, check what removes files there"
        )
        findings.append(Finding("warning", DAMAGED_PREVIOUS, "run", message))
    if later:
        message = (
            f"this run plans for {as_of} and is now the latest, although there is a plan for "
            f"{later}. To repeat a past night and leave the live plan alone, add --backfill. "
            f"To have a current plan as the latest again, run for {later} or later"
        )
        findings.append(Finding("warning", "earlier_date", "run", message))
    elif others.is_far_ahead(listed):
        message = (
            f"this run plans for {as_of}, which is weeks ahead, and is now the latest. If the date "
            "is mistyped, run again with the right one; later nights pass this run over. To look "
            "ahead and leave the live plan alone, add --backfill"
        )
        findings.append(Finding("warning", "future_date", "run", message))
    return Place(listed, others, Predecessor(previous, findings))


def open_previous_run(folder: str, scratch: Path, findings: list[Finding]) -> PreviousRun | None:
    """Open the sound tables of a stored run, with a warning for each damaged one that is needed.

    Damage stops nothing, or every later night would fail. Tables on S3 are copied to `scratch`.
    """
    try:
        stored = open_run(folder, allow_damage=True)
        sound = (name for name in PREVIOUS_TABLES if name in stored.row_counts)
        tables = {name: scan_stored(stored, name, scratch) for name in sound}
    except TransientError:
        raise
    except (RunError, UsageError) as error:
        findings.append(damage_warning(str(error).rstrip("."), "this run is planned afresh"))
        return None
    findings += [
        damage_warning(stored.damage[name], loss)
        for name, loss in PREVIOUS_TABLES.items()
        if name in stored.damage
    ]
    run_id = stored.record.get("run_id") or Path(folder).name
    return PreviousRun(run_id, tables)


def damage_warning(fault: str, loss: str) -> Finding:
    """Warn that the previous run is damaged: what is wrong, what follows, and what to do."""
    message = f"the previous run is not whole: {fault}. So {loss}. {_REMEDY}"
    return Finding("warning", DAMAGED_PREVIOUS, "run", message)


def scan_stored(stored: StoredRun, name: str, scratch: Path) -> pl.LazyFrame:
    """Open a table of a stored run. From S3 it is first copied to the folder `scratch`."""
    location = stored.location_of(name)
    if not locations.is_s3(location):
        return scan_table(Path(location))
    system, path = locations.file_system(location)
    copy = scratch / Path(path).name
    with locations.explained(f"read {location}"):
        fs.copy_files(path, str(copy), system, fs.LocalFileSystem())
    return scan_table(copy)
