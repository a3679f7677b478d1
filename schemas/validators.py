"""Pandera schemas for whole input and result tables, made from their declarations."""

import warnings
from collections.abc import Mapping
from copy import copy
from functools import partial
from typing import Any

import pandera.polars as pa
import polars as pl
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaError, SchemaErrors, SchemaWarning

from consignflow.schemas.columns import Column, Table
from consignflow.schemas.errors import UsageError, did_you_mean
from consignflow.schemas.input_rules import TAKEN_AS_ZERO, beyond_date_limits, slightly_negative
from consignflow.schemas.inputs import HISTORY, INPUT_TABLES
from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.schemas.rules import Rule
from consignflow.schemas.sales import with_zeros_out_of_stock

# Pandera turns each row that breaks a rule into a Python dict, which is slow and large.
_ROWS_LISTED_PER_RULE = 1000


def input_schema(name: str) -> pa.DataFrameSchema:
    """Make a Pandera schema for an input table: its types, ranges, key and rules.

    Optional columns may be absent, and unknown ones are ignored. Numbers may have any numeric type,
    and ids may be integers; `validate` returns them as Float64 and String. No value is rounded.
    What the pipeline only warns of is a `SchemaWarning`. So is a small negative quantity, which
    becomes 0.

    Args:
        name: The table's name, such as "lines".

    Returns:
        A new schema for Polars frames, which the caller may change.

    Raises:
        UsageError: There is no such input table.
    """
    table = _declared(name, INPUT_TABLES)
    return _InputSchema(
        {column.name: _input_column(column, table) for column in table.columns},
        checks=[_rule_check(rule, _usable_cells(table, rule)) for rule in table.rules],
        unique=list(table.key) if table.key and table.rows_are in ("settings", "totals") else None,
        name=name,
        description=table.description,
    )


def result_schema(name: str) -> pa.DataFrameSchema:
    """Make a Pandera schema for a result table, of one nightly run or of several together.

    Types must be those that were published. Columns that earlier releases lacked may be absent, and
    unknown ones are ignored.

    Args:
        name: The table's name, such as "policies".

    Returns:
        A new schema for Polars frames, which the caller may change.

    Raises:
        UsageError: There is no such result table.
    """
    table = _declared(name, OUTPUT_TABLES)
    return _CollectingSchema(
        {column.name: _result_column(column, table) for column in table.columns},
        checks=[_rule_check(rule, [pl.all()]) for rule in table.rules],
        unique=["run_id", *table.key] if table.key else None,
        name=name,
        description=table.description,
    )


def failures(schema: pa.DataFrameSchema, frame: pl.DataFrame) -> list[SchemaError]:
    """Every check that `frame` fails, even where the environment has switched Pandera off."""
    try:
        with config_context(
            validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA
        ):
            schema.validate(frame, lazy=True)
    except SchemaErrors as errors:
        return list(errors.schema_errors)
    return []


class _CollectingSchema(pa.DataFrameSchema):
    """Collects a LazyFrame first: Pandera would let all of its values pass unseen."""

    def validate(self, check_obj: Any, *args: Any, **kwargs: Any) -> Any:
        is_lazy = isinstance(check_obj, pl.LazyFrame)
        frame = check_obj.collect() if is_lazy else pl.DataFrame(check_obj)
        schema = copy(self)
        if not any(name in frame.columns for name in self.unique or ()):
            # Pandera's check of the key would crash, and hide that the columns are missing.
            schema.unique = None
        frame = self._prepared(frame)
        schema.columns = {n: c for n, c in self.columns.items() if not self._is_free(n, frame)}
        checked = pa.DataFrameSchema.validate(schema, frame, *args, **kwargs)
        return checked.lazy() if is_lazy else checked

    def _prepared(self, frame: pl.DataFrame) -> pl.DataFrame:
        return frame

    def _is_free(self, name: str, frame: pl.DataFrame) -> bool:
        """Whether a column may stay as it is, whatever its declared type."""
        return False

    @classmethod
    def get_backend(cls, *args: Any, **kwargs: Any) -> Any:
        # Pandera finds a backend by the schema's exact class.
        return pa.DataFrameSchema.get_backend(*args, **kwargs)


