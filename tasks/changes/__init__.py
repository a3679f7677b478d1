"""List the recommended policies that differ from the previous run's."""

from consignflow.tasks.changes.policy_changes import find_changes

__all__ = ["find_changes"]
