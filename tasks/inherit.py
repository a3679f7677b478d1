"""Give each line its parameters and spreads: the most specific table or row wins."""

import polars as pl

from consignflow.model.fuzzy import signed_distance
from consignflow.schemas.findings import InputTable
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.parameters import FUZZY, PARAMETERS, PHIS

HOMES = {"lines": "position", "items": "item_position", "consignees": "consignee_position"}
"""The tables that may hold a parameter, by precedence, and the column with a line's row in each."""
SPREAD_LEVELS = (LINE_KEY, ("item_id",), ("consignee_id",), ())

FINANCIAL = "financial_holding_cost"
DERIVED = "financial_value_is_derived"
SPREAD_DERIVED = "financial_spread_is_derived"


def spread_of(name: str) -> str:
    """The name of the column that says which row of spreads applies to a parameter."""
    return f"{name}.spread"


def phis_of(name: str) -> list[str]:
    """The names of the four columns with a parameter's spread, phi1 to phi4."""
    return [f"{name}.{phi}" for phi in PHIS]


def inherit(tables: dict[str, InputTable]) -> pl.DataFrame:
    """Give each line every parameter, from the first of lines, items and consignees that has it.

    The lines keep their order, and gain the HOMES and `spread_of` columns.
    """
    lines = tables["lines"].frame.select(LINE_KEY).with_row_index(HOMES["lines"])
    for home, key in (("items", "item_id"), ("consignees", "consignee_id")):
        found = _lookup(lines, _numbered(tables[home]), (key,)) if home in tables else None
        lines = lines.with_columns(pl.lit(found, pl.UInt32).alias(HOMES[home]))

    values = []
    for name, parameter in PARAMETERS.items():
        given = [
            cells if home == "lines" else cells.gather(lines[position])
            for home, position in HOMES.items()
            if home in tables
            and (cells := tables[home].frame.get_column(name, default=None)) is not None
        ]
        values.append(pl.coalesce(*given, pl.lit(parameter.default, pl.Float64)).alias(name))
    derived = pl.col("wholesale_price") * pl.col("consignor_interest_rate")
    lines = lines.with_columns(values).with_columns(
        pl.col(FINANCIAL).is_null().alias(DERIVED), pl.col(FINANCIAL).fill_null(derived)
    )

    if "spreads" in tables:
        for (name,), rows in _numbered(tables["spreads"]).group_by(
            "parameter", maintain_order=True
        ):
            if name in FUZZY:
                lines = lines.with_columns(most_specific(lines, rows).alias(spread_of(name)))
    return lines


def most_specific(lines: pl.DataFrame, spreads: pl.DataFrame) -> pl.Expr:
    """For each line, the `position` of the row of `spreads` that applies to it."""
    matches = []
    for key in SPREAD_LEVELS:
        level = spreads.filter(pl.col(name).is_not_null() == (name in key) for name in LINE_KEY)
        if not level.is_empty():
            found = _lookup(lines, level, key) if key else level["position"][0]
            matches.append(pl.lit(found, pl.UInt32))
    return pl.coalesce(matches)


def with_spreads(lines: pl.DataFrame, spreads: InputTable | None) -> pl.DataFrame:
    """Adds `phis_of` columns, in the parameter's unit, for each parameter that has any spread."""
    has_own = pl.lit(False)
    for name in FUZZY:
        if spreads is None or spread_of(name) not in lines.columns:
            continue
        row = lines[spread_of(name)]
        # One row for every line is the usual case, and needs no look-up per line.
        is_uniform = not row.has_nulls() and row.min() == row.max()
        applied = spreads.frame.select(*PHIS, "relative")[row.head(1) if is_uniform else row]
        cell = {c.name: pl.lit(c).first() if is_uniform else pl.lit(c) for c in applied}
        unit = pl.when(cell["relative"]).then(name).otherwise(1.0)
        lines = lines.with_columns(
            (cell[phi].fill_null(0.0) * unit).alias(column)
            for phi, column in zip(PHIS, phis_of(name), strict=True)
        )
        if name == FINANCIAL:
            has_own = pl.col(spread_of(name)).is_not_null()

    lines = lines.with_columns((pl.col(DERIVED) & ~has_own).alias(SPREAD_DERIVED))
    if phis_of("wholesale_price")[0] in lines.columns and lines[SPREAD_DERIVED].any():
        lines = lines.with_columns(
            pl.when(SPREAD_DERIVED)
            .then(pl.col(wholesale) * pl.col("consignor_interest_rate"))
            .otherwise(pl.col(own) if own in lines.columns else 0.0)
            .alias(own)
            for wholesale, own in zip(phis_of("wholesale_price"), phis_of(FINANCIAL), strict=True)
        )
    return lines


def defuzzified(name: str, lines: pl.DataFrame) -> pl.Expr:
    """The one number that stands for a fuzzy parameter, on a frame from `with_spreads`."""
    if phis_of(name)[0] not in lines.columns:
        return pl.col(name)
    mean: pl.Expr = signed_distance(pl.col(name), *map(pl.col, phis_of(name)))
    return mean


def _numbered(table: InputTable) -> pl.DataFrame:
    return table.frame.with_row_index("position")


def _lookup(lines: pl.DataFrame, rows: pl.DataFrame, key: tuple[str, ...]) -> pl.Series:
    """For each line, the `position` of the first of `rows` with the same key, or null."""
    distinct = rows.select(*key, "position").unique(key, keep="first")
    return lines.select(key).join(distinct, on=key, how="left", maintain_order="left")["position"]
