"""Notice input that is valid and still wrong: it has shrunk, changed its unit or gone stale.

guards.py   the stage, and its comparison of the lines with the previous run's
gone.py     tables and columns that the previous run read
age.py      how old the demand is
"""

from consignflow.tasks.guard.guards import Verdict, guard

__all__ = ["Verdict", "guard"]
