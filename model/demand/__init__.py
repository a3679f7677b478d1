"""The demand forecast: level × season, with the variance of its errors. Arrays in, arrays out.

Days are counted from 1970-01-01, and a rate is in units a day. In the order of use:

observations.py   the sales, as lines × periods, with the days on which each line could sell
tallies.py        counts when each line, item or consignee sold
silences.py       tells real zeros from gaps in the reports, and finds the lines that have stopped
launches.py       finds where new lines, items and consignees begin
season.py         seasonal indices, by classical decomposition pooled over lines
yearly.py         each line's mean and variance over a window, for the policy
fitting.py        the forecast of each line, from the next three
smoothing.py      its level, by exponential smoothing
pooling.py        shrinkage towards similar lines (empirical Bayes)
calibration.py    the variance of its errors, from forecasts made at earlier origins
daily.py          the forecast of each future day, as the top-ups take it
"""
