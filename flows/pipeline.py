"""All stages in their order. Every run takes this one path, with or without Prefect.

Data moves forward only: a stage takes values and returns new ones. The clock and the previous run
are read once, at the start. docs/scheduling.md draws the graph.
"""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from consignflow.flows import fan_outs, stages
from consignflow.flows.backtesting import run_backtest
from consignflow.flows.comparing import write_changes
from consignflow.flows.engines.retries import call_with_retries, retry_delays
from consignflow.flows.engines.runner import Runner
from consignflow.flows.models import choose_model
from consignflow.flows.output import explaining_errors, keeping_findings, noting_not_loaded
from consignflow.flows.preparing import check_and_estimate, choose_production
from consignflow.flows.previous_run import DAMAGED_PREVIOUS, Backfill, Predecessor
from consignflow.flows.writing import (
    Night,
    PlannedLines,
    with_book_stock,
    write_books,
    write_dated_plan,
    write_exceptions,
)
from consignflow.schemas.clock import read_clock
from consignflow.schemas.findings import Inputs, describe
from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.schemas.settings import Settings
from consignflow.tasks.guard import Verdict, judge_shipments
from consignflow.tasks.ingest import ingest
from consignflow.tasks.plan import (
    dated_policy,
)
from consignflow.tasks.publish import ParquetTables, Run, Tables, destination_at, run_row

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Published:
    """What a successful run has to tell a person."""

    summary: str
    findings: str
    """Warnings and skipped errors; empty if there are none."""
    exceptions: str = ""
    """The exceptions in sum, and the worst of them; empty if there are none."""
    run_id: str = ""
    location: str = ""
    """The folder or s3:// prefix that holds the run's tables and report."""


def run_pipeline(
    source: str,
    output: str,
    settings: Settings,
    runner: Runner,
    timezone: str | None = None,
    backfill: Backfill = False,
) -> Published:
    """Plan the tables at `source`, publish the run at `output`, and load it into any warehouse.

    A stage that reads or publishes repeats on its own after a transient error. The run starts
    afresh only if one strikes between stages, in claiming the output or in writing the staged
    tables: results are streamed to those files, and no copy is kept to write again.

    Args:
        source: The location of the input tables.
        output: The folder or s3:// prefix to publish to.
        settings: All settings of this nightly run.
        runner: Runs the stages, with or without Prefect.
        timezone: Says which day is today, such as Europe/Berlin; None for the machine's.
        backfill: Whether to store the run without making it the latest. With "if_earlier" that is
            done if its planning date is before the latest run's.

    Returns:
        The run's summary and its findings, as text.
    """
    attempt = partial(_plan_and_publish, source, output, settings, runner, timezone, backfill)
    published = call_with_retries(attempt, retry_delays(settings.execution))
    if settings.warehouse is None:
        return published
    with noting_not_loaded(published.location, published.findings):
        loaded = runner.step(stages.LOAD, published.location, settings.warehouse)
    logger.info("%s", loaded.done)
    told = [published.findings, *(f"warning: warehouse: {text}" for text in loaded.warnings)]
    return replace(published, findings="\n".join(told).strip())


def _plan_and_publish(
    source: str,
    output: str,
    settings: Settings,
    runner: Runner,
    timezone: str | None,
    backfill: Backfill,
) -> Published:
    """Make one attempt at a run."""
    with explaining_errors(output):
        destination = destination_at(output, settings.output)
        with destination.claimed():
            run = Run(read_clock(settings.planning.as_of, timezone))
            place = runner.step(stages.PREVIOUS_RUN, destination, run, backfill)
            run = replace(run, is_backfill=place.run.is_backfill)
            read = partial(ingest, source, settings.sources)
            with ParquetTables(run.id, destination.staging) as tables:
                with keeping_findings(destination, tables):
                    verdict = plan(read, place.predecessor, run, settings, runner, tables)
                for name in OUTPUT_TABLES:
                    tables.finish(name)
            sections = choose_model(settings).report_sections
            with _meanwhile(destination.flush_staging):
                summary, worst = runner.step(stages.REPORT, destination, place.run, sections)
            destination.flush_staging()
            # The remedies for these need the earlier runs.
            in_doubt = verdict.has_shrunk or any(
                f.code == DAMAGED_PREVIOUS for f in tables.findings
            )
            runner.step(stages.PUBLISH, destination, place.run, place.others, not in_doubt)
    findings = describe(tables.findings) if tables.findings else ""
    return Published(summary, findings, worst, run.id, destination.location_of(run.id))


@contextmanager
def _meanwhile(call: Callable[[], None]) -> Iterator[None]:
    """Run `call` on another thread during the block, and then raise any error of it."""
    with ThreadPoolExecutor(1, "consignflow-meanwhile") as thread:
        pending = thread.submit(call)
        yield
        pending.result()


def plan(
    read: Callable[[], Inputs],
    predecessor: Predecessor,
    run: Run,
    settings: Settings,
    runner: Runner,
    tables: Tables,
) -> Verdict:
    """Run every stage from ingest to changes, and write each result table to `tables`.

    Args:
        read: Returns the input tables.
        predecessor: The run to follow and to compare with, if there is one.
        run: This nightly run's id and clock.
        settings: Its settings.
        runner: Runs the stages.
        tables: Takes the result tables, in memory or as Parquet files.

    Returns:
        How the input compares with the previous run's.

    Raises:
        InputError: The input is refused.
    """
    previous, clock = predecessor.run, run.clock
    night = Night(settings, clock, previous, runner, tables)
    inputs = runner.step(stages.INGEST, read)
    validated, estimates = check_and_estimate(inputs, settings, clock, runner)
    entries = validated.book_entries
    problem = runner.step(stages.DEFUZZIFY, validated)
    del validated  # it may be gigabytes, like the inputs
    periods = estimates.history.periods if estimates else None
    verdict = runner.step(
        stages.GUARD, problem, periods, inputs.exported_at, previous, settings.guards, clock
    )
    replayed = run_backtest(inputs, estimates, settings, clock, runner)
    del inputs
    findings = [*predecessor.findings, *problem.findings, *replayed.findings, *verdict.findings]
    tables.write_findings(findings)
    if replayed.rows is not None:
        tables.write("backtest", replayed.rows)
    books = write_books(entries, night)
    del entries

    production = choose_production(problem, settings, runner, previous)
    outcome, policies = fan_outs.optimize_and_vary(problem, production, settings, runner, tables)
    items, production, forecast = production.rows if production else None, None, None
    if policies is not None and items is not None:
        problem = with_book_stock(problem, books, night)
        forecast = runner.step(stages.FORECAST, problem, estimates, clock.as_of)
        # The estimates' sales by period are large, and needed no longer.
        history, estimates = estimates.history if estimates else None, None
        lines = PlannedLines(
            problem, dated_policy(problem, policies, items), forecast, history, books
        )
        outcome = write_dated_plan(lines, outcome, night)
        tables.write_findings(
            judge_shipments(tables.scan, problem, policies, history, settings, clock.as_of)
        )
        del lines, history
    write_exceptions(problem, forecast, books, night)
    del forecast, books
    problem, policies, estimates = problem.without_numbers(), None, None

    compared = write_changes(previous, problem.digests, settings, runner, tables)
    tables.write("run", run_row(run, problem, outcome, tables, compared, verdict))
    return verdict
