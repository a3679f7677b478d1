"""Warehouses to load, read with other clients than the loader's where there are any."""

import os
import shutil
import sqlite3
from contextlib import closing

import duckdb
import polars as pl
import pytest
from adbc_driver_postgresql import dbapi
from support import ROOT, invoke

from consignflow.schemas.warehouse import Warehouse as WarehouseSettings
from consignflow.tasks.warehouse import load_run

FIRST_RELEASE = ROOT / "tests" / "data" / "format-1" / "out"
LATER_RELEASES = sorted((ROOT / "tests" / "data" / "releases").glob("*/out"))


class Warehouse:
    def __init__(self, kind, uri, folder):
        self.kind, self.uri, self.config = kind, uri, folder / "warehouse.toml"
        self.file = uri.partition(":///")[2]
        # Every test's schema has a name that breaks any statement which does not quote it.
        self.schema = f"""o'Neil "{os.urandom(3).hex()}"; \\ %s $1 --"""
        self.warned = ""
        self.configure()

    def configure(self, more="", retries=0):
        self.settings = (
            f"[execution]\nretries = {retries}\nretry_delay_seconds = 0.1\n"
            f"[warehouse]\nuri_env = 'WAREHOUSE_URI'\nschema = '''{self.schema}'''\n{more}\n"
        )
        self.config.write_text(self.settings)

    def arguments(self, output):
        return ["load", "--output", output, "--config", self.config]

    def load(self, output, exit_code=0):
        result = invoke(*self.arguments(output))
        assert result.exit_code == exit_code, result.output
        return result.output

    def take(self, run, keep_runs=None, **how):
        """Load a run's folder as the nightly run does, and keep its warnings in `warned`."""
        settings = WarehouseSettings(schema=self.schema, keep_runs=keep_runs)
        done, warnings = load_run(str(run), settings, **how)
        self.warned += "".join(warnings)
        return done

    def connect(self):
        if self.kind == "postgresql":
            return dbapi.connect(self.uri, autocommit=True)
        if self.kind == "sqlite":
            return sqlite3.connect(self.file, isolation_level=None)
        return duckdb.connect(self.file)

    def spelled(self, statement):
        """@ stands for the schema."""
        schema = '"' + self.schema.replace('"', '""') + '"'
        return statement.replace("@.", "" if self.kind == "sqlite" else "@.").replace("@", schema)

    def sql(self, statement, connection=None):
        if connection is None:
            with closing(self.connect()) as connection:
                return self.sql(statement, connection)
        with closing(connection.cursor()) as cursor:
            for part in statement.split("; "):
                cursor.execute(self.spelled(part))
            return cursor.fetchall() if statement.startswith("select") else None

    def runs(self, name):
        return sorted(run for (run,) in self.sql(f"select distinct run_id from @.{name}"))


def new_warehouse(kind, request):
    folder = request.getfixturevalue("tmp_path")
    is_server = kind == "postgresql"
    uri = request.getfixturevalue(kind) if is_server else f"{kind}:///{folder}/plan s.{kind}"
    request.getfixturevalue("monkeypatch").setenv("WAREHOUSE_URI", uri)
    return Warehouse(kind, uri, folder)


@pytest.fixture(params=[pytest.param("postgresql", marks=pytest.mark.slow), "duckdb", "sqlite"])
def warehouse(request):
    return new_warehouse(request.param, request)


@pytest.fixture
def postgresql_warehouse(request):
    return new_warehouse("postgresql", request)


def folder_of(output):
    return output / "runs" / (output / "latest.txt").read_text().strip()


def night(folder, day, copies=1, *, backfill=False, **more_columns):
    """A stored run under the id of another day, with the consignees in policies `copies` times."""
    run = folder / f"202701{day:02}T020000000000Z-abcd"
    shutil.copytree(folder_of(FIRST_RELEASE), run)
    for path in run.glob("*.parquet"):
        rows = pl.read_parquet(path).with_columns(run_id=pl.lit(run.name))
        if path.stem == "policies":
            copy = (pl.int_range(pl.len()) // rows.height).cast(pl.String).replace("0", "")
            rows = rows[list(range(rows.height)) * copies]
            rows = rows.with_columns(pl.col("consignee_id") + copy).with_columns(**more_columns)
        if path.stem == "run" and backfill:
            rows = rows.with_columns(backfill=True)
        rows.write_parquet(path)
    return run
