"""Price the policies in use today, and compare each with the best."""

import numpy as np
import polars as pl

from consignflow.model.profit import CRISP, Spreads
from consignflow.model.records import CASES, Integers, LeadTimes, Network
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.optimize import columns
from consignflow.tasks.optimize.batches import Batch
from consignflow.tasks.optimize.solving import Solved, recommended_cases


def evaluate(problem: Problem, batch: Batch, solved: dict[int, Solved]) -> pl.DataFrame | None:
    """Price a batch's current policies, and work out what the optimum gains over each.

    Args:
        problem: The whole input, with the table current_policies if it was given.
        batch: The consignees to evaluate.
        solved: Their best plans, by case.

    Returns:
        Rows of the table evaluations, or None if no line of the batch has a current policy. `gain`
            is against the best policy of the same case, and `recommended_gain` against that of the
            recommended case, both in money a year.
    """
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
    mathematics = batch.mathematics
    line_of = given["line"].to_numpy().astype(np.int64) - batch.first_line
    consignee_of = np.searchsorted(batch.starts, line_of, side="right") - 1
    stated = {cells.name: cells.to_numpy() for cells in given if cells.dtype == pl.Float64}
    policies, feasible = mathematics.complete(
        _subnetwork(network, line_of, consignee_of), case, stated
    )

    figures = mathematics.price(network.lines, spreads, policies, line_of)
    best = np.column_stack(
        [
            mathematics.price(network.lines, CRISP, solved[c].plan.policies[line_of], line_of)[0]
            for c in CASES
        ]
    )
    recommended = recommended_cases(batch, solved)[consignee_of]
    return pl.DataFrame(
        [
            given["line"],
            *columns.policy_columns(
                policies, mathematics.describe(network.lines, policies, line_of)
            ),
            *columns.figure_columns(mathematics.figures, figures),
            pl.Series("recommended", recommended[:, case - 1]),
            pl.Series("feasible", feasible),
            pl.Series("gain", best[:, case - 1] - figures[0]),
            pl.Series("recommended_gain", best[recommended] - figures[0]),
        ]
    )


def _subnetwork(network: Network, lines: Integers, consignee_of: Integers) -> Network:
    """Cut a network down to some of its lines, and the consignees that they belong to."""
    consignees, firsts = np.unique(consignee_of, return_index=True)
    lead_times = network.lead_times
    counts = np.diff(lead_times.starts)
    is_kept = np.repeat(np.isin(np.arange(len(counts)), consignees), counts)
    return Network(
        network.lines[lines],
        np.append(firsts, len(lines)),
        LeadTimes(
            np.append(0, np.cumsum(counts[consignees])),
            lead_times.days[is_kept],
            lead_times.crash_cost[is_kept],
        ),
        network.capacity[consignees],
    )
