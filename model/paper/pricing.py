"""The annual profit of given policies in the paper's model. Brackets hold its equation numbers."""

from collections.abc import Sequence

import numpy as np

from consignflow.model.compiled import inlined, kernel
from consignflow.model.profit import (
    FIGURES,
    LANES,
    Amounts,
    Block,
    Spreads,
    copy_block,
    delay_factor,
    delays_payment,
    fill_terms,
    new_block,
    sum_block,
    widen,
)
from consignflow.model.records import DAYS_PER_YEAR, Floats, Integers, Record, Records

_NO_SUMS = np.zeros(0, np.int64)


def price(
    lines: Records, spreads: Spreads, policies: Records, line_of: Integers | None = None
) -> Floats:
    """Price policies. The result has a row for each of FIGURES and a column for each policy.

    Policy p is for line p, or for line line_of[p] where that is given.
    """
    line_of = np.arange(len(lines)) if line_of is None else line_of
    figures = np.empty((len(FIGURES), len(policies)))
    _price(lines, spreads, policies, line_of, _NO_SUMS, figures, new_block())
    return figures


def totals(
    lines: Records, spreads: Spreads, policies: Records, starts: Integers, names: Sequence[str]
) -> Floats:
    """Price one policy for each line, and sum the figures over each consignee's lines.

    The result has a row for each of `names` and a column for each consignee. `names` must be a
    beginning of FIGURES, as PROFITS and TOTALS are.
    """
    sums = np.zeros((len(names), len(starts) - 1))
    _price(lines, spreads, policies, np.arange(len(lines)), starts, sums, new_block())
    return sums


@inlined
def peak_shipments(utilisation: float, undelayed: float) -> float:
    """The consignee's peak stock, counted in shipments, where `undelayed` is n − k."""
    return undelayed - (undelayed - 1.0) * utilisation


@inlined
def _amounts(line: Record, policy: Record) -> Amounts:
    """The stocks and counts that a policy leads to, as in the first table of docs/model.md."""
    n, m = float(policy.shipments), float(policy.payments)
    k, q = float(policy.delayed_shipments), policy.shipment_size
    utilisation = line.demand / line.production_rate  # r
    batch = n * q  # Q
    per_payment = batch / m
    pays_late = delays_payment(policy.case)

    in_production = q * utilisation / 2
    held_back = q * (1 - utilisation) * k * (k + 1) / (2 * n)  # [4.33]
    undelayed_stock = batch / 2 - (n - 1) * in_production  # [4.17]
    transit_stock = line.demand * policy.lead_time_days / DAYS_PER_YEAR
    unpaid_sales = delay_factor(line, policy.case) * per_payment / 2
    return Amounts(
        periods=line.demand / batch,  # production cycles
        setups=1.0,
        shipments=n,
        payments=m,
        crash_cost=policy.crash_cost,
        consignor_stock=in_production + held_back,
        consignee_stock=undelayed_stock - held_back,  # [4.32]
        transit_stock=transit_stock,
        financed_stock=undelayed_stock + in_production + transit_stock + unpaid_sales,  # [4.25]
        unpaid_sales=unpaid_sales,
        paid_late=line.beta * (1 + line.alpha) * per_payment if pays_late else 0.0,  # [4.27]
        peak_stock=q * peak_shipments(utilisation, n - k),
        cycle_days=DAYS_PER_YEAR * batch / line.demand,
    )


@kernel
def _price(
    lines: Records,
    spreads: Spreads,
    policies: Records,
    line_of: Integers,
    starts: Integers,
    out: Floats,
    block: Block,
) -> None:
    """Fill `out` with each policy's figures or, given `starts`, with each consignee's sums."""
    consignee = 0
    for first in range(0, len(policies), LANES):
        in_block = line_of[first : first + LANES]
        for lane in range(len(in_block)):
            line = lines[in_block[lane]]
            fill_terms(line, _amounts(line, policies[first + lane]), block, lane)
        widen(spreads, in_block, block)
        if len(starts) == 0:
            copy_block(block, first, len(in_block), out)
        else:
            consignee = sum_block(block, first, len(in_block), starts, consignee, out)
