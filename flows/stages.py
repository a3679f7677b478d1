"""Every stage of the pipeline. Under Prefect each is a task. pipeline.py calls them in order.

To add a stage, declare it here and call it in its place, with `runner.step` or `runner.fan_out`.
Its edges in Prefect's graph follow from that place, also if it is optional or runs twice.
"""

from collections.abc import Callable

from consignflow.flows import output
from consignflow.flows.engines.stage import Stage
from consignflow.flows.previous_run import place_run
from consignflow.schemas.findings import Inputs
from consignflow.tasks.backtest import backtest
from consignflow.tasks.changes import compare_batch, pair_with_previous
from consignflow.tasks.defuzzify import Problem, defuzzify
from consignflow.tasks.estimate import estimate
from consignflow.tasks.forecast import forecast
from consignflow.tasks.guard import guard
from consignflow.tasks.ledger import find_book_exceptions, keep_books
from consignflow.tasks.optimize import Memory, SharedRuns, optimize_batch
from consignflow.tasks.plan import (
    add_extra_trips,
    choose_timetable,
    find_exceptions,
    plan_requirements,
    plan_supply,
    read_opening_state,
    start_from_books,
    without_expiring,
)
from consignflow.tasks.sensitivity import (
    find_break_evens,
    run_drivers,
    run_scenarios,
    with_own_runs,
)
from consignflow.tasks.validate import validate, validate_lines
from consignflow.tasks.warehouse import load_run


def _ingest(read: Callable[[], Inputs]) -> Inputs:
    """Read the input tables, from a location or from a caller's frames."""
    return read()


def _plan_production(
    plan_runs: Callable[[Problem, int, Memory | None], SharedRuns],
    problem: Problem,
    workers: int,
    memory: Memory | None,
) -> SharedRuns:
    """Choose the production runs that each item's lines share."""
    return plan_runs(problem, workers, memory)


PREVIOUS_RUN = Stage("previous_run", place_run, "", retried=True)
INGEST = Stage("ingest", _ingest, "Reading", retried=True)
VALIDATE = Stage("validate", validate, "Validating")
ESTIMATE = Stage("estimate", estimate, "Estimating demand")
VALIDATE_LINES = Stage("validate_lines", validate_lines, "")
LEDGER = Stage("ledger", keep_books, "Keeping the books")
DEFUZZIFY = Stage("defuzzify", defuzzify, "Defuzzifying")
GUARD = Stage("guard", guard, "Comparing the input")
BACKTEST = Stage("backtest", backtest, "Replaying the history")
PRODUCTION = Stage("production", _plan_production, "Choosing production runs")
OPTIMIZE = Stage("optimize_batch", optimize_batch, "Optimising")
SCENARIO_RUNS = Stage("scenario_runs", with_own_runs, "Choosing the scenarios' production runs")
SENSITIVITY = Stage("sensitivity", run_scenarios, "Running scenarios", continues=OPTIMIZE)
DRIVERS = Stage("drivers", run_drivers, "Ranking drivers", continues=OPTIMIZE)
BREAK_EVENS = Stage("break_evens", find_break_evens, "Finding break-evens", continues=OPTIMIZE)
BOOK_STOCK = Stage("book_stock", start_from_books, "")
FORECAST = Stage("forecast", forecast, "Forecasting")
OPENING_STATE = Stage("opening_state", read_opening_state, "")
EXPIRY = Stage("expiry", without_expiring, "")
TIMETABLE = Stage("timetable", choose_timetable, "Choosing the days")
REQUIREMENTS = Stage("requirements", plan_requirements, "Sizing the top-ups")
SUPPLY = Stage("supply", plan_supply, "Planning the supply")
EXTRA_TRIPS = Stage("extra_trips", add_extra_trips, "")
EXCEPTIONS = Stage("exceptions", find_exceptions, "")
BOOK_EXCEPTIONS = Stage("book_exceptions", find_book_exceptions, "")
CHANGES = Stage("changes", pair_with_previous, "")
COMPARE = Stage("compare_batch", compare_batch, "Finding changes")
REPORT = Stage("report", output.report, "Writing the report", retried=True)
PUBLISH = Stage("publish", output.publish, "Publishing", retried=True)
LOAD = Stage("load", load_run, "Loading the warehouse", retried=True)
