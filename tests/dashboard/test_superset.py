"""The dashboard in a real Superset on PostgreSQL, seen in Chromium. Only with --superset.

SUPERSET_ENV may name a virtual environment that has REQUIREMENTS; else one is made in pytest's
cache. DASHBOARD_PICTURES may name a folder for screenshots. Expected values are summed here from
the Parquet files.
"""

import os
import secrets
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import polars as pl
import pytest
from playwright.sync_api import sync_playwright
from processes import Background
from servers import POSTGRESQL_PASSWORD, free_port
from support import invoke, latest, planned, wait_for

pytestmark = pytest.mark.superset

REQUIREMENTS = "apache-superset==6.1.0 psycopg2-binary rich cachetools flask-caching==2.3.1"
PASSWORD = "admin-pa55"
MARKUP = "<b>Pasta</b> <i>& Co</i>"
CHARTS = 9
IN_DAYS = ("{free_days:g} free", "{late_days:g} days late")
# The pages of Superset's wheel ask for a tracking pixel, which this policy forbids.
CONFIG = """
SECRET_KEY = {key!r}
TALISMAN_CONFIG = dict(
    force_https=False,
    session_cookie_secure=False,
    content_security_policy={{"default-src": "'self' 'unsafe-inline' 'unsafe-eval' data: blob:"}},
)
"""


@pytest.fixture(scope="module")
def programs(request):
    if given := os.environ.get("SUPERSET_ENV"):
        return Path(given, "bin")
    folder = request.config.cache.mkdir("superset")
    if not (folder / "bin" / "superset").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin" / "pip", "install", *REQUIREMENTS.split()], check=True)
    return folder / "bin"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("superset")


@pytest.fixture(scope="module")
def environment(home):
    (home / "config.py").write_text(CONFIG.format(key=secrets.token_hex()))
    return {"SUPERSET_HOME": str(home), "SUPERSET_CONFIG_PATH": str(home / "config.py")}


@pytest.fixture(scope="module")
def superset(programs, home, environment):
    """The URL of a new Superset."""
    admin = "--username admin --firstname A --lastname A --email admin@example.com --password"
    for step in ("db upgrade", f"fab create-admin {admin} {PASSWORD}", "init"):
        command = [programs / "superset", *step.split()]
        subprocess.run(command, env=os.environ | environment, check=True)
    address = f"127.0.0.1:{free_port()}"
    command = [programs / "gunicorn", "-b", address, "--threads", 4, "--timeout", 300]
    with Background([*command, "superset.app:create_app()"], home / "log", **environment) as server:
        server.wait_for("Listening at")
        yield f"http://{address}"


