"""Rows that count twice, and quantities that are not what they seem.

Each test plants a fault in made-up sales, so the right result is those sales without it.
"""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from histories import history

from consignflow.schemas.findings import Inputs, InputTable, describe
from consignflow.schemas.periods import Periods
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest import ingest, ingest_frames
from consignflow.tasks.validate.history.checking import check_quantities, check_rows
from consignflow.tasks.validate.history.rows.reversals import without_reversals
from consignflow.tasks.validate.tables.ids import settle_ids
from consignflow.tasks.validate.tables.total_rows import drop_total_rows

LAST = date(2025, 12, 29)
COLUMNS = ["date", "item_id", "consignee_id", "quantity"]
DATE, ITEM, STORE, QUANTITY = map(pl.col, COLUMNS)
SOLD = np.random.default_rng(1).poisson(np.linspace(20, 90, 12)[:, None], (12, 52))


def rows_for(sold, step=7):
    return history(sold, step, per_consignee=4, last=LAST)


def changed(**by_week):
    sold = SOLD.astype(float)
    for week, quantity in by_week.items():
        sold[0, int(week[1:])] = quantity
    return rows_for(sold)


def weeks_ago(weeks):
    return LAST - timedelta(weeks=weeks)


WEEKLY = rows_for(SOLD)


@pytest.fixture
def check(tmp_path_factory):
    """Gives the rows that are left of some files, the findings' codes, and their text."""

    def checked(*files, totals=True, accept=()):
        folder = tmp_path_factory.mktemp("input") / "demand_history"
        folder.mkdir()
        for number, rows in enumerate(files):
            rows.write_csv(folder / f"part{number}.csv")
        source = Source(accept=list(accept))
        findings = []
        sales = without_reversals(
            check_rows(ingest(str(folder.parent), {}).sales, source, findings)
        )
        days = pl.concat(files)["date"].cast(pl.Int64)
        periods = Periods(np.arange(days.min(), days.max() + 8, 7), "weeks", totals)
        sales = check_quantities(sales, periods, source, findings)
        rows = pl.concat(sales.chunks)
        rows = rows.hstack(sales.lines[rows["line"]]).select(COLUMNS).sort(COLUMNS)
        return rows, [(f.severity, f.code) for f in findings], describe(findings)

    return checked


def same(rows, expected):
    return rows.equals(expected.select(COLUMNS).sort(COLUMNS))


def till_receipts(seed):
    """One row for each unit sold, at rates that differ by line and triple for a season."""
    rng = np.random.default_rng(seed)
    rates = rng.lognormal(-0.5, 1, (8, 1)) * np.where(np.arange(200) > 170, 3, 1)
    daily = rows_for(rng.poisson(rates), step=1)
    return daily[np.repeat(np.arange(daily.height), daily["quantity"].cast(int))].with_columns(
        quantity=1.0
    )


def noisy(means, lines=12):
    return np.random.default_rng(2).poisson(means, (lines, len(means)))


CLEAN = {
    "weekly": WEEKLY,
    "constant lines that add up": rows_for(np.array([[10], [20], [30]]).repeat(52, 1)),
    "multiples of one series": rows_for(np.outer([1, 2, 3], SOLD[0])),
    "one row": WEEKLY[:1],
    "two equal rows": pl.concat([WEEKLY, WEEKLY[5], WEEKLY[300]]),
    "straight growth": rows_for(np.round(np.outer([1, 2.1, 7.5], np.arange(1, 53)))),
    "compound growth": rows_for(np.round(np.outer([10, 50, 300], 1.04 ** np.arange(52)))),
    "steep noisy growth": rows_for(noisy(np.arange(1, 13) * 100), step=30),
    "promotion": changed(w30=12 * SOLD[0].max()),
    "two weeks of promotion": changed(w30=2000, w31=1500),
    "promotion everywhere": rows_for(np.where(np.arange(52) == 9, 60 * SOLD, SOLD)),
    "sparse with a large order": rows_for([[1, 0, 2, 0, 0, 900, 0, 1]]),
    "small returns": changed(w10=-3, w20=-12),
    "Colgate Total": WEEKLY.with_columns(ITEM.replace("00001", "Colgate Total")),
    **{f"till receipts {seed}": till_receipts(seed) for seed in range(4)},
}


