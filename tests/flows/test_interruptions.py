"""`serve` when runs are killed, and when a second one wants its name."""

import signal
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import psutil
import pytest
from processes import Background
from support import COMMAND, wait_for


@pytest.fixture
def alerts(monkeypatch):
    received = []

    class Listener(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Listener) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("ALERT_URLS", f"json://127.0.0.1:{server.server_port}")
        yield received
        server.shutdown()


def run_processes(serve):
    found = []
    for child in serve.family():
        with suppress(psutil.NoSuchProcess):  # it may have ended since it was listed
            if "spawn_main" in " ".join(child.cmdline()):
                found.append(child)
    return found


@pytest.mark.slow
def test_a_second_serve_is_refused_and_a_lost_run_is_made_up_once(
    prefect_api, alerts, tmp_path, example, out, monkeypatch
):
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    monkeypatch.setenv("PREFECT_RUNNER_POLL_FREQUENCY", "1")
    (example / "consignflow.toml").write_text("[alerts]\nurl_env = 'ALERT_URLS'")
    command = [*COMMAND, "serve", "--input", example, "--output", out, "--name", "lost"]
    yearly = [*command, "--cron", "0 0 1 1 *"]

    def call(path, body=None):
        method = "GET" if body is None else "POST"
        answer = httpx.request(method, f"{prefect_api}/{path}", json=body, trust_env=False)
        return answer.raise_for_status().json()

    with Background(yearly, tmp_path / "first") as first:
        first.wait_for("Next run")
        deployment = call("deployments/name/consignflow/lost")
        # With a home of its own, it knows of the first only through the server.
        with Background(command, tmp_path / "second", PREFECT_HOME=str(tmp_path / "far")) as second:
            assert second.process.wait(120) == 2
        assert 'Another serve named "lost"' in second.output
        assert call("deployments/name/consignflow/lost")["schedules"] == deployment["schedules"]
        first.stop(signal.SIGKILL)
    call(f"deployments/{deployment['id']}/create_flow_run", {"state": {"type": "RUNNING"}})

    with Background(yearly, tmp_path / "third") as third:
        third.wait_for("One run makes up for it")
        wait_for(lambda: run_processes(third))[0].kill()
        third.wait_for("not made up for again")
        wait_for(lambda: len(alerts) >= 3)
        assert third.stop() == 0
    assert "lack of memory" in third.output
    refused, interrupted, killed = alerts
    assert "Another serve" in refused
    assert "interrupted" in interrupted
    assert "lack of memory" in killed
    ours = {"deployment_id": {"any_": [deployment["id"]]}}
    runs = [r for r in call("flow_runs/filter", {"flow_runs": ours}) if not r["auto_scheduled"]]
    assert [run["state_type"] for run in runs] == ["CRASHED", "CRASHED"]
