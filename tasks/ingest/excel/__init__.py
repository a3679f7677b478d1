"""Read a table from an Excel workbook (.xlsx or .xlsm, in Office Open XML).

Each module builds on the ones below it:

    reader       choose the sheet, and return its table
    sheet_table  the table on a sheet: headers, merged cells, totals rows, hidden rows
    sheet_cells  the cells of a sheet, from its XML
    workbook     the zip container: its sheets, shared strings and number formats
"""
