"""Give each line its parameters and rows of spreads: the most specific table or row wins."""

from collections.abc import Collection, Mapping
from typing import Any

import polars as pl

from consignflow.schemas.findings import InputTable
from consignflow.schemas.inputs import HISTORY, LINE_KEY
from consignflow.schemas.parameters import FUZZY, OTHER_WAYS, PARAMETERS, RATES

HOMES = {
    "lines": "position",
    HISTORY: "history_position",
    "items": "item_position",
    "consignees": "consignee_position",
}
"""The tables that may hold a parameter, most specific first.

Each maps to the column in which `inherit` puts the index of a line's row in that table.
"""
SOURCES = (*HOMES, "defaults")
"""Everywhere that a parameter can come from, in order of precedence."""
SPREAD_LEVELS = (LINE_KEY, ("item_id",), ("consignee_id",), ())
"""The ids that a row of spreads may name, most specific first; with none it serves all lines."""

_KEYS = {HISTORY: LINE_KEY, "items": ("item_id",), "consignees": ("consignee_id",)}


def source_of(name: str) -> str:
    """Name the column that says where the parameter `name` came from, as an index into SOURCES."""
    return f"{name}.source"


def comes_from(name: str, source: str) -> pl.Expr:
    """Make an expression that is true where the parameter `name` came from `source`, of SOURCES."""
    return pl.col(source_of(name)).eq_missing(SOURCES.index(source))


def derived(cost: str) -> str:
    """Name the column that is true where `cost`, of RATES, is a rate times wholesale_price."""
    return f"{cost}.derived"


def spread_of(name: str) -> str:
    """Name the column with the index of the row of spreads that applies to the parameter `name`."""
    return f"{name}.spread"


def given_count(lines: pl.DataFrame, name: str) -> int:
    """Count the cells of the column `name` that are not null.

    Polars stores a constant column as one value, until `lines[name]` materialises it for good.
    Counting in a query avoids that.
    """
    return int(lines.select(pl.col(name).count()).item())


def inherit(
    tables: dict[str, InputTable], defaults: Mapping[str, Any], unused: Collection[str]
) -> pl.DataFrame:
    """Give each line every parameter, from the first of SOURCES that has it.

    Payment terms in days become the fractions alpha and beta, and a cost in RATES that is not given
    becomes its rate times wholesale_price.

    Args:
        tables: The input tables, by name; lines is required.
        defaults: The values given in `[defaults]`, by parameter.
        unused: Parameters that the model ignores, which get no value from a table or built in.

    Returns:
        The lines in their order, with a column for each parameter (null where nothing gives it) and
            the columns named by HOMES, `source_of`, `derived` and `spread_of`.
    """
    lines = tables["lines"].frame.select(LINE_KEY).with_row_index(HOMES["lines"])
    for home, key in _KEYS.items():
        found = _lookup(lines, _numbered(tables[home]), key) if home in tables else None
        lines = lines.with_columns(pl.lit(found, pl.UInt32).alias(HOMES[home]))
    lines = lines.with_columns(
        column
        for name in PARAMETERS
        for column in _first_given(name, lines, {} if name in unused else tables, defaults)
    )
    for name, other in OTHER_WAYS.items():
        if given_count(lines, other):
            lines = _more_specific(lines, name, other)
    lines = lines.with_columns(
        pl.col(name).fill_null(parameter.default)
        for name, parameter in PARAMETERS.items()
        if parameter.default is not None and name not in unused
    )
    period = pl.col("invoice_days")
    if given_count(lines, "free_days"):
        lines = lines.with_columns(alpha=pl.coalesce(pl.col("free_days") / period, "alpha"))
    if given_count(lines, "late_days"):
        until_due = period * (1 + pl.col("alpha"))
        lines = lines.with_columns(beta=pl.coalesce(pl.col("late_days") / until_due, "beta"))
    for cost, rate in RATES.items():
        lines = lines.with_columns(pl.col(cost).is_null().alias(derived(cost)))
        if given_count(lines, rate):
            by_rate = pl.col("wholesale_price") * pl.col(rate)
            lines = lines.with_columns(pl.col(cost).fill_null(by_rate))
    if HISTORY in tables:  # a line that it lacks has sold nothing
        lines = lines.with_columns(pl.col("demand").fill_null(0.0))

    if "spreads" in tables:
        for (name,), rows in _numbered(tables["spreads"]).group_by(
            "parameter", maintain_order=True
        ):
            if name in FUZZY:
                lines = lines.with_columns(most_specific(lines, rows).alias(spread_of(name)))
    return lines


def _first_given(
    name: str, lines: pl.DataFrame, tables: dict[str, InputTable], defaults: Mapping[str, Any]
) -> list[pl.Expr]:
    """Give a parameter's value and its source, both null where nothing has it."""
    given: dict[int, pl.Expr] = {}
    for rank, (home, position) in enumerate(HOMES.items()):
        if home in tables and name in tables[home].frame.columns:
            own = tables[home].frame[name]
            cells = own if home == "lines" else own.gather(lines[position])
            if not given and len(cells) and not cells.has_nulls():
                # One source, or one value, for all lines is stored only once.
                is_uniform = own.dtype.is_float() and (own == cells[0]).all()
                value = pl.lit(cells[0] if is_uniform else cells, cells.dtype)
                return [value.alias(name), pl.lit(rank, pl.UInt8).alias(source_of(name))]
            given[rank] = pl.lit(cells)
    dtype = PARAMETERS[name].column().input_dtype
    given[SOURCES.index("defaults")] = pl.lit(defaults.get(name), dtype)
    ranks = (pl.when(v.is_not_null()).then(pl.lit(rank, pl.UInt8)) for rank, v in given.items())
    return [pl.coalesce(given.values()).alias(name), pl.coalesce(ranks).alias(source_of(name))]


def _more_specific(lines: pl.DataFrame, name: str, other: str) -> pl.DataFrame:
    """Of two ways to state one thing, empty the one that comes from the less specific source."""
    ranks = [pl.col(source_of(way)).fill_null(len(SOURCES)) for way in (name, other)]
    other_wins = ranks[1] < ranks[0]
    return lines.with_columns(
        pl.when(~other_wins).then(pl.col(name, source_of(name))).name.keep(),
        pl.when(other_wins).then(pl.col(other, source_of(other))).name.keep(),
    )


def most_specific(lines: pl.DataFrame, spreads: pl.DataFrame) -> pl.Expr:
    """Match each line to the most specific row of spreads, by SPREAD_LEVELS.

    Args:
        lines: Lines with their item_id and consignee_id.
        spreads: At least one row of the table spreads, each with its index as `position`.

    Returns:
        An expression for each line's matching `position`; null where no row matches.
    """
    matches = []
    for key in SPREAD_LEVELS:
        level = spreads.filter(pl.col(name).is_not_null() == (name in key) for name in LINE_KEY)
        if not level.is_empty():
            found = _lookup(lines, level, key) if key else level["position"][0]
            matches.append(pl.lit(found, pl.UInt32))
    return pl.coalesce(matches)


def _numbered(table: InputTable) -> pl.DataFrame:
    return table.frame.with_row_index("position")


def _lookup(lines: pl.DataFrame, rows: pl.DataFrame, key: tuple[str, ...]) -> pl.Series:
    """For each line, the `position` of the first of `rows` with the same key, or null."""
    if len(key) > 1 and lines.select(key).equals(rows.select(key)):
        return rows["position"]
    distinct = rows.select(*key, "position").unique(key, keep="first")
    return lines.select(key).join(distinct, on=key, how="left", maintain_order="left")["position"]
