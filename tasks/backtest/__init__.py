"""Test the plan out of sample: simulate the last weeks of the sales history against it.

The pipeline sets its clock back to `first_replayed_day`, and plans from the earlier sales alone.
`backtest` then replays the later sales, day by day, against those order-up-to levels, with
backorders. It reports each line's fill rate (the share of demand served at once from stock) and
mean stock in units. The benchmark is a rule of thumb: the same days of cover for every line.
"""

from consignflow.tasks.backtest.replaying import (
    Backtest,
    NoBacktestError,
    backtest,
    first_replayed_day,
)

__all__ = ["Backtest", "NoBacktestError", "backtest", "first_replayed_day"]