@pytest.mark.parametrize("name", CLEAN)
def test_clean_histories_are_left_alone(check, name):
    rows, codes, _ = check(CLEAN[name])
    assert codes == []
    assert same(rows, CLEAN[name])


def test_overlapping_files_are_named_though_some_rows_were_corrected(check):
    later = WEEKLY.filter(weeks_ago(25) <= DATE)
    later = later.with_columns(QUANTITY + (pl.int_range(pl.len()) % 9 == 0))
    files = WEEKLY.filter(weeks_ago(13) >= DATE), later
    _, codes, text = check(*files)
    assert codes == [("error", "repeated_rows")]
    assert "part0.csv and part1.csv" in text
    assert f"13 weeks ({weeks_ago(25)} to {weeks_ago(13)})" in text
    assert check(*files, accept=["repeated_rows"])[1] == []


def test_files_of_two_tills_are_no_repeat(check):
    assert check(till_receipts(1), till_receipts(2), totals=False)[1] == []


@pytest.mark.parametrize(
    ("copies", "said"),
    [
        ([WEEKLY], "52 weeks"),
        ([WEEKLY, WEEKLY], "3 times"),
        ([WEEKLY.filter(date=weeks_ago(3))], f"1 week ({weeks_ago(3)})"),
        ([WEEKLY.filter(consignee_id="C00001")], "of C00001 for 52 weeks"),
        ([WEEKLY.filter(consignee_id="C00001", date=LAST)], "of C00001 for 1 week"),
        ([WEEKLY.filter(item_id="00002")], "of 00002 for 52 weeks"),
    ],
)
def test_repeated_blocks_are_named_in_any_order(check, copies, said):
    _, codes, text = check(pl.concat([WEEKLY, *copies]).sample(fraction=1, shuffle=True, seed=0))
    assert codes == [("error", "repeated_rows")]
    assert said in text


def test_a_repeated_week_of_till_receipts(check):
    rows = till_receipts(0)
    week = rows.filter(DATE.is_between(weeks_ago(9), weeks_ago(8), closed="left"))
    assert check(pl.concat([rows, week]), totals=False)[1] == [("error", "repeated_rows")]


def summed(rows, **labels):
    labelled = rows.with_columns(
        **{k: pl.lit(v) if isinstance(v, str) else v for k, v in labels.items()}
    )
    return labelled.group_by(COLUMNS[:3]).sum()


REGION = pl.when(STORE == "C00000").then(pl.lit("North Total")).otherwise(pl.lit("South Total"))
TOTALS = {
    "all stores": lambda rows: [summed(rows, consignee_id="All stores")],
    "all items": lambda rows: [summed(rows, item_id="All items")],
    "named": lambda rows: [summed(rows, item_id="Total", consignee_id=STORE + " Total")],
    "named as the item": lambda rows: [summed(rows, item_id=STORE + " Total")],
    "regions": lambda rows: [summed(rows, consignee_id=REGION)],
    "one at the end": lambda rows: [summed(rows, item_id="Total", consignee_id="Total", date=LAST)],
    "some dates": lambda rows: [summed(rows.filter(weeks_ago(9) < DATE), item_id="Total")],
    "both ways": lambda rows: [
        summed(rows, item_id="Total"),
        summed(rows, consignee_id="Total"),
        summed(rows, item_id="Grand Total", consignee_id="Grand Total"),
    ],
    "any name": lambda rows: [summed(rows, consignee_id="Chain")],
    "some of the stores": lambda rows: [
        summed(rows.filter(STORE != "C00001"), consignee_id="East")
    ],
}


@pytest.mark.parametrize("name", TOTALS)
def test_totals_are_passed_over_and_colgate_total_stays(check, name):
    sales = WEEKLY.with_columns(ITEM.replace("00001", "Colgate Total"))
    rows, codes, _ = check(pl.concat([sales, *TOTALS[name](sales)]))
    assert codes == [("warning", "total_row")]
    assert same(rows, sales)


def as_inputs(name, rows):
    return Inputs({name: InputTable(name, "file", rows.with_row_index("row", 2))})


