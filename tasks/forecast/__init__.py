"""Give every planned line a forecast for each future day: level × season × events."""

from consignflow.tasks.forecast.forecasting import Forecast, forecast

__all__ = ["Forecast", "forecast"]
