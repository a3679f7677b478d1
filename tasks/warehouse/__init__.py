"""The load stage: copy a published nightly run to PostgreSQL, DuckDB or SQLite, through ADBC.

Each result table NAME has a table NAME_history with the rows of every run kept, and a view NAME of
the rows whose run_id is the greatest in run_history. A run's rows are added, and old runs' deleted,
in one transaction. So its commit switches all views at once, with no lock that stops a reader, and
the database itself undoes a load that was cut short.

loading.py     `load_run`, which joins the steps below: start reading here
run_files.py   streams the Parquet files of a published run, whichever release wrote it
layout.py      makes the tables and views, adds new columns, and refuses others' objects
connecting.py  opens the database that a URI names, and explains its failures
database.py    what the three databases have in common
postgresql.py, duckdb.py, sqlite.py   where each differs
"""

from consignflow.tasks.warehouse.loading import load_run

__all__ = ["load_run"]
