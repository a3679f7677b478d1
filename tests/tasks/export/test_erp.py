"""The files for an ERP, and their levels under each system's own rule for what to order."""

import shutil

import numpy as np
import openpyxl
import polars as pl
import pytest
from stored_runs import replace_tables
from support import ROOT, invoke, latest, planned

from consignflow.tasks.export.odoo import odoo_sheet

DAYS, COPIES = 1400, 100
RELEASE = ROOT / "tests/data/releases/a378bb6"
LEVEL, LEAST = (f"reorder_levels.warehouse_reorder_{name}" for name in ("level", "qty"))


def flags(version, location="{consignee_id}/Stock"):
    return "--layout", "odoo", "--odoo-version", version, "--odoo-location", location


def exported(output, folder, *options):
    """The file's rows by consignee and item, and the message."""
    result = invoke("export", "--output", output, folder / "rules.csv", *options)
    assert result.exit_code == 0, result.output
    rules = pl.read_csv(
        folder / "rules.csv", schema_overrides={"ID": pl.String, "product_id": pl.String}
    )
    if "ID" in rules:
        rules = rules.with_columns(pl.col("ID").forward_fill())
        rules = rules.sort("reorder_levels.warehouse", "ID")
    return rules, result.output


def laid_out(version=19, location="{consignee_id}/Stock", **columns):
    given = {"item_id": ["A"], "consignee_id": "S1", "level": 20.0, "pack": 6.0} | columns
    sheet, notes = odoo_sheet(pl.DataFrame(given), odoo_version=version, odoo_location=location)
    return sheet.rows, " ".join(notes)


def odoo_14(rule, forecast):
    wanted, multiple = rule["product_max_qty"] - forecast, rule["qty_multiple"]
    return np.where(forecast < rule["product_min_qty"], wanted + -wanted % multiple, 0)


def odoo_18(rule, forecast):
    wanted, multiple = rule["product_max_qty"] - forecast, rule["qty_multiple"]
    return np.where(forecast < rule["product_min_qty"], wanted - wanted % multiple, 0)


def erpnext(rule, projected):
    level = rule[LEVEL]
    wanted = np.maximum(rule[LEAST], level - projected)
    return np.where(projected <= level, np.ceil(wanted), 0)


def served(order, rule, lines):
    """The system requests every night, and all that is open leaves on the delivery days."""
    random = np.random.default_rng(0)
    mean, variance = lines["demand"] / 365, lines["weekly_demand_sd"] ** 2 / 7
    shape, scale = (mean**2 / variance).to_numpy(), (variance / mean).to_numpy()
    every, lead = lines["delivery_days"].to_numpy(), int(lines["lead_time_days"].max())
    stock = np.tile(lines["order_up_to"].to_numpy(), (COPIES, 1))
    position, requested, demand, short, on_the_way = stock.copy(), 0 * stock, 0, 0, {}
    for day in range(DAYS):
        ordered = order(rule, position)
        position, requested = position + ordered, requested + ordered
        on_the_way[day + lead] = requested * (day % every == 0)
        requested = requested - on_the_way[day + lead]
        stock = stock + on_the_way.pop(day, 0)
        sold = random.gamma(shape, scale, stock.shape).round()
        demand, short = demand + sold.sum(0), short + (sold - stock.clip(0, sold)).sum(0)
        stock, position = stock - sold, position - sold
    return 1 - short / demand


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "options"),
    [(odoo_14, flags(14)), (odoo_18, flags(18)), (erpnext, ("--layout", "erpnext"))],
)
def test_the_levels_give_the_planned_fill_rate(stores_output, tmp_path, order, options):
    # The simulated demand has no season, so it is met with the levels of a run that dates none.
    undated = shutil.copytree(stores_output / "latest", tmp_path / "run")
    replace_tables(undated, next_deliveries=latest(stores_output, "next_deliveries").clear())
    rules, _ = exported(undated, tmp_path, *options)
    policies = latest(stores_output, "policies").filter("recommended")
    lines = policies.hstack(
        latest(stores_output, "parameters").select("demand", "weekly_demand_sd")
    )
    keys = rules[:, 1:3] if "id" in rules else rules[:, :2]
    assert keys.rows() == lines.select("item_id", "consignee_id").rows()
    achieved = served(order, {c.name: c.to_numpy() for c in rules}, lines)
    assert achieved.min() > 0.97 - 0.005
    assert achieved.mean() == pytest.approx(lines["expected_fill_rate"].mean(), abs=0.005)


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """The release's seasonal example, with no counts and with 0101 at S01 silent since April."""
    folder = tmp_path_factory.mktemp("erp")
    source = shutil.copytree(RELEASE / "in", folder / "in", ignore=lambda *_: ["stock.csv"])
    sales = pl.read_csv(source / "demand_history.csv", infer_schema=False)
    sales.remove(pl.col("date") > "2025-04", item_id="0101", consignee_id="S01").write_csv(
        source / "demand_history.csv"
    )
    planned(source, folder / "out")
    return folder / "out"


