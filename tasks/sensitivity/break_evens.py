"""Break-even analysis: the factors on a parameter at which another contract earns most."""

from dataclasses import dataclass

import polars as pl

from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.optimize import Batch, Solved


@dataclass(frozen=True)
class BreakEvens:
    """The break-evens of a batch's consignees."""


def find_break_evens(batch: Batch, solved: dict[int, Solved], names: list[str]) -> BreakEvens:
    """Find each consignee's break-evens for the named parameters. A worker runs this."""
    return BreakEvens()


def break_even_rows(
    problem: Problem, batch: Batch, names: list[str], found: BreakEvens
) -> pl.DataFrame:
    """Make a batch's rows of the table break_evens."""
    return pl.DataFrame(schema=OUTPUT_TABLES["break_evens"].dtypes)
