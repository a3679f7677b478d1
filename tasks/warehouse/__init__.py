"""The load stage: copy a published nightly run to PostgreSQL, DuckDB or SQLite, through ADBC.

Each result table NAME has a table NAME_history with the rows of every run kept, and a view NAME of
the rows whose run_id is the greatest in run_history, backfills aside. A run's rows are added in one
transaction. So its commit switches all views at once, with no lock that stops a reader, and the
database itself undoes a load that was cut short. Making up missed loads and deleting old runs come
after that commit, so that neither can hold back the latest plan.

loading.py     `load_run`, which joins the steps below: start reading here
run_files.py   streams the Parquet files of a published run, whichever release wrote it
runs.py        copies and deletes one run's rows, and chooses the runs to keep
feed.py        remembers which output feeds the warehouse, and finds its missed runs
layout.py      makes the tables, keys and views, upgrades stored ones, and refuses others' objects
connecting.py  opens the database that a URI names, and explains its failures
database.py    what the three databases have in common
postgresql.py, duckdb.py, sqlite.py   where each differs
"""

from consignflow.tasks.warehouse.loading import load_run

__all__ = ["load_run"]
