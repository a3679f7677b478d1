"""What many tests share: the paper's tables, and running the command."""

import re
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
from click.testing import CliRunner
from make_network import network
from polars.testing import assert_frame_equal

from consignflow.cli import main
from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.preparing import check_and_estimate
from consignflow.schemas.clock import read_clock
from consignflow.schemas.settings import Settings

ROOT = Path(__file__).parents[1]
PAPER = ROOT / "tests" / "data" / "paper"
COMMAND = [sys.executable, "-Pm", "consignflow"]
PLAN_TABLES = ("policies", "consignee_summary", "parameters", "evaluations")
ALL_TABLES = (*PLAN_TABLES, "scenarios", "sensitivity", "sensitivity_lines", "drivers")
MIXED_SETTINGS = """
[planning]
delayed_shipments = "best"
[sensitivity]
line_results = true
[[grids]]
name = "terms"
alpha = [0, 1]
beta = [0, 1]
[[grids]]
name = "growth"
scale = { demand = [0.5, 12] }
"""
# By enumeration, on the inputs of the paper's first two examples.
OPTIMA = [19356.415, 20018.673, 17092.540, 17564.883]


def paper_tables(example="example-1-2"):
    tables = {path.stem: pl.read_csv(path) for path in sorted((PAPER / example).glob("*.csv"))}
    counts = ("case", "shipments", "payments", "component")
    return {
        name: frame.with_columns((pl.selectors.integer().exclude(counts)).cast(pl.Float64))
        for name, frame in tables.items()
    }


def with_cell(frame, row, column, value):
    """Rows count from 0. A new column is empty elsewhere."""
    others = pl.col(column) if column in frame.columns else None
    cell = pl.when(pl.int_range(pl.len()) == row).then(pl.lit(value)).otherwise(others)
    return frame.with_columns(cell.alias(column))


def write_tables(folder, tables, form="parquet", settings=None):
    folder.mkdir(parents=True, exist_ok=True)
    for name, frame in tables.items():
        getattr(frame, f"write_{form}")(folder / f"{name}.{form}")
    if settings is not None:
        (folder / "consignflow.toml").write_text(settings, "utf-8")
    return folder


def invoke(*arguments):
    """In this process, which is quick."""
    return CliRunner().invoke(main, [str(part) for part in arguments], catch_exceptions=False)


def run(source, output, *options):
    sensitivity = () if "--sensitivity" in options else ("--no-sensitivity",)
    return invoke(
        "run", "--no-prefect", "--input", source, "--output", output, *sensitivity, *options
    )


def spawn(*arguments, **options):
    """In a process of its own, as a user would."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


def latest(output, table):
    return pl.read_parquet(output / "latest" / f"{table}.parquet")


def totals(frame, column="profit"):
    return frame.group_by("case").agg(pl.sum(column)).sort("case")[column].to_list()


def assert_same_tables(one, other, tables=PLAN_TABLES):
    """Two outputs' latest runs, to the last bit."""
    for name in tables:
        left, right = (latest(output, name).drop("run_id") for output in (one, other))
        assert_frame_equal(left, right, check_exact=True)


def wait_for(condition, seconds=300, pause=0.1):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return value


def refused(source, output, *options):
    """The errors of a run that must fail on its input and publish nothing."""
    result = run(source, output, *options)
    assert result.exit_code == 2, result.output
    assert "Traceback" not in result.output
    assert not (output / "runs").exists()
    findings = pl.read_parquet(max(output.glob("failed/*/data_issues.parquet")))
    return findings.filter(severity="error")


def planned(source, output, *options):
    """The findings of a run that must succeed."""
    result = run(source, output, *options)
    assert result.exit_code == 0, result.output
    return latest(output, "data_issues")


def mixed_network():
    """The benchmarks' network, small, with names, packs, shared storage and current policies."""
    tables = network(consignees=12, items=25, seed=0)
    every = pl.int_range(pl.len())
    tables["items"] = tables["items"].with_columns(name="Item " + pl.col("item_id"))
    tables["lines"] = tables["lines"].with_columns(pack_size=pl.when(every % 4 == 0).then(1.0))
    consignees = tables["lead_times"].select(pl.col("consignee_id").unique(maintain_order=True))
    tables["consignees"] = consignees.with_columns(
        storage_capacity=pl.when(every % 5 == 0).then(1500.0)
    )
    tables["current_policies"] = (
        tables["lines"]
        .select("item_id", "consignee_id", case=every % 4 + 1, shipments=3)
        .with_columns(payments=1, lead_time_days=30)
    )
    return tables


def code_blocks(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", text)


def validated_input(inputs):
    """The stages up to validate_lines, with the default settings."""
    settings = Settings()
    with plain_runner(settings.execution) as runner:
        return check_and_estimate(inputs, settings, read_clock(None), runner)[0]
