"""Dated production: when to make each item, how much, and who gets it. Arrays in, arrays out.

records.py     what goes in and what comes out
run_days.py    spreads the items' regular runs over the working days
supply.py      plans some items: their regular runs, an extra one, and cuts
runs.py        sizes and dates the runs
shortfall.py   shares too little of an item among its lines, and makes the cuts up later
holding.py     the stock that the schedule adds at the consignor
"""
