"""What a column and a table declare. Validation, output and the data dictionary all read these."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import polars as pl

Kind = Literal["text", "number", "integer", "boolean", "time"]

# Inputs within these sizes keep every product in the model finite.
LARGEST_NUMBER = 1e15
SMALLEST_QUANTITY = 1e-9

DTYPES: dict[Kind, pl.DataType] = {
    "text": pl.String(),
    "number": pl.Float64(),
    "integer": pl.Int64(),
    "boolean": pl.Boolean(),
    "time": pl.Datetime("us", "UTC"),
}


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    description: str
    unit: str = ""
    nullable: bool = False
    """Cells may be empty. In an input table the whole column may then be left out."""
    minimum: float = 0.0
    maximum: float = LARGEST_NUMBER

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "integer")

    @property
    def label(self) -> str:
        return f"{self.description} ({self.unit})" if self.unit else self.description


@dataclass(frozen=True)
class Table:
    name: str
    description: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    optional: bool = False

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    @cached_property
    def dtypes(self) -> dict[str, pl.DataType]:
        return {column.name: DTYPES[column.kind] for column in self.columns}
