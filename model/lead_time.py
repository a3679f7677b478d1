"""The crashing cost B(l): what it costs per shipment to shorten (crash) the lead time to l days.

A lead time is a sum of components, each of which can be cut from its normal to its minimum duration
at a cost per day. They are cut cheapest first, so B is convex and piecewise linear, and the best
lead time is one of its breakpoints, which the code calls *corners*. The model is from Liao and Shyu
(1991), "An analytical determination of lead time with normal demand".
"""

import numpy as np

from consignflow.model.records import TOLERANCE, Flags, Floats, Integers, LeadTimes


def breakpoints(
    starts: Integers, normal_days: Floats, minimum_days: Floats, cost_per_day: Floats
) -> LeadTimes:
    """Work out the corners of B(l) for each consignee.

    Args:
        starts: Consignee c has the components starts[c]:starts[c + 1], cheapest to cut first.
        normal_days: Each component's duration if it is not cut.
        minimum_days: Its shortest duration.
        cost_per_day: Money per shipment for each day by which it is cut.

    Returns:
        For each consignee, one corner more than it has components, from its longest lead time
        (at no cost) to its shortest.
    """
    components = np.diff(starts)
    corner_starts = starts + np.arange(len(starts))
    days = np.zeros(corner_starts[-1])
    crash_cost = np.zeros(corner_starts[-1])
    # Consignees with equally many components form a matrix. One running sum over all of them
    # would let a consignee's rounding depend on its neighbours in the batch.
    for count in np.flatnonzero(np.bincount(components)):
        group = np.flatnonzero(components == count)
        parts = starts[group, None] + np.arange(count)
        corners = corner_starts[group, None] + np.arange(count + 1)
        saved_days = normal_days[parts] - minimum_days[parts]
        crash_cost[corners[:, 1:]] = np.cumsum(saved_days * cost_per_day[parts], axis=1)
        days[corners[:, 1:]] = np.cumsum(minimum_days[parts], axis=1)
        days[corners[:, :-1]] += np.cumsum(normal_days[parts][:, ::-1], axis=1)[:, ::-1]
    return LeadTimes(corner_starts, days, crash_cost)


def crash_cost_at(lead_times: LeadTimes, consignees: Integers, days: Floats) -> Floats:
    """Interpolate B(l), in money per shipment, at days[i] for the consignee consignees[i].

    A lead time beyond that consignee's range gets the cost at the nearer end.
    """
    first, last = lead_times.starts[consignees], lead_times.starts[consignees + 1] - 1
    cost = np.zeros(len(days))
    for component in range(1, (last - first).max() + 1):
        rows = np.flatnonzero(first + component <= last)
        corner = first[rows] + component
        longer, shorter = lead_times.days[corner - 1], lead_times.days[corner]
        saved = np.minimum(longer - days[rows], longer - shorter)
        share = np.divide(saved, longer - shorter, out=np.zeros(len(rows)), where=saved > 0)
        cost[rows] += share * (lead_times.crash_cost[corner] - lead_times.crash_cost[corner - 1])
    return cost


def in_range(lead_times: LeadTimes, consignees: Integers, days: Floats) -> Flags:
    """Say whether each lead time is one that its consignee can have."""
    longest = lead_times.days[lead_times.starts[consignees]]
    shortest = lead_times.days[lead_times.starts[consignees + 1] - 1]
    return (days >= shortest * (1 - TOLERANCE)) & (days <= longest * (1 + TOLERANCE))
