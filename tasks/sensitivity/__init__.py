"""Sensitivity analysis: optimise a solved batch again with some of its parameters changed.

A batch is a group of whole consignees, and a case one of the four contracts. There are three
analyses. A grid is a full factorial design of scenarios, given in the settings. The drivers are a
one-at-a-time analysis, for a tornado chart: each parameter in turn is set low and high. A
break-even is the factor on a parameter at which another contract earns most. All start from the
best plan, also where the published one keeps choices of the previous run.

- checks.py, defaults.py: check the settings' grids against the input, or choose the default ones.
- scenarios.py: expands the grids into scenarios with stable ids.
- runs.py: on a calendar, chooses a scenario's own production intervals.
- variation.py: applies a change to a batch's arrays, which workspace.py holds.
- baseline.py: solves and prices the changed arrays.
- grids.py, drivers.py, break_evens.py: the three analyses, and their result tables.
- crossings.py: the root search behind the break-evens.
"""

from consignflow.tasks.sensitivity.break_evens import break_even_rows, find_break_evens
from consignflow.tasks.sensitivity.checks import check_grids
from consignflow.tasks.sensitivity.defaults import grids_to_run
from consignflow.tasks.sensitivity.drivers import driver_rows, drivers_to_run, run_drivers
from consignflow.tasks.sensitivity.grids import (
    corners_raised,
    run_scenarios,
    scenarios_per_task,
    sensitivity_rows,
)
from consignflow.tasks.sensitivity.runs import with_own_runs
from consignflow.tasks.sensitivity.scenarios import Scenario, expand, scenario_rows

__all__ = [
    "Scenario",
    "break_even_rows",
    "check_grids",
    "corners_raised",
    "driver_rows",
    "drivers_to_run",
    "expand",
    "find_break_evens",
    "grids_to_run",
    "run_drivers",
    "run_scenarios",
    "scenario_rows",
    "scenarios_per_task",
    "sensitivity_rows",
    "with_own_runs",
]
