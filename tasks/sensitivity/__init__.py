"""Sensitivity analysis: optimise a solved batch again with some of its parameters changed.

A batch is a group of whole consignees, and a case one of the four contracts. There are two
analyses. A grid is a full factorial design of scenarios, given in the settings. The drivers are a
one-at-a-time analysis, for a tornado chart: each parameter in turn is set low and high.
Both start from the best plan, also where the published one keeps choices of the previous run.

- scenarios.py: expands the grids into scenarios with stable ids.
- variation.py: applies a scenario or a driver to a batch's arrays.
- grids.py: solves the scenarios, for the tables sensitivity and sensitivity_lines.
- drivers.py: solves the drivers, for the table drivers.
"""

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
