"""Plan a batch again under the scenarios of the grids, and under the drivers."""

from consignflow.tasks.sensitivity.drivers import DRIVERS, driver_rows, run_drivers
from consignflow.tasks.sensitivity.grids import (
    corners_raised,
    run_scenarios,
    scenarios_per_task,
    sensitivity_rows,
)
from consignflow.tasks.sensitivity.scenarios import Scenario, expand, scenario_rows

__all__ = [
    "DRIVERS",
    "Scenario",
    "corners_raised",
    "driver_rows",
    "expand",
    "run_drivers",
    "run_scenarios",
    "scenario_rows",
    "scenarios_per_task",
    "sensitivity_rows",
]
