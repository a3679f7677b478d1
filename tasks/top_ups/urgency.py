"""Find how soon the lines that have no delivery days yet need goods."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from consignflow.model.inventory import ServiceTerms, Stock, stock_outs
from consignflow.model.records import Floats, Integers
from consignflow.model.supply.levelling import Urgency
from consignflow.tasks.forecast import Forecast
from consignflow.tasks.top_ups.blocks import line_blocks, stock_of
from consignflow.tasks.working_days import WorkingDays


def urgency_of(
    forecast: Forecast,
    terms: ServiceTerms,
    stock: Stock,
    safety_stock: Floats,
    worth: Floats,
    interval: Integers,
    lead_days: Integers,
    working: WorkingDays,
    today: int,
    threads: int,
) -> Urgency:
    """Follow each count and its open orders on the forecast, until the latest first delivery.

    A line without a count is never urgent. `worth` is the money that each line sells a day.
    """
    regular = today + np.arange(interval.max())
    leaves_on = np.maximum(working.on_or_before(regular), working.on_or_after(regular[:1])) - today
    opens_on = working.on_or_after(today + np.arange(leaves_on[-1] + lead_days.max() + 1)) - today
    stop = np.maximum(today + opens_on[leaves_on[interval - 1] + lead_days], stock.counted_on) + 1
    first_day, is_counted = np.minimum(stock.counted_on, today), ~np.isnan(stock.on_hand)
    low_on, empty_on = stop - today, stop - today

    def follow(lines: slice) -> None:
        daily = forecast.daily(lines, int(first_day[lines].min()), int(stop[lines].max()))
        own_terms, own = ServiceTerms(*(values[lines] for values in terms)), stock_of(stock, lines)
        for days, spared in ((low_on, safety_stock[lines]), (empty_on, 0.0)):
            usable = own._replace(on_hand=np.nan_to_num(own.on_hand - spared))
            found = stock_outs(daily, own_terms, usable, stop[lines], is_lost=True, as_of=today)[1]
            np.copyto(days[lines], found - today, where=is_counted[lines])

    blocks = line_blocks(first_day, stop, np.array([0, len(stop)]), np.zeros(1, bool))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(follow, (lines for lines in blocks if is_counted[lines].any())))
    return Urgency(today, worth, low_on, empty_on, lead_days, leaves_on, opens_on)
