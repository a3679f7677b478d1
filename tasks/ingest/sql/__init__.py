"""Read a table from a query on PostgreSQL or SQLite.

Support for another database belongs here, and needs a branch in each module.

queries      the reader: fetch the needed columns, and convert the database's types
connections  connect read-only, keep the URI secret, and tell transient errors from permanent
"""
