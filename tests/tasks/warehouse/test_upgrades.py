"""Warehouses as the release 7fea052 left them, the first to have one, with users' own settings."""

import time
from contextlib import closing

import polars as pl
import pytest
from warehouses import night

from consignflow.schemas.outputs import OUTPUT_TABLES

MARK = "Made by consignflow."
TYPES = {"text": "text", "number": "double precision", "integer": "bigint", "boolean": "boolean"}
TYPES |= {"date": "date", "time": "timestamp with time zone"}


def store_as_released(warehouse, run):
    """Some of that release's tables and views: no keys, no backfill, and policies loaded short."""
    statements = [] if warehouse.kind == "sqlite" else ["create schema @"]
    for name in ("run", "policies", "consignee_summary"):
        stored = pl.read_parquet_schema(run / f"{name}.parquet")
        columns = [f'"{c}" {TYPES[OUTPUT_TABLES[name].by_name[c].kind]}' for c in stored]
        place = "@." if warehouse.kind == "postgresql" else ""
        statements += [
            f"create table @.{name}_history (/* {MARK} */ {', '.join(columns)})",
            f"create view @.{name} as /* {MARK} */ select * from {place}{name}_history "
            f"where run_id = (select max(run_id) from {place}run_history)",
        ]
        if warehouse.kind != "sqlite":
            statements += [
                f"comment on table @.{name}_history is '{MARK}'",
                f"comment on view @.{name} is 'Edited. {MARK}'",
            ]
    statements += [
        f"insert into @.run_history (run_id) values ('{run.name}')",
        'insert into @.policies_history (run_id, consignee_id, item_id, "case") '
        f"values ('{run.name}', 'a', 'b', 1)",
    ]
    warehouse.sql("; ".join(statements))


@pytest.mark.slow
def test_a_stored_warehouse_is_upgraded_and_repaired(warehouse, tmp_path):
    first = night(tmp_path, 1)
    store_as_released(warehouse, first)
    warehouse.sql("create index mine on @.policies_history (item_id)")
    warehouse.sql("create index mine_too on @.run_history (started_at)")
    if warehouse.kind == "sqlite":
        warehouse.sql("create trigger kept instead of delete on policies begin select 1;end")
    assert "Repaired" in warehouse.take(first)
    warehouse.take(night(tmp_path, 2, backfill=True))
    assert not warehouse.warned
    rows = pl.read_parquet(first / "policies.parquet").height
    assert warehouse.sql("select max(run_id), count(*) from @.policies") == [(first.name, rows)]
    assert warehouse.runs("consignee_summary") == warehouse.runs("run") == [first.name]
    with pytest.raises(Exception, match=r"(?i)unique|duplicate"):
        warehouse.sql(f"insert into @.run_history (run_id) values ('{first.name}')")
    warehouse.sql("drop index @.mine; drop index @.mine_too")  # each fails if it is gone
    if warehouse.kind == "sqlite":
        warehouse.sql("drop trigger kept")
    if warehouse.kind == "duckdb":
        comment = "select comment from duckdb_views() where view_name = 'policies'"
        assert warehouse.sql(comment) == [(f"Edited. {MARK}",)]


@pytest.mark.slow
def test_postgresql_keeps_its_security_and_prunes_under_replication(postgresql_warehouse, tmp_path):
    warehouse, role = postgresql_warehouse, f"store_{time.time_ns()}"
    store_as_released(warehouse, first := night(tmp_path, 1))
    consignee = pl.read_parquet(first / "policies.parquet")["consignee_id"][0]
    warehouse.sql(
        f"create role {role}; create role {role}_owner; grant usage on schema @ to {role}; "
        f"grant select on all tables in schema @ to {role}; "
        "alter table @.policies_history enable row level security; "
        f"create policy own on @.policies_history using (consignee_id = '{consignee}'); "
        "alter view @.policies set (security_invoker = true, security_barrier = true); "
        f"alter view @.policies owner to {role}_owner; "
        f"create publication {role} for tables in schema @"
    )
    settings = (
        "select reloptions::text, relowner::regrole::text, relacl::text, obj_description(oid) "
        "from pg_class where oid = $x$@.policies$x$::regclass"
    )
    before = warehouse.sql(settings)
    warehouse.take(night(tmp_path, 2), keep_runs=1)
    warehouse.take(third := night(tmp_path, 3, added=1.5), keep_runs=1)
    assert not warehouse.warned
    assert warehouse.runs("policies_history") == [third.name]
    assert warehouse.sql(settings) == before
    with closing(warehouse.connect()) as store:
        warehouse.sql(f"set role {role}", store)
        seen = warehouse.sql("select distinct consignee_id, added from @.policies", store)
    assert seen == [(consignee, 1.5)]
