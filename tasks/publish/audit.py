"""Audit the result tables before they are published. A failure is a bug, not bad input."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NoReturn

import numpy as np
import polars as pl
from pandera.errors import SchemaError

from consignflow.model.records import CASES
from consignflow.schemas.columns import Table
from consignflow.schemas.errors import RunError
from consignflow.schemas.result_rules import SUM_TOLERANCE
from consignflow.schemas.rules import Rule, keys_rise
from consignflow.schemas.validators import failures, result_schema


class Audit:
    """Checks every chunk of every result table, and raises RunError at the first that is wrong."""

    def __init__(self) -> None:
        self.policy_limits: Sequence[Rule] = ()
        """The model's own rules for the rows of policies."""
        self.all_cases = True
        """Whether policies has all four cases of a line, or only the recommended one."""
        self._rows: Counter[str] = Counter()
        self._profits = {"policies": 0.0, "consignee_summary": 0.0}
        self._profit_scale = 0.0

    def check(self, table: Table, frame: pl.DataFrame) -> None:
        """Check one chunk of a result table against its schema, and add it to the totals.

        Args:
            table: The table's declaration.
            frame: Some of its rows, with any further columns that `policy_limits` read.

        Raises:
            RunError: The chunk breaks the schema or a limit.
        """
        if not _passes_quick_check(table, frame):
            for failure in failures(result_schema(table.name), frame):
                _refuse(table.name, _describe(failure))
        if table.name == "policies":
            for rule in _broken_rules(self.policy_limits, frame):
                _refuse(table.name, rule.message)
        self._rows[table.name] += frame.height
        if table.name in self._profits:
            profits = frame["profit"].to_numpy()
            if not self.all_cases:
                profits = profits[frame["recommended"].to_numpy()]
            self._profits[table.name] += profits.sum()
            self._profit_scale += np.abs(profits).sum()

    def check_totals(self, lines: int, consignees: int, scenarios: int) -> None:
        """Check what no single chunk shows: the numbers of rows, and that the profits agree.

        Args:
            lines: How many lines were planned.
            consignees: How many consignees were planned.
            scenarios: How many scenarios were solved, the baseline included.

        Raises:
            RunError: A table has too few or too many rows, or the lines' profits do not add up to
                the consignees'.
        """
        expected = {
            "policies": lines * (len(CASES) if self.all_cases else 1),
            "parameters": lines,
            "consignee_summary": consignees * len(CASES),
            "terms": consignees * len(CASES),
            "scenarios": scenarios,
            "sensitivity": scenarios * consignees * len(CASES),
        }
        for name, rows in expected.items():
            if self._rows[name] != rows:
                _refuse(name, f"it has {self._rows[name]:,} rows, not {rows:,}")
        difference = abs(self._profits["policies"] - self._profits["consignee_summary"])
        if not difference <= SUM_TOLERANCE * self._profit_scale:
            _refuse("consignee_summary", "its profit is not that of the policies")


def _refuse(table: str, fault: str) -> NoReturn:
    raise RunError(
        f"The {table} table failed a check ({fault}), so nothing was published. "
        "This is a fault in consignflow; please report it with your input."
    )


def _describe(failure: SchemaError) -> str:
    """The column and the check that failed, without the rows, which hold users' text."""
    check = failure.check
    if isinstance(failure.failure_cases, str):
        return str(failure)
    return (
        f"{failure.schema.name}: {check if isinstance(check, str) else check.error or check.name}"
    )


def _passes_quick_check(table: Table, frame: pl.DataFrame) -> bool:
    """Whether one quick pass over the table's declarations shows that its schema would pass.

    Pandera judges only the chunks that this does not clear. It runs several queries for each
    check, so a chunk of 200,000 policies costs it 180 ms and one of 36 costs 90 ms. This takes
    30 ms and 4 ms.
    """
    for column in table.columns:
        cells = frame.get_column(column.name, default=None)
        if cells is None or cells.dtype != table.dtypes[column.name]:
            return False
        if cells.has_nulls() and not column.nullable:
            return False
        if column.kind == "number" and not math.isfinite(cells.sum()):
            return False
    return _has_unique_key(table.key, frame) and not _broken_rules(table.rules, frame)


def _has_unique_key(key: tuple[str, ...], frame: pl.DataFrame) -> bool:
    # Rows in key order are unique, which is far quicker to see.
    return not key or keys_rise(frame, key) or frame.select(key).n_unique() == frame.height


def _broken_rules(rules: Sequence[Rule], frame: pl.DataFrame) -> list[Rule]:
    if not rules:
        return []
    # A lazy query works out only once the sums that several rules share.
    query = frame.lazy().select(rule.broken.any().alias(str(at)) for at, rule in enumerate(rules))
    return [
        rule
        for rule, broken in zip(rules, query.collect(engine="in-memory").row(0), strict=True)
        if broken
    ]
