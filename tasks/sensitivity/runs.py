"""Choose a scenario's own production intervals, which tie the consignees of a calendar together."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import polars as pl

from consignflow.model.calendar.mathematics import CalendarMathematics, freedom_in
from consignflow.model.calendar.runs import choose_runs
from consignflow.model.calendar.sites import sites_of
from consignflow.tasks.optimize import Batch
from consignflow.tasks.sensitivity.scenarios import Change, ItemRuns, Scenario
from consignflow.tasks.sensitivity.variation import Variations


def with_own_runs(
    whole: Batch, item_ids: pl.Series, scenarios: list[Scenario], workers: int
) -> list[Scenario]:
    """Give the scenarios that call for it the intervals that a run on their input would choose.

    Args:
        whole: All consignees as one batch, on a calendar.
        item_ids: Each line's item.
        scenarios: All scenarios, from `expand`.
        workers: The number of threads to use.

    Returns:
        The same scenarios, with `runs` wherever a change can move the production intervals.
    """
    mathematics, variations = whole.mathematics, Variations(whole)
    assert isinstance(mathematics, CalendarMathematics)
    item_of = item_ids.rank("dense").to_numpy().astype(np.int64) - 1
    days = np.array(mathematics.days, float)
    freedom = freedom_in(np.where(whole.agreed > 0, whole.agreed, 4))

    def runs_of(scenario: Scenario) -> ItemRuns | None:
        demand, rate = (variations.values_in(scenario, n) for n in ("demand", "production_rate"))
        sums = [np.bincount(item_of, each).astype(np.float64) for each in (demand, demand / rate)]
        # The shortest interval breaks no shelf life, so it makes no consignee look infeasible.
        unchosen = ItemRuns(item_of, sums[0], sums[1], np.full(len(sums[0]), days[0]))
        variant = variations.changed_by(replace(scenario, runs=unchosen))
        if not variant.changed - mathematics.neutral - {"run_days"}:
            return None
        sites = sites_of(variant.network, mathematics.years, freedom)
        return unchosen._replace(run_days=days[choose_runs(sites, item_of, threads).slots])

    chosen: dict[Change, ItemRuns | None] = {}
    with ThreadPoolExecutor(workers, "consignflow-runs") as threads:
        for scenario in scenarios:
            change = scenario.change.without_payment_terms()
            if change.chooses_runs and change not in chosen:
                chosen[change] = runs_of(scenario)
    return [
        replace(each, runs=chosen.get(each.change.without_payment_terms())) for each in scenarios
    ]
