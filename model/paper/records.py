"""A line's policy in the paper's model, and the settings that limit it."""

from typing import NamedTuple

import numpy as np

POLICY = np.dtype(
    [
        ("shipment_size", np.float64),
        ("lead_time_days", np.float64),
        ("crash_cost", np.float64),
        ("shipments", np.int32),
        ("payments", np.int32),
        ("delayed_shipments", np.int32),
        ("case", np.int8),
        ("limited_by", np.int8),
    ],
    align=True,
)


class Rules(NamedTuple):
    """The settings that the mathematics depends on."""

    max_cycle_days: float
    max_shipments: int
    max_payments: int
    choose_delay: bool
