"""The stores example's rules in a real Odoo 19. Only `pytest --odoo` runs these.

ODOO_COMMAND is the command that starts Odoo, `odoo` by default. The tests make a database of their
own on a temporary PostgreSQL, which takes some minutes; Odoo serves no HTTP and runs no cron jobs.
"""

import json
import math
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import polars as pl
import pytest
from support import invoke, latest, planned

from consignflow.tasks.plan import requirements

pytestmark = pytest.mark.odoo
FLAGS = ("--layout", "odoo", "--odoo-version", 19, "--odoo-location", "{consignee_id}/Stock")


@pytest.fixture(scope="module")
def odoo_shell(postgresql, tmp_path_factory):
    """Runs a script in an Odoo with Inventory installed, with more variables in its environment."""
    command = shlex.split(os.environ.get("ODOO_COMMAND", "odoo"))
    if not shutil.which(command[0]):
        pytest.fail(f"There is no {command[0]}. Set ODOO_COMMAND to what starts Odoo 19.")
    server, home = urlsplit(postgresql), tmp_path_factory.mktemp("odoo")
    # A file of our own keeps the user's settings, and so their databases, out of the test.
    (home / "odoo.conf").write_text(
        f"[options]\ndata_dir = {home}\ndb_host = {server.hostname}\ndb_port = {server.port}\n"
        f"db_user = {server.username}\ndb_password = {server.password}\n"
    )
    options = ["-c", home / "odoo.conf", "-d", "odoo", "--no-http", "--max-cron-threads=0"]

    def call(mode, *more, script="", **variables):
        done = subprocess.run(
            [*command, mode, *options, *more],
            input=script,
            env=os.environ | variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr[-4000:]

    call("server", "-i", "stock,base_import", "--stop-after-init")
    return lambda script, **variables: call("shell", script=script, **variables)


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """The planned example, and each line's stock and top-up on its next regular day of dispatch.

    No table has the inventory position that the plan projects for that day, so it is overheard.
    """
    folder, heard, original = tmp_path_factory.mktemp("plan"), [], requirements.size_top_ups
    assert invoke("example", folder / "in", "--kind", "stores").exit_code == 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            requirements, "size_top_ups", lambda *a: heard.append(original(*a)) or heard[-1]
        )
        planned(folder / "in", folder / "out")
    regular = heard[-1][~heard[-1]["is_early"]]
    first = regular[np.unique(regular["line"], return_index=True)[1]]
    lines = latest(folder / "out", "next_deliveries").with_columns(
        latest(folder / "out", "parameters")["pack_size"],
        position=first["position"].copy(),
        wanted=first["wanted"].copy(),
        location=pl.col("consignee_id") + "/Stock",
    )
    return SimpleNamespace(output=folder / "out", lines=lines)


@pytest.fixture(scope="module")
def found(plan, odoo_shell, tmp_path_factory):
    """What Odoo holds after last month's CSV file, and after tonight's workbook; and requests."""
    folder = tmp_path_factory.mktemp("trial")
    for name in ("earlier.csv", "tonight.xlsx"):
        result = invoke("export", "--output", plan.output, *FLAGS, folder / name)
        assert result.exit_code == 0, result.output
    earlier = pl.read_csv(folder / "earlier.csv", infer_schema=False)
    earlier.with_columns(product_min_qty=1, product_max_qty=1).write_csv(
        folder / "earlier.csv", include_bom=True, quote_style="non_numeric"
    )
    stock = plan.lines.select("consignee_id", "item_id", "position").rows()
    trial = {
        "units": {name: int(n) for name, n in re.findall(r'"(Pack of (\d+))"', result.output)},
        "stock": [(store, item, math.floor(units + 1e-6)) for store, item, units in stock],
        "files": ["earlier.csv", "tonight.xlsx"],
    }
    (folder / "trial.json").write_text(json.dumps(trial), "utf-8")
    script = Path(__file__).with_name("inside_odoo.py").read_text("utf-8")
    odoo_shell(script, TRIAL_FOLDER=str(folder))
    return json.loads((folder / "found.json").read_text("utf-8"))


def test_the_file_imports_with_a_rule_for_each_line(plan, found):
    first = found["imports"][0]
    assert first["messages"] == []
    expected = [[*line, 1] for line in plan.lines.select("location", "item_id").rows()]
    assert sorted(first["rules"].values()) == sorted(expected)
    assert len(expected) == 60


def test_a_second_import_updates_the_same_rules(plan, found):
    first, second = found["imports"]
    assert second["messages"] == []
    assert second["rules"].keys() == first["rules"].keys()
    expected = plan.lines.select("location", "item_id", "order_up_to").rows()
    assert sorted(map(tuple, second["rules"].values())) == sorted(expected)


def test_the_scheduler_requests_exactly_the_top_ups_in_whole_packs(plan, found):
    due = plan.lines.filter(pl.col("wanted") > 0)
    assert due.height > 30
    expected = due.select("location", "item_id", "wanted").rows()
    assert sorted(map(tuple, found["requests"])) == sorted(expected)
    assert (due["wanted"] % due["pack_size"] == 0).all()

    # Those are the published top-ups, but for the ones that ride early or were cut.
    key, exceptions = ["consignee_id", "item_id"], latest(plan.output, "exceptions")
    cut = exceptions.filter(pl.col("kind").is_in(["cut_to_fit", "short_at_consignor"]))
    published = latest(plan.output, "top_ups").filter(kind="regular").join(cut, on=key, how="anti")
    published = published.join(plan.lines, on=key)
    assert published.height > 30
    assert published["quantity"].to_list() == published["wanted"].to_list()
