"""One planning date for the whole run, and stages that leave their arguments alone."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from histories import DEFAULTS, history
from support import invoke, latest, run, validated_input, write_tables

from consignflow import SettingsError, optimize
from consignflow.schemas.clock import read_clock
from consignflow.tasks.ingest import ingest_frames

DAY = date(2021, 3, 3)
SALES = history(np.random.default_rng(0).poisson(9, (3, 200)), 1, 3, DAY + timedelta(60))
STOCK = pl.concat(
    SALES.select("item_id", "consignee_id").unique().with_columns(date=when, on_hand=units)
    for when, units in ((DAY, 30), (DAY + timedelta(1), 999))
)


def planned_on(day, sales=SALES, stock=STOCK, **more):
    defaults = DEFAULTS | {"fill_rate": 0.95}
    settings = {"planning": {"as_of": day}, "calendar": {"days": [7]}, "defaults": defaults}
    return optimize(demand_history=sales, stock=stock, settings=settings, **more)


def test_a_night_can_be_repeated_from_a_later_export():
    launched = SALES.filter(pl.col("date") > DAY, item_id="00000").with_columns(
        item_id=pl.lit("new")
    )
    later = planned_on(DAY, pl.concat([SALES, launched]))
    then = planned_on(DAY, *(rows.filter(pl.col("date") <= DAY) for rows in (SALES, STOCK)))
    for name in ("policies", "top_ups"):
        assert getattr(later, name).drop("run_id").equals(getattr(then, name).drop("run_id"))
    # The lead time is a week, and the first Monday after 10 March is the 15th.
    assert later.top_ups.select("date", "on_hand").rows() == [(date(2021, 3, 15), 30)] * 3
    assert later.run["as_of"].item() == DAY
    assert later.data_issues.is_empty()


def test_today_depends_on_the_time_zone():
    ahead, behind = (read_clock(None, zone) for zone in ("Etc/GMT-14", "Etc/GMT+12"))
    assert ahead.as_of == (ahead.started_at + timedelta(hours=14)).date()
    assert behind.as_of == (behind.started_at - timedelta(hours=12)).date()
    assert abs(ahead.now - datetime.now(UTC)) < timedelta(minutes=5)


def test_the_command_shows_the_date_and_judges_age_by_it(tmp_path, out):
    lines = "\n".join(f"{name} = {value}" for name, value in DEFAULTS.items())
    settings = f"[calendar]\n[guards]\nmax_input_age_days = 3\n[defaults]\n{lines}"
    source = write_tables(tmp_path / "in", {"demand_history": SALES}, settings=settings)
    result = run(source, out, "--as-of", DAY)
    assert (result.exit_code, latest(out, "run")["as_of"].item()) == (0, DAY)
    assert "2021-03-03" in result.stdout and "left out" in result.stdout
    assert "2021-03-03" in (out / "latest" / "report.html").read_text("utf-8")
    assert "stale" not in invoke("validate", "--input", source, "--as-of", DAY).stdout
    assert "stale" in invoke("validate", "--input", source).stdout
    assert "correct as_of" in run(source, out, "--as-of", "2001-01-01").stderr


@pytest.mark.parametrize("day", ["03/03/2021", 20210303, "0021-03-03"])
def test_what_is_no_date_is_refused(day):
    with pytest.raises(SettingsError, match="year-month-day"):
        planned_on(day)


def test_an_earlier_result_serves_as_the_previous_run():
    first = planned_on(DAY)
    second = planned_on(DAY, SALES.filter(item_id="00000"), previous=first)
    assert second.run["previous_run_id"].item() == first.run["run_id"].item()
    assert second.changes.filter(change="removed")["item_id"].to_list() == ["00001", "00002"]
    assert "shrunk" in second.data_issues["code"]


def test_the_checks_leave_their_input_as_it_was(tables):
    total = tables["lines"].select(item_id=pl.lit("Total"), demand=pl.sum("demand"))
    tables["lines"] = pl.concat([tables["lines"], total], how="diagonal")
    inputs = ingest_frames(tables | {"demand_history": SALES}, {})
    before = (dict(inputs.tables), list(inputs.findings), inputs.sales)
    assert "total_row" in [finding.code for finding in validated_input(inputs).findings]
    assert (inputs.tables, inputs.findings, inputs.sales) == before
