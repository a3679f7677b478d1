"""Find the lines that sold steadily and have fallen silent, as with phantom inventory."""

from typing import NamedTuple

import numpy as np

from consignflow.model.demand.observations import Observations, ratio
from consignflow.model.demand.season import Season
from consignflow.model.demand.tallies import sales_by
from consignflow.model.records import Floats

_CHANCE = 1e-5
"""A silence must be less likely than this: at most ten false alarms among a million lines."""
_FEWEST_SALES, _MOST_PERIODS = 6, 26
"""A line is judged from so many periods before its silence; so many must have had a sale."""


class Silences(NamedTuple):
    """By line, the silence at the end of its history. Both are 0 if chance explains it."""

    days: Floats
    """The length of the whole periods in which it could have sold, and did not."""
    missed: Floats
    """The units that it would have sold in them."""


def sudden_silences(observed: Observations, season: Season) -> Silences:
    """Judge each line's last silence by its own rate and variance before it.

    `observed` must be screened. A period counts only as far as the consignee's other lines sold as
    usual in it, so a store that was shut, or has reported only some days, is not silent.
    """
    indices, totals = season.by_period(observed.edges), sales_by(observed, "consignee")[1]

    def of_block(block: Observations) -> Floats:
        found, sells = np.zeros((2, len(block.sold))), block.units > 0
        at = np.flatnonzero(~sells[:, -1] & (sells.sum(axis=1) > _FEWEST_SALES))
        lines = block.of_lines(at)
        expected = lines.exposure * indices[season.rows(lines.item)]
        found[:, at] = _judged(lines, expected, totals[lines.consignee] - lines.units)
        return found

    return Silences(*np.hstack(observed.in_blocks(of_block)))


def _judged(lines: Observations, expected: Floats, others: Floats) -> Floats:
    """Give the days and the missed units of each line, as 2 × lines.

    `expected` is each period's exposure times its season, and `others` what the consignee's other
    lines sold in it.
    """
    units, period = lines.units, np.arange(len(lines.lengths))
    last = (period * (units > 0)).max(axis=1, keepdims=True)
    # The period of the last sale may be silent in part, so it counts on neither side.
    before = (period < last) & (period >= last - _MOST_PERIODS) & (expected > 0)
    periods, sales = before.sum(axis=1), (before & (units > 0)).sum(axis=1)
    usual = ratio((others * before).sum(axis=1), before @ lines.lengths)[:, None] * lines.lengths
    activity = ratio(others, usual).clip(0, 1) * (period > last) * (expected > 0)
    spread = 1.0 if lines.smoothing is None else lines.smoothing[lines.consignee].clip(min=1)

    rate = ratio((units * before).sum(axis=1), (expected * before).sum(axis=1)).clip(min=0)
    mean = rate[:, None] * expected
    squares = ratio((units - mean) ** 2 * spread * before, mean).sum(axis=1)
    dispersion = ratio(squares, periods - 1).clip(min=1)

    # Of all compound Poisson demands with this mean and variance, purchases of one fixed size are
    # silent most often. Their number is known only roughly, which makes it negative binomial.
    purchases, evidence = (mean * activity).sum(axis=1) / dispersion, sales.clip(min=1) / 2
    chance = (1 + purchases / evidence) ** -evidence
    # Orders can be steadier than that and still skip a period: see how often they have (Pólya).
    run, skipped = np.ceil((activity / spread).sum(axis=1)), periods - sales
    at = np.flatnonzero((chance < _CHANCE) & (sales >= _FEWEST_SALES))
    again = (skipped[at, None] + period) / (periods[at, None] + period)
    at = at[again.prod(axis=1, where=period < run[at, None]) < _CHANCE]
    found = np.zeros((2, len(units)))
    is_silent = activity[at] > 0
    found[:, at] = is_silent @ lines.lengths, (is_silent * mean[at]).sum(axis=1)
    return found
