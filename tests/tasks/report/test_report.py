"""The report, in headless Chromium."""

import shutil
from dataclasses import replace
from datetime import timedelta

import polars as pl
import pytest
from playwright.sync_api import sync_playwright
from support import latest, planned, with_cell, write_tables

from consignflow.tasks.report import calendar_sections, plan_table, summarise, write_report
from consignflow.tasks.report.on_calendar import coming_weeks, this_week

DEFAULTS = """
[defaults]
setup_cost = 200
production_cost = 1
material_cost = 1
wholesale_price = 4
retail_price = 6
order_cost = 10
transaction_cost = 2
consignor_holding_rate = 0.1
consignee_holding_rate = 0.2
transit_holding_rate = 0.1
consignor_interest_rate = 0.08
consignee_interest_rate = 0.03
lead_time_days = 3
fill_rate = 0.95
"""


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if path is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def show(browser):
    """Opens an output's report, which must draw every chart without an error or a request."""
    page, troubles = browser.new_page(offline=True), []
    page.on("console", lambda said: said.type == "error" and troubles.append(said.text))
    page.on("pageerror", troubles.append)
    page.on("dialog", troubles.append)
    page.on("request", lambda sent: sent.is_navigation_request() or troubles.append(sent.url))

    def opened(output):
        page.goto((output / "latest" / "report.html").as_uri())
        page.wait_for_function(
            "() => [...document.querySelectorAll('.chart')].every(c => c.querySelector('.xtick'))"
        )
        assert troubles == []
        return page

    yield opened
    page.close()


def test_it_opens_with_the_answer_and_has_every_chart(show, clean_output):
    page = show(clean_output)
    tiles = page.inner_text(".tiles")
    assert "20,019" in tiles
    assert "Payment delayed: +263" in tiles
    assert page.locator("h1.part, h2").all_inner_texts() == [
        "What to do",
        "Recommended contracts",
        "The plan, line by line",
        "What it earns",
        "Terms that both can sign",
        "The four contracts, by party",
        "Where the money goes",
        "The largest lines",
        "What changed",
        "Since the previous run",
        "What if",
        "When another contract becomes best",
        "Is the gain safe?",
        "Which inputs are worth pinning down",
        "If the payment terms were different",
        "If the ranges of costs and prices were different",
        "What to distrust",
        "What the plan assumes",
    ]
    assert page.locator(".chart").count() == 13
    assert page.locator(".heatmaplayer image").count() == 3
    assert all(
        "(" in title or "year" in title or title.startswith(("Days", "Shipments"))
        for title in page.locator(".xtitle").all_text_contents()
    )


def test_it_shows_tight_storage_and_infeasible_scenarios(show, mixed_output):
    text = show(mixed_output).inner_text("main")
    assert "Room holds back 3 of the 3 consignees" in text
    assert "no plan is possible for" in text


def test_markup_in_users_text_shows_as_text(show, tmp_path, out, tables):
    markup = "</script><img src=x onerror=alert(1)><!--plotly--><b>{{ 7 * 7 }}"
    rename = pl.col("^.*_id$").replace({"item-1": markup, "consignee-1": markup})
    tables = {name: frame.with_columns(rename) for name, frame in tables.items()}
    tables["items"] = tables["items"].with_columns(pl.lit(1).alias(markup), name=pl.lit(markup))
    settings = f"[[grids]]\nname = '{markup}'\nalpha = [0, 1]"
    planned(write_tables(tmp_path / "in", tables, settings=settings), out)
    tables["lines"] = with_cell(tables["lines"], 0, "order_cost", 300.0)  # a material change
    planned(write_tables(tmp_path / "in", tables), out, "--sensitivity")

    page = show(out)
    assert page.locator("img").count() == 0
    for heading in ("Recommended", "line by line", "Since", "Data warn", "What if", "The largest"):
        assert markup in section(page, heading).inner_text()
    for heading in ("Why profit", "When another", "Is the gain", "What if"):
        assert markup in section(page, heading).text_content()


