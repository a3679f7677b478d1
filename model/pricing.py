"""Price many lines at once, under either model."""

from collections.abc import Callable, Sequence

import numpy as np

from consignflow.model.compiled import inlined
from consignflow.model.profit import (
    FIGURES,
    LANES,
    Amounts,
    Block,
    Spreads,
    fill_terms,
    new_block,
    profits,
    yearly_terms,
)
from consignflow.model.records import LINE_FIELDS, Floats, Integers, Record, Records

PriceKernel = Callable[[Records, Spreads, Records, Integers, Integers, Floats, Block], None]
"""Takes lines, spreads, policies, each policy's line, the starts to sum by or none, and output."""

_NO_SUMS = np.zeros(0, np.int64)
_RETAIL_PRICE = LINE_FIELDS.index("retail_price")
_PHI1, _PHI2, _PHI3, _PHI4 = range(4)


def price(
    kernel: PriceKernel,
    lines: Records,
    spreads: Spreads,
    policies: Records,
    line_of: Integers | None = None,
) -> Floats:
    """Price policies. The result has a row for each of FIGURES and a column for each policy.

    Policy p is for line p, or for line line_of[p] where that is given.
    """
    line_of = np.arange(len(lines)) if line_of is None else line_of
    figures = np.empty((len(FIGURES), len(policies)))
    kernel(lines, spreads, policies, line_of, _NO_SUMS, figures, new_block())
    return figures


def totals(
    kernel: PriceKernel,
    lines: Records,
    spreads: Spreads,
    policies: Records,
    starts: Integers,
    names: Sequence[str],
) -> Floats:
    """Price one policy for each line, and sum the figures over each consignee's lines.

    The result has a row for each of `names` and a column for each consignee. `names` must be a
    beginning of FIGURES, as PROFITS and TOTALS are.
    """
    sums = np.zeros((len(names), len(starts) - 1))
    kernel(lines, spreads, policies, np.arange(len(lines)), starts, sums, new_block())
    return sums


@inlined
def price_lines(
    amounts_of: Callable[[Record, Record], Amounts],
    lines: Records,
    spreads: Spreads,
    policies: Records,
    line_of: Integers,
    starts: Integers,
    out: Floats,
    block: Block,
) -> None:
    """Do the work of a PriceKernel, given the Amounts that a line and its policy lead to."""
    if len(out) == 1:  # the sums of profit alone, which most what-ifs need, are far quicker
        for consignee in range(len(starts) - 1):
            profit = 0.0
            for at in range(starts[consignee], starts[consignee + 1]):
                profit += profits(yearly_terms(lines[at], amounts_of(lines[at], policies[at])))[0]
            out[0, consignee] = profit
        return
    consignee = 0
    for first in range(0, len(policies), LANES):
        in_block = line_of[first : first + LANES]
        for lane in range(len(in_block)):
            line = lines[in_block[lane]]
            fill_terms(line, amounts_of(line, policies[first + lane]), block, lane)
        _widen(spreads, in_block, block)
        if len(starts) == 0:
            _copy_block(block, first, len(in_block), out)
        else:
            consignee = _sum_block(block, first, len(in_block), starts, consignee, out)


@inlined
def _widen(spreads: Spreads, line_of: Integers, block: Block) -> None:
    """Move the four corners of each lane's profit apart, by the spreads of line_of[lane].

    Profit is linear in each parameter, so a corner moves by the parameter's exposure times the
    distance from its mean to its own corner.
    """
    for spread in range(len(spreads.fields)):
        exposures, phis = block.exposures[spreads.fields[spread]], spreads.phis[spread]
        # A high cost is bad for profit, but a high retail price is good.
        if spreads.fields[spread] == _RETAIL_PRICE:
            best, good, poor, worst = _PHI4, _PHI3, _PHI2, _PHI1
        else:
            best, good, poor, worst = _PHI1, _PHI2, _PHI3, _PHI4
        for lane in range(len(line_of)):
            line = np.uint64(line_of[lane])  # unsigned, to skip the check for a negative index
            out, exposure = block.named_figures[lane], exposures[lane]
            to_best, to_good = phis[best, line], phis[good, line]
            to_poor, to_worst = phis[poor, line], phis[worst, line]
            to_mean = ((to_poor + to_worst) - (to_best + to_good)) * 0.25
            out.profit_min -= exposure * (to_worst - to_mean)
            out.profit_low -= exposure * (to_poor - to_mean)
            out.profit_high += exposure * (to_good + to_mean)
            out.profit_max += exposure * (to_best + to_mean)


@inlined
def _copy_block(block: Block, first: int, count: int, out: Floats) -> None:
    """Copy the block's first `count` lanes to `out`, FIGURES × lines, from column `first` on."""
    for figure in range(len(out)):
        source, target = block.figures[figure], out[figure, first:]
        for lane in range(count):
            target[lane] = source[lane]


@inlined
def _sum_block(
    block: Block, first: int, count: int, starts: Integers, consignee: int, out: Floats
) -> int:
    """Add `count` lanes, the lines from `first` on, to their consignees' columns of `out`.

    Returns the last consignee reached: pass it as `consignee` with the next block, and 0 with the
    first. Lines are added one by one in their order, so that batches cannot change the rounding.
    """
    for lane in range(count):
        if first + lane == starts[consignee + 1]:
            consignee += 1
        for figure in range(len(out)):
            out[figure, consignee] += block.figures[figure, lane]
    return consignee
