"""The sales that are recorded between each line's stock count and the planning date."""

from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.demand.observations import ratio
from consignflow.model.records import Floats, Integers
from consignflow.schemas.sales import History


class Recorded(NamedTuple):
    """By line, the sales from `first_day` to just before `stop_day`."""

    first_day: Integers
    stop_day: Integers
    rate: Floats
    """Units a day."""


def nothing_recorded(lines: int, today: int) -> Recorded:
    days = np.full(lines, today)
    return Recorded(days, days, np.zeros(lines))


def recorded_since_counts(
    history: History, line: Integers, numbers: pl.DataFrame, today: int
) -> Recorded:
    """Add up each counted line's sales since its count. A total is spread evenly over its days.

    Args:
        history: The sales.
        line: Each planned line's place in the history; -1 for none.
        numbers: The planned lines, with `counted_on` if there are counts.
        today: The planning day.
    """
    if "counted_on" not in numbers.columns:
        return nothing_recorded(len(line), today)
    sales, periods, is_known = history.sales, history.periods, line >= 0
    counted = numbers["counted_on"].cast(pl.Int64).fill_null(today).to_numpy()
    since = np.full(sales.lines.height + 1, today)  # the last place takes the lines that it lacks
    since[line] = counted
    edges, ends = history.spans.all_edges, history.spans.ends(today)
    units = np.zeros(len(since))
    for rows, span in history.rows_in_spans(int(counted.min())):
        start, end = edges[span], edges[span + 1]
        share = ((end - since[rows.line]) / (end - start)).clip(0, 1)
        np.add.at(units, rows.line, rows.quantity * share * (end <= today))
    stop = np.where(is_known, np.maximum(ends[line], np.minimum(counted, today)), today)
    if "booked_from" in numbers.columns:  # all known sales are in the book stock
        stop = np.where(numbers["booked_from"].is_null(), stop, np.minimum(counted, today))
    first = np.where(is_known, np.maximum(counted, periods.edges[0]), today)
    return Recorded(first, stop, ratio(units[line].round(9).clip(min=0), stop - first))