def test_the_plan_can_be_searched_and_sorted(show, stores_output):
    page = show(stores_output)
    page.fill("#find-consignee", "old town")
    page.fill("#find-item", "HONEY")
    page.click("#plan th >> text=Item")
    page.click("#plan th >> text=Item")
    items = page.locator("#plan td:nth-child(2)").all_inner_texts()
    assert items == ["Forest honey 500 g (0202)", "Blossom honey 500 g (0201)"]
    line = latest(stores_output, "top_ups").filter(consignee_id="S02", item_id="0202")
    assert str(line["date"].item()) in page.inner_text("#plan tbody tr")


def test_a_calendar_is_drawn_and_fits_a_phone(show, stores_output):
    page = show(stores_output)
    page.set_viewport_size({"width": 360, "height": 800})
    page = show(stores_output)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    for heading in ("Runs and deliveries", "Would the plan have held?"):
        assert section(page, heading).locator(".chart").count() == 2


def test_a_plan_too_long_for_the_page_ends_on_a_whole_consignee(show, example, out, monkeypatch):
    monkeypatch.setattr(plan_table, "MOST_LINES", 8)
    planned(example, out)
    page = show(out)
    assert "Only the first 6 lines of 9" in page.inner_text("#plan")
    assert page.locator("#plan tbody tr").count() == 6


def section(page, heading):
    return page.locator("section", has=page.locator("h2", has_text=heading))


def test_a_calendar_opens_with_this_week(show, stores_output):
    page = show(stores_output)
    assert page.locator("h2").all_inner_texts()[:8] == [
        "Exceptions",
        "What leaves on which day",
        "What to make",
        "The load",
        "Sales and the forecast",
        "The plan, line by line",
        "Runs and deliveries",
        "Recommended contracts",
    ]
    empty = latest(stores_output, "exceptions").filter(kind="runs_out")
    assert f"{empty.height} line" in page.inner_text("#exceptions h3")
    worst = empty.row(0, named=True)
    for name in ("consignee_name", "item_name", "date"):
        assert str(worst[name]) in page.inner_text("#exceptions tbody tr")
    assert worst["message"] not in page.inner_text("#exceptions")
    page.check("#explain")
    assert worst["message"] in page.inner_text("#exceptions")

    stop = latest(stores_output, "run")["as_of"].item() + timedelta(7)
    leaving = latest(stores_output, "deliveries").filter(pl.col("dispatch_date") < stop)
    by_day = leaving.group_by("dispatch_date").agg(pl.sum("quantity")).sort("dispatch_date")
    shown = page.locator(".days td:nth-child(2)").all_inner_texts()
    assert shown == [f"{units:,.0f}" for units in by_day["quantity"]]
    runs = latest(stores_output, "production_runs").filter(pl.col("order_by") < stop)
    assert page.locator("#making tbody tr").count() == runs.height


def test_sales_are_drawn_for_the_item_or_line_that_is_picked(show, stores_output):
    page, forecast = show(stores_output), latest(stores_output, "forecast")

    def is_drawn(rows):
        drawn = page.evaluate("document.querySelector('#sales .chart').data[3].y")
        weeks = rows.group_by("date").agg(pl.sum("quantity")).sort("date")
        return drawn == pytest.approx(weeks["quantity"].to_list(), abs=0.5)

    assert is_drawn(forecast)
    page.select_option("#pick-item", label="Forest honey 500 g (0202)")
    assert is_drawn(forecast.filter(item_id="0202"))
    page.select_option("#pick-consignee", label="Old Town (S02)")
    assert is_drawn(forecast.filter(item_id="0202", consignee_id="S02"))
    page.select_option("#pick-item", label="All items")
    assert is_drawn(forecast)


def test_a_phone_shows_a_top_ups_date_and_quantity(show, stores_output):
    show(stores_output).set_viewport_size({"width": 390, "height": 800})
    page = show(stores_output)
    for part, date in (("#plan", "Next top-up arrives"), ("#leaving", "Leaves")):
        frame = page.locator(f"{part} .listing .wide").bounding_box()
        for heading in (date, "Send (units)"):
            box = page.locator(f"{part} .listing th", has_text=heading).bounding_box()
            assert box["x"] + box["width"] <= frame["x"] + frame["width"] <= 390


