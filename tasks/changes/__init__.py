"""List the recommended policies that differ from the previous nightly run's.

Lines (one item at one consignee) are matched by their ids. A line has changed if its contract or
one of its decisions, such as its shipment size or order-up-to level, moved by more than rounding.
A change in profit alone does not count. `profit_change` is in money a year.

A change is `material` if a planner would act on it: a line comes or goes; its contract, lead time
or an interval of a calendar changes; or its order-up-to level, or without a calendar its shipment
size, moves by more than a fifth and by at least a pack, or a unit where it has no packs.
"""

from consignflow.tasks.changes.policy_changes import DamagedRunError, find_changes

__all__ = ["DamagedRunError", "find_changes"]
