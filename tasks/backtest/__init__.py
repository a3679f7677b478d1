"""Plan from the history before its last weeks, and replay those weeks against that plan."""

from consignflow.tasks.backtest.replaying import Backtest, backtest

__all__ = ["Backtest", "backtest"]