@pytest.mark.parametrize("label", ["Total", "All stores"])
def test_dated_totals_of_stock_are_passed_over(label):
    counts = WEEKLY.filter(weeks_ago(2) < DATE).with_columns(ITEM.replace("00001", "Colgate Total"))
    rows = pl.concat([counts, summed(counts, consignee_id=label)]).rename({"quantity": "on_hand"})
    inputs = as_inputs("stock", rows)
    drop_total_rows(inputs)
    assert [finding.code for finding in inputs.findings] == ["total_row"]
    assert same(
        inputs.tables["stock"].frame.rename({"on_hand": "quantity"}).select(COLUMNS).sort(COLUMNS),
        counts,
    )


@pytest.mark.parametrize(
    ("where", "severity"),
    [
        (weeks_ago(20) < DATE, "error"),
        (DATE == LAST, "error"),
        (DATE.is_between(weeks_ago(30), weeks_ago(20)), "error"),
        ((weeks_ago(20) < DATE) & (STORE == "C00001"), "error"),
        (STORE == "C00001", "warning"),
        (weeks_ago(20) == DATE, "warning"),
    ],
)
def test_twins_are_named_and_never_merged(check, where, severity):
    sales = WEEKLY.with_columns(
        item_id=pl.when(where).then(ITEM.replace("00002", "2")).otherwise(ITEM)
    )
    rows, codes, text = check(sales)
    assert codes == [(severity, "twin_ids")]
    assert '"00002" and "2"' in text
    assert same(rows, sales)


def test_twins_in_another_table_get_a_warning():
    ids = ["ab", "AB", "07", "7", "1.05", "1.5", "70"]
    inputs = as_inputs("items", pl.DataFrame({"item_id": ids}))
    settle_ids(inputs)
    (finding,) = inputs.findings
    assert (finding.severity, finding.code) == ("warning", "twin_ids")
    assert finding.rows()["value"].to_list() == ids[:4]


@pytest.mark.parametrize("size", [200.0, 8000.0])
def test_a_sale_and_its_reversal_both_go(check, size):
    sale = WEEKLY[10].with_columns(quantity=size)
    rows, codes, _ = check(pl.concat([WEEKLY, sale, WEEKLY[16].with_columns(quantity=-size)]))
    assert codes == []
    assert same(rows, WEEKLY)


def test_a_reversal_that_is_netted_into_a_later_total(check):
    rows, codes, _ = check(changed(w10=8020, w13=-7976))
    assert codes == [("warning", "reversal")]
    assert same(rows, changed(w10=22, w13=22))


@pytest.mark.parametrize(
    "typos", [{"w7": 2222}, {"w7": -2222}, {"w7": 2222, "w30": 3333}, {"w7": 2222, "w8": 4e12}]
)
def test_a_typo_in_a_total_gives_way_to_the_median(check, typos):
    rows, codes, text = check(changed(**typos))
    median = np.median(np.delete(SOLD[0], [int(week[1:]) for week in typos]))
    assert codes == [("warning", "outlier")]
    assert "part0.csv, row 9," in text
    assert same(rows, changed(**dict.fromkeys(typos, median)))
    assert same(check(changed(**typos), accept=["outlier"])[0], changed(**typos))


def test_a_barcode_is_left_out_even_on_a_line_with_no_other_sale(check):
    barcode = WEEKLY[0].with_columns(item_id=pl.lit("new"), quantity=40123455.0)
    rows, codes, _ = check(pl.concat([WEEKLY, barcode]), totals=False)
    assert codes == [("warning", "outlier")]
    assert same(rows, WEEKLY)


@pytest.mark.parametrize(
    ("step", "cycle"),
    [
        (7, DATE.dt.year()),
        (7, DATE.dt.truncate("1mo")),
        (1, DATE.dt.truncate("1mo")),
        (30, DATE.dt.year()),
    ],
)
@pytest.mark.parametrize("where", [pl.lit(True), STORE == "C00001"])
def test_running_totals_are_refused(check, step, cycle, where):
    running = QUANTITY.cum_sum().over(ITEM, STORE, cycle)
    rows = rows_for(SOLD, step).with_columns(
        quantity=pl.when(where).then(running).otherwise(QUANTITY)
    )
    assert check(rows)[1] == [("error", "running_totals")]
    assert check(rows, accept=["running_totals"])[1] == []


