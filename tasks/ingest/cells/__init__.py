"""Match a source's headers to the declared columns, and convert its cells to their declared types.

What belongs here holds for every format: a new way to write a date or a number, for example.

    headers             match headers to column names; report missing and unknown columns
    header_kinds        what an undeclared header means: a lot, a status, a unit, a period
    words               the words for statuses, places and units
    conversion          convert each column to its declared type, and report cells that fail
    numbers             parse numbers written as text, in any common locale
    dates               parse dates written as text, and local midnights exported in UTC
    period_labels       parse labels of weeks, months and quarters, and ranges of dates
"""
