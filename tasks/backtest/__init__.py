"""Replay a history's last weeks against the plan that its earlier weeks would have given.

The pipeline makes that plan with its usual stages, with the clock set back to the first of them.
"""

from consignflow.tasks.backtest.replaying import (
    Backtest,
    NoBacktestError,
    backtest,
    first_replayed_day,
)

__all__ = ["Backtest", "NoBacktestError", "backtest", "first_replayed_day"]
