"""A rule across the columns of a table, declared once as data."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

Severity = Literal["error", "warning"]


@dataclass(frozen=True, eq=False)
class Rule:
    """A condition on several cells. The Pandera schemas, findings and the audit all apply it."""

    code: str
    """The identifier of the rule's findings, as in the column code of data_issues."""
    columns: tuple[str, ...]
    """Every column that `broken` reads. Findings point at the first. A table that lacks one of
    them is not held to the rule."""
    broken: pl.Expr
    """True in the rows that break the rule. Null passes, and a bad input cell counts as null."""
    message: str
    """What is wrong and, for an input, what to do about it."""
    detail: pl.Expr | None = None
    """Text that a finding adds to the message, row by row."""
    severity: Severity = "error"
    after_inheriting: bool = False
    """Whether validation applies it only once lines have inherited their parameters."""

    def applies_to(self, columns: Collection[str]) -> bool:
        """Whether a table with these columns has all that the rule reads."""
        return all(name in columns for name in self.columns)


def keys_rise(frame: pl.DataFrame, key: Sequence[str]) -> bool:
    """Whether each row's key is above the one before, so that the rows are sorted and distinct."""
    rises: pl.Expr = pl.lit(False)
    for name in reversed(key):
        now, before = pl.col(name).slice(1), pl.col(name).head(max(frame.height - 1, 0))
        rises = (now > before) | ((now == before) & rises)
    return bool(frame.select(rises.fill_null(False).all()).item())


def number_text(number: pl.Expr) -> pl.Expr:
    """A number as text for a message: 20, not 20.0."""
    return number.cast(pl.String).str.strip_suffix(".0")


def name_and_value(name: str) -> pl.Expr:
    """A numeric cell as text for a message, such as "normal_days is 20"."""
    return pl.lit(f"{name} is ") + number_text(pl.col(name))
