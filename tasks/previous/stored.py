"""The previous run, as the stages get it, and how its lines are set beside this run's."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.schemas.rules import keys_rise

NOT_COMPARED = "changes and profit_changes are empty"
PREVIOUS_TABLES = {
    "run": f"the guards cannot compare the input, and {NOT_COMPARED}",
    "consignee_summary": NOT_COMPARED,
    "parameters": f"the guards cannot compare the input, and {NOT_COMPARED}",
    "policies": f"intervals, lead times and contracts may all change, and {NOT_COMPARED}",
    "next_deliveries": "every store may get new delivery days",
    "production": "every item may get new production days",
    "production_runs": "a production run that was due and not ordered goes unnoticed",
    "deliveries": "a production run that was due and not ordered may go unnoticed",
    "scorecard": "the scorecard starts afresh",
    "parameter_sources": "a column that is gone from the input may go unnoticed",
}
"""The result tables of the previous run that any stage reads, and what follows without each."""
DAMAGED = (FileNotFoundError, pl.exceptions.PolarsError)
"""What reading a damaged run raises. Stages pass it over, or every later night would fail."""

_LINES_AT_ONCE = 200_000


@dataclass(frozen=True)
class PreviousRun:
    """The stored run that this one follows, or what was given to `optimize` as `previous`."""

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
    before: pl.LazyFrame, after: pl.LazyFrame | pl.DataFrame
) -> Iterator[pl.DataFrame]:
    """Join two runs' tables by line (a full outer join), a range of consignees at a time.

    A join of whole tables would take more memory than all the rest of a run.

    Args:
        before, after: Tables in the order of consignee_id and item_id.

    Yields:
        Pieces in that same order. Every column but the ids ends in _before or _after, and is null
        where that run lacks the line.

    Raises:
        One of DAMAGED, also if `before` has a line twice or a number that is not finite.
    """
    cuts = {*_cuts(before), *_cuts(after.lazy())}
    for first, stop in pairwise([None, *sorted(cuts), None]):
        old, new = (between(table, first, stop).collect() for table in (before, after))
        if not all(cells.is_finite().all() for cells in old if cells.dtype.is_float()):
            raise pl.exceptions.ComputeError("the previous run has a number that is not finite")
        yield merged(old, new, LINE_KEY)


def merged(before: pl.DataFrame, after: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Join two runs' rows (a full outer join) by merging them, which is quicker than by hashing.

    Returns:
        The rows in the order of `key`. Every other column ends in _before or _after, and is null
        where that run lacks the row.

    Raises:
        One of DAMAGED, if a run's keys differ from the other's and are not sorted and distinct.
    """
    keys, sides = before.select(key), [before.drop(key), after.drop(key)]
    if not keys.equals(after.select(key)):
        if not (keys_rise(before, key) and keys_rise(after, key)):
            raise pl.exceptions.ComputeError("a run has a row twice, or out of order")
        old, new = (
            rows.select(*key, side=pl.lit(side, pl.Int8))
            for side, rows in enumerate((before, after))
        )
        both = old.merge_sorted(new, list(key))
        is_first = pl.any_horizontal(pl.col(c).ne_missing(pl.col(c).shift()) for c in key)
        firsts = both.select(is_first).to_series()
        keys, places = both.select(key).filter(firsts), firsts.cum_sum() - 1
        for side, rows in enumerate(sides):
            if rows.height < keys.height:
                positions = pl.repeat(None, keys.height, dtype=pl.UInt32, eager=True)
                positions.scatter(places.filter(both["side"] == side), np.arange(rows.height))
                sides[side] = rows.select(pl.all().gather(positions))
    for rows, end in zip(sides, ("_before", "_after"), strict=True):
        keys = keys.hstack([cells.alias(cells.name + end) for cells in rows])
    return keys


def between(
    table: pl.LazyFrame | pl.DataFrame, first: str | None, stop: str | None
) -> pl.LazyFrame:
    """Take the consignees from `first` to just before `stop`; None leaves that end open."""
    if isinstance(table, pl.DataFrame):  # a filter would read all its rows for each piece
        ids = table["consignee_id"]
        start = 0 if first is None else ids.search_sorted(first, "left")
        return table[start : None if stop is None else ids.search_sorted(stop, "left")].lazy()
    if first is not None:
        table = table.filter(pl.col("consignee_id") >= pl.lit(first))
    return table if stop is None else table.filter(pl.col("consignee_id") < pl.lit(stop))


def _cuts(table: pl.LazyFrame) -> list[str]:
    """Give the consignee_id after each _LINES_AT_ONCE lines, without reading the whole column."""
    rows = table.select(pl.len()).collect().item()
    ids, step = table.select("consignee_id"), _LINES_AT_ONCE
    return [ids.slice(at, 1).collect().item() for at in range(step, rows, step)]
