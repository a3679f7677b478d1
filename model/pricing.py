"""Evaluate the annual profit of many policies at once, with its fuzzy range, under either model.

To *price* a policy is to work out its FIGURES (see profit.py); no selling price is chosen here.
Each model supplies a `PriceKernel`, which is `price_lines` with that model's stock formulas.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from consignflow.model.compiled import inlined
from consignflow.model.profit import (
    FIGURES,
    TOTALS,
    Amounts,
    Spreads,
    fill_details,
    fill_exposures,
    fill_totals,
    profits,
    yearly_terms,
)
from consignflow.model.records import LINE, LINE_FIELDS, Floats, Integers, Record, Records

_BLOCK_POLICIES = 64
"""Priced together. Writing thirty long columns at once is slow; a block stays in the cache."""
_FIGURE = np.dtype([(name, np.float64) for name in FIGURES])
_NO_SUMS = np.zeros(0, np.int64)
_RETAIL_PRICE = LINE_FIELDS.index("retail_price")


class PricingBlock(NamedTuple):
    """Working space for pricing. Each array is there twice: by position, and by name."""

    figures: Floats
    """Policies × FIGURES."""
    named_figures: Records
    exposures: Floats
    """One policy's, by LINE_FIELDS."""
    named_exposures: Records


PriceKernel = Callable[[Records, Spreads, Records, Integers, Integers, Floats, PricingBlock], None]
"""A model's compiled form of `price_lines`, which takes all its arguments but the first."""


def _new_block() -> PricingBlock:
    figures, exposures = np.zeros((_BLOCK_POLICIES, len(FIGURES))), np.zeros(len(LINE_FIELDS))
    return PricingBlock(figures, figures.view(_FIGURE).ravel(), exposures, exposures.view(LINE))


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
    figures = np.empty((len(FIGURES), len(policies)))
    kernel(lines, spreads, policies, line_of, _NO_SUMS, figures, _new_block())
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
    sums = np.zeros((len(starts) - 1, max(len(names), len(TOTALS)) if len(names) > 1 else 1))
    kernel(lines, spreads, policies, np.arange(len(lines)), starts, sums, _new_block())
    return sums.T[: len(names)]


@inlined
def price_lines(
    amounts_of: Callable[[Record, Record], Amounts],
    lines: Records,
    spreads: Spreads,
    policies: Records,
    line_of: Integers,
    starts: Integers,
    out: Floats,
    block: PricingBlock,
) -> None:
    """Price policies into `out`: the body of every model's PriceKernel.

    Args:
        amounts_of: The model's formulas: the Amounts that a line and its policy lead to.
        lines: The lines' defuzzified parameters.
        spreads: The lines' fuzzy spreads.
        policies: Records of the model's policy type.
        line_of: Each policy's index in `lines`.
        starts: Each consignee's first line, to sum by consignee; empty for no sums.
        out: Gets FIGURES × policies or, for sums, consignees × either profit alone or at least the
            TOTALS. Sums must start as zeros. Lines are added in their order, so that batches cannot
            change the rounding.
        block: Working space.
    """
    if len(starts) == 0:
        for first in range(0, len(policies), _BLOCK_POLICIES):
            count = min(_BLOCK_POLICIES, len(policies) - first)
            for row in range(count):
                at, figures = line_of[first + row], block.named_figures[row]
                amounts = amounts_of(lines[at], policies[first + row])
                _fill_totals(lines[at], amounts, spreads, at, block, figures)
                fill_details(lines[at], amounts, figures)
            for figure in range(len(out)):
                for row in range(count):
                    out[figure, first + row] = block.figures[row, figure]
        return
    figures, wanted = block.named_figures[0], out.shape[1]
    for consignee in range(len(out)):
        sums = out[consignee]
        # An unsigned index spares numba the test for counting from the end.
        own = range(np.uint64(starts[consignee]), np.uint64(starts[consignee + 1]))
        if wanted == 1:  # profit alone, which most what-ifs need, is far quicker
            for at in own:
                sums[0] += profits(yearly_terms(lines[at], amounts_of(lines[at], policies[at])))[0]
            continue
        for at in own:
            amounts = amounts_of(lines[at], policies[at])
            _fill_totals(lines[at], amounts, spreads, at, block, figures)
            for figure in range(len(TOTALS)):
                sums[figure] += block.figures[0, figure]
            if wanted > len(TOTALS):
                fill_details(lines[at], amounts, figures)
                for figure in range(len(TOTALS), wanted):
                    sums[figure] += block.figures[0, figure]


@inlined
def _fill_totals(
    line: Record, amounts: Amounts, spreads: Spreads, at: int, block: PricingBlock, out: Record
) -> None:
    """Write all TOTALS of one policy, whose line is the one `at` this index of the spreads."""
    fill_totals(line, amounts, out)
    fill_exposures(line, amounts, block.named_exposures[0])
    _fill_corners(spreads, at, block.exposures, out)


@inlined
def _fill_corners(spreads: Spreads, line: int, exposures: Floats, out: Record) -> None:
    """Write the four corners of a policy's profit, whose mean is already in `out`.

    Profit is linear in each parameter, so a corner lies the sum of exposure × φ from the profit at
    the nominal values. That in turn lies a quarter of the four signed sums from the mean.
    """
    best = good = poor = worst = 0.0
    for spread in range(len(spreads.fields)):
        field, phis = spreads.fields[spread], spreads.phis[line, spread]
        phi1, phi2, phi3, phi4 = phis[0], phis[1], phis[2], phis[3]
        if field == _RETAIL_PRICE:  # a high cost is bad, but a high price is good
            phi1, phi2, phi3, phi4 = phi4, phi3, phi2, phi1
        exposure = exposures[np.uint64(field)]
        best, good = best + exposure * phi1, good + exposure * phi2
        poor, worst = poor + exposure * phi3, worst + exposure * phi4
    to_nominal = ((poor + worst) - (best + good)) / 4
    out.profit_min = out.profit + (to_nominal - worst)
    out.profit_low = out.profit + (to_nominal - poor)
    out.profit_high = out.profit + (to_nominal + good)
    out.profit_max = out.profit + (to_nominal + best)
