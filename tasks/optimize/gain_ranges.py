"""The fuzzy range of each contract's gain over the baseline.

With the policies of both plans fixed, the gain is linear in every fuzzy parameter, so it is a
trapezoid too. Each parameter takes the same corner on all of a consignee's lines and in both plans.
"""

from collections.abc import Mapping

import numpy as np

from consignflow.model.profit import Leaders, Spreads
from consignflow.model.records import CASES, Floats, Network, Records
from consignflow.schemas.parameters import RATES
from consignflow.tasks.inherit import spread_derived
from consignflow.tasks.optimize.batches import Batch

GAIN_OFFSETS = {
    corner: f"{corner}_offset" for corner in ("gain_min", "gain_low", "gain_high", "gain_max")
}
"""Maps each corner of the gain to the column of `summary_rows` with that corner less the gain."""


def gain_offsets(
    batch: Batch, network: Network, spreads: Spreads, policies: Mapping[int, Records]
) -> dict[int, Floats]:
    """Work out how far the four corners of each case's gain lie from the gain itself.

    Args:
        batch: The consignees, with at least one fuzzy parameter.
        network: Their arrays.
        spreads: Their spreads.
        policies: The policies that are published, by case.

    Returns:
        By case, money a year as GAIN_OFFSETS × consignees.
    """
    mathematics, leaders = batch.mathematics, _leaders(batch)
    swings = np.array([mathematics.swings(network, spreads, leaders, policies[c]) for c in CASES])
    if batch.baseline_policies is None:
        swings -= swings[np.maximum(batch.agreed, 1) - 1, np.arange(len(batch.agreed))]
    else:
        swings -= mathematics.swings(network, spreads, leaders, batch.baseline_policies)
    first, second, third, fourth = np.moveaxis(swings, -1, 0)
    low, high = np.minimum(second, third), np.maximum(second, third)
    # Where a parameter helps on some lines and harms on others, an inner corner may be the extreme.
    least = np.minimum(low, np.minimum(first, fourth))
    most = np.maximum(high, np.maximum(first, fourth))
    offsets = np.stack([each.sum(axis=-1) for each in (least, low, high, most)], axis=1)
    return dict(zip(CASES, offsets, strict=True))


def _leaders(batch: Batch) -> Leaders:
    """Say whose corner each line's fuzzy parameters take: their own, or wholesale_price's."""
    fuzzy = batch.fuzzy
    leaders = np.tile(np.arange(len(fuzzy), dtype=np.int8), (batch.numbers.height, 1))
    if "wholesale_price" in fuzzy:
        for cost in RATES.keys() & fuzzy:
            follows = batch.numbers.select(spread_derived(cost)).to_series().to_numpy()
            leaders[follows, fuzzy.index(cost)] = fuzzy.index("wholesale_price")
    return leaders
