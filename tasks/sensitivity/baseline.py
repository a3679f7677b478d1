"""A batch with its best plans: solves and prices its variants, with no more work than they need."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from consignflow.model.profit import CRISP, TRANSFERS
from consignflow.model.records import CASES, Flags, Floats, Solution, consignee_of, copied
from consignflow.tasks.optimize import Batch, Solved, solve_cases, with_totals
from consignflow.tasks.sensitivity.scenarios import PAYMENT_TERMS
from consignflow.tasks.sensitivity.variation import Variations
from consignflow.tasks.sensitivity.workspace import Variant


def unused_in(case: int) -> set[str]:
    """Name the parameters that have no part in a case: cases 1 and 3 have no payment delay."""
    return set(() if case in CASES[1::2] else PAYMENT_TERMS)


class Baseline(Variations):
    """A batch's variations, beside its best plan of each case."""

    def __init__(self, batch: Batch, solved: dict[int, Solved]) -> None:
        super().__init__(batch)
        self.solved = solved

    def decisive(self, variant: Variant, case: int) -> set[str]:
        """Name the variant's changes that can move the best policies of a case."""
        return variant.changed - self.batch.mathematics.neutral - unused_in(case)

    def best_plans(
        self, variant: Variant, cases: Sequence[int], known: Mapping[int, Solution] | None = None
    ) -> dict[int, Solution]:
        """Solve a variant, or give the baseline's own plan in a case that no change can move.

        `known` is as for `solve_cases`.
        """
        moved = [case for case in cases if self.decisive(variant, case)]
        plans = solve_cases(variant.network, moved, self.batch.mathematics, known)
        return {case: plans.get(case, self.solved[case].plan) for case in cases}

    def totals(self, variant: Variant, case: int, plan: Solution, names: Sequence[str]) -> Solved:
        """Price a variant's plan, unless the baseline's sums of these figures still hold."""
        own, spreads = self.solved[case], variant.spreads if len(names) > 1 else CRISP
        changed = variant.changed - unused_in(case) - (set() if len(names) > 1 else TRANSFERS)
        if not changed and (spreads is CRISP or spreads is self._workspace.spreads):
            return replace(own, totals=own.totals[: len(names)])
        return with_totals(self.batch.mathematics, variant.network, spreads, plan, names)

    def kept_profit(self, variant: Variant, case: int) -> Floats:
        """Price the baseline's policies of a case in a variant, in money a year by consignee.

        They take a lead time that is fixed, and the safety stock that the variant needs. The profit
        is NaN where they break its limits.
        """
        mathematics, network = self.batch.mathematics, variant.network
        kept = self.solved[case].plan.policies
        if variant.fixed_days is not None:
            kept, days = copied(kept), variant.fixed_days[consignee_of(network)]
            is_fixed = ~np.isnan(days)
            kept["lead_time_days"][is_fixed], kept["crash_cost"][is_fixed] = days[is_fixed], 0.0
        if variant.moves_limits:
            kept = mathematics.restated(network, kept)
        profit: Floats = mathematics.totals(network, CRISP, kept, ["profit"])[0]
        if variant.moves_limits:
            allowed = mathematics.keeps_limits(network, kept)
            profit[~np.logical_and.reduceat(allowed, network.starts[:-1])] = np.nan
        return profit

    def consignees_changed(self, variant: Variant, case: int) -> Flags:
        """Say for each consignee whether a `decisive` change of the latest variant reaches it."""
        differs = np.zeros(self.batch.numbers.height, bool)
        for name in self.decisive(variant, case):
            differs |= self._workspace[name] != self._workspace.original(name)
        return np.logical_or.reduceat(differs, self.batch.starts[:-1])
