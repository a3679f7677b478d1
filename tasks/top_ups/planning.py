"""The stage top_ups: from policies, forecast and stock to each line's next top-up."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.model.top_ups import Deliveries, Orders, Stock, Terms, Turns, roll_forward
from consignflow.schemas.periods import as_day
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.top_ups.blocks import line_blocks
from consignflow.tasks.top_ups.delivery_days import delivery_days
from consignflow.tasks.top_ups.results import first_top_ups, result_tables

POLICY_COLUMNS = ("delivery_days", "lead_time_days", "safety_stock", "space_used")
"""What the stage needs of each line's recommended policy."""


def plan_top_ups(
    problem: Problem,
    policies: pl.DataFrame,
    forecast: Forecast,
    as_of: date,
    unmet_demand: str,
    threads: int = 1,
) -> dict[str, pl.DataFrame]:
    """Date and size each line's next top-up, and list what a planner should look at.

    Args:
        problem: The lines, with their terms, counts and open orders.
        policies: POLICY_COLUMNS of their recommended policies, in the same order.
        forecast: Their demand by day.
        as_of: The planning date.
        unmet_demand: "waits" or "lost".
        threads: How many blocks of lines to plan at once.

    Returns:
        The rows of top_ups, next_deliveries and exceptions, by the table's name.
    """
    numbers, starts, today = problem.numbers, problem.starts, as_day(as_of)
    capacity = problem.consignees["storage_capacity"].fill_null(np.inf).to_numpy()
    shares_room = np.isfinite(capacity)
    deliveries, turns = delivery_days(
        policies, numbers["first_delivery"], starts, shares_room, today
    )
    terms, stock = terms_of(numbers), _stock(problem, today)
    unit_space, safety_stock = numbers["unit_space"].to_numpy(), policies["safety_stock"].to_numpy()
    space_used = policies["space_used"].to_numpy()
    first_day = np.minimum(stock.counted_on, today)
    horizon = turns.last + turns.every * np.where(terms.shortage_cost > 0, 2, 1)
    stop_day = deliveries.arrival[np.repeat(deliveries.starts[:-1], np.diff(starts)) + horizon]

    def plan(lines: slice) -> pl.DataFrame:
        first, last = np.searchsorted(starts, [lines.start, lines.stop - 1], side="right") - 1
        edges = starts[first : last + 2]
        daily = forecast.daily(lines, int(first_day[lines].min()), int(stop_day[lines].max()))
        top_ups = roll_forward(
            daily,
            Terms(*(values[lines] for values in terms)),
            _stock_of(stock, lines),
            _deliveries_of(deliveries, first, last + 1),
            Turns(*(values[lines] for values in turns)),
            starts=edges.clip(lines.start, lines.stop) - lines.start,
            capacity=_room(capacity[first : last + 1], edges, lines, space_used),
            unit_space=unit_space[lines],
            safety_stock=safety_stock[lines],
            is_lost=unmet_demand == "lost",
            as_of=today,
        )
        return first_top_ups(top_ups)

    with ThreadPoolExecutor(threads) as pool:
        planned = pl.concat(pool.map(plan, line_blocks(first_day, stop_day, starts, shares_room)))
    lines = problem.labels.hstack(planned).with_columns(
        numbers["wholesale_price"],
        on_hand=pl.Series(stock.on_hand, nan_to_null=True),
        on_order=np.bincount(stock.orders.line, stock.orders.quantity, numbers.height).astype(
            float
        ),
        stopped=forecast.stopped,
    )
    return result_tables(lines, as_of)


def terms_of(numbers: pl.DataFrame) -> Terms:
    """Give the lines' service goals and limits, as the model takes them."""
    holding_cost = pl.col("consignee_holding_cost") + pl.col("financial_holding_cost")
    columns = numbers.with_columns(holding_cost=holding_cost).select(Terms._fields)
    return Terms(*(column.cast(pl.Float64).to_numpy() for column in columns))


def _stock(problem: Problem, today: int) -> Stock:
    """Gather the counts, and the orders of the counted lines in the order of the lines."""
    numbers = problem.numbers
    if "counted_on" not in numbers.columns:
        none = pl.repeat(None, numbers.height, dtype=pl.Float64)
        numbers = pl.select(counted_on=none, on_hand=none, on_order=none)
    counts = numbers.select(pl.col("counted_on").cast(pl.Int64), "on_hand", "on_order")
    orders = counts.with_row_index("line").select(
        pl.col("line").cast(pl.Int64), day="counted_on", quantity="on_order"
    )
    if problem.open_orders is not None:
        dated = problem.open_orders.select(pl.col("line", "date").cast(pl.Int64), "quantity")
        counted_on = pl.lit(counts["counted_on"].gather(dated["line"]))
        is_overdue = pl.col("date") < counted_on
        day = pl.when(is_overdue).then(counted_on.clip(lower_bound=today)).otherwise("date")
        undated = orders.join(dated, on="line", how="anti")
        dated = dated.select(
            "line", day=pl.when(counted_on.is_not_null()).then(day), quantity="quantity"
        )
        orders = pl.concat([undated, dated], how="vertical_relaxed")
    orders = orders.drop_nulls().filter(pl.col("quantity") > 0).sort(pl.all())
    return Stock(
        counts["counted_on"].fill_null(today).to_numpy(),
        counts["on_hand"].to_numpy(),
        Orders(*(column.to_numpy() for column in orders)),
    )


def _stock_of(stock: Stock, lines: slice) -> Stock:
    rows = slice(*np.searchsorted(stock.orders.line, [lines.start, lines.stop]))
    line, day, quantity = stock.orders
    orders = Orders(line[rows] - lines.start, day[rows], quantity[rows])
    return Stock(stock.counted_on[lines], stock.on_hand[lines], orders)


def _deliveries_of(deliveries: Deliveries, first: int, stop: int) -> Deliveries:
    starts = deliveries.starts[first : stop + 1]
    rows = slice(starts[0], starts[-1])
    return Deliveries(starts - starts[0], deliveries.dispatch[rows], deliveries.arrival[rows])


def _room(capacity: Floats, edges: Integers, lines: slice, space_used: Floats) -> Floats:
    """Give a block's capacities. Part of a consignee gets its policies' share of the space."""
    whole = space_used[edges[0] : edges[1]]
    if len(capacity) == 1 and np.isfinite(capacity[0]) and whole.any():
        share: float = space_used[lines].sum() / whole.sum()
        return capacity * share
    return capacity
