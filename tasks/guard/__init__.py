"""Notice input that is valid and still wrong: it has shrunk, changed its unit or gone stale.

guards.py     the stage, and its comparison of the lines with the previous run's
gone.py       tables and columns that the previous run read
age.py        how old the demand is
shipments.py  a finished plan that ships nothing, or many times what sold lately
"""

from consignflow.tasks.guard.guards import Verdict, guard
from consignflow.tasks.guard.shipments import judge_shipments

__all__ = ["Verdict", "guard", "judge_shipments"]
