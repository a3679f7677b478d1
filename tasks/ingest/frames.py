"""Tables in memory, as the Python API is given them."""

import os
from collections.abc import Mapping
from typing import Any

import polars as pl

from consignflow.schemas.findings import Finding, Inputs
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.assembly import Assembly
from consignflow.tasks.ingest.parquet import from_frame


def ingest_frames(frames: Mapping[str, Any], sources: dict[str, Source]) -> Inputs:
    """Read tables from memory: Polars frames, or anything that Polars can make one of."""
    inputs = Inputs()
    for name, given in frames.items():
        if given is None:
            if not INPUT_TABLES[name].optional:
                message = f"the table is missing; pass {name}="
                inputs.findings.append(Finding("error", "missing_table", name, message))
            continue
        try:
            frame = _as_frame(given)
        except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
            message = f"it is not a table ({str(error).splitlines()[0]}); pass a Polars frame"
            inputs.findings.append(Finding("error", "unreadable", name, message))
            continue
        with Assembly(inputs, name, sources.get(name, Source()), name) as table:
            table.add(from_frame(name, frame, table.is_known))
    return inputs


def _as_frame(given: Any) -> pl.LazyFrame:
    if isinstance(given, str | os.PathLike):
        raise TypeError("a path or a text")  # Polars would make a column of its letters
    if isinstance(given, pl.LazyFrame):
        return given
    return pl.DataFrame(given, infer_schema_length=None).lazy()
