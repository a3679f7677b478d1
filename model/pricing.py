"""Evaluate the annual profit of many policies at once, with its fuzzy range, under either model.

To *price* a policy is to work out its FIGURES (see profit.py); no selling price is chosen here.
Each model supplies a `PriceKernel`, which is `price_lines` with that model's stock formulas.
"""

from collections.abc import Callable, Sequence

import numpy as np

from consignflow.model.compiled import inlined
from consignflow.model.profit import (
    FIGURES,
    LANES,
    TOTALS,
    Amounts,
    Block,
    Spreads,
    fill_details,
    fill_totals,
    new_block,
    profits,
    yearly_terms,
)
from consignflow.model.records import LINE_FIELDS, Floats, Integers, Record, Records

PriceKernel = Callable[[Records, Spreads, Records, Integers, Integers, Floats, Block], None]
"""A model's compiled form of `price_lines`, which takes all its arguments but the first."""

_NO_SUMS = np.zeros(0, np.int64)
_RETAIL_PRICE = LINE_FIELDS.index("retail_price")
_MIN, _LOW, _HIGH, _MAX = (FIGURES.index(f"profit_{end}") for end in ("min", "low", "high", "max"))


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
    if line_of is None:
        line_of = np.arange(len(lines))
    elif len(spreads.fields):
        spreads = spreads._replace(phis=spreads.phis.take(line_of, axis=2))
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
    """Price policies into `out`: the body of every model's PriceKernel.

    Args:
        amounts_of: The model's formulas: the Amounts that a line and its policy lead to.
        lines: The lines' defuzzified parameters.
        spreads: The fuzzy spreads, with one entry on their last axis for each policy.
        policies: Records of the model's policy type.
        line_of: Each policy's index in `lines`.
        starts: Each consignee's first line, to sum by consignee; empty for no sums.
        out: Gets a row for each of the leading FIGURES, and a column for each policy or
            consignee. For sums it must start as zeros.
        block: Working space, from `new_block`.
    """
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
            amounts = amounts_of(line, policies[first + lane])
            if len(out) > len(TOTALS):
                fill_details(line, amounts, block, lane)
            fill_totals(line, amounts, block, lane)
        _apply_spreads(spreads, first, len(in_block), block)
        if len(starts) == 0:
            _copy_block(block, first, len(in_block), out)
        else:
            consignee = _sum_block(block, first, len(in_block), starts, consignee, out)


@inlined
def _apply_spreads(spreads: Spreads, first: int, count: int, block: Block) -> None:
    """Move the four corners of profit apart, in the lanes of `count` policies from `first` on.

    Profit is linear in each parameter, so a corner moves by the parameter's exposure times the
    distance from its mean to its own corner. Each short loop takes several lanes at a time.
    """
    to_mean = block.spare
    for spread in range(len(spreads.fields)):
        exposures, phis = block.exposures[spreads.fields[spread]], spreads.phis[spread]
        best, good, poor, worst = phis[0, first:], phis[1, first:], phis[2, first:], phis[3, first:]
        if spreads.fields[spread] == _RETAIL_PRICE:  # a high cost is bad, but a high price is good
            best, good, poor, worst = worst, poor, good, best
        for lane in range(count):
            to_mean[lane] = ((poor[lane] + worst[lane]) - (best[lane] + good[lane])) * 0.25
        corners = ((_MIN, worst, -1.0), (_LOW, poor, -1.0), (_HIGH, good, 1.0), (_MAX, best, 1.0))
        for figure, phi, direction in corners:
            corner = block.figures[figure]
            for lane in range(count):
                corner[lane] += exposures[lane] * (direction * phi[lane] + to_mean[lane])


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
