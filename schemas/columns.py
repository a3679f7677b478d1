"""What a column and a table declare. Validation, output and the data dictionary all read these."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import polars as pl

from consignflow.schemas.rules import Rule

Kind = Literal["text", "number", "integer", "boolean", "date", "time"]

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

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    @cached_property
    def dtypes(self) -> dict[str, pl.DataType]:
        return {column.name: DTYPES[column.kind] for column in self.columns}
