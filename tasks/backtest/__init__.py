"""Test the plan out of sample: replay what the nightly runs would have done in the last weeks.

The pipeline sets its clock back to `first_replayed_day`, and makes the policy from the earlier
sales alone. `backtest` then plays the later sales day by day, and sizes each top-up as a real one,
from a forecast that knows only the days before its dispatch (rolling origin). It reports each
line's fill rate (the share of demand served at once from stock), its mean stock in units, and the
forecast's error.

replaying.py      the stage, and its warning
cycles.py         the point of its cycle at which each line starts
sales.py          the sales to replay, and the periods in which they show demand
nightly_runs.py   sizes the top-ups and plays the days, one period after another
accuracy.py       the error and bias of the forecast, and of a plain average
days_of_cover.py  the rule of thumb that the stock is compared with
"""

from consignflow.tasks.backtest.replaying import (
    Backtest,
    NoBacktestError,
    backtest,
    first_replayed_day,
    spelled_as_in,
)
from consignflow.tasks.backtest.sales import reported_by

__all__ = [
    "Backtest",
    "NoBacktestError",
    "backtest",
    "first_replayed_day",
    "reported_by",
    "spelled_as_in",
]