def test_odoo_19_gets_the_level_of_each_lines_next_top_up(output, tmp_path):
    rules, message = exported(output, tmp_path, *flags(19))
    dated = latest(output, "next_deliveries")
    yearly = latest(output, "policies").filter("recommended")["order_up_to"].ceil()
    assert (dated["order_up_to"] != yearly)[1:].any()
    assert rules["product_min_qty"].to_list() == dated["order_up_to"].to_list()
    assert rules["product_max_qty"].to_list() == dated["order_up_to"].to_list()
    assert rules.row(0, named=True) == {
        "id": "consignflow_0101__S01",
        "product_id": "0101",
        "warehouse_id": "S01",
        "location_id": "S01/Stock",
        "product_min_qty": 0,
        "product_max_qty": 0,
        "replenishment_uom_id": "Pack of 12",
    }
    assert '"Pack of 12"' in message and "Give both" not in message


def test_erpnext_gets_those_levels_and_orders_nothing_for_a_stopped_line(output, tmp_path):
    rules, _ = exported(output, tmp_path, "--layout", "erpnext")
    dated = latest(output, "next_deliveries")["order_up_to"]
    assert rules[LEVEL][1:].to_list() == pytest.approx((dated[1:] - 0.01).to_list(), abs=1e-9)
    assert rules.select(LEVEL, LEAST).row(0) == (0, 0)
    assert erpnext(rules.row(0, named=True), projected=0) == 0
    assert (tmp_path / "rules.csv").read_bytes().startswith(b'"ID",')


def test_without_the_flags_odoos_file_is_the_released_one(output, tmp_path):
    rules, message = exported(output, tmp_path, "--layout", "odoo")
    lines = latest(output, "policies").filter("recommended")
    level, pack = lines["order_up_to"].ceil(), latest(output, "parameters")["pack_size"]
    assert list(rules.to_dict(as_series=False).items()) == [
        ("product_id", lines["item_id"].to_list()),
        ("location_id", lines["consignee_id"].to_list()),
        ("product_min_qty", level.to_list()),
        ("product_max_qty", (level + pack - 1).to_list()),
        ("qty_multiple", pack.to_list()),
    ]
    assert "Give both --odoo-version and --odoo-location" in message


def test_a_run_of_the_release_gives_its_policies_levels(tmp_path):
    rules, _ = exported(RELEASE / "out", tmp_path, *flags(19))
    policies = pl.read_parquet(RELEASE / "out/runs/*/policies.parquet").filter("recommended")
    assert rules["product_min_qty"].to_list() == policies["order_up_to"].ceil().to_list()


@pytest.mark.parametrize("version", [14, 15, 16, 17, 18])
@pytest.mark.parametrize("pack", [1.0, 2.5, 12.0])
@pytest.mark.parametrize("level", [0.0, 1.0, 20.0])
def test_each_version_requests_the_shortfall_rounded_up_to_packs(version, pack, level):
    rules, notes = laid_out(version, level=level, pack=pack)
    order, stock = (odoo_18 if version == 18 else odoo_14), np.arange(40.0)
    expected = np.ceil((level - stock).clip(0) / pack) * pack
    assert order(rules.row(0, named=True), stock) == pytest.approx(expected)
    assert (rules["product_max_qty"][0] == level) == (version < 18 or pack == 1 or level == 0)
    assert ("has not been tried" in notes) == (version == 18)
    assert ("--odoo-version 18" in notes) == (version == 17)


