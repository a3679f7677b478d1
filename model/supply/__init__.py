"""Dated production: when to make each item, how much, and who gets it. Arrays in, arrays out.

Days are counted from 1970-01-01. An array of items × days begins on the horizon's first day.

records.py      what goes in and what comes out
run_days.py     spreads the items' regular runs over the working days
levelling.py    spreads the deliveries over the working days
production.py   plans some items' production, and covers a shortage; it uses the next two
runs.py         chooses the runs for net requirements: their sizes and dates
rationing.py    shares what the runs cannot cover among the lines, and makes the cuts up later
holding.py      the stock that the schedule adds at the consignor
"""
