"""What the docs show must work, and their figures must be right."""

import re
import textwrap
import tomllib
from datetime import date, timedelta

import duckdb
import make_data_dictionary
import openpyxl
import polars as pl
import pytest
import reference
from histories import DEFAULTS
from support import OPTIMA, ROOT, code_blocks, invoke, latest, totals

from consignflow import optimize
from consignflow.schemas.settings import parse_settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_data_dictionary_is_current():
    current = make_data_dictionary.PAGE.read_text("utf-8") == make_data_dictionary.page()
    assert current, "run docs/make_data_dictionary.py"


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(
            r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                heading = rf"(?mi)^#+ {anchor.replace('-', '[ -]')}$"
                assert re.search(heading, target.read_text("utf-8")), f"{page.name}: {anchor}"


@pytest.mark.parametrize(
    "page",
    [
        "calendar.md",
        "loading-data.md",
        "schedule.md",
        "scheduling.md",
        "sensitivity.md",
        "stock-levels.md",
        "warehouse-plans.md",
        "warehouse.md",
    ],
)
def test_settings_are_valid(page):
    parsed = [parse_settings(tomllib.loads(block), page) for block in code_blocks(page, "toml")]
    assert parsed and parse_settings({}, page) not in parsed


def test_the_readme_lists_every_page_and_extra():
    readme = PAGES[0].read_text("utf-8")
    listed = re.findall(r"(?m)^\|[^|]*\| \[.*?\]\(docs/(.*?)\)", readme)
    assert sorted(listed) == sorted(page.name for page in PAGES[1:])
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = re.findall(r"`(\w+)`", re.search(r"The extras are .*", readme)[0])
    assert set(extras) == set(project["optional-dependencies"])


def test_a_planners_pages_have_no_mathematics():
    table = PAGES[0].read_text("utf-8").split("**Tutorial**")[1].split("**How to operate**")[0]
    pages = re.findall(r"\((docs/.*?)\)", table)
    assert pages
    for page in pages:
        text = (ROOT / page).read_text("utf-8")
        assert re.findall(r"[\u0370-\u03ff≤≥·√]|knapsack|convex|quantile", text) == [], page


@pytest.mark.slow
def test_the_tutorial_leads_to_a_load_list(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "from-sales.md").read_text("utf-8")
    (mine := tmp_path / "mine").mkdir()
    weeks = [str(date.today() - timedelta(weeks=back)) for back in range(40, 0, -1)]
    sales = {"Store": ["S01"], "Product": ["A-100"]} | {week: [70] for week in weeks}
    pl.DataFrame(sales).write_csv(mine / "demand_history.csv")
    (mine / "consignflow.toml").write_text("".join(code_blocks("from-sales.md", "toml")))
    (mine / "stock.csv").write_text(textwrap.dedent(re.search(r" +consignee_id,.*\n.*\n", text)[0]))
    for command in dict.fromkeys(re.findall(r"(?m)^    consignflow (.*)", text)):
        assert invoke(*command.split()).exit_code == 0, command
    header, *loads = openpyxl.load_workbook("plan.xlsx")["Load list"].values
    # After the first arrival, at least 12 of the 13 weeks sell 70 each; 12 units are on hand.
    assert sum(load[header.index("Quantity (units)")] for load in loads) > 12 * 70 - 12


@pytest.mark.slow
def test_the_month_closes_as_its_page_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "books.md").read_text("utf-8")
    (mine := tmp_path / "mine").mkdir()
    names = ("goods_movements", "demand_history", "stock", "invoices")
    for name, rows in zip(names, code_blocks("books.md", "csv"), strict=True):
        (mine / f"{name}.csv").write_text(rows)
    settings = code_blocks("books.md", "toml")[0]
    costs = DEFAULTS.keys() - tomllib.loads(settings)["defaults"].keys()
    settings += "".join(f"{name} = {DEFAULTS[name] / 4}\n" for name in costs)
    (mine / "consignflow.toml").write_text(settings)
    for command in re.findall(r"(?m)^    consignflow (.*)", text):
        assert invoke(*command.split()).exit_code == 0, command
    for table, first in (("ledger", "opening"), ("statements", "status")):
        header, row = re.search(rf"\| ({first} .*) \|\n.*\n\| (.*) \|", text).groups()
        november = latest(tmp_path / "plans", table).filter(period_start=date(2026, 11, 1))
        found = november.select(header.split(" | ")).row(0)
        assert [f"{x:g}" if isinstance(x, float) else str(x) for x in found] == row.split(" | ")
    assert november["to_invoice"].item() == 0
    assert "250.95" in (tmp_path / "november.html").read_text("utf-8")


def test_the_python_example(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(code_blocks("loading-data.md", "python")[0], names)
    assert totals(names["what_if"].consignee_summary) == pytest.approx(OPTIMA, abs=1e-3)


def test_the_dashboard_queries(clean_output, monkeypatch):
    monkeypatch.chdir(clean_output)
    queries = code_blocks("dashboards.md", "sql")
    with duckdb.connect() as database:
        answers = [database.sql(query).pl() for query in queries]
    contracts, shipments, gains, terms, drivers, history = answers
    best = pytest.approx(OPTIMA[1], abs=1e-3)
    assert contracts.select("contract", "consignees", "profit").row(0) == (
        "payment delayed",
        3,
        best,
    )
    assert shipments["lead_time_days"].to_list() == [28] * 6 + [49] * 3
    assert gains["gain"].sum() == pytest.approx(sum(OPTIMA[:2]) - 19096.847 - 19755.967, abs=3e-3)
    assert terms.row(0)[:4] == (0.5, 0.3, 3, pytest.approx(21444.808, abs=1e-3))
    assert (drivers.height, drivers["parameter"][0]) == (17, "retail_price")
    assert history["profit"].to_list() == [best]


@pytest.mark.parametrize(
    ("items", "terms", "case", "choose_delay", "capacity"),
    [
        (1, {}, 2, False, None),
        (1, {"pack_size": 48}, 2, False, None),
        (1, {"max_stock": 200}, 2, False, None),
        (1, {"max_stock": 200}, 4, False, None),
        (1, {"max_stock": 200}, 4, True, None),
        (3, {}, 2, False, None),
        (3, {}, 2, False, 600),
        (3, {}, 2, False, 601),
    ],
)
def test_the_worked_examples_agree_with_enumeration(
    tables, items, terms, case, choose_delay, capacity
):
    lines = optimize(**tables).parameters.filter(consignee_id="consignee-1").head(items)
    lines = lines.with_columns(**terms).to_dicts()
    components = tables["lead_times"].head(3).drop("consignee_id", "component").rows()
    limits = {"max_cycle_days": 730, "max_shipments": 7, "max_payments": 2}
    if capacity:
        profit = reference.best_shared_profit(lines, components, case, limits, capacity)
    else:
        profit = reference.best_profit(lines, components, case, limits, choose_delay)
    assert f"| {profit:,.2f} |" in (ROOT / "docs" / "warehouse-plans.md").read_text("utf-8")
