"""Notice input that is valid and still wrong: it has shrunk, changed its unit or gone stale."""

from consignflow.tasks.guard.guards import Verdict, guard

__all__ = ["Verdict", "guard"]
