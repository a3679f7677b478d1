"""List the recommended policies that differ from the previous nightly run's.

Lines (one item at one consignee) are matched by their ids. A line has changed if its contract or
one of its decisions, such as its shipment size or order-up-to level, moved by more than rounding.
A change in profit alone does not count. `profit_change` is in money a year.
"""

from consignflow.tasks.changes.policy_changes import find_changes

__all__ = ["find_changes"]
