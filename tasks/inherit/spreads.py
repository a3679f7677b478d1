"""The spreads of each line's fuzzy parameters, as column expressions.

A fuzzy parameter is the trapezoid (t − φ₁, t − φ₂, t + φ₃, t + φ₄), and its spread is the four
distances φ, given in its own unit or relative to t. Lines store the spread as it was given, which
takes no memory where one row serves them all. `distances` works out the φ when they are needed.
"""

import numpy as np
import polars as pl

from consignflow.model.fuzzy import signed_distance
from consignflow.schemas.findings import InputTable
from consignflow.schemas.parameters import FUZZY, PHIS, RATES
from consignflow.tasks.inherit.parameters import derived, spread_of

_CELLS = (*PHIS, "relative")
_IN_FORCE = (
    dict.fromkeys(("parameter", "consignee_id", "item_id"), pl.String())
    | dict.fromkeys(PHIS, pl.Float64())
    | {"relative": pl.Boolean(), "lines": pl.Int64()}
)


def nominal_of(name: str) -> str:
    """Name the column with the nominal value t of the fuzzy parameter `name`."""
    return f"{name}.nominal"


def spread_derived(cost: str) -> str:
    """Name the column that is true where `cost`, of RATES, takes wholesale_price's spread."""
    return f"{cost}.spread_derived"


def spread_columns(name: str) -> list[str]:
    """The names of the columns that `with_spreads` adds for a parameter with a spread."""
    return [f"{name}.{cell}" for cell in _CELLS] + [nominal_of(name)]


def fuzzy_in(lines: pl.DataFrame) -> tuple[str, ...]:
    """List the parameters that have a spread on any line, in a frame from `with_spreads`."""
    return tuple(name for name in FUZZY if nominal_of(name) in lines.columns)


def with_spreads(lines: pl.DataFrame, spreads: InputTable | None) -> pl.DataFrame:
    """Attach to each line the spreads that apply to it.

    Args:
        lines: What `inherit` returned.
        spreads: The input table spreads, if there is one.

    Returns:
        The lines with `spread_columns` for each parameter that has a spread on any line, and a
            `spread_derived` column for each cost in RATES.
    """
    for name in FUZZY:
        if spreads is not None and spread_of(name) in lines.columns:
            lines = _with_cells(lines, name, _applied_cells(lines, name, spreads))
    for cost in RATES:
        # A derived cost without a spread of its own takes that of wholesale_price.
        follows = pl.col(derived(cost))
        if spread_of(cost) in lines.columns:
            follows &= pl.col(spread_of(cost)).is_null()
        lines = lines.with_columns(follows.alias(spread_derived(cost)))
        lacks_columns = "wholesale_price" in fuzzy_in(lines) and cost not in fuzzy_in(lines)
        if lacks_columns and lines[spread_derived(cost)].any():
            lines = _with_cells(lines, cost, [pl.lit(0.0)] * len(PHIS) + [pl.lit(False)])
    return lines


def spreads_in_force(lines: pl.DataFrame, spreads: InputTable | None) -> pl.DataFrame:
    """List the rows of spreads that apply to any line, in their order, with the number of `lines`.

    Args:
        lines: What `inherit` returned, for the lines that are planned.
        spreads: The input table spreads, if there is one.

    Returns:
        Rows of the table spreads_in_force.
    """
    none = pl.DataFrame(schema=_IN_FORCE)
    if spreads is None:
        return none
    counts = np.zeros(spreads.frame.height, np.int64)
    for name in FUZZY:
        if spread_of(name) in lines.columns:
            # A line without a shortage_cost has no spread of it.
            rows = lines.select(pl.col(spread_of(name)).filter(pl.col(name).is_not_null()))
            counts += np.bincount(rows.to_series().drop_nulls(), minlength=len(counts))
    given = spreads.frame.with_columns(pl.col("relative").fill_null(False), lines=counts)
    return given.filter(pl.col("lines") > 0).select(none.columns).cast(none.schema)


def distances(name: str, lines: pl.DataFrame) -> list[pl.Expr]:
    """Work out a fuzzy parameter's spread in the parameter's own unit.

    Args:
        name: A parameter that is `fuzzy_in` the lines.
        lines: What `with_spreads` returned.

    Returns:
        Four expressions on `lines`, for φ₁ to φ₄.
    """
    *phis, relative, nominal = map(pl.col, spread_columns(name))
    own = [phi * pl.when(relative).then(nominal).otherwise(1.0) for phi in phis]
    if name == "shortage_cost":  # a line may have none, and then has no spread of it
        return [pl.when(nominal.is_not_null()).then(phi).otherwise(0.0) for phi in own]
    if name not in RATES or "wholesale_price" not in fuzzy_in(lines):
        return own
    return [
        pl.when(spread_derived(name)).then(wholesale * pl.col(RATES[name])).otherwise(phi)
        for wholesale, phi in zip(distances("wholesale_price", lines), own, strict=True)
    ]


def defuzzified(name: str, lines: pl.DataFrame) -> pl.Expr:
    """Defuzzify a parameter by signed distance: the mean of its trapezoid's four corners.

    Args:
        name: Any parameter. One without a spread keeps its value.
        lines: What `with_spreads` returned.

    Returns:
        An expression on `lines`, in the parameter's unit.
    """
    if name not in fuzzy_in(lines):
        return pl.col(name)
    mean: pl.Expr = signed_distance(pl.col(name), *distances(name, lines))
    return mean


def _applied_cells(lines: pl.DataFrame, name: str, spreads: InputTable) -> list[pl.Expr]:
    """Give for each line the _CELLS of its row of spreads; with no row, a spread of zero."""
    row = lines.select(spread_of(name)).to_series()
    is_uniform = not row.has_nulls() and row.min() == row.max()
    applied = spreads.frame.select(_CELLS)[row.head(1) if is_uniform else row]
    applied = applied.with_columns(pl.col(PHIS).fill_null(0.0), pl.col("relative").fill_null(False))
    return [pl.lit(cells[0] if is_uniform else cells, cells.dtype) for cells in applied]


def _with_cells(lines: pl.DataFrame, name: str, cells: list[pl.Expr]) -> pl.DataFrame:
    return lines.with_columns(
        **dict(zip(spread_columns(name), [*cells, pl.col(name)], strict=True))
    )
