"""Which scenarios the dashboard's queries pick, in PostgreSQL.

The warehouse has the run of release 7fea052, with a grid of 0 or 30 free and 0 or 15 late days.
"""

import json
from contextlib import closing
from zipfile import ZipFile

import pytest
from support import ROOT, invoke

pytestmark = pytest.mark.slow

LATER_AXES = {"shift": "'{}'", "consignees": "'[]'", "items": "'[]'", "lead_time_days": 0}
LATER_AXES |= {f"phi{at}": 0 for at in (1, 2, 3, 4)}


def test_a_chart_shows_only_scenarios_that_change_nothing_else(postgresql_warehouse, tmp_path):
    warehouse = postgresql_warehouse
    warehouse.load(ROOT / "tests" / "data" / "releases" / "7fea052" / "out")
    assert invoke("dashboard", tmp_path / "d.zip", "--config", warehouse.config).exit_code == 0
    with ZipFile(tmp_path / "d.zip") as archive:
        files = {name: archive.read(name) for name in archive.namelist() if "/datasets/" in name}

    def cells(dataset):
        (text,) = (text for name, text in files.items() if dataset in name.split("/")[-1])
        with closing(warehouse.connect()) as connection, connection.cursor() as cursor:
            cursor.execute(json.loads(text)["sql"])
            return sorted(row[:2] for row in cursor.fetchall())

    def change(which, assignments):
        warehouse.sql(f"update @.scenarios_history set {assignments} where {which}")

    no_days = "free_days = null, late_days = null"
    change("free_days = 0 and late_days = 0", f"alpha = 0.5, beta = 0.25, {no_days}")
    change("free_days = 0", f"lower_spread = 2, {no_days}")
    in_days = [("30 free", "0 days late"), ("30 free", "15 days late")]
    assert (cells("payment_terms"), cells("spreads")) == (in_days, [("all", 2)])
    for axis, value in LATER_AXES.items():
        change("alpha is null", f"{axis} = {value}")
        assert (cells("payment_terms"), cells("spreads")) == ([("α 0.5", "β 0.25")], [])
        change("alpha is null", f"{axis} = null")

    # As an earlier release left it, without the later columns.
    warehouse.sql("drop view @.scenarios")
    warehouse.sql("; ".join(f"alter table @.scenarios_history drop {axis}" for axis in LATER_AXES))
    warehouse.sql("create view @.scenarios as select * from @.scenarios_history")
    assert cells("payment_terms") == in_days
