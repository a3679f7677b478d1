"""The rows of the table scorecard: the weeks that have begun, carried on, and the coming ones.

A run writes its own figures only for weeks that begin on its planning date or later. So whenever
the next run comes, it finds those of the last run before each week, and never revises them.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.schemas.books import BookEntries
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.periods import WEEK, as_date
from consignflow.schemas.sales import History
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.plan import OpeningState, Plan, PlanningContext
from consignflow.tasks.previous import PreviousRun, read_scorecard
from consignflow.tasks.scorecard.actuals import units_delivered, units_sold
from consignflow.tasks.scorecard.weeks import coming_weeks, past_weeks

_LINES_AT_ONCE = 25_000


class Outlook(NamedTuple):
    """What a run expects of the coming weeks."""

    today: int
    edges: Integers
    forecast: Forecast
    planned: Floats
    """The units that arrive, as lines × weeks; NaN in a week that ends after the schedule."""


def outlook(
    plan: Plan, forecast: Forecast, state: OpeningState, context: PlanningContext
) -> Outlook:
    """Add up the planned deliveries and the open orders by their week of arrival."""
    edges = coming_weeks(context.today)
    planned = np.zeros((len(forecast.level), len(edges) - 1))
    for moves in (plan.deliveries, state.orders):
        inside = (moves["end"] >= edges[0]) & (moves["end"] < edges[-1])
        week = (moves["end"][inside] - edges[0]) // WEEK
        np.add.at(planned, (moves["line"][inside], week), moves["units"][inside])
    planned[:, edges[1:] > context.stop_day] = np.nan
    return Outlook(context.today, edges, forecast, planned)


def scorecard_rows(
    expected: Outlook,
    labels: pl.DataFrame,
    previous: PreviousRun | None,
    history: History | None,
    entries: BookEntries | None,
) -> Iterator[pl.DataFrame]:
    """Give the table scorecard in pieces, each a range of consignees, in the order of its key.

    Args:
        expected: This run's figures.
        labels: The ids and names of its lines.
        previous: The run whose weeks are carried on, also those of lines that are planned no more.
        history, entries: The sales and the goods movements. They are looked up anew each night,
            so late reports count. What the input no longer covers stays as it was.
    """
    ids, edges = labels["consignee_id"], past_weeks(expected.today)
    dates = as_date(edges[0]), as_date(expected.edges[0])
    actuals = {"sold": units_sold(history, edges)} if history and previous else {}
    if entries and previous:
        actuals["delivered"] = units_delivered(entries, edges)
    cuts = ids.gather_every(_LINES_AT_ONCE).unique(maintain_order=True)[1:]
    for first, stop in pairwise([None, *cuts, None]):
        start = 0 if first is None else ids.search_sorted(first, "left")
        end = len(ids) if stop is None else ids.search_sorted(stop, "left")
        rows = _coming(expected, labels, slice(start, end))
        if (begun := read_scorecard(previous, (first, stop), dates)).height:
            begun = begun.with_columns(
                pl.coalesce(known.at(begun), name).alias(name) for name, known in actuals.items()
            )
            rows = begun.merge_sorted(rows.select(begun.columns), [*LINE_KEY, "date"])
        yield rows


def _coming(expected: Outlook, labels: pl.DataFrame, lines: slice) -> pl.DataFrame:
    edges, count = expected.edges, lines.stop - lines.start
    mean = expected.forecast.mean(lines, int(edges[0]), int(edges[-1]))
    return labels[lines][np.repeat(np.arange(count), len(edges) - 1)].with_columns(
        date=pl.Series(np.tile(edges[:-1].astype(np.int32), count)).cast(pl.Date),
        forecast=mean.reshape(-1, WEEK).sum(axis=1),
        sold=pl.lit(None, pl.Float64),
        planned=pl.Series(expected.planned[lines].ravel(), nan_to_null=True),
        delivered=pl.lit(None, pl.Float64),
    )
