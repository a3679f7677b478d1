"""The previous run, as the stages get it, and how its lines are set beside this run's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import polars as pl

from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.outputs import OUTPUT_TABLES

PREVIOUS_TABLES = (
    "run",
    "parameters",
    "policies",
    "next_deliveries",
    "production",
    "production_runs",
    "deliveries",
)
"""The result tables of the previous run that any stage reads."""
DAMAGED = (FileNotFoundError, pl.exceptions.PolarsError)
"""What reading a damaged run raises. Stages pass it over, or every later night would fail."""

_ROWS_AT_ONCE = 500_000


@dataclass(frozen=True)
class PreviousRun:
    """The latest published run, or the Result that was given to `optimize`."""

    id: str
    tables: Mapping[str, pl.LazyFrame]
    """Those of PREVIOUS_TABLES that it has. Their rows are read only when a stage needs them."""

    def table(self, name: str) -> pl.LazyFrame:
        """Give one of its tables, in the declared column types, or raise one of DAMAGED."""
        if name not in self.tables:
            raise FileNotFoundError(name)
        table, declared = self.tables[name], OUTPUT_TABLES[name].dtypes
        schema = table.collect_schema()
        if "recommended" in declared and "recommended" not in schema:
            # Filtering by an absent column would raise a TypeError, which is no sign of damage.
            raise pl.exceptions.ColumnNotFoundError("recommended")
        found = schema.items()
        return table.cast({c: declared[c] for c, dtype in found if declared.get(c, dtype) != dtype})


def side_by_side(
    before: pl.LazyFrame, after: pl.LazyFrame, where: pl.Expr | None = None
) -> Iterator[pl.DataFrame]:
    """Join two runs' tables by line (a full outer join), a range of consignees at a time.

    A join of whole tables would take more memory than all the rest of a run.

    Args:
        before, after: Tables in the order of consignee_id and item_id.
        where: Picks one row a line, where the tables have several.

    Yields:
        Pieces in that same order. Every column but the ids ends in _before or _after, and is null
        where that run lacks the line.

    Raises:
        One of DAMAGED, also if `before` has a line twice or a number that is not finite.
    """
    consignee = pl.col("consignee_id")
    cuts = {*_every_so_often(before), *_every_so_often(after)}
    for first, stop in pairwise([None, *sorted(cuts), None]):
        within = [pl.lit(True) if where is None else where]
        within += [] if first is None else [consignee >= pl.lit(first)]
        within += [] if stop is None else [consignee < pl.lit(stop)]
        old, new = (
            table.filter(within).select(*LINE_KEY, pl.exclude(LINE_KEY).name.suffix(end)).collect()
            for table, end in ((before, "_before"), (after, "_after"))
        )
        if not all(cells.is_finite().all() for cells in old if cells.dtype.is_float()):
            raise pl.exceptions.ComputeError("the previous run has a number that is not finite")
        if old.select(LINE_KEY).equals(new.select(LINE_KEY)):
            yield old.hstack(new.drop(LINE_KEY))
        else:
            both = old.join(new, on=LINE_KEY, how="full", coalesce=True, validate="1:1")
            yield both.sort(LINE_KEY)


def _every_so_often(table: pl.LazyFrame) -> list[str]:
    """Give the consignee_id after each _ROWS_AT_ONCE rows, without reading the whole column."""
    ids, rows = table.select("consignee_id"), table.select(pl.len()).collect().item()
    return [ids.slice(at, 1).collect().item() for at in range(_ROWS_AT_ONCE, rows, _ROWS_AT_ONCE)]
