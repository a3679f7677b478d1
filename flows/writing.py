"""Run the stages of the books and of tonight's dated plan, and write their tables."""

from dataclasses import dataclass, field

import polars as pl

from consignflow.flows import stages
from consignflow.flows.dated_plan import plan_days
from consignflow.flows.engines.runner import Runner
from consignflow.flows.engines.workers import worker_count
from consignflow.model.records import DAYS_PER_YEAR
from consignflow.schemas.books import BookEntries
from consignflow.schemas.clock import Clock
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.sales import History
from consignflow.schemas.settings import Settings
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.forecast import Forecast, forecast_and_sales
from consignflow.tasks.ledger import Books
from consignflow.tasks.plan import (
    Policy,
    find_late_sales,
    plan_tables,
    planning_context,
    ranked_exceptions,
)
from consignflow.tasks.previous import PreviousRun
from consignflow.tasks.publish import Outcome, Tables
from consignflow.tasks.report import ending_profit
from consignflow.tasks.scorecard import outlook, scorecard_rows


@dataclass(frozen=True)
class Night:
    """What all stages of one run share."""

    settings: Settings
    clock: Clock
    previous: PreviousRun | None
    runner: Runner
    tables: Tables
    exceptions: list[pl.DataFrame] = field(default_factory=list)
    """Those found so far. They are ranked together, and written at the end."""


def write_books(entries: BookEntries | None, night: Night) -> Books | None:
    """Keep the books, if the input has goods_movements, and write their tables."""
    if entries is None:
        return None
    books = night.runner.step(stages.LEDGER, entries, night.settings.ledger, night.clock.as_of)
    night.tables.write_findings(books.findings)
    for name, rows in books.tables():
        night.tables.write(name, rows)
    return books


def with_book_stock(problem: Problem, books: Books | None, night: Night) -> Problem:
    """Give the problem with the book stock in the place of its counts, if there are books."""
    if books is None:
        return problem
    booked = night.runner.step(stages.BOOK_STOCK, problem, books, night.clock.as_of)
    night.tables.write_findings(booked.findings[len(problem.findings) :])
    return booked


@dataclass(frozen=True)
class PlannedLines:
    """What tonight's dated plan is made from, and what its scorecard is checked against."""

    problem: Problem
    policy: Policy
    forecast: Forecast
    history: History | None
    books: Books | None


def write_dated_plan(lines: PlannedLines, outcome: Outcome, night: Night) -> Outcome:
    """Plan the days, write all tables that follow, and add the plan's figures to `outcome`."""
    problem, policy, forecast = lines.problem, lines.policy, lines.forecast
    settings, runner, tables = night.settings, night.runner, night.tables
    context = planning_context(settings, night.clock.as_of, worker_count(settings.execution))
    state = runner.step(stages.OPENING_STATE, problem, policy, night.previous, context)
    if problem.lots is not None:
        state, expiring = runner.step(stages.EXPIRY, state, problem.lots, policy, forecast, context)
        night.exceptions.append(expiring)
    plan = plan_days(policy, forecast, state, context, runner)
    night.exceptions.append(runner.step(stages.EXCEPTIONS, plan, policy, forecast, state, context))

    tables.write_findings(state.findings)
    tables.write_findings(find_late_sales(plan, policy, forecast, state, problem.numbers))
    for name, rows in plan_tables(plan, policy, state, context):
        tables.write(name, rows)
    ended, ended_by = ending_profit(problem.events, tables.scan("policies"))
    outcome = outcome._replace(
        schedule_holding_cost=plan.holding_cost,
        schedule_stock_value=plan.stock_value,
        ending_profit=ended,
        ending_by=ended_by,
    )
    if settings.schedule:
        expected = outlook(plan, forecast, state, context)
        del plan  # it is large
        entries, history = lines.books.entries if lines.books else None, lines.history
        for rows in scorecard_rows(expected, problem.labels, night.previous, history, entries):
            tables.write("scorecard", rows)
        weeks = settings.schedule.weeks
        for name, rows in forecast_and_sales(forecast, problem, history, night.clock.as_of, weeks):
            tables.write(name, rows)
    return outcome


def write_exceptions(
    problem: Problem, forecast: Forecast | None, books: Books | None, night: Night
) -> None:
    """Add the exceptions of the books to those of the plan, and write them all."""
    if books:
        rate = forecast.level if forecast else problem.numbers["demand"] / DAYS_PER_YEAR
        planned = problem.labels.select(LINE_KEY).with_columns(
            rate=rate, price=problem.numbers["wholesale_price"]
        )
        night.exceptions.append(
            night.runner.step(
                stages.BOOK_EXCEPTIONS, books, planned, night.settings, night.clock.as_of
            )
        )
    if night.exceptions:
        night.tables.write("exceptions", ranked_exceptions(*night.exceptions))