def test_each_gain_stands_beside_its_own_capital(show, stores_output):
    page = show(stores_output)
    today, terms = latest(stores_output, "evaluations"), latest(stores_output, "terms")
    plan, best = terms.filter("recommended"), terms.filter("best")
    baseline = terms.filter(pl.col("case") == pl.col("baseline_case"))
    compared = [
        (today["recommended_gain"], today, plan),
        (plan["gain"], baseline, plan),
        (best["gain"], baseline, best),
    ]
    rows = page.locator(".gains tr").all_inner_texts()[1:]
    cost = latest(stores_output, "run")["schedule_holding_cost"].item()
    for row, net, (gain, *plans) in zip(rows[::2], rows[1::2], compared, strict=True):
        assert f"{gain.sum():+,.0f}" in row
        assert "schedule's extra stock" in net and f"{abs(gain.sum() - cost):,.0f}" in net
        assert " → ".join(f"{rows['consignor_capital'].sum():,.0f}" for rows in plans) in row
    headline = page.locator(".tile", has_text="Gain over").inner_text()
    assert f"capital rises from {today['consignor_capital'].sum():,.0f}" in headline


def test_an_agreed_contract_is_not_called_best(show, stores_output):
    # Ring Road has 60 free days, and has agreed on no delay.
    page = show(stores_output)
    no_delay = section(page, "The four contracts").locator("tr", has_text="(case 1)")
    assert no_delay.locator("td").all_inner_texts()[-2:] == ["0 consignees", "1 (1 agreed)"]
    assert "no payment delay: Ring Road (S04), 60 days" in section(page, "Recommended").inner_text()


def test_the_cost_of_keeping_is_not_called_unproven(stores_output, tmp_path):
    folder = shutil.copytree(stores_output / "latest", tmp_path / "run")
    overview = summarise(folder)
    for gap, unproven in ((500, ""), (800, "at most 300 more")):
        run = {"cost_of_keeping": 500.0, "profit_bound": overview.run["profit"] + gap}
        write_report(folder, replace(overview, run=overview.run | run), calendar_sections)
        text = (folder / "report.html").read_text("utf-8")
        assert "which costs 500 a year" in text
        assert ("could not be proven" in text) == bool(unproven)
        assert unproven in text


@pytest.mark.parametrize(
    ("schedule", "has_stock", "heading"),
    [("", False, "Top up to"), ("", True, "Send"), ("[schedule]", False, "Send")],
)
def test_a_calendar_with_no_history_keeps_markup_as_text(
    show, tmp_path, out, schedule, has_stock, heading
):
    markup = "</script><img src=x onerror=alert(1)>"
    ids = pl.DataFrame({"item_id": [markup], "consignee_id": [markup]})
    tables = {"lines": ids.with_columns(demand=5000, weekly_demand_sd=10)}
    if has_stock:
        tables["stock"] = ids.with_columns(on_hand=0)
    settings = f"[calendar]\ndays = [7]\n{schedule}{DEFAULTS}"
    planned(write_tables(tmp_path / "in", tables, settings=settings), out, "--as-of", "2025-03-03")
    page = show(out)
    assert page.locator("img").count() == 0
    assert heading in page.inner_text("#leaving .listing")
    assert markup in page.inner_text("#leaving .listing")
    assert (markup in page.inner_text("#exceptions")) == has_stock
    assert (markup in page.locator("option").all_inner_texts()) == bool(schedule)


def test_lists_are_cut_to_their_room_and_say_so(show, stores_output, tmp_path, monkeypatch):
    monkeypatch.setattr(this_week, "MOST_DELIVERIES", 1)
    monkeypatch.setattr(coming_weeks, "_SALES_BYTES", 10_000)
    folder = shutil.copytree(stores_output / "latest", tmp_path / "latest")
    write_report(folder, summarise(folder), calendar_sections)
    page = show(tmp_path)
    assert "Only the first 1 line of" in page.inner_text("#leaving")
    assert len(page.text_content("#sales > script")) <= 10_000
    assert "with the most revenue" in page.inner_text("#sales")
