"""Whether lines can be planned, and whether given policies keep to the limits."""

import numpy as np

from consignflow.model.paper.records import PaperRules
from consignflow.model.records import (
    CYCLE_LIMIT,
    DAYS_PER_YEAR,
    NO_LIMIT,
    ROUNDING,
    SMALLEST_FIXED_COST,
    STOCK_LIMIT,
    STORAGE_LIMIT,
    TOLERANCE,
    Flags,
    Floats,
    Integers,
    Network,
    Records,
)


def max_batch(lines: Records) -> Floats:
    """Per line, the largest production batch n·q: the demand of the longest cycle allowed."""
    return lines["demand"] * lines["max_cycle_days"] / DAYS_PER_YEAR


def peak_stock(lines: Records, policies: Records) -> Floats:
    """Per line, the most units that its consignee holds at once."""
    undelayed = policies["shipments"] - policies["delayed_shipments"]
    utilisation = lines["demand"] / lines["production_rate"]
    return policies["shipment_size"] * (undelayed - (undelayed - 1) * utilisation)


def space_used(lines: Records, starts: Integers, policies: Records) -> Floats:
    """Per consignee, the room that its lines take with each at its peak stock."""
    return np.add.reduceat(lines["unit_space"] * peak_stock(lines, policies), starts[:-1])


def plannable(network: Network) -> Flags:
    """Per consignee, whether any plan exists. Validation ensures it; a scenario can undo it."""
    lines, firsts = network.lines, network.starts[:-1]
    fixed_cost = lines["setup_cost"] + lines["order_cost"] + lines["transaction_cost"]
    is_valid = (lines["demand"] < lines["production_rate"]) & (fixed_cost >= SMALLEST_FIXED_COST)
    if lines["pack_size"].any():
        largest = np.minimum(lines["max_stock"], max_batch(lines))
        is_valid &= lines["pack_size"] <= largest * (1 + ROUNDING)
    possible = np.logical_and.reduceat(is_valid, firsts)
    if np.isfinite(network.capacity).any():
        least = np.add.reduceat(lines["unit_space"] * lines["pack_size"], firsts)
        is_unpacked = (lines["pack_size"] == 0) & (lines["unit_space"] > 0)
        possible &= np.where(
            np.logical_or.reduceat(is_unpacked, firsts),
            least < network.capacity,
            least <= network.capacity * (1 + ROUNDING),
        )
    return possible


def keeps_limits(network: Network, policies: Records, rules: PaperRules) -> Flags:
    """Per line, whether its policy keeps to the limits, and its consignee to the capacity."""
    lines, starts, capacity = network.lines, network.starts, network.capacity
    size = policies["shipment_size"]
    keeps = (
        (policies["shipments"] <= rules.max_shipments)
        & (policies["payments"] <= rules.max_payments)
        & (policies["shipments"] * size <= max_batch(lines) * (1 + TOLERANCE))
        & (peak_stock(lines, policies) <= lines["max_stock"] * (1 + TOLERANCE))
    )
    if lines["pack_size"].any():
        packed = lines["pack_size"] > 0
        packs = size[packed] / lines["pack_size"][packed]
        keeps[packed] &= np.abs(packs - np.round(packs)) <= TOLERANCE * packs
    if np.isfinite(capacity).any():
        fits = space_used(lines, starts, policies) <= capacity * (1 + TOLERANCE)
        keeps &= np.repeat(fits, np.diff(starts))
    return keeps


def reached_limit(network: Network, policies: Records) -> Integers:
    """Per line, the code of a limit on its size that a given policy reaches or breaks."""
    lines, starts, capacity = network.lines, network.starts, network.capacity
    batch, nearly = policies["shipments"] * policies["shipment_size"], 1 - TOLERANCE
    is_full = space_used(lines, starts, policies) >= capacity * nearly
    reached = {
        CYCLE_LIMIT: batch >= max_batch(lines) * nearly,
        STOCK_LIMIT: peak_stock(lines, policies) >= lines["max_stock"] * nearly,
        STORAGE_LIMIT: np.repeat(is_full, np.diff(starts)),
    }
    return np.select(list(reached.values()), list(reached), NO_LIMIT)
