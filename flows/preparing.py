"""The stages before the policy that a night and its backtest both run."""

from dataclasses import replace

from consignflow.flows import stages
from consignflow.flows.engines.runner import Runner
from consignflow.flows.engines.workers import worker_count
from consignflow.flows.models import choose_model
from consignflow.schemas.clock import Clock
from consignflow.schemas.findings import Inputs
from consignflow.schemas.settings import Settings
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.estimate import Estimates
from consignflow.tasks.optimize import Memory, SharedRuns
from consignflow.tasks.previous import PreviousRun
from consignflow.tasks.sensitivity import check_grids
from consignflow.tasks.validate import Validated


def check_and_estimate(
    inputs: Inputs, settings: Settings, clock: Clock, runner: Runner
) -> tuple[Validated, Estimates | None]:
    """Check the rows, estimate demand from them, and check the lines and the grids.

    Returns the lines to plan, and the checked sales history if there is one. Raises InputError.
    """
    model_checks, estimates = choose_model(settings).checks, None
    checked = runner.step(stages.VALIDATE, inputs, settings, model_checks, clock)
    if checked.history:
        threads = worker_count(settings.execution)
        estimates = runner.step(stages.ESTIMATE, checked.history, checked, settings, clock, threads)
        checked = replace(checked, findings=checked.findings + estimates.findings)
    table = estimates.table if estimates else None
    validated = runner.step(stages.VALIDATE_LINES, checked, table, settings, model_checks, clock)
    check_grids(validated, settings)
    return validated, estimates


def choose_production(
    problem: Problem, settings: Settings, runner: Runner, previous: PreviousRun | None = None
) -> SharedRuns | None:
    """Choose the items' shared production runs; None for a model in which lines share none."""
    if (plan_runs := choose_model(settings).plan_runs) is None:
        return None
    min_gain = settings.schedule.min_gain if settings.schedule else 0.0
    memory = Memory(previous, min_gain) if previous and min_gain else None
    workers = worker_count(settings.execution)
    return runner.step(stages.PRODUCTION, plan_runs, problem, workers, memory)
