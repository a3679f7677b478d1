"""From the solver's arrays to the columns that several result tables share."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from consignflow.model.paper.feasibility import Flags
from consignflow.model.records import LIMIT_NAMES, NO_LIMIT, ROUNDING, Floats, Integers, Records
from consignflow.schemas.outputs import CONTRACTS, DECISIONS

STATUSES = ("optimal", "limited", "unproven", "infeasible")
OPTIMAL, LIMITED, UNPROVEN, INFEASIBLE = range(4)


def named(column: str, names: Sequence[str | None], codes: np.ndarray) -> pl.Series:
    return pl.Series(column, names, pl.String).gather(codes.ravel().astype(np.uint32))


def repeated(frame: pl.DataFrame, times: int) -> pl.DataFrame:
    """Each row `times` times running."""
    return frame[np.repeat(np.arange(frame.height, dtype=np.uint32), times)]


def case_columns(cases: np.ndarray) -> list[pl.Series]:
    return [pl.Series("case", cases.ravel()), named("contract", [None, *CONTRACTS.values()], cases)]


def policy_columns(policies: Records) -> list[pl.Series]:
    return [
        *case_columns(policies["case"]),
        *(pl.Series(column.name, policies[column.name]) for column in DECISIONS),
        named("limited_by", LIMIT_NAMES, policies["limited_by"]),
    ]


def figure_columns(names: Sequence[str], figures: Floats) -> list[pl.Series]:
    return [pl.Series(name, row.ravel()) for name, row in zip(names, figures, strict=False)]


def status_codes(limited_by: Integers, gap: Floats, feasible: Flags | bool = True) -> Integers:
    status = np.where(gap > 0, UNPROVEN, np.where(limited_by == NO_LIMIT, OPTIMAL, LIMITED))
    return np.where(feasible, status, INFEASIBLE)


def snapped(name: str, limit: pl.Expr | float) -> pl.Expr:
    """A figure that rounding put just above its limit, shown as the limit."""
    limit = limit if isinstance(limit, pl.Expr) else pl.lit(limit)
    is_rounding = pl.col(name).is_between(limit, limit * (1 + 4 * ROUNDING))
    return pl.when(is_rounding).then(limit).otherwise(name).alias(name)
