"""Each line's level, by simple exponential smoothing of its seasonally adjusted sales.

Three smoothers with a long, a medium and a short memory run side by side. Each is a discounted sum
of units over a discounted sum of exposure, so periods out of stock are skipped and a quiet season
weighs little. Their mix starts from weights that suit the line's peers, and tilts towards the
smoother that has lately forecast this line best (dynamic model averaging: Raftery, Kárný and
Ettler, 2010). So a steady line keeps a long memory, and one that changes follows the change.

Lines are smoothed side by side, each in a *lane*, so that the processor's vector units take several
in each instruction (SIMD).
"""

import math

import numpy as np

from consignflow.model.compiled import inlined, kernel
from consignflow.model.demand.observations import WEEK, Observations
from consignflow.model.power import raise_to
from consignflow.model.records import Floats, Integers, Record, Records

_WEIGHTS = (0.01, 0.07, 0.3)
"""Of the latest week, in each smoother."""
_SMOOTHERS, _TILT, _ERRORS = 3, 3, 4
_TILT_WEIGHT, _ERROR_WEIGHT = 0.1, 0.01
"""Of the latest week, in the errors that tilt the mix and in those that give the variance."""
_PRIOR_SALES = 3.0
"""The long-run mean counts as this many sales in the other two, which steadies sparse lines."""

SMOOTHED = np.dtype(
    [
        ("level", np.float64),  # units a day, at a seasonal index of 1
        ("level_error", np.float64),  # the level's variance over a day's: 1 / effective days
        ("long_mean", np.float64),  # units a day, by the smoother with the longest memory
        ("days", np.float64),  # of exposure behind that mean, discounted
        ("sales", np.float64),  # periods with a sale, discounted alike
        ("selling_share", np.float64),  # of the periods
        ("dispersion", np.float64),  # variance over mean of one-step errors; NaN with none
    ]
)
"""What is known of a line at a forecast origin."""

_LANES = 64
_OF_EACH_SMOOTHER = (
    "mix",  # the weight that it starts with
    "units",  # discounted sums of sales,
    "days",  # of exposure,
    "squares",  # of exposure with squared discounts,
    "losses",  # and of its own squared errors
    "levels",
    "errors",  # the deviation of its level, over a day's
    "likelihoods",
)
_OF_THE_LINE = (
    "actual",  # the latest period's units,
    "seen",  # its exposure times the season; both 0 if it is skipped
    "spread_over",  # and the number of periods that its reported total was spread over
    "periods",  # discounted counts of the periods,
    "sales",  # of those with a sale,
    "half_sales",  # and of half of those, discounted like `losses`
    "squared",  # discounted sums of the mix's squared errors,
    "scored",  # and of the units that they are of
    "long_mean",  # which steadies the smoothers,
    "long_error",
    "prior_days",  # and counts as this much exposure
    "level",  # the mix's
    "error",
)
_BLOCK = np.dtype(
    [(name, np.float64, (_SMOOTHERS, _LANES)) for name in _OF_EACH_SMOOTHER]
    + [(name, np.float64, _LANES) for name in _OF_THE_LINE]
)
"""The state of _LANES lines. Only in one record can the compiler see that rows do not overlap."""


