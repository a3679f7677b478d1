"""Read sources whose columns come with types: Parquet, Arrow, data frames and Python objects.

A reader of another typed format belongs here. It converts each column that is needed with
`arrow_types.from_arrow`, and returns them through `used_columns.raw_table`.

    parquet        the reader of Parquet files
    used_columns   load only the declared columns, as of a Polars frame or an Arrow table
    arrow_types    convert or refuse each Arrow type
    python_values  convert or refuse each Python type, and binary cells
"""
