"""Estimate each line's yearly demand, its prices and its forecast from the sales history.

The mathematics is in model/demand. This package prepares its arrays and reads its results.

estimating.py       the stage
tally.py            adds the rows up, by line and period
exposure.py         the days on which each line could sell: in stock, reported, and under events
demand_model.py     screens those for gaps and launches, and fits the season and the levels
evidence.py         the yearly demand, and what a planner should know about its basis
false_closures.py   finds the closures for good that the later sales contradict
measured_events.py  gives an event with no factor the one that its forerunners had
sudden_silences.py  finds the lines that have been silent too long for chance
likely_terms.py     guesses each line's interval, before the policy is known
"""

from consignflow.tasks.estimate.estimating import Estimates, estimate
from consignflow.tasks.estimate.tally import sold_by_period

__all__ = ["Estimates", "estimate", "sold_by_period"]
