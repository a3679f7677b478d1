"""The planning date in the summary and in the report's heading."""

import json
import shutil
from dataclasses import replace
from datetime import date

import pytest

from consignflow.tasks.report import as_text, summarise, write_report

CUT = "later sales and counts are left out"


def dated(overview, *, given, tables):
    """The overview of a run as of 1 March 2024, which also had these input tables."""
    run = overview.run | {
        "as_of": date(2024, 3, 1),
        "settings": json.dumps(
            overview.settings | {"planning": {"as_of": "2024-03-01"} if given else {}}
        ),
        "input_digests": json.dumps(dict.fromkeys(["lines", *tables], "")),
    }
    return replace(overview, run=run)


def shown(overview, output, tmp_path):
    folder = shutil.copytree(output / "latest", tmp_path / "run")
    write_report(folder, overview, lambda _: {})
    return as_text(overview, "there").splitlines(), (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("given", "tables", "is_cut"),
    [
        (True, ["demand_history"], True),
        (True, ["stock"], True),
        (True, [], False),
        (False, ["demand_history", "stock"], False),
    ],
)
def test_the_date_is_shown_with_what_it_leaves_out(clean_output, tmp_path, given, tables, is_cut):
    overview = dated(summarise(clean_output / "latest"), given=given, tables=tables)
    lines, page = shown(overview, clean_output, tmp_path)
    planned = "Planned 9 lines for 3 consignees, as of 2024-03-01"
    assert planned + (f"; {CUT}." if is_cut else ".") in lines
    assert lines[-1] == "Results: there"
    assert "<h1>Consignment plan, planned as of 2024-03-01</h1>" in page
    assert (CUT.capitalize() in page) == is_cut


def test_a_run_without_the_column_shows_no_date(clean_output, tmp_path):
    overview = summarise(clean_output / "latest")
    run = {name: value for name, value in overview.run.items() if name != "as_of"}
    lines, page = shown(replace(overview, run=run), clean_output, tmp_path)
    assert not any("as of" in line for line in lines)
    assert "<h1>Consignment plan</h1>" in page
