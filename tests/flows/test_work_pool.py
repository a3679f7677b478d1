"""The recipes of docs/prefect.md, from its own code blocks, on a real server."""

import os
import re
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from flow_runs import of_run, runs_on
from histories import DEFAULTS, history
from processes import Background
from servers import POSTGRESQL_PASSWORD
from support import code_blocks, latest, planned, wait_for, with_cell, write_tables

WEEK = [date(2026, 11, 9) + timedelta(night) for night in range(7)]
BACKFILLED = "2026-10-05"  # the page's date
LIVE = ("policies", "deliveries", "production_runs", "next_deliveries", "changes", "data_issues")
WARNING = 30  # the level in a log
RUN_ID = r"\d{8}T\d+Z-\w+"


def stores(folder, settings):
    """Two items at three stores, with sales and counts up to the end of the week."""
    sales = history(np.random.default_rng(0).poisson(9, (6, 150)), 1, 2, WEEK[-1])
    lines = sales.select("item_id", "consignee_id").unique(maintain_order=True)
    days = pl.DataFrame({"date": [date.fromisoformat(BACKFILLED), *WEEK]})
    tables = {
        "demand_history": sales,
        "stock": lines.join(days, how="cross").with_columns(on_hand=20),
        "consignor_stock": pl.DataFrame({"item_id": ["00000", "00001"], "on_hand": 0}),
        "open_runs": pl.DataFrame({"item_id": ["00000"], "date": WEEK[-1], "quantity": 1}),
    }
    # A production run must be ordered on the night before the backfill, and is never reported.
    # The night after it warns of that only if it follows the right plan.
    defaults = "".join(f"{name} = {value}\n" for name, value in DEFAULTS.items())
    defaults += "production_notice_days = 11\n"
    settings += f"[calendar]\n[schedule]\n[sensitivity]\nenabled = false\n[defaults]\n{defaults}"
    return write_tables(folder, tables, settings=settings)


def live_plan(output):
    """The rows of the latest run's tables, without the ids that no two runs share."""
    return {name: re.sub(RUN_ID, "", latest(output, name).write_csv()) for name in LIVE}


@pytest.mark.long
def test_a_backfill_in_a_week_of_nights_leaves_the_live_plan_and_the_warnings(
    ask, prefect_api, shared, postgresql_warehouse, inbox, tmp_path
):
    from prefect.blocks.system import Secret
    from prefect.deployments import run_deployment
    from prefect.settings import PREFECT_API_URL, temporary_settings

    warehouse, out, pool = postgresql_warehouse, tmp_path / "out", f"pool-{os.urandom(3).hex()}"
    (blocks,) = code_blocks("prefect.md", "toml")
    blocks = blocks.replace("[warehouse]", f"[warehouse]\nschema = '''{warehouse.schema}'''")
    blocks += 'on = ["failure", "warning", "success"]\n'
    warehouse.sql(
        "create table if not exists stores as "
        "select 'C0000' || n as consignee_id, 1 + n as lead_time_days from generate_series(0, 2) n"
    )
    uri, urls = os.environ.pop("WAREHOUSE_URI"), os.environ.pop("ALERT_URLS")
    with temporary_settings({PREFECT_API_URL: prefect_api}):
        for name, value in {"erp": uri, "warehouse": uri, "alert-urls": urls}.items():
            Secret(value=value).save(name, overwrite=True)
        source = stores(tmp_path / "in", blocks.partition("[warehouse]")[0])
        undisturbed = []
        for night in WEEK:
            planned(source, tmp_path / "without", "--as-of", night, "--keep-runs", 2)
            undisturbed.append(live_plan(tmp_path / "without"))
    assert "run_not_ordered" in undisturbed[4]["data_issues"]
    stores(source, blocks)

    (recipe,) = code_blocks("prefect.md", "yaml")
    recipe = recipe.replace("/srv/plan", str(tmp_path)).replace("planning", pool)
    recipe = recipe.replace("- cron:", "- active: false\n        cron:")
    (tmp_path / "prefect.yaml").write_text(recipe.replace("keep_runs: 90", "keep_runs: 2"))
    create_pool, deploy, work, backfill = (
        [sys.executable, "-m", *shlex.split(line.replace("planning", pool))]
        for line in "".join(code_blocks("prefect.md", "sh")).splitlines()
    )
    for command in (create_pool, deploy):
        subprocess.run(command, check=True, cwd=tmp_path, stdin=subprocess.DEVNULL, timeout=300)

    def finish():
        wait_for(lambda: runs_on(ask, out)[-1]["end_time"], pause=0.3)
        assert runs_on(ask, out)[-1]["state_name"] == "Completed", worker.output
        live = [latest(out, "run")["run_id"].item()]
        assert warehouse.runs("deliveries") == warehouse.runs("run") == live
        return live_plan(out)

    with Background(work, tmp_path / "worker.log", PREFECT_WORKER_QUERY_SECONDS="0.3") as worker:
        for night, expected in zip(WEEK, undisturbed, strict=True):
            with temporary_settings({PREFECT_API_URL: prefect_api}):
                run_deployment("consignflow/live", parameters={"as_of": str(night)}, timeout=0)
            assert finish() == expected, night
            if night == WEEK[3]:
                subprocess.run(backfill, check=True, timeout=300)
                assert finish() == expected

    runs = runs_on(ask, out)
    assert [run["name"] for run in runs] == [*map(str, [*WEEK[:4], BACKFILLED, *WEEK[4:]])]
    assert ["backfill" in message["title"] for message in inbox] == [n == 4 for n in range(8)]
    assert warehouse.sql("select as_of::text from @.run_history where backfill") == [(BACKFILLED,)]

    database = shared.folder / "prefect-server" / "prefect.db"
    with closing(sqlite3.connect(f"file:{database}?mode=ro", uri=True)) as stored:
        everything = "".join(stored.iterdump())
    assert "consignflow-summary" in everything
    everything += worker.output + str(inbox)
    everything += "".join(pl.read_parquet(p).write_csv() for p in out.glob("runs/*/*.parquet"))
    everything += "".join(page.read_text("utf-8") for page in out.glob("runs/*/*.html"))
    assert [s for s in (POSTGRESQL_PASSWORD, urls.partition("://")[2]) if s in everything] == []


