"""Estimate each line's yearly demand, its weekly variation and its prices from the sales history.

A line is one item at one consignee. Its demand is its mean sales, in units a year, and its
variation is the standard deviation of a week's sales, in units ("deviation" for short). A fill rate
is the share of demand to be served from stock; the safety stock for it rests on both estimates.

estimating.py        the stage
tally.py             adds the rows up, by line and period
selling_periods.py   tells real zeros from periods before a launch and gaps in the reports
moments.py           each line's own mean and variance
for_fill_rates.py    better estimates for lines with a fill rate, by two steps:
pooling.py           shrinkage towards similar lines (empirical Bayes)
calibration.py       a factor on the deviations, chosen by cross-validation
"""

from consignflow.tasks.estimate.estimating import Estimates, estimate

__all__ = ["Estimates", "estimate"]
