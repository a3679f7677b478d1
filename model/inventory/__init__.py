"""Stock at the consignees, and the top-ups that it needs, from a forecast by day.

Arrays in, arrays out. Quantities are in units, and days are counted from 1970-01-01.

balance.py        the stock balance: what a day's arrivals and demand do to the stock
top_ups.py        `size_top_ups`, for one delivery after another
records.py        what goes into that, and what comes out
rolling.py        its loop over a consignee's deliveries, with early top-ups
sizing.py         one top-up of one line, where unmet demand waits and where it is lost
service.py        the least stock that meets a fill rate or a shortage cost
sharing.py        shares too little room among the lines of a delivery
lattice.py        the stock on a later day, as a probability distribution
distribution.py   demand over some days: negative binomial, gamma or certain
ranges.py         the range that holds 80% of a demand's outcomes
replay.py         real sales, played against an order-up-to level
"""
