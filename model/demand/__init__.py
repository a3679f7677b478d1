"""The demand forecast: level × season, with the variance of its errors. Arrays in, arrays out.

daily.py   the forecast of each future day, as the top-ups take it
"""
