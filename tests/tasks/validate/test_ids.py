"""Ids that do not say what they mean, total rows, and numbers that can be read in two ways."""

import unicodedata

import polars as pl
import pytest
from support import validated_input, with_cell, write_tables

from consignflow import InputError
from consignflow.tasks.ingest import ingest


@pytest.fixture
def check(tmp_path):
    """Gives the validated input, or None if it is refused, and the findings as (severity, code)."""

    def checked(tables, form="csv"):
        inputs = ingest(str(write_tables(tmp_path / form, tables, form)), {})
        try:
            validated = validated_input(inputs)
        except InputError as error:
            return None, {(f.severity, f.code) for f in error.findings}
        return validated, {(f.severity, f.code) for f in validated.findings}

    return checked


def renamed(frame, old, new):
    return frame.with_columns(pl.col(pl.String).replace(old, new))


def everywhere(tables, old, new):
    return {name: renamed(frame, old, new) for name, frame in tables.items()}


@pytest.mark.parametrize(
    "other",
    [
        unicodedata.normalize("NFD", "Müller AG"),
        "Müller\u00a0AG",
        "\u200bMüller  AG",
        '="Müller AG"',
    ],
)
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_ids_that_look_the_same_match(check, tables, other, form):
    tables = everywhere(tables, "consignee-1", "Müller AG")
    tables["lead_times"] = with_cell(tables["lead_times"], 1, "consignee_id", other)
    tables["lines"] = with_cell(tables["lines"], 0, "consignee_id", other)
    validated, found = check(tables, form)
    assert found == set()
    assert validated.lines["consignee_id"].head(3).to_list() == ["Müller AG"] * 3
    assert validated.tables["lead_times"].frame.filter(consignee_id="Müller AG").height == 3


def test_an_odd_id_that_is_the_same_everywhere_stays_as_it_is(check, tables):
    validated, found = check(everywhere(tables, "item-1", "a\u00a0b"))
    assert (found, validated.lines["item_id"][0]) == (set(), "a\u00a0b")


def test_a_finding_follows_its_row_when_ids_are_matched(tmp_path, tables):
    lines = with_cell(tables["lines"].cast({"demand": pl.String}), 0, "demand", "many")
    tables["lines"] = with_cell(lines, 0, "item_id", "\u200bitem-1")
    inputs = ingest(str(write_tables(tmp_path, tables, "csv")), {})
    with pytest.raises(InputError) as caught:
        validated_input(inputs)
    assert caught.value.data_issues.select("code", "row").rows() == [("not_a_number", 2)]


@pytest.mark.parametrize("gap", ["NA", "NaN", "nan", "None", "<NA>", "-"])
def test_a_stand_in_for_an_empty_id_is_empty(check, tables, gap):
    empty = tables["spreads"]["consignee_id"].null_count()
    tables["spreads"] = tables["spreads"].with_columns(pl.col("consignee_id").fill_null(gap))
    validated, found = check(tables)
    assert found == set()
    assert validated.tables["spreads"].frame["consignee_id"].null_count() == empty > 0


def test_a_consignee_may_be_called_na(check, tables):
    validated, found = check(everywhere(tables, "consignee-1", "NA"))
    assert found == set()
    assert "NA" in validated.tables["spreads"].frame["consignee_id"]


@pytest.mark.parametrize(
    "value", ["#N/A", "#NV", "#BEZUG!", "#¡REF!", "#\u041d/Д", "#NOM?", "Err:502"]
)
def test_error_values_are_no_ids_in_any_language(check, tables, value):
    tables["spreads"] = with_cell(tables["spreads"], 0, "consignee_id", value)
    assert ("error", "not_an_id") in check(tables)[1]


@pytest.mark.parametrize(
    ("value", "codes"),
    [
        ("4.01235E+12", ["rounded_id"]),
        ("4,01E+12", ["rounded_id"]),
        ("1-Mar", ["id_like_date"]),
        ("2025-03-01 00:00:00", ["id_like_date"]),
        ("NaN", ["id_like_gap"]),
        *((fine, []) for fine in ("#12", "#A1", "1E5", "10-12", "Colgate Total", "Total")),
    ],
)
def test_ids_that_a_spreadsheet_changed(check, tables, value, codes):
    validated, found = check(everywhere(tables, "item-1", value))
    assert (validated.lines.height, found) == (9, {("warning", code) for code in codes})


