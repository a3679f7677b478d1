"""Read the sales history (the table demand_history), which can have up to 200 million rows.

The other folders' readers deliver its cells. What is done only for the history belongs here.

    sales  convert and check the rows in chunks, and keep them in the compact form of `Sales`
"""
