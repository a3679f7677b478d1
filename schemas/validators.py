"""Pandera schemas for the input tables, made from the column declarations."""

import pandera.polars as pa
import polars as pl

from consignflow.schemas.columns import DTYPES, Column


def input_schema(column: Column) -> pa.DataFrameSchema:
    """One column's schema: a failure then costs the memory of one column, not of a table.

    Nothing is coerced, as that would turn 1.7 into 1. `in_range` also rejects NaN and infinity.
    """
    checks = []
    if column.is_numeric:
        checks.append(pa.Check.in_range(column.minimum, column.maximum))
    if column.kind == "integer":
        checks.append(pa.Check(_is_whole, name="whole"))
    dtype = DTYPES["number" if column.is_numeric else column.kind]
    return pa.DataFrameSchema({column.name: pa.Column(dtype, checks, nullable=column.nullable)})


def _is_whole(data: pa.PolarsData) -> pl.LazyFrame:
    return data.lazyframe.select(pl.col(data.key) == pl.col(data.key).floor())
