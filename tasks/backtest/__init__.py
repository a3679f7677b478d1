"""Test the plan out of sample: replay what the nightly runs would have done in the last weeks.

flows/backtesting.py sets the clock back to `first_replayed_day`, and makes the policy from the
earlier sales alone. `backtest` then steps through the later days (rolling origin). It plans them
with the stages of a real night, obeys each plan, and serves the real sales. It reports each line's
fill rate (the share of demand served at once from stock), the mean stock in units, and the
forecast's error.

replaying.py      the stage, its table and its warning
sales.py          the sales to replay, and the periods in which they show demand
world.py          the stock and the orders, which follow the plans and the sales
start.py          that world on the first morning
nights.py         what is planned on which morning
accuracy.py       the error and bias of the forecast, and of a plain average
days_of_cover.py  the rule of thumb that the stock is compared with
"""

from consignflow.tasks.backtest.nights import NightlyStages
from consignflow.tasks.backtest.replaying import (
    Backtest,
    EarlierRun,
    NoBacktestError,
    backtest,
    first_replayed_day,
    spelled_as_in,
)
from consignflow.tasks.backtest.sales import reported_by

__all__ = [
    "Backtest",
    "EarlierRun",
    "NightlyStages",
    "NoBacktestError",
    "backtest",
    "first_replayed_day",
    "reported_by",
    "spelled_as_in",
]
