"""The ingest stage: read the settings and the input tables from files, databases or memory.

Each table goes through three steps:

1. Find it (files/), unless it is a query or is already in memory.
2. Read each part of it into a `raw.RawTable`: the source's cells, under the source's headers.
3. Assemble the parts (assembly.py): match the headers to the columns that schemas/inputs.py
   declares, convert the cells to their types, and sort the rows by the table's key.

A fault in the data is not raised. It becomes a `Finding` (an error or a warning, with its file, row
and column), so that one attempt reports the faults of all tables. Whether the values make sense
is for the validate stage to say.

    reading.py    `ingest`, and the settings file: start reading here
    in_memory.py  `ingest_frames`, for tables passed to the Python API
    raw.py        what every reader returns or raises, and the size limits
    assembly.py   step 3
    sales.py      step 3 for the sales history, which is too long to assemble whole
    files/        finding files; folders of parts, archives, Delta Lake and Iceberg
    text/         CSV and other delimited text
    excel/        workbooks
    columnar/     Parquet, Arrow and data frames
    sql/          databases
    cells/        headers, numbers and dates, for all formats
    meaning/      groups of rows, statuses and units, for all formats
    history/      the ways in which a history or a forecast lays out its periods

To add a file format, write a function that returns a `RawTable`, in the folder of its kind. Add its
extension to `READ` in files/file_names.py, and call it from `PlaceReader._read_bytes` in
files/reader.py. Headers, types and findings then need no further code.
"""

from consignflow.tasks.ingest.in_memory import ingest_frames
from consignflow.tasks.ingest.reading import (
    ingest,
    load_settings,
    read_settings_file,
    settings_path,
)

__all__ = ["ingest", "ingest_frames", "load_settings", "read_settings_file", "settings_path"]
