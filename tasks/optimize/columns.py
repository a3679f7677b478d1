"""From the solver's arrays to the columns that several result tables share."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from consignflow.model.records import (
    LIMIT_NAMES,
    NO_LIMIT,
    ROUNDING,
    Flags,
    Floats,
    Integers,
    Records,
)
from consignflow.schemas.outputs import CONTRACTS

STATUSES = ("optimal", "limited", "unproven", "infeasible")
"""A plan is proven optimal, optimal at a binding limit, not proven optimal, or infeasible."""
OPTIMAL, LIMITED, UNPROVEN, INFEASIBLE = range(4)


def named(column: str, names: Sequence[str | None], codes: np.ndarray) -> pl.Series:
    """Turn codes into a text column: code c becomes names[c]."""
    return pl.Series(column, names, pl.String).gather(codes.ravel().astype(np.uint32))


def repeated(frame: pl.DataFrame, times: int) -> pl.DataFrame:
    """Repeat each row `times` times, with its copies together."""
    return frame[np.repeat(np.arange(frame.height, dtype=np.uint32), times)]


def case_columns(cases: np.ndarray) -> list[pl.Series]:
    """Make the columns case (1 to 4) and contract (its name)."""
    return [pl.Series("case", cases.ravel()), named("contract", [None, *CONTRACTS.values()], cases)]


def policy_columns(policies: Records, described: Mapping[str, np.ndarray]) -> list[pl.Series]:
    """Make the columns that state policies: the case, the model's `described`, and limited_by."""
    return [
        *case_columns(policies["case"]),
        *(pl.Series(name, cells.ravel()) for name, cells in described.items()),
        named("limited_by", LIMIT_NAMES, policies["limited_by"]),
    ]


def figure_columns(names: Sequence[str], figures: Floats) -> list[pl.Series]:
    """Make a column for each name from that row of `figures`; further rows are ignored."""
    return [pl.Series(name, row.ravel()) for name, row in zip(names, figures, strict=False)]


def status_codes(limited_by: Integers, gap: Floats, feasible: Flags | bool = True) -> Integers:
    """Give each plan its index in STATUSES."""
    status = np.where(gap > 0, UNPROVEN, np.where(limited_by == NO_LIMIT, OPTIMAL, LIMITED))
    return np.where(feasible, status, INFEASIBLE)


def snapped(name: str, limit: pl.Expr) -> pl.Expr:
    """Clamp the column `name` to `limit` where only floating-point error puts it above."""
    is_rounding = pl.col(name).is_between(limit, limit * (1 + 4 * ROUNDING))
    return pl.when(is_rounding).then(limit).otherwise(name).alias(name)
