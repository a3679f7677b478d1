"""What the previous run recorded of its input."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import polars as pl

from consignflow.schemas.inputs import LINE_KEY
from consignflow.tasks.previous.stored import DAMAGED, PreviousRun


class PreviousInput(NamedTuple):
    """The previous run's input, in sum."""

    digests: dict[str, str]
    """A digest of the rows of each table that it read."""
    columns: dict[str, list[str]]
    """By table, the columns that had values. Earlier releases recorded only the parameters."""
    settings: str
    """As JSON."""
    unchanged_since: datetime
    """The start of the first run in the unbroken series that had this input and these settings."""
    demand_unchanged_since: datetime
    """The same for the lines and their demand alone."""


def read_input(previous: PreviousRun) -> PreviousInput:
    """Read it from the table run, or raise one of DAMAGED."""
    record = previous.table("run").collect().row(0, named=True)
    started = record["started_at"]
    since = min(record.get("input_unchanged_since") or started, started)
    return PreviousInput(
        digests=json.loads(record["input_digests"]),
        columns=_columns_read(previous, record.get("input_columns")),
        settings=record["settings"],
        unchanged_since=since,
        demand_unchanged_since=min(record.get("demand_unchanged_since") or since, since),
    )


def scan_parameters(previous: PreviousRun, names: Sequence[str]) -> pl.LazyFrame:
    """Give each line's ids and the named parameters. Reading them may raise one of DAMAGED."""
    return previous.table("parameters").select(*LINE_KEY, *names)


def _columns_read(previous: PreviousRun, listed: str | None) -> dict[str, list[str]]:
    """Parse run.input_columns; a run without it has its parameters' sources instead."""
    with suppress(*DAMAGED, TypeError, ValueError):
        if listed:
            return {table: list(columns) for table, columns in dict(json.loads(listed)).items()}
        return dict(
            previous.table("parameter_sources").group_by("source").agg("parameter").collect().rows()
        )
    return {}
