"""Each line's spreads, as column expressions.

A line keeps the cells of the row of spreads that applies to it, which take no memory where one row
serves all. The four distances φ of every parameter would, so they are worked out when needed.
"""

import polars as pl

from consignflow.model.fuzzy import signed_distance
from consignflow.schemas.findings import InputTable
from consignflow.schemas.parameters import FUZZY, PHIS, RATES
from consignflow.tasks.inherit.parameters import derived, spread_of

_CELLS = (*PHIS, "relative")


def nominal_of(name: str) -> str:
    """The name of the column with a fuzzy parameter's value t, before its spread moved it."""
    return f"{name}.nominal"


def spread_derived(cost: str) -> str:
    """The name of the column that says whether one of RATES has wholesale_price's spread."""
    return f"{cost}.spread_derived"


def spread_columns(name: str) -> list[str]:
    """The names of the columns that `with_spreads` adds for a parameter with a spread."""
    return [f"{name}.{cell}" for cell in _CELLS] + [nominal_of(name)]


def fuzzy_in(lines: pl.DataFrame) -> tuple[str, ...]:
    """List the parameters that have a spread on any line, in a frame from `with_spreads`."""
    return tuple(name for name in FUZZY if nominal_of(name) in lines.columns)


def with_spreads(lines: pl.DataFrame, spreads: InputTable | None) -> pl.DataFrame:
    """Add the `spread_columns` and `spread_derived` columns to the lines that `inherit` gave."""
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


def distances(name: str, lines: pl.DataFrame) -> list[pl.Expr]:
    """Give φ₁ to φ₄ of a parameter that is `fuzzy_in` the lines, in the parameter's unit."""
    *phis, relative, nominal = map(pl.col, spread_columns(name))
    own = [phi * pl.when(relative).then(nominal).otherwise(1.0) for phi in phis]
    if name not in RATES or "wholesale_price" not in fuzzy_in(lines):
        return own
    return [
        pl.when(spread_derived(name)).then(wholesale * pl.col(RATES[name])).otherwise(phi)
        for wholesale, phi in zip(distances("wholesale_price", lines), own, strict=True)
    ]


def defuzzified(name: str, lines: pl.DataFrame) -> pl.Expr:
    """The one number that stands for a parameter, on a frame from `with_spreads`."""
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
