"""`consignflow compare`, on runs of this release and of earlier ones."""

import shutil

import polars as pl
import pytest
from support import ROOT, invoke, latest, planned, run, write_tables

RELEASED = [ROOT / "tests/data/format-1", ROOT / "tests/data/releases/a378bb6"]


def test_compare_gives_the_totals_the_causes_and_the_consignees(example, out, tables, clean_output):
    """By hand: each unit sold costs 0.5 more to make, and no policy depends on that."""
    items = tables["items"].with_columns(pl.col("production_cost") + 0.5)
    planned(write_tables(example, {"items": items}), out)
    loss = 0.5 * tables["lines"]["demand"].sum()
    said = invoke("compare", clean_output, out / "latest").stdout
    assert "20,018.67" in said and f"{20_018.673 - loss:,.2f}" in said
    assert f"Causes: production cost -{loss:,.2f}." in said
    assert "3 consignees moved" in said
    assert f"production cost +{loss:,.2f}." in invoke("compare", out, clean_output).stdout
    assert "No consignee's profit changed." in invoke("compare", out, out).stdout


@pytest.mark.parametrize("release", RELEASED, ids=lambda path: path.name)
def test_a_run_of_an_earlier_release_is_priced_again(release, tmp_path):
    """By hand: in a copy of the run, each unit sold costs 1 more to make."""
    (stored,) = (release / "out/runs").iterdir()
    dearer = shutil.copytree(stored, tmp_path / "latest")
    parameters = latest(tmp_path, "parameters").with_columns(pl.col("production_cost") + 1)
    parameters.write_parquet(dearer / "parameters.parquet")
    sold = dict(parameters.group_by("consignee_id").agg(pl.sum("demand")).rows())
    profit = pl.col("profit") - pl.col("consignee_id").replace_strict(sold)
    summary = latest(tmp_path, "consignee_summary").with_columns(profit)
    summary.write_parquet(dearer / "consignee_summary.parquet")
    policies = latest(tmp_path, "policies")
    demand = policies.join(parameters, on=["consignee_id", "item_id"], maintain_order="left")[
        "demand"
    ]
    policies.with_columns(pl.col("profit") - demand).write_parquet(dearer / "policies.parquet")
    said = invoke("compare", release / "out", dearer).stdout
    assert f"Causes: production cost -{sum(sold.values()):,.2f}." in said


def test_what_is_no_run_is_refused(clean_output, tmp_path):
    def spoiled(name, spoil):
        folder = shutil.copytree(clean_output / "latest", tmp_path / name)
        spoil(folder)
        return folder

    newer = latest(clean_output, "run").with_columns(format_version=99)
    for given, message in [
        (tmp_path / "absent", "There is no published run"),
        (clean_output / "latest/run.parquet", "is a file"),
        (spoiled("a", lambda f: (f / "policies.parquet").unlink()), "policies.parquet is missing"),
        (spoiled("b", lambda f: (f / "parameters.parquet").write_text("x")), "damaged"),
        (spoiled("c", lambda f: newer.write_parquet(f / "run.parquet")), "newer format"),
    ]:
        for pair in ((given, clean_output), (clean_output, given)):
            result = invoke("compare", *pair)
            assert result.exit_code == 2
            assert message in result.stderr and str(given) in result.stderr


@pytest.mark.slow
def test_compare_reads_runs_from_s3(example, tables, bucket, clean_output):
    output = f"s3://{bucket.name}/plans"
    assert invoke("compare", output, clean_output).exit_code == 2
    items = tables["items"].with_columns(pl.col("production_cost") + 0.5)
    assert run(write_tables(example, {"items": items}), output).exit_code == 0
    loss = 0.5 * tables["lines"]["demand"].sum()
    assert f"production cost -{loss:,.2f}." in invoke("compare", clean_output, output).stdout