@pytest.mark.parametrize(
    "slip", ["consigne-1", "consignee 1", "Consignee-01", "consginee-1", "consignee-11"]
)
def test_a_lead_time_under_a_near_miss_is_an_error(check, tables, slip):
    tables["lead_times"] = with_cell(tables["lead_times"], 1, "consignee_id", slip)
    validated, findings = check(tables)
    assert (validated, findings - {("warning", "twin_ids")}) == (None, {("error", "unknown_id")})


def test_the_lead_times_of_a_consignee_without_lines_are_only_unused(check, tables):
    fourth = renamed(tables["lead_times"].head(3), "consignee-1", "consignee-4")
    tables["lead_times"] = pl.concat([tables["lead_times"], fourth])
    assert check(tables)[1] == {("warning", "unused_row")}


def test_a_capacity_under_a_near_miss_is_an_error(check, tables):
    ids = ["consigne-1", "consignee-2", "consignee-3"]
    tables["consignees"] = pl.DataFrame({"consignee_id": ids, "storage_capacity": 100})
    assert ("error", "unknown_id") in check(tables)[1]


@pytest.mark.parametrize("label", ["Total", "Subtotal", "Summe"])
def test_subtotals_of_lead_times_are_passed_over(check, tables, label):
    parts = tables["lead_times"].cast({"component": pl.String})
    sums = parts.group_by("consignee_id").agg(pl.col(pl.Float64).sum(), component=pl.lit(label))
    tables["lead_times"] = pl.concat([parts, sums], how="diagonal")
    validated, found = check(tables)
    assert found == {("warning", "total_row")}
    assert validated.tables["lead_times"].frame["component"].to_list() == ["1", "2", "3"] * 3


@pytest.mark.parametrize("label", ["Grand Total", None])
def test_a_total_below_the_lines_is_passed_over(check, tables, label):
    total = tables["lines"].select(pl.sum("demand"), item_id=pl.lit(label, pl.String))
    tables["lines"] = pl.concat([tables["lines"], total], how="diagonal")
    validated, found = check(tables)
    assert (validated.lines.height, found) == (9, {("warning", "total_row")})


def test_a_lead_time_in_one_part_may_be_called_total(check, tables):
    parts = tables["lead_times"].filter(component=1)
    tables["lead_times"] = parts.with_columns(component=pl.lit("total"))
    assert check(tables)[1] == set()


@pytest.mark.parametrize(
    ("cells", "numbers", "codes"),
    [
        (["1.200", "950", "1.500"], [1.2, 950, 1.5], ["maybe_thousands"]),
        (["1.234", "950", "800"], [1.234, 950, 800], ["maybe_thousands"]),
        (["1.125", "2", "3"], [1.125, 2, 3], []),
        (["1.200", "2.000", "3.500"], [1.2, 2, 3.5], []),
        (["1.200", "950", "0.5"], [1.2, 950, 0.5], []),
        ([" $-   ", "$ 2.5", "$3"], [0, 2.5, 3], []),
        (["- €", "2 €", "3 €"], [0, 2, 3], []),
        (["-", "2", "3"], [0, 2, 3], ["dash"]),
    ],
)
def test_numbers_that_need_a_second_look(check, tables, cells, numbers, codes):
    tables["items"] = tables["items"].with_columns(material_units=pl.Series(cells))
    validated, found = check(tables)
    assert validated.tables["items"].frame["material_units"].to_list() == numbers
    assert found == {("warning", code) for code in codes}


def test_a_missing_table_hides_no_fault_of_the_others(check, tables):
    del tables["items"]
    tables["lines"] = with_cell(tables["lines"], 1, "pack_size", 1e6)
    tables["lead_times"] = with_cell(tables["lead_times"], 1, "minimum_days", 99.0).drop(
        "component"
    )
    codes = {code for _, code in check(tables)[1]}
    assert codes == {"missing_table", "pack_too_large", "missing_column", "minimum_above_normal"}
