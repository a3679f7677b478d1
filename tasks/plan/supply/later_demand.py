"""What leaves the consignor after the horizon, if every line is on plan by then."""

import numpy as np
import polars as pl

from consignflow.model.demand.daily import span_sums
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan.blocks import blocks_of_any_lines, in_parallel
from consignflow.tasks.plan.context import PlanningContext
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.policy import Policy
from consignflow.tasks.plan.timetable import Timetable, turn_rows

_SPARE_DAYS = 28
"""Later dispatches reach this far past an item's second run, since closed days may move it."""


def later_demand(
    timetable: Timetable, policy: Policy, forecast: Forecast, context: PlanningContext
) -> Movements:
    """Sum by item and day of dispatch the turns of two more production intervals.

    Each takes its line's forecast until the next turn.
    """
    item, first_day = policy.lines.item, context.stop_day
    stop_day = first_day + 2 * policy.items.interval[item] + _SPARE_DAYS

    def sum_up(lines: slice) -> pl.DataFrame:
        width = int(stop_day[lines].max()) - first_day
        (offsets, dispatch, arrival), turns = timetable.dated(lines, first_day, first_day + width)
        owner = policy.lines.consignee[lines] - policy.lines.consignee[lines.start]
        row, turn = turn_rows(
            offsets[owner] + turns.first, turns.every, offsets[owner + 1] - turns.every
        )
        is_later = (dispatch[turn] >= first_day) & (dispatch[turn] < stop_day[lines][row])
        row, turn = row[is_later], turn[is_later]
        first, stop = arrival[turn] - first_day, arrival[turn + turns.every[row]] - first_day
        mean = forecast.mean(lines, first_day, first_day + int(stop.max(initial=1)))
        cells, cell = np.unique(
            item[lines][row] * width + dispatch[turn] - first_day, return_inverse=True
        )
        units = np.bincount(cell, span_sums(mean, row, first, stop)).astype(float)
        return Movements.of(item=cells // width, start=cells % width + first_day, units=units).rows

    ends = stop_day + policy.lead_days + policy.lines.interval
    blocks = blocks_of_any_lines(np.full(len(item), first_day), ends)
    rows = pl.concat(in_parallel(sum_up, blocks, context.threads))
    return Movements(rows.group_by("item", "start").agg(pl.col("units").sum().round(6)))
