"""Price the current policies of a batch, against its optimum."""

import numpy as np
import polars as pl

from consignflow.model.lead_time import crash_cost_at
from consignflow.model.paper.feasibility import TOLERANCE, keeps_limits, reached_limit
from consignflow.model.paper.pricing import price
from consignflow.model.paper.records import POLICY
from consignflow.model.paper.sizing import fill_sizes
from consignflow.model.profit import CRISP, FIGURES, Spreads
from consignflow.model.records import Network, Records
from consignflow.schemas.outputs import DECISIONS
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.optimize import columns
from consignflow.tasks.optimize.batches import Batch
from consignflow.tasks.optimize.results import recommended_cases
from consignflow.tasks.optimize.solving import Solved


def evaluate(problem: Problem, batch: Batch, solved: dict[int, Solved]) -> pl.DataFrame | None:
    if problem.current_policies is None:
        return None
    ends = (batch.lines.start, batch.lines.stop)
    first, stop = np.searchsorted(problem.current_policies["line"].to_numpy(), ends).tolist()
    if first == stop:
        return None
    network, spreads = batch.network(), batch.spreads()
    rows = pl.concat(
        _evaluate_case(batch, network, spreads, solved, int(case), given)
        for (case,), given in problem.current_policies[first:stop].group_by("case")
    ).sort("line", "case")
    return problem.labels[rows["line"]].hstack(rows)


def _evaluate_case(
    batch: Batch,
    network: Network,
    spreads: Spreads,
    solved: dict[int, Solved],
    case: int,
    given: pl.DataFrame,
) -> pl.DataFrame:
    line_of = given["line"].to_numpy().astype(np.int64) - batch.first_line
    consignee_of = np.searchsorted(batch.starts, line_of, side="right") - 1
    policies = _policies(given, case)
    days, lead_times = policies["lead_time_days"].copy(), batch.lead_times
    policies["crash_cost"] = crash_cost_at(lead_times, consignee_of, days)

    consignees, firsts = np.unique(consignee_of, return_index=True)
    listed = network._replace(
        lines=network.lines[line_of],
        starts=np.append(firsts, len(line_of)),
        capacity=network.capacity[consignees],
    )
    fill_sizes(listed, case, policies, batch.rules)
    policies["limited_by"] = reached_limit(listed, policies, batch.rules)

    delayed, shipments = policies["delayed_shipments"], policies["shipments"]
    in_contract = (
        delayed == 0 if case < 3 else batch.rules.choose_delay | (delayed == shipments - 1)
    )
    longest = lead_times.days[lead_times.starts[consignee_of]]
    shortest = lead_times.days[lead_times.starts[consignee_of + 1] - 1]
    in_range = (days >= shortest * (1 - TOLERANCE)) & (days <= longest * (1 + TOLERANCE))
    feasible = keeps_limits(listed, policies, batch.rules) & in_contract & in_range

    figures = price(network.lines, spreads, policies, line_of=line_of)
    best = solved[case].plan.policies[line_of]
    best_profit = price(network.lines, CRISP, best, line_of=line_of)[0]
    return pl.DataFrame(
        [
            given["line"],
            *columns.policy_columns(policies),
            *columns.figure_columns(FIGURES, figures),
            pl.Series("recommended", recommended_cases(solved)[consignee_of, case - 1]),
            pl.Series("feasible", feasible),
            pl.Series("gain", best_profit - figures[0]),
        ]
    ).with_columns(columns.snapped("cycle_days", batch.rules.max_cycle_days))


def _policies(given: pl.DataFrame, case: int) -> Records:
    """NaN stands for a shipment size that is left to us."""
    usual = pl.col("shipments") - 1 if case > 2 else pl.lit(0.0)
    given = given.with_columns(pl.col("delayed_shipments").fill_null(usual))
    policies = np.zeros(given.height, POLICY)
    for column in DECISIONS:
        policies[column.name] = given[column.name].to_numpy()
    policies["case"] = case
    return policies
