"""Every stage of the pipeline. Under Prefect each is a task, and together they make this graph:

    ingest → validate → defuzzify → guard → optimize_batch ┬→ sensitivity ┬→ changes → report
                                                           └→ drivers ────┘            → publish

With a sales history, estimate follows ingest. On a calendar, production follows guard, and
backtest, if asked for, defuzzify.
optimize_batch, sensitivity and drivers fan out, with a task run for each batch of consignees.
pipeline.py and planning.py call the stages in this order.

To add a stage, declare it here and call it in its place, with `runner.step` or `runner.fan_out`.
Its edges follow from that place, also if it is optional or runs in several rounds.
"""

from collections.abc import Callable

from consignflow.flows import storing
from consignflow.flows.engines.stage import Stage
from consignflow.flows.rehearsal import rehearse
from consignflow.tasks.defuzzify import Problem, defuzzify
from consignflow.tasks.estimate import estimate
from consignflow.tasks.ingest import ingest
from consignflow.tasks.optimize import optimize_batch
from consignflow.tasks.sensitivity import run_drivers, run_scenarios
from consignflow.tasks.validate import validate


def _plan_production(
    plan_runs: Callable[[Problem, int], Problem], problem: Problem, workers: int
) -> Problem:
    """Choose the production runs that each item's lines share."""
    return plan_runs(problem, workers)


INGEST = Stage("ingest", ingest, "Reading", retried=True)
ESTIMATE = Stage("estimate", estimate, "Estimating demand")
VALIDATE = Stage("validate", validate, "Validating")
DEFUZZIFY = Stage("defuzzify", defuzzify, "Defuzzifying")
BACKTEST = Stage("backtest", rehearse, "Replaying the history")
GUARD = Stage("guard", storing.check_against_previous, "Comparing the input", retried=True)
PRODUCTION = Stage("production", _plan_production, "Choosing production runs")
OPTIMIZE = Stage("optimize_batch", optimize_batch, "Optimising")
SENSITIVITY = Stage("sensitivity", run_scenarios, "Running scenarios", continues=OPTIMIZE)
DRIVERS = Stage("drivers", run_drivers, "Ranking drivers", continues=OPTIMIZE)
CHANGES = Stage("changes", storing.find_changes, "Finding changes", retried=True)
REPORT = Stage("report", storing.report, "Writing the report", retried=True)
PUBLISH = Stage("publish", storing.publish, "Publishing", retried=True)
