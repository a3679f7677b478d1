"""Read tables that come as rows of text: CSV, TSV and the printed output of SQL clients.

A reader of another row-based format belongs here. It splits its input into rows of strings and
leaves the rest to `grid.from_rows`, as the Excel reader does too.

    delimited            the reader: detect encoding, delimiter and quoting, and split the rows
    grid                 find the header row, and turn the rows below it into columns
    sql_client_output    recognise the rules, row counts and aligned columns of psql and the like
    cells_outside_table  report data above the header, or in a column without a header
"""
