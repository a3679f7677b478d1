"""PostgreSQL as a warehouse."""

import hashlib
import re
import unicodedata
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from consignflow.schemas.columns import Column
from consignflow.tasks.warehouse.database import Database, quoted

_WAIT_FOR_LOAD = "10min"
# Readers queue behind us while we wait. Autovacuum gives way after 1 s (deadlock_timeout).
_WAIT_FOR_READERS = "1200ms"
_HAS_KEY = "exists (select from pg_index where indrelid = c.oid and indisprimary)"


class PostgreSQL(Database):
    KEYS_BY_LINE = True

    def comments(self) -> dict[str, str]:
        return dict(
            self.rows(
                "select relname::text, coalesce(obj_description(c.oid, 'pg_class'), '') "
                "from pg_class c join pg_namespace n on n.oid = relnamespace "
                f"where nspname = {self.literal(self.schema)}"
            )
        )

    def columns(self, name: str) -> list[str]:
        found = self.rows(
            "select attname::text from pg_attribute where attnum > 0 and not attisdropped "
            f"and attrelid = {self._oid(name)} order by attnum"
        )
        return [column for (column,) in found]

    def view_query(self, name: str) -> str:
        return str(self.rows(f"select pg_get_viewdef({self._oid(name)})")[0][0])

    def keyed_tables(self) -> set[str]:
        return self._tables_where(_HAS_KEY)

    def unreplicable_tables(self) -> set[str]:
        return self._tables_where(f"relreplident = 'd' and not {_HAS_KEY}")

    def replace_view(self, name: str, query: str) -> None:
        # Grants, owner, comments, rules and triggers stay. Options, such as security_invoker, are
        # reset unless they are given again.
        options = self.rows(
            "select format('%I = %L', option_name, option_value) from pg_options_to_table("
            f"(select reloptions from pg_class where oid = {self._oid(name)}))"
        )
        kept = f"with ({', '.join(option for (option,) in options)})" if options else ""
        self.execute(f"create or replace view {self.path(name)} {kept} as {query}")

    def create_schema(self) -> None:
        # "if not exists" would need the right to create schemas, even for one that exists.
        if not self.rows(f"select 1 from pg_namespace where nspname = {self.literal(self.schema)}"):
            self.execute(f"create schema {quoted(self.schema)}")

    def _begin(self) -> None:
        # At a stricter level we would not see what the load that we waited for has done.
        self.execute("set transaction isolation level read committed")
        self.execute(f"set local lock_timeout = '{_WAIT_FOR_LOAD}'")
        # If this machine vanishes, the server lets go of our lock in minutes rather than hours.
        self.execute("set local tcp_keepalives_idle = 60")
        key = hashlib.sha256(f"consignflow {self.schema}".encode()).digest()[:7]
        self.execute(f"select pg_advisory_xact_lock({int.from_bytes(key)})")

    def yield_to_readers(self) -> None:
        self.execute(f"set local lock_timeout = '{_WAIT_FOR_READERS}'")

    def literal(self, text: str) -> str:
        # An E string means the same whatever standard_conforming_strings is.
        return "E" + super().literal(text.replace("\\", "\\\\"))

    def path_in_view(self, name: str) -> str:
        return self.path(name)

    def definition(self, column: Column) -> str:
        # Run ids sort by time byte for byte, which is also the quickest order to index.
        return super().definition(column) + (' collate "C"' if column.name == "run_id" else "")

    def append(self, table: str, rows: pa.RecordBatchReader) -> None:
        batches = map(_without_nul, rows)
        super().append(table, pa.RecordBatchReader.from_batches(rows.schema, batches))

    def _oid(self, name: str) -> str:
        return f"{self.literal(self.path(name))}::regclass"

    def _tables_where(self, condition: str) -> set[str]:
        found = self.rows(
            "select relname::text from pg_class c join pg_namespace n on n.oid = relnamespace "
            f"where nspname = {self.literal(self.schema)} and relkind in ('r', 'p') and {condition}"
        )
        return {name for (name,) in found}

    @cached_property
    def _holds_unicode(self) -> bool:
        return self.rows("select current_setting('server_encoding')") == [("UTF8",)]

    def _comment(self, kind: str, target: str, text: str) -> None:
        super()._comment(kind, target, text if self._holds_unicode else _in_ascii(text))


def _in_ascii(description: str) -> str:
    """Spell out the symbols in one of our descriptions, as in phi1, for any server encoding."""
    signs = {"×": "x", "−": "-", "·": "*"}
    return re.sub(
        r"[^\0-\x7f]",
        lambda found: signs.get(found[0]) or unicodedata.name(found[0], "?").split()[-1].lower(),
        unicodedata.normalize("NFKC", description),
    )


def _without_nul(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Replace the character NUL, which PostgreSQL's text cannot hold, with U+FFFD."""
    columns = [
        pc.replace_substring(cells, "\0", "\ufffd")
        if cells.type in (pa.string(), pa.large_string())
        and b"\0" in bytes(cells.buffers()[2] or b"")
        else cells
        for cells in batch.columns
    ]
    return pa.RecordBatch.from_arrays(columns, schema=batch.schema)
