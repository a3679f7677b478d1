"""A line's policy in the paper's model, and the settings that limit it."""

from typing import NamedTuple

import numpy as np

POLICY = np.dtype(
    [
        ("shipment_size", np.float64),  # q
        ("lead_time_days", np.float64),
        ("crash_cost", np.float64),  # B(l), per shipment
        ("shipments", np.int32),  # n
        ("payments", np.int32),  # m
        ("delayed_shipments", np.int32),  # k
        ("case", np.int8),
        ("limited_by", np.int8),  # an index into LIMIT_NAMES
    ],
    align=True,
)
"""One line's policy: n shipments of q units a production run, k of them delayed, in m payments."""


class PaperRules(NamedTuple):
    """The settings that the mathematics depends on."""

    max_cycle_days: float
    """The longest production cycle, for a line that has no limit of its own."""
    max_shipments: int
    """The largest n: shipments per production cycle."""
    max_payments: int
    """The largest m: payments per production cycle."""
    choose_delay: bool
    """In cases 3 and 4, search for the best k rather than take n − 1."""
