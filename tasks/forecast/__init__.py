"""Give every planned line a forecast for each future day: level × season × events.

forecasting.py   the stage; its levels and season are fitted in tasks/estimate, by model/demand
recorded.py      the sales since each stock count, which need no forecast
"""

from consignflow.tasks.forecast.forecasting import Forecast, forecast

__all__ = ["Forecast", "forecast"]