class _InputSchema(_CollectingSchema):
    """Converts columns only where no value changes. Pandera's `coerce` turns 1.7 into 1."""

    def _prepared(self, frame: pl.DataFrame) -> pl.DataFrame:
        wanted = {name: column.dtype.type for name, column in self.columns.items() if column.dtype}
        converted = [
            cells.cast(wanted[cells.name])
            for cells in frame
            if cells.name in wanted and _converts_safely(cells, wanted[cells.name])
        ]
        frame = frame.with_columns(converted) if converted else frame
        table = INPUT_TABLES.get(str(self.name))  # the caller may have renamed the schema
        for name, is_zero in (slightly_negative(table, frame) if table else {}).items():
            warnings.warn(f"negative_quantity in {name}: {TAKEN_AS_ZERO}", SchemaWarning, 3)
            frame = frame.with_columns(frame[name].set(is_zero, 0.0))
        types = [frame.schema.get(name) for name in ("in_stock", "quantity")]
        if self.name == HISTORY and types == [pl.Boolean, pl.Float64]:
            return with_zeros_out_of_stock(frame)
        return frame

    def _is_free(self, name: str, frame: pl.DataFrame) -> bool:
        # A count may have a time of day, and a run passes over a lot or a flag that it cannot read.
        has_times = (self.name, name) == ("stock", "date") and frame.schema.get(name) == pl.Datetime
        return has_times or name in ("lot", "in_stock")


def _converts_safely(cells: pl.Series, wanted: pl.DataType) -> bool:
    given = cells.dtype
    if given == wanted:
        return False
    if not cells.count():
        return not given.is_nested()
    if wanted == pl.Float64:
        return given.is_numeric()
    if wanted == pl.String:
        return given.is_integer() or given in (pl.Categorical, pl.Enum)
    if wanted == pl.Boolean:
        return given.is_integer() and cells.is_between(0, 1).all()
    if wanted == pl.Date:
        return given == pl.Datetime("us") and (cells == cells.dt.truncate("1d")).all()
    return False


def _declared(name: str, tables: Mapping[str, Table]) -> Table:
    if name not in tables:
        raise UsageError(f"There is no such table as {name!r}. {did_you_mean(name, tables)}")
    return tables[name]


def _input_column(column: Column, table: Table) -> pa.Column:
    checks = []
    if column.is_numeric:
        # Unlike `ge`, this also refuses NaN and infinity.
        checks.append(pa.Check.in_range(column.minimum, column.maximum))
    if column.kind == "integer":
        checks.append(pa.Check(_is_whole, name="whole_number"))
    # A run passes over a history's stray dates.
    if column.name in table.named("date", "first_day", "last_day") and table.name != HISTORY:
        checks.append(pa.Check(partial(_is_within_date_limits, column), name="date_limits"))
    return pa.Column(
        column.input_dtype,
        checks,
        nullable=column.nullable,
        required=not column.nullable,
        description=column.label,
    )


def _result_column(column: Column, table: Table) -> pa.Column:
    return pa.Column(
        table.dtypes[column.name],
        [pa.Check(_is_finite, name="finite")] if column.kind == "number" else [],
        nullable=column.nullable,
        required=not column.added_later,
        description=column.label,
    )


def _is_whole(data: pa.PolarsData) -> pl.LazyFrame:
    return data.lazyframe.select(pl.col(data.key) == pl.col(data.key).floor())


def _is_within_date_limits(column: Column, data: pa.PolarsData) -> pl.LazyFrame:
    return data.lazyframe.select(~beyond_date_limits(column))


def _is_finite(data: pa.PolarsData) -> pl.LazyFrame:
    return data.lazyframe.select(pl.col(data.key).is_finite())


def _usable_cells(table: Table, rule: Rule) -> list[pl.Expr]:
    """The rule's columns with null for each bad number, so that one fault is reported once."""
    columns = []
    for name in rule.columns:
        column, cell = table.by_name[name], pl.col(name)
        if column.is_numeric:
            is_usable = cell.is_between(column.minimum, column.maximum)
            if column.kind == "integer":
                is_usable &= cell == cell.floor()
            cell = pl.when(is_usable).then(cell)
        columns.append(cell)
    return columns


def _rule_check(rule: Rule, cells: list[pl.Expr]) -> pa.Check:
    return pa.Check(
        partial(_keeps_rule, rule, cells),
        name=rule.code,
        error=f"{rule.code} in {rule.columns[0]}: {rule.message}",
        raise_warning=rule.severity == "warning",
        n_failure_cases=_ROWS_LISTED_PER_RULE,
    )


def _keeps_rule(rule: Rule, cells: list[pl.Expr], data: pa.PolarsData) -> pl.LazyFrame | bool:
    if not rule.applies_to(data.lazyframe.collect_schema().names()):
        return True
    return data.lazyframe.select(cells).select(~rule.broken)
