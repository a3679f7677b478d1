"""Run a model's pricing kernel over many lines."""

from collections.abc import Callable, Sequence

import numpy as np

from consignflow.model.profit import FIGURES, Block, Spreads, new_block
from consignflow.model.records import Floats, Integers, Records

PriceKernel = Callable[[Records, Spreads, Records, Integers, Integers, Floats, Block], None]
"""Takes lines, spreads, policies, each policy's line, the starts to sum by or none, and output."""

_NO_SUMS = np.zeros(0, np.int64)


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
