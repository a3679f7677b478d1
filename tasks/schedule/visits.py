"""List the deliveries that could carry the lines of short items, and the room that they find."""

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.model.supply.records import Visits
from consignflow.tasks.line_rows import rows_of
from consignflow.tasks.schedule.shelves import Projection, Shelves

_DAYS = ("dispatch", "arrival")


def free_room(shelves: Shelves, rows: pl.DataFrame, lines: pl.DataFrame) -> tuple[Floats, Floats]:
    """Give the storage_capacity that the planned deliveries leave free, in units of space.

    Args:
        shelves: Projects the stock.
        rows: All of `Dispatches.rows`.
        lines: All lines, as in `visit_rows`.

    Returns:
        The room as stores × days, and the part of it that each store sets aside, so that every line
        may hold a pack more than planned: none, unless that fits on all days.
    """
    sharing, store = lines.filter(pl.col("store") >= 0), lines["store"].to_numpy()
    capacity = shelves.problem.consignees["storage_capacity"].drop_nulls().to_numpy()
    stop, space = int(rows["arrival"].to_numpy().max()) + 1, lines["unit_space"].to_numpy()
    room = np.repeat(capacity[:, None].astype(float), stop - shelves.today, axis=1)
    for part in shelves.project(sharing["line"].to_numpy(), rows, stop):
        stores, firsts = np.unique(store[part.lines], return_index=True)
        room[stores] -= np.add.reduceat(part.shelf * space[part.lines, None], firsts)
    packs = np.bincount(sharing["store"], sharing["pack"] * sharing["unit_space"], len(room))
    aside = np.where(room.min(axis=1) >= packs, packs, 0.0)
    return (room - aside[:, None]).clip(min=0.0), aside


def visit_rows(
    shelves: Shelves, rows: pl.DataFrame, lorries: pl.DataFrame, lines: pl.DataFrame, aside: Floats
) -> pl.DataFrame:
    """Add to some lines' planned deliveries their consignees' other ones, with nothing on them.

    Args:
        shelves: Projects the stock.
        rows: The planned deliveries, as in `Dispatches.rows`.
        lorries: `consignee`, `dispatch` and `arrival` of every delivery.
        lines: `line`, with its `item`, `consignee`, `store`, `pack`, `unit_space` and `max_stock`.
        aside: From `free_room`.

    Returns:
        The fields of `Visits`, `is_early` and `next_arrival`, by dispatch, arrival and line.
    """
    others = (
        lines.select("line", "consignee")
        .join(lorries, "consignee")
        .join(rows, ["line", "arrival"], "anti")
        .unique(["line", "arrival"], keep="first", maintain_order=True)
        .select("line", *_DAYS)
    )
    visits = pl.concat([rows, others], how="diagonal_relaxed").sort("line", "arrival")
    last_planned = pl.when(pl.col("quantity").is_not_null()).then("line").forward_fill()
    visits = visits.filter(last_planned == pl.col("line")).with_columns(
        pl.col("rate", "next_arrival").forward_fill(),
        pl.col("quantity").fill_null(0.0),
        pl.col("is_early").fill_null(True),
    )
    has_next = pl.col("line").shift(-1) == pl.col("line")
    until = pl.when(has_next).then(pl.col("arrival").shift(-1)).otherwise("next_arrival")
    spans = visits.select("line", "arrival", until=until)
    stop = int(spans["until"].to_numpy().max()) + 1
    parts = shelves.project(np.unique(rows["line"]), rows, stop)
    stock = pl.concat(_planned_stock(part, spans, shelves.today) for part in parts)
    visits = visits.drop("stock_before").hstack(stock).join(lines, "line")
    is_cramped = pl.Series(np.append(aside == 0, False)[visits["store"].to_numpy()])
    return (
        visits.with_columns(
            is_optional=pl.col("is_early") & (pl.col("quantity") == 0),
            is_tight=(pl.col("peak") + pl.col("pack") > pl.col("max_stock")) | is_cramped,
        )
        .select(*Visits._fields, "is_early", "next_arrival")
        .sort(*_DAYS, "line")
    )


def as_visits(rows: pl.DataFrame, first_item: int, today: int) -> Visits:
    """Give `visit_rows` as the model takes them: lines, items and days are counted from 0."""
    visits = Visits(*(rows[name].to_numpy() for name in Visits._fields))
    return visits._replace(
        line=np.unique(visits.line, return_inverse=True)[1],
        item=visits.item - first_item,
        dispatch=visits.dispatch - today,
        arrival=visits.arrival - today,
    )


def _planned_stock(part: Projection, spans: pl.DataFrame, today: int) -> pl.DataFrame:
    """Sum up the stock from each visit's `arrival` to the day `until`; `peak` is for all later."""
    spans = rows_of(spans, part.lines)
    row = np.searchsorted(part.lines, spans["line"].to_numpy()) * part.found.shape[1] - today
    first: Integers = row + spans["arrival"].to_numpy()
    edges = np.column_stack([first, row + spans["until"].to_numpy()]).ravel()
    evening = part.found + part.delivered - part.sales
    return pl.DataFrame(
        {
            "stock_before": part.found.ravel()[first],
            "lowest": np.minimum.reduceat(evening.ravel(), edges)[::2],
            "unmet": np.add.reduceat(part.unmet.ravel(), edges)[::2],
            "peak": np.maximum.accumulate(part.shelf[:, ::-1], axis=1)[:, ::-1].ravel()[first],
        }
    )
