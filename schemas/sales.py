"""A sales history as read, in a form small enough for tens of millions of rows."""

from dataclasses import dataclass

import numpy as np
import polars as pl


@dataclass(frozen=True)
class Sales:
    """The sound rows of demand_history."""

    origin: str
    """Where they came from, fit to print."""
    lines: pl.DataFrame
    """Each consignee_id and item_id once, sorted, with the first `row` that has them and, where
    the history comes in parts, its `file`."""
    chunks: list[pl.DataFrame]
    """The rows, in any order and at most a few million a frame. `line` is the UInt32 place in
    `lines`, `date` a Date and `quantity` a Float64. The two prices are there if the source has
    them, as Float32 with NaN for none."""
    digest: str
    """Of the rows' values, whatever their format and order."""


@dataclass(frozen=True)
class Sample:
    """The sales of some lines, or of all if they are few, as lines × periods."""

    lines: np.ndarray
    """Their places in `Sales.lines`."""
    sold: np.ndarray
    observed: np.ndarray
    """Whether the line could have sold in that period."""
    lengths: np.ndarray
    """Of the periods, in days."""


@dataclass(frozen=True)
class HistoryRecord:
    """What a run keeps of its history."""

    digest: str
    note: str
    """How it was read, for a person."""
    sample: Sample
