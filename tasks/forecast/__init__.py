"""Give every planned line a forecast for each future day: level × season × events.

forecasting.py   the stage; its levels and season are fitted in tasks/estimate, by model/demand
recorded.py      the sales since each stock count, which need no forecast
weekly.py        the rows of the table forecast
sales.py         those of the table sales, which sums them and sets the past beside them
line_rows.py     picks some lines' rows from a frame, here and in the dated plan
"""

from consignflow.tasks.forecast.forecasting import Forecast, forecast
from consignflow.tasks.forecast.line_rows import rows_of
from consignflow.tasks.forecast.sales import forecast_and_sales
from consignflow.tasks.forecast.weekly import weekly_forecast

__all__ = ["Forecast", "forecast", "forecast_and_sales", "rows_of", "weekly_forecast"]
