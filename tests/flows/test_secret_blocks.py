"""Secrets from Prefect's Secret blocks, in the commands that run no flow."""

import os
import subprocess
import sys

import pytest
from servers import POSTGRESQL_PASSWORD, free_port
from support import invoke, latest, run, spawn, write_tables

from consignflow import SettingsError
from consignflow.schemas.settings import parse_settings

CONSIGNEES = "[sources.consignees]\nuri_block = '{}'\nquery = \"select 'x' as consignee_id\"\n"


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"warehouse": {"uri_env": "WAREHOUSE_URI", "uri_block": "b"}}, "not both"),
        ({"alerts": {"url_env": "A", "url_block": "b"}}, "url_env or url_block, not both"),
        ({"sources": {"lines": {"uri_env": "A", "uri_block": "b", "query": "q"}}}, "not both"),
        ({"sources": {"lines": {"uri_block": "b"}}}, "uri_block and query go together"),
        ({"warehouse": {"uri_block": "postgresql://me:hunter2@db"}}, "name of a Prefect Secret"),
    ],
)
def test_a_secret_has_one_name(given, expected):
    with pytest.raises(SettingsError, match=expected) as caught:
        parse_settings(given, "file")
    assert "hunter2" not in str(caught.value)


@pytest.fixture
def save(prefect_api):
    """Points this process at the server, and stores a value there in a block with a new name."""
    from prefect.blocks.system import Secret
    from prefect.settings import PREFECT_API_URL, temporary_settings

    def saved(value):
        Secret(value=value).save(name := f"b-{os.urandom(4).hex()}")
        return name

    with temporary_settings({PREFECT_API_URL: prefect_api}):
        yield saved


def test_each_command_reads_its_blocks(
    save, prefect_api, postgresql_warehouse, inbox, example, out, tmp_path
):
    warehouse = postgresql_warehouse
    database, urls = save(os.environ.pop("WAREHOUSE_URI")), save(os.environ.pop("ALERT_URLS"))
    settings = warehouse.settings.replace("uri_env = 'WAREHOUSE_URI'", f"uri_block = '{database}'")
    settings += f"[alerts]\nurl_block = '{urls}'\non = ['success']\n{CONSIGNEES.format(database)}"
    write_tables(example, {}, settings=settings)
    results = [
        invoke("validate", "--input", example),
        invoke("alert", "--input", example),
        invoke("dashboard", tmp_path / "dashboard.zip", "--input", example),
    ]
    assert [result.exit_code for result in results] == [0] * 3, [r.output for r in results]
    shown = "".join(result.output for result in results)
    for command in (["run", "--no-prefect", "--no-sensitivity"], ["load"]):
        environment = os.environ | {"PREFECT_API_URL": prefect_api}
        result = spawn(*command, "-v", "--input", example, "--output", out, env=environment)
        assert result.returncode == 0, result.stderr
        shown += result.stdout + result.stderr
    assert "consignees" in results[0].stdout
    assert warehouse.runs("policies") == [latest(out, "run")["run_id"].item()]
    assert [message["title"] for message in inbox] == [
        "consignflow: a test",
        "consignflow: published",
    ]
    assert POSTGRESQL_PASSWORD not in shown


def test_a_block_that_is_missing_or_holds_no_text(save, example, out):
    for name, expected in (
        ("nowhere", "has none of that name"),
        (save({"a": "hunter2"}), "no text"),
    ):
        result = run(write_tables(example, {}, settings=CONSIGNEES.format(name)), out, "--verbose")
        assert result.exit_code == 2
        assert f"Secret block {name}" in result.stderr and expected in result.stderr
        assert "hunter2" not in result.output
    write_tables(example, {}, settings="[alerts]\nurl_block = 'nowhere'\non = ['success']")
    result = run(example, out)
    assert (result.exit_code, "Cannot send the alert" in result.stderr) == (0, True)
    assert invoke("alert", "--input", example).exit_code == 2


def test_a_server_that_is_lost_or_not_set(save, inbox, example, out, tmp_path):
    from prefect.settings import PREFECT_API_URL, PREFECT_HOME, temporary_settings

    from consignflow.flows.serving.alerts import alerts_for, read_urls_ahead

    settings = (
        f"[alerts]\nurl_block = '{save(os.environ['ALERT_URLS'])}'\n{CONSIGNEES.format('erp')}"
    )
    write_tables(
        example, {}, settings=settings + "[execution]\nretries = 1\nretry_delay_seconds = 0"
    )
    read_urls_ahead(alerts_for(str(example), None, {}))
    with temporary_settings({PREFECT_API_URL: f"http://me:hunter2@127.0.0.1:{free_port()}/api"}):
        result = run(example, out, "--verbose")
    assert (result.exit_code, "Trying again" in result.stderr) == (1, True)
    (message,) = inbox
    assert "cannot be reached" in message["message"]
    assert "hunter2" not in result.output + message["message"]

    with temporary_settings({PREFECT_API_URL: None, PREFECT_HOME: tmp_path / "empty"}):
        result = invoke("validate", "--input", example)
    assert (result.exit_code, "Set PREFECT_API_URL" in result.stderr) == (2, True)


@pytest.mark.slow
@pytest.mark.usefixtures("own_server")
def test_a_plain_thread_finds_the_block_on_our_own_server():
    code = """
from concurrent.futures import ThreadPoolExecutor
from consignflow.flows.serving.server import prefect_server
from consignflow.schemas.secrets import SecretName
from prefect.blocks.system import Secret

with prefect_server(lambda: None), ThreadPoolExecutor() as threads:
    Secret(value="kept").save("erp")
    print(threads.submit(SecretName("erp", is_block=True).read).result())
"""
    result = subprocess.run([sys.executable, "-Pc", code], capture_output=True, text=True)
    assert result.stdout == "kept\n", result.stderr
