"""The backtest's own small run of the pipeline, on the history's earlier weeks."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import polars as pl

from consignflow.flows.engines.workers import worker_count
from consignflow.schemas.findings import Inputs
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.settings import Settings, Validation
from consignflow.tasks.backtest import Backtest, backtest
from consignflow.tasks.defuzzify import defuzzify
from consignflow.tasks.models import choose_model
from consignflow.tasks.optimize import optimize_batch, result_rows, split
from consignflow.tasks.validate import validate

_REPLAYED = ("consignee_name", "item_name", "delivery_days", "lead_time_days", "order_up_to")


def rehearse(inputs: Inputs, settings: Settings, weeks: int) -> Backtest:
    """Plan from the history before its last weeks, and replay those weeks day by day."""
    # A line that the earlier weeks make unfit to plan is left out, and stops nothing.
    lenient = Validation(on_invalid="skip", max_bad_share=1.0)
    settings = settings.model_copy(update={"validation": lenient})
    return backtest(inputs, settings, weeks, partial(_recommended_policies, settings))


def _recommended_policies(settings: Settings, inputs: Inputs) -> pl.DataFrame:
    model, workers = choose_model(settings), worker_count(settings.execution)
    tables = {n: t for n, t in inputs.tables.items() if n not in ("stock", "current_policies")}
    problem = defuzzify(validate(replace(inputs, tables=tables), settings, model.checks))
    problem = model.plan_runs(problem, workers) if model.plan_runs else problem
    batches = split(problem, model.mathematics, settings.execution.batch_lines)
    with ThreadPoolExecutor(workers) as threads:
        policies = pl.concat(
            rows.filter("recommended").select(*LINE_KEY, *_REPLAYED)
            for batch, solved in zip(batches, threads.map(optimize_batch, batches), strict=True)
            for name, rows in result_rows(problem, batch, solved)
            if name == "policies"
        )
    return policies.hstack(
        problem.numbers.select("fill_rate", "pack_size", planned_demand="demand")
    )
