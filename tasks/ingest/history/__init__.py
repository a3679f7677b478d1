"""Read the sales history (the table demand_history), which can have up to 200 million rows.

The other folders' readers deliver its cells. What is done only for the history belongs here.

    sales          convert and check the rows in chunks, into the compact form of `Sales`
    forecast       read a user's forecast (demand_forecast), which has the same layouts
    layouts        turn labels, or a year and a period in two columns, into one column of dates
    wide           unpivot a table that has a column for each period
"""
