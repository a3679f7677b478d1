"""Dated top-ups: how much to send, given a forecast by day. Arrays in, arrays out.

`size_top_ups` sizes one top-up for each line. `roll_forward` does the same for one delivery after
another, and adds what ties them together: early top-ups and a consignee's storage capacity.
Quantities are in units, and days are counted from 1970-01-01.

records.py        what goes in and what comes out
planning.py       the two functions above, and `stock_outs`
distribution.py   demand over some days: negative binomial, gamma or certain
projection.py     the stock on a later day: if sales follow the forecast, and as a distribution
service.py        the least stock that meets a fill rate or a shortage cost
sizing.py         one top-up of one line, where unmet demand waits and where it is lost
sharing.py        shares too little room among the lines of a delivery
rolling.py        the loop over a consignee's deliveries
levelling.py      chooses days of dispatch that even out the units sent each working day
ranges.py         the range that holds 80% of a demand's outcomes
"""

from consignflow.model.inventory.planning import roll_forward, size_top_ups, stock_outs
from consignflow.model.inventory.records import DeliveryDays, Orders, ServiceTerms, Stock, Turns

__all__ = [
    "Deliveries",
    "Orders",
    "ServiceTerms",
    "Stock",
    "Turns",
    "roll_forward",
    "size_top_ups",
    "stock_outs",
]