def test_amounts_are_told_from_prices_with_a_quantity_discount(check):
    price = 9 - QUANTITY / 50
    assert check(WEEKLY.with_columns(retail_price=price))[1] == []
    _, codes, text = check(WEEKLY.with_columns(retail_price=price * QUANTITY, wholesale_price=5))
    assert codes == [("error", "amounts_as_prices")]
    assert 'amounts = ["retail_price"]' in text


def test_negative_sales_with_a_few_returns_are_refused(check):
    _, codes, text = check(changed(w3=-2, w9=-1).with_columns(-QUANTITY))
    assert codes == [("error", "wrong_sign")]
    assert "negate = true" in text


@pytest.mark.parametrize("label", [{"consignee_id": "All stores"}, {"item_id": "Total"}])
@pytest.mark.parametrize("factor", [0.9, 1.3])
def test_a_labelled_total_that_disagrees_is_passed_over(check, label, factor):
    both = pl.concat([WEEKLY, summed(WEEKLY, **label).with_columns(QUANTITY * factor)])
    rows, codes, _ = check(both)
    assert codes == [("warning", "total_row")]
    assert same(rows, WEEKLY)
    assert same(check(both, accept=["total_row"])[0], both)


@pytest.mark.parametrize(("name", "warnings"), [("TOTAL", 1), ("All Saints", 0), ("Total Wine", 0)])
def test_a_shop_that_is_named_like_a_total_is_planned(check, name, warnings):
    sales = WEEKLY.with_columns(STORE.replace("C00001", name))
    rows, codes, _ = check(sales)
    assert codes == [("warning", "total_row")] * warnings
    assert same(rows, sales)


@pytest.mark.parametrize(
    ("last_row", "code"),
    [
        ({"date": "Total"}, "total_row"),
        ({"date": None, "item_id": "C00001 Total"}, "total_row"),
        ({"date": None, "item_id": "Colgate Total"}, "empty_cell"),
    ],
)
def test_totals_without_a_date(last_row, code):
    rows = WEEKLY.with_columns(DATE.cast(pl.String)).to_dicts()
    inputs = ingest_frames({"demand_history": [*rows, rows[0] | last_row]}, {})
    assert [finding.code for finding in inputs.findings] == [code]
    assert sum(map(len, inputs.sales.chunks)) == len(rows)


@pytest.mark.parametrize(
    ("cells", "totals", "gone"),
    [
        ({"w7": 55555}, False, [7]),
        ({"w7": 5000, "w9": -5000}, True, [7, 9]),
        ({"w7": 55555}, True, []),
    ],
)
def test_a_fault_in_a_wide_row_touches_only_its_own_cell(cells, totals, gone):
    wide = changed(**cells).pivot("date", index=["item_id", "consignee_id"], values="quantity")
    sales = without_reversals(
        check_rows(ingest_frames({"demand_history": wide}, {}).sales, Source(), [])
    )
    days = WEEKLY["date"].cast(pl.Int64)
    periods = Periods(np.arange(days.min(), days.max() + 8, 7), "weeks", totals)
    sales = check_quantities(sales, periods, Source(), [])
    expected = SOLD[0].astype(float)
    expected[7] = np.median(np.delete(expected, 7))
    first_line = pl.concat(sales.chunks).filter(line=0).sort("date")
    assert first_line["quantity"].to_list() == np.delete(expected, gone).tolist()


@pytest.mark.parametrize(
    ("where", "severities"),
    [
        (weeks_ago(15) < DATE, ["error"]),
        (STORE == "C00001", ["warning"]),
        (weeks_ago(2) < DATE, []),
    ],
)
def test_a_wrong_sign_in_a_part_is_named(check, where, severities):
    rows = WEEKLY.with_columns(quantity=pl.when(where).then(-QUANTITY).otherwise(QUANTITY))
    assert [severity for severity, code in check(rows)[1] if code == "wrong_sign"] == severities


def test_a_season_that_builds_up_all_year_is_no_running_total(check):
    sold = np.random.default_rng(2).poisson(np.tile(np.linspace(600, 2400, 12), (12, 3)))
    rows = rows_for(sold).with_columns(
        date=pl.date(2023 + (month := DATE.rank("dense") - 1) // 12, month % 12 + 1, 1)
    )
    assert check(rows)[1] == []
