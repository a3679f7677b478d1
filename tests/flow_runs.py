"""What a Prefect server has stored of flow runs. `ask` is the fixture of servers.py."""

from datetime import UTC, datetime


def runs_on(ask, output):
    runs = ask("flow_runs", sort="EXPECTED_START_TIME_ASC")
    return [run for run in runs if run["parameters"].get("output") == str(output)]


def due_on(ask, output):
    now, runs = datetime.now(UTC), runs_on(ask, output)
    return [run for run in runs if datetime.fromisoformat(run["expected_start_time"]) < now]


def of_run(ask, kind, run):
    return ask(kind, **{kind: {"flow_run_id": {"any_": [run["id"]]}}})


def summary_of(ask, run):
    (artifact,) = (a for a in of_run(ask, "artifacts", run) if a["key"] == "consignflow-summary")
    return artifact["data"]
