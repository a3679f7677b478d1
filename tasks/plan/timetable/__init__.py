"""The stage timetable: the regular days of deliveries and production runs, without quantities.

delivery_days.py   the stage: keeps or chooses each consignee's days, and each line's turns
run_days.py        keeps or chooses the days of each item's runs
urgency.py         finds how soon the lines that have no days yet need goods
dating.py          the Timetable, which moves regular days off closed days when it dates them
"""

from consignflow.tasks.plan.timetable.dating import Timetable, turn_rows
from consignflow.tasks.plan.timetable.delivery_days import choose_timetable
from consignflow.tasks.plan.timetable.run_days import earliest_start

__all__ = ["Timetable", "choose_timetable", "earliest_start", "turn_rows"]