def smooth(
    observed: Observations, season: Floats, rows: Integers, mixes: Floats, origins: Integers
) -> Records:
    """Smooth each line's sales, and give lines × origins of SMOOTHED.

    Args:
        observed: The sales.
        season: The seasonal index of each period, in several rows.
        rows: Each line's row of `season`.
        mixes: Lines × 3: the weights from which each line's mix of the smoothers starts.
        origins: Rising numbers of periods. A record rests only on the periods before its origin.
    """
    found = np.zeros((len(rows), len(origins)), SMOOTHED)
    weeks = observed.lengths[:, None] / WEEK
    kept = (1 - np.array([*_WEIGHTS, _TILT_WEIGHT, _ERROR_WEIGHT])) ** weeks
    smoothing = np.ones((1, len(weeks))) if observed.smoothing is None else observed.smoothing
    reporter = np.minimum(observed.consignee, len(smoothing) - 1)
    # One layout of the arrays, so that the kernel is compiled once.
    sold, exposure = (np.ascontiguousarray(cells) for cells in observed[:2])
    smoothing = np.ascontiguousarray(smoothing)
    blocks = np.zeros(-(-len(rows) // _LANES), _BLOCK)
    _smooth(sold, exposure, season, rows, smoothing, reporter, kept, mixes, origins, blocks, found)
    return found


@kernel
def _smooth(
    sold: Floats,
    exposure: np.ndarray,
    season: Floats,
    rows: Integers,
    smoothing: Floats,
    reporter: Integers,
    kept: Floats,
    mixes: Floats,
    origins: Integers,
    blocks: Records,
    out: Records,
) -> None:
    """`kept` is periods × (the smoothers, _TILT, _ERRORS): the discount factor of each sum."""
    for first in range(0, len(sold), _LANES):
        block, count, origin = blocks[first // _LANES], min(_LANES, len(sold) - first), 0
        for lane in range(count):
            for k in range(_SMOOTHERS):
                block.mix[k, lane] = mixes[first + lane, k]
        for t in range(np.uint64(origins[-1])):
            for lane in range(count):
                line = np.uint64(first + lane)
                seen = exposure[line, t] * season[np.uint64(rows[line]), t]
                block.seen[lane], block.actual[lane] = seen, sold[line, t] if seen > 0.0 else 0.0
                block.spread_over[lane] = smoothing[np.uint64(reporter[line]), t]
            _add_errors(block, kept[t, _TILT], kept[t, _ERRORS])
            _add_sales(block, kept[t])
            _find_levels(block)
            _mix_levels(block)
            if t + 1 == origins[origin]:
                for lane in range(count):
                    _write(block, lane, out[first + lane, origin])
                origin += 1


@inlined
def _add_errors(block: Record, recent: float, lasting: float) -> None:
    """Add the latest period's errors, with these discounts, on the lines that had a forecast."""
    for k in range(_SMOOTHERS):
        losses = block.losses[k]
        for lane in range(_LANES):
            actual, seen = block.actual[lane], block.seen[lane]
            is_scored = (seen > 0.0) & (block.periods[lane] > 0.0)
            loss = (actual - block.levels[k, lane] * seen) ** 2 / seen
            _discount(losses, lane, is_scored, recent, loss)
    for lane in range(_LANES):
        actual, seen = block.actual[lane], block.seen[lane]
        is_scored, expected = (seen > 0.0) & (block.periods[lane] > 0.0), block.level[lane] * seen
        # Part of an error is the level's own; spreading a long total hides noise.
        miss = (actual - expected) ** 2 / (1 + block.error[lane] * seen) * block.spread_over[lane]
        _discount(block.half_sales, lane, is_scored, recent, 0.5 if actual > 0.0 else 0.0)
        _discount(block.squared, lane, is_scored, lasting, miss)
        _discount(block.scored, lane, is_scored, lasting, (actual + expected) / 2)


@inlined
def _add_sales(block: Record, kept: Floats) -> None:
    """Add the latest period to each smoother's sums, on the lines that could sell in it."""
    longest = kept[0]
    for lane in range(_LANES):
        is_seen, sells = block.seen[lane] > 0.0, 1.0 if block.actual[lane] > 0.0 else 0.0
        _discount(block.periods, lane, is_seen, longest, 1.0)
        _discount(block.sales, lane, is_seen, longest, sells)
    for k in range(_SMOOTHERS):
        factor, units, days, squares = kept[k], block.units[k], block.days[k], block.squares[k]
        for lane in range(_LANES):
            seen = block.seen[lane]
            _discount(units, lane, seen > 0.0, factor, block.actual[lane])
            _discount(days, lane, seen > 0.0, factor, seen)
            _discount(squares, lane, seen > 0.0, factor**2, seen)


@inlined
def _discount(sums: Floats, lane: int, counts: bool, factor: float, term: float) -> None:
    # Always stores, since a masked store is slow on many processors.
    sums[lane] = sums[lane] * (factor if counts else 1.0) + (term if counts else 0.0)


@inlined
def _find_levels(block: Record) -> None:
    """Find each smoother's level and its error, steadied by those of the long-run mean."""
    for lane in range(_LANES):
        periods, sales, units = block.periods[lane], block.sales[lane], block.units[0, lane]
        # A line that sells many units in every period needs no steadying.
        sparseness = max(1 - sales / periods, periods / (periods + units))
        days = block.days[0, lane]
        block.prior_days[lane] = _PRIOR_SALES * sparseness * days / sales
        block.long_mean[lane] = units / days
        block.long_error[lane] = math.sqrt(block.squares[0, lane]) / days
    for k in range(_SMOOTHERS):
        for lane in range(_LANES):
            units, days = max(block.units[k, lane], 0.0), block.days[k, lane]
            own, error = days / (days + block.prior_days[lane]), math.sqrt(block.squares[k, lane])
            level = own * units / days + (1 - own) * block.long_mean[lane]
            block.levels[k, lane] = level if block.units[0, lane] > 0.0 else 0.0
            block.errors[k, lane] = own * error / days + (1 - own) * block.long_error[lane]


@inlined
def _mix_levels(block: Record) -> None:
    """Find the mix's level and its error. A line that has sold nothing on balance has level 0.

    A smoother's weight is its share of the mix times the Gaussian likelihood of its recent errors,
    counted over the recent sales.
    """
    for k in range(_SMOOTHERS):
        for lane in range(_LANES):
            least = min(block.losses[0, lane], block.losses[1, lane], block.losses[2, lane])
            losses = block.losses[k, lane]
            block.likelihoods[k, lane] = least / losses if losses > least else 1.0
        raise_to(block.likelihoods[k], block.half_sales)
    for lane in range(_LANES):
        total = level = error = 0.0
        for k in range(_SMOOTHERS):
            weight = block.mix[k, lane] * block.likelihoods[k, lane]
            total, level = total + weight, level + weight * block.levels[k, lane]
            error += weight * block.errors[k, lane]
        sells = block.units[0, lane] > 0.0
        block.level[lane] = level / total if sells else 0.0
        block.error[lane] = (error / total) ** 2 if sells else block.error[lane]


@inlined
def _write(block: Record, lane: int, found: Record) -> None:
    """Write what is known of a lane's line to a SMOOTHED record."""
    found.level, found.level_error = block.level[lane], block.error[lane]
    found.long_mean, found.days = block.levels[0, lane], block.days[0, lane]
    found.sales = block.sales[lane]
    found.selling_share = block.sales[lane] / max(block.periods[lane], 1.0)
    scored = block.scored[lane]
    found.dispersion = block.squared[lane] / scored if scored > 0.0 else np.nan