def test_the_subflow_gives_its_run_and_logs_its_warnings(ask, tables, tmp_path):
    tables["lines"] = with_cell(tables["lines"], 0, "wholesale_price", 20.0)
    write_tables(tmp_path / "in", tables, settings="[planning]\nas_of = 2026-03-02")
    _, recipe = code_blocks("prefect.md", "python")
    (script := tmp_path / "evening.py").write_text(recipe.replace("/srv/plan", str(tmp_path)))
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    run_id = latest(tmp_path / "out", "run")["run_id"].item()
    assert result.stdout == f"Run {run_id} has 4 scenarios, counting the base.\n"
    (run,) = runs_on(ask, tmp_path / "out")
    assert (run["name"], bool(run["parent_task_run_id"])) == ("2026-03-02", True)
    (warning,) = (log for log in of_run(ask, "logs", run) if log["level"] == WARNING)
    assert "sells at a loss" in warning["message"]


@pytest.mark.parametrize(
    "dated",
    [{"backfill": True}, {"as_of": BACKFILLED}, {"overrides": {"planning": {"as_of": BACKFILLED}}}],
)
def test_a_dated_run_neither_covers_a_night_nor_is_covered(prefect_api, dated):
    from prefect import get_client
    from prefect.settings import PREFECT_API_URL, temporary_settings
    from prefect.states import Completed, Crashed, Running

    from consignflow.flows.serving.backlog import is_overtaken, runs_of
    from consignflow.flows.serving.interruptions import CATCH_UP, make_up

    with temporary_settings({PREFECT_API_URL: prefect_api}), get_client(sync_client=True) as client:
        flow = client.create_flow_from_name("consignflow")
        deployment, since = client.create_deployment(flow, os.urandom(4).hex()), datetime.now(UTC)

        def ran(parameters, end):
            run = client.create_flow_run_from_deployment(deployment, parameters=parameters)
            for state in (Running(), end):
                client.set_flow_run_state(run.id, state, force=True)
            return run.model_copy(update={"auto_scheduled": True, "expected_start_time": since})

        def catch_ups():
            make_up(client, deployment, since, lambda _, body: told.append(body))
            return len(runs_of(client, deployment, tags={"all_": [CATCH_UP]}))

        told = []
        ran(dated, Crashed())
        assert (catch_ups(), "start it again yourself" in told[0]) == (0, True)
        night, backfill = ran({}, Crashed()), ran(dated, Completed())
        assert (catch_ups(), is_overtaken(night)) == (1, False)
        ran({}, Completed())
        assert (is_overtaken(night), is_overtaken(backfill)) == (True, False)
