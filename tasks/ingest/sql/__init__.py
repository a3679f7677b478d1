"""Read a table from a query on a database.

Support for another database is a subclass of `SourceDatabase`, chosen in connections.py.

    connections  the reader: open each database once, cancel on Ctrl+C, and keep the URI secret
    database     what each kind of database must do, and the steps that they share
    adbc         PostgreSQL and SQLite
    duckdb_file  DuckDB
    mysql        MySQL and MariaDB
    alchemy      any other database that SQLAlchemy knows
"""
