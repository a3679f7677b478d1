"""Estimate each line's yearly demand, its weekly variation and its prices from the sales history.

estimating.py        the stage
tally.py             adds the rows up, by line and period
selling_periods.py   tells real zeros from periods before a launch and gaps in the reports
moments.py           each line's own mean and variance
for_fill_rates.py    better estimates for lines with a fill rate, by two steps:
pooling.py           shrinkage towards similar lines (empirical Bayes)
calibration.py       a factor on the deviations, chosen by cross-validation
"""

from consignflow.tasks.estimate.estimating import estimate

__all__ = ["estimate"]
