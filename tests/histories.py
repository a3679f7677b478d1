"""Made-up sales histories, and the settings that let them be planned."""

from datetime import date, timedelta

import numpy as np
import polars as pl

DEFAULTS = {
    "wholesale_price": 6,
    "retail_price": 10,
    "material_cost": 1,
    "production_cost": 1,
    "setup_cost": 20,
    "order_cost": 1,
    "transaction_cost": 1,
    "consignor_holding_rate": 0.1,
    "consignee_holding_rate": 0.2,
    "transit_holding_rate": 0.05,
    "consignor_interest_rate": 0.08,
    "consignee_interest_rate": 0.03,
    "lead_time_days": 7,
}


def history(sold, step=7, per_consignee=1, last=None):
    """Rows for the cells of `sold`, lines × periods of `step` days, that are not zero."""
    sold = np.atleast_2d(np.asarray(sold, float))
    line, period = np.nonzero(sold)
    last = np.datetime64(last or date.today() - timedelta(days=step))
    return pl.DataFrame(
        {
            "date": last - (sold.shape[1] - 1 - period) * np.timedelta64(step, "D"),
            "item_id": [f"{at:05d}" for at in line % per_consignee],
            "consignee_id": [f"C{at:05d}" for at in line // per_consignee],
            "quantity": sold[line, period],
        }
    )
