"""Rearrange a sales history, or a user's forecast, into a row for each line and date.

The other folders' readers deliver its cells. Only what labels say outright is read here: what plain
dates are totals of is for validate/history to infer.

    layouts        turn labels, or a year and a period in two columns, into one column of dates
    wide           unpivot a table that has a column for each period
"""