def test_odoo_19_is_told_each_unit_that_it_needs():
    rules, notes = laid_out(item_id=list("ABCD"), pack=[12.0, 1.0, 0.5, 12.0])
    names = ["Pack of 12", None, "Pack of 0.5", "Pack of 12"]
    assert rules["replenishment_uom_id"].to_list() == names
    assert notes.endswith(': "Pack of 0.5", "Pack of 12".')
    rules, notes = laid_out(pack=1.0)
    assert (rules["replenishment_uom_id"].to_list(), notes) == ([None], "")


def test_a_name_too_long_for_a_short_name_is_told():
    _, notes = laid_out(14, item_id=["A", "A"], consignee_id=["S0001", "S00002"])
    assert "1 longer name, such as S00002" in notes
    assert laid_out(14, "WH/{consignee_id}", consignee_id="S00002")[1] == ""


def test_external_ids_are_plain_stable_and_never_shared():
    ids = ["a", "A", "a_", "_a", "a__a", "_", "a.b", "a b", "a_b", "a_2eb", "ä", "茶", "=1", "{}"]
    items, consignees = [i for i in ids for _ in ids], ids * len(ids)
    external = laid_out(item_id=items, consignee_id=consignees)[0]["id"]
    assert external.n_unique() == len(ids) ** 2
    assert external.str.contains(r"^[A-Za-z0-9_]+$").all()
    # Users' databases hold these, so the spelling may never change. In UTF-8, ä is c3 a4.
    alone = laid_out(14, "WH/Shop", item_id=["a.b"], consignee_id="ä")[0]["id"][0]
    assert alone == "consignflow_a_2eb___c3_a4"
    assert alone in external


@pytest.mark.parametrize(
    ("template", "consignee", "places"),
    [
        ("{consignee_id}/Stock", "A/{0}", ("A/{0}", "A/{0}/Stock")),
        ("WH/Consigned/{consignee_id}", "007", ("WH", "WH/Consigned/007")),
        ("{consignee_id}", "S1/Stock", ("S1", "S1/Stock")),
        ("OLD/Stock", "S2", ("OLD", "OLD/Stock")),
    ],
)
def test_the_warehouse_is_the_first_part_of_the_location(template, consignee, places):
    rules, _ = laid_out(location=template, consignee_id=consignee)
    assert rules.select("warehouse_id", "location_id").row(0) == places


def test_a_location_that_looks_like_a_formula_stays_text(output, tmp_path):
    options = flags(19, "=1+{consignee_id}/Stock")
    assert exported(output, tmp_path, *options)[0]["location_id"][0] == "'=1+S01/Stock"
    assert invoke("export", "--output", output, tmp_path / "a.xlsx", *options).exit_code == 0
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active[2][1:4]
    assert [(cell.value, cell.data_type) for cell in cells] == [
        ("0101", "s"),
        ("=1+S01", "s"),
        ("=1+S01/Stock", "s"),
    ]


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        (flags(19, "{store}/Stock"), "has braces other than"),
        (flags(19, "{consignee_id/Stock"), "has braces other than"),
        (flags(19, "{consignee_id.upper}/Stock"), "has braces other than"),
        (flags(19, ""), "is empty"),
        (flags(19, "{consignee_id}/"), "is empty"),
        (flags(19, "{consignee_id} / Stock"), "with a space"),
        (flags(19, "WH/Stock"), "on one location"),
        (flags(19, "{consignee_id}"), "requests nothing"),
        (flags(13), "--odoo-version 14 or later"),
        (flags(19)[:4], "Give both"),
        (("--layout", "odoo", *flags(19)[4:]), "Give both"),
    ],
)
def test_flags_that_cannot_work_are_refused(tmp_path, options, fault):
    result = invoke("export", "--output", RELEASE / "out", tmp_path / "rules.csv", *options)
    assert result.exit_code == 2
    assert fault in result.output
    assert list(tmp_path.iterdir()) == []
