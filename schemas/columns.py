"""What a column and a table declare. Validation, output and the data dictionary all read these."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import polars as pl

from consignflow.schemas.rules import Rule

Kind = Literal["text", "number", "integer", "boolean", "date", "time", "money"]
Role = Literal["id", "date", "first_day", "last_day", "quantity", "price", "factor"]
"""What a column of an input table is to its row. The readers and checks go by this, not by names.

first_day and last_day are the two ends of a span of days.
"""
RowsAre = Literal["settings", "totals", "counts", "movements", "spans"]
"""What an input table's rows are.

settings    one row for each key, such as an item with its parameters
totals      quantities of a day or a longer period, such as sales
counts      the stock at a moment, perhaps in lots and recounts
movements   goods that go somewhere on a day; several may share a key, and there may be none
spans       things that hold for some days; likewise
"""

# Inputs within these sizes keep every product in the model finite.
LARGEST_NUMBER = 1e15
SMALLEST_QUANTITY = 1e-9

DTYPES: dict[Kind, pl.DataType] = {
    "text": pl.String(),
    "number": pl.Float64(),
    "integer": pl.Int64(),
    "boolean": pl.Boolean(),
    "date": pl.Date(),
    "time": pl.Datetime("us", "UTC"),
    "money": pl.Decimal(18, 2),
}


@dataclass(frozen=True)
class Column:
    """One column of an input or result table."""

    name: str
    kind: Kind
    description: str
    unit: str = ""
    nullable: bool = False
    """Cells may be empty. In an input table the whole column may then be left out."""
    minimum: float = 0.0
    """The least value of a number in an input table."""
    maximum: float = LARGEST_NUMBER
    """The greatest value of a number in an input table. A result need only be finite."""
    added_later: bool = False
    """A result column that runs of earlier releases lack, so its schema does not require it."""
    role: Role | None = None

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "integer")

    @property
    def input_dtype(self) -> pl.DataType:
        """Its type in an input table. Integers are floats there, so that 1.7 can be refused."""
        return DTYPES["number" if self.is_numeric else self.kind]

    @property
    def label(self) -> str:
        """The description, with the unit."""
        return f"{self.description} ({self.unit})" if self.unit else self.description


@dataclass(frozen=True)
class Table:
    """An input or result table: its columns, the key that no two rows share, and its rules."""

    name: str
    description: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    optional: bool = False
    """Whether it is an input table that may be absent."""
    rules: tuple[Rule, ...] = ()
    rows_are: RowsAre = "settings"

    def named(self, *roles: Role) -> tuple[str, ...]:
        """Name the columns that have any of these roles."""
        return tuple(column.name for column in self.columns if column.role in roles)

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    @cached_property
    def dtypes(self) -> dict[str, pl.DataType]:
        return {column.name: DTYPES[column.kind] for column in self.columns}
