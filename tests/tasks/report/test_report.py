"""The report, in headless Chromium."""

import shutil

import polars as pl
import pytest
from playwright.sync_api import sync_playwright
from support import latest, planned, with_cell, write_tables

from consignflow.tasks.report import plan_table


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
        "What to distrust",
        "Which inputs are worth pinning down",
        "If the payment terms were different",
        "If the ranges of costs and prices were different",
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
        section = page.locator("section", has=page.locator("h2", has_text=heading))
        assert markup in section.inner_text()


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
    for heading in ("Runs and deliveries", "Would the levels have held?"):
        section = page.locator("section", has=page.locator("h2", has_text=heading))
        assert section.locator(".chart").count() == 2


def test_a_plan_too_long_for_the_page_ends_on_a_whole_consignee(show, example, out, monkeypatch):
    monkeypatch.setattr(plan_table, "MOST_LINES", 8)
    planned(example, out)
    page = show(out)
    assert "Only the first 6 lines of 9" in page.inner_text("#plan")
    assert page.locator("#plan tbody tr").count() == 6