@pytest.fixture(scope="module")
def session(superset):
    """A browser that is logged in, and can reach nothing but loopback."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
        )
        context = browser.new_context(viewport={"width": 1500, "height": 1850})
        context.set_default_timeout(120_000)
        page = context.new_page()
        page.goto(f"{superset}/login/")
        page.fill("#username", "admin")
        page.fill("#password", PASSWORD)
        page.press("#password", "Enter")
        page.wait_for_url("**/welcome/")
        page.close()
        yield context


@pytest.fixture(autouse=True)
def variables(postgresql, monkeypatch):
    monkeypatch.setenv("WAREHOUSE_URI", postgresql)
    monkeypatch.setenv("SUPERSET_PASSWORD", PASSWORD)


def example(folder, kind, schema, settings=""):
    assert invoke("example", folder, "--kind", kind, "--format", "csv").exit_code == 0
    with (folder / "consignflow.toml").open("a") as file:
        file.write(f'\n[warehouse]\nuri_env = "WAREHOUSE_URI"\nschema = "{schema}"\n{settings}')
    return folder


@pytest.fixture
def show(superset, session):
    """Imports an input's dashboard and opens it. Gives the page, and each chart's rows by name."""

    def opened(source, picture):
        result = invoke("dashboard", superset, "--input", source)
        assert result.exit_code == 0, result.output
        page, answers = session.new_page(), []
        page.on("response", lambda r: "/api/v1/chart/data" in r.url and answers.append(r))
        page.goto(result.output.split()[-1] + "?standalone=1")
        wait_for(lambda: page.wait_for_timeout(100) or len(answers) >= CHARTS, 90)
        page.wait_for_timeout(3000)  # the charts' animations
        if folder := os.environ.get("DASHBOARD_PICTURES"):
            page.screenshot(path=Path(folder, f"{picture}.png"))
        assert [answer.text() for answer in answers if not answer.ok] == []
        assert page.locator(".ant-alert-error, .ant-alert-warning").all_inner_texts() == []
        rows = {}
        for answer in answers:
            number = answer.request.post_data_json["form_data"]["slice_id"]
            chart = page.locator(f'[data-test-chart-id="{number}"]').first
            rows[chart.get_attribute("data-test-chart-name")] = answer.json()["result"][0]["data"]
        return page, rows

    yield opened
    for page in session.pages:
        page.close()


def day(milliseconds):
    return datetime.fromtimestamp(milliseconds / 1000, UTC).date()


def recommended(output, table):
    return latest(output, table).filter("recommended")


def scenario_totals(output, grid):
    totals = (
        recommended(output, "sensitivity").group_by("scenario_id").agg(pl.col("^.*profit.*$").sum())
    )
    return totals.join(latest(output, "scenarios").filter(grid=grid), on="scenario_id")


def assert_payment_terms(rows, output, grid, free, late):
    baseline, totals = scenario_totals(output, "baseline"), scenario_totals(output, grid)
    for chart, metric, column in (
        ("Payment terms: gain of both parties", "Gain", "profit"),
        ("Payment terms: the consignor’s gain", "Consignor’s gain", "consignor_profit"),
    ):
        expected = {
            (free.format(**row), late.format(**row)): row[column] - baseline[column].item()
            for row in totals.to_dicts()
        }
        shown = {(row["free_delay"], row["late_delay"]): row[metric] for row in rows[chart]}
        assert expected
        assert shown == pytest.approx(expected, abs=1e-4)


def assert_sensitivity(rows, output):
    spreads = scenario_totals(output, "spreads").sort("lower_spread", "upper_spread")
    assert spreads.height == 9
    for column in ("profit_min", "profit_low", "profit", "profit_high", "profit_max"):
        shown = [row[column] for row in rows["Spreads: the range of profit"]]
        assert shown == pytest.approx(spreads[column].to_list())
    drivers = recommended(output, "drivers").group_by("parameter").agg(pl.col("^profit.*$").sum())
    for metric, column in (
        ("At its lowest", "profit_at_low"),
        ("At its highest", "profit_at_high"),
    ):
        shown = {row["parameter"]: row[metric] for row in rows["Drivers: change in profit"]}
        expected = dict(drivers.select("parameter", pl.col(column) - pl.col("profit")).rows())
        assert shown == pytest.approx(expected, abs=1e-4)


def assert_dispatches(rows, dispatches):
    weeks = dispatches.group_by(pl.col("dispatch_date").dt.truncate("1w")).agg(pl.sum("quantity"))
    shown = {
        day(row.pop("dispatch_date")): sum(filter(None, row.values()))
        for row in rows["Coming dispatches: units a week"]
    }
    assert shown
    assert shown == dict(weeks.rows())
    first = dispatches.sort("dispatch_date", "consignee_id", "item_id").head(1000)
    lines = rows["Coming dispatches: the next lines"]
    assert [row["quantity"] for row in lines] == first["quantity"].to_list()


def test_nights_of_the_stores_example(show, tmp_path, out):
    source = example(tmp_path / "in", "stores", "consignflow")
    profits = {}
    for days_ago in (4, 3, 2, 1, 1, 0):  # one night is planned twice
        night = date.today() - timedelta(days_ago)
        planned(source, out, "--as-of", night, *(() if days_ago else ("--sensitivity",)))
        profits[night] = recommended(out, "consignee_summary")["profit"].sum()
    _, rows = show(source, "stores")
    shown = {day(row["planned_for"]): row["Both parties"] for row in rows["Profit over the nights"]}
    assert shown == pytest.approx(profits)
    assert [row["profit"] for row in rows["Latest run"]] == [pytest.approx(profits[night])]
    assert_payment_terms(rows, out, "payment_days", *IN_DAYS)
    assert_sensitivity(rows, out)
    assert_dispatches(rows, latest(out, "deliveries"))
    values = latest(out, "exceptions")["value"].sort(descending=True).to_list()
    assert values
    assert [row["value"] for row in rows["Exceptions: the most valuable"]] == pytest.approx(values)


def test_the_papers_model_with_and_without_scenarios(show, tmp_path, out):
    source = example(tmp_path / "in", "paper", "paper")
    planned(source, out, "--sensitivity")
    _, rows = show(source, "paper")
    assert_payment_terms(rows, out, "payment_terms", "α {alpha:g}", "β {beta:g}")
    assert_sensitivity(rows, out)
    planned(source, out)
    _, rows = show(source, "empty")
    assert {name for name in rows if rows[name]} == {"Latest run", "Profit over the nights"}


def test_grids_in_days_top_ups_and_markup_in_names(show, tmp_path, out):
    axes = "free_days = [0, 30, 120]\nlate_days = [0, 15]\n"
    grids = {"days": axes, "again": axes, "mixed": axes + "scale = { demand = 1.1 }\n"}
    settings = "".join(f'[[grids]]\nname = "{name}"\n{grid}' for name, grid in grids.items())
    source = example(tmp_path / "in", "stores", "days", settings)
    config = source / "consignflow.toml"
    before, _, after = config.read_text().partition("[schedule]")
    config.write_text(before + after[after.index("[defaults]") :])
    items = pl.read_csv(source / "items.csv", infer_schema=False)
    items.with_columns(name=pl.lit(MARKUP)).write_csv(source / "items.csv")
    planned(source, out, "--sensitivity")
    page, rows = show(source, "days")
    assert_payment_terms(rows, out, "days", *IN_DAYS)
    assert_dispatches(rows, latest(out, "top_ups").filter(pl.col("quantity") > 0))
    for chart in ("Exceptions: the most valuable", "Coming dispatches: the next lines"):
        cells = page.locator(f'[data-test-chart-name="{chart}"] td')
        assert any(MARKUP in text for text in cells.all_inner_texts())
        assert cells.locator("b, i").count() == 0


def test_superset_stores_and_logs_no_plain_password(superset, home, tmp_path):
    source = example(tmp_path / "in", "paper", "secrets")
    assert invoke("dashboard", superset, "--input", source).exit_code == 0
    with closing(sqlite3.connect(home / "superset.db")) as database:
        kept = "".join(database.iterdump()) + (home / "log").read_text()
    assert "Consignment stock (secrets)" in kept
    assert POSTGRESQL_PASSWORD not in kept
    assert PASSWORD not in kept


def test_a_wrong_login_or_address_is_explained(superset, tmp_path):
    source = example(tmp_path / "in", "paper", "refused")
    result = invoke("dashboard", superset, "--input", source, "--user", "nobody")
    assert (result.exit_code, "refused the login of nobody" in result.output) == (2, True)
    result = invoke("dashboard", f"{superset}/superset/welcome", "--input", source)
    assert (result.exit_code, "no page after it" in result.output) == (1, True)


def test_supersets_own_command_imports_the_file(
    superset, programs, environment, home, tmp_path, postgresql, monkeypatch
):
    monkeypatch.setenv("READER_URI", postgresql.replace(f":{POSTGRESQL_PASSWORD}", ""))
    source, file = example(tmp_path / "in", "paper", "file"), tmp_path / "dashboard.zip"
    assert invoke("dashboard", file, "--input", source, "--uri-env", "READER_URI").exit_code == 0
    command = [programs / "superset", "import-dashboards", "-p", file, "-u", "admin"]
    password = {"PGPASSWORD": POSTGRESQL_PASSWORD}
    subprocess.run(command, env=os.environ | environment | password, check=True)
    with closing(sqlite3.connect(home / "superset.db")) as database:
        titles = database.execute("select dashboard_title from dashboards").fetchall()
    assert ("Consignment stock (file)",) in titles
