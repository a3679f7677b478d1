"""Whatever happens to a run, readers see whole runs only and the next run works."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from filelock import FileLock
from support import COMMAND, planned, run, spawn, with_cell, write_tables

from consignflow.schemas.outputs import OUTPUT_TABLES
from consignflow.tasks.optimize import results
from consignflow.tasks.publish import local

pytestmark = pytest.mark.slow

FILES = {f"{name}.parquet" for name in OUTPUT_TABLES} | {"report.html"}
QUICK = ("--no-prefect", "--no-sensitivity")

# Runs the command, and kills itself just before its Nth change to the output folder.
KILLED_AT = """
import os, signal, sys
from consignflow.cli import main
left, output = int(sys.argv[1]), sys.argv[2]
def count(event, arguments):
    global left
    if event in ("os.rename", "os.symlink", "os.rmdir", "os.mkdir") and output in str(arguments):
        left -= 1
        if left == 0:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(count)
main(["run", "--output", output, *sys.argv[3:]])
"""


def assert_whole(output):
    """Returns the runs, oldest first."""
    current = (output / "latest").resolve()
    runs = sorted((output / "runs").iterdir())
    for folder in runs:
        assert {path.name for path in folder.iterdir()} == FILES
        assert (
            pl.read_parquet(folder / "policies.parquet")["run_id"].to_list() == [folder.name] * 36
        )
    assert current in runs
    return runs


def assert_next_run_works(example, output):
    planned(example, output)
    newest = assert_whole(output)[-1]
    assert (output / "latest").resolve() == newest
    assert (output / "latest.txt").read_text() == f"{newest.name}\n"
    names = {path.name for path in output.iterdir()}
    assert names == {".catalogue.json", ".lock", "latest", "latest.txt", "runs"}


def test_a_kill_before_each_change_to_the_output(example, out):
    for _ in range(2):
        planned(example, out)
    for step in range(1, 30):
        options = [step, out, "--input", example, "--keep-runs", 2, *QUICK]
        before = (out / "latest").resolve()
        command = [sys.executable, "-Pc", KILLED_AT, *map(str, options)]
        code = subprocess.run(command, capture_output=True).returncode
        assert before in assert_whole(out)
        assert_next_run_works(example, out)
        if code == 0:
            break
        assert code == -signal.SIGKILL
    assert 8 < step < 29


def test_a_write_that_the_system_refuses_half_way(example, out):
    import resource

    planned(example, out)
    before = assert_whole(out)
    for size in (10_000, 1_000_000):  # within policies, and within the report
        limit = lambda size=size: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))  # noqa: E731
        result = spawn("run", "--input", example, "--output", out, *QUICK, preexec_fn=limit)
        assert result.returncode == 1
        assert f"Cannot write to {out}" in result.stderr
        assert "Traceback" not in result.stderr
        assert assert_whole(out) == before
    assert_next_run_works(example, out)


def test_a_full_disk(example, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("this user cannot mount a small disk")
    try:
        planned(example, disk / "out")
        before = assert_whole(disk / "out")
        for spare in (0, 30_000, 1_000_000):
            (disk / "filler").unlink(missing_ok=True)
            (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free - spare))
            result = run(example, disk / "out")
            assert result.exit_code == 1
            assert "No space left on device" in result.stderr
            assert assert_whole(disk / "out") == before
        (disk / "filler").unlink()
        assert_next_run_works(example, disk / "out")
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_disk_that_is_found_full_only_on_flushing(example, out, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    planned(example, out)
    before = assert_whole(out)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert run(example, out).exit_code == 1
    assert assert_whole(out) == before
    assert_next_run_works(example, out)


def test_every_file_is_flushed_before_the_switch(example, out, monkeypatch):
    flushed = set()
    monkeypatch.setattr(
        local, "_flush", lambda path: (out / "latest").exists() or flushed.add(path.name)
    )
    planned(example, out)
    assert flushed >= FILES | {"runs"}


def test_three_runs_at_once_under_a_reader(example, out):
    planned(example, out)
    command = [*COMMAND, "run", "--input", example, "--output", out, *QUICK]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    processes = [subprocess.Popen(command, **quiet) for _ in range(3)]
    while any(process.poll() is None for process in processes):
        assert_whole(out)
    assert [process.returncode for process in processes] == [0, 0, 0]
    names = [folder.name for folder in assert_whole(out)]
    history = pl.read_parquet(out / "runs" / "*" / "run.parquet")
    assert history["previous_run_id"].to_list() == [None, *names[:3]]


def test_a_run_gives_up_on_a_lock_that_is_held_too_long(example, out):
    (example / "consignflow.toml").write_text("[output]\nlock_timeout_seconds = 0.1")
    with FileLock(out / ".lock"):
        result = run(example, out)
    assert result.exit_code == 1
    assert "Another run is still writing" in result.stderr


def test_old_runs_go_only_with_keep_runs(example, out):
    for _ in range(3):
        planned(example, out)
    before = assert_whole(out)
    assert len(before) == 3
    (out / "runs" / "notes").mkdir()
    planned(example, out, "--keep-runs", "2")
    (out / "runs" / "notes").rmdir()
    assert assert_whole(out) == [before[-1], (out / "latest").resolve()]


def test_without_symbolic_links_the_pointer_names_the_run(example, out, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(Path, "symlink_to", refuse)
    assert [run(example, out).exit_code for _ in range(2)] == [0, 0]
    first, second = sorted((out / "runs").iterdir())
    assert not (out / "latest").exists()
    assert (out / "latest.txt").read_text().strip() == second.name
    assert pl.read_parquet(second / "run.parquet")["previous_run_id"].item() == first.name


@pytest.mark.parametrize(
    ("column", "change", "claim"),
    [
        ("profit", pl.col("profit") + 1, "not the sum of its terms"),
        ("peak_stock", float("nan"), "peak_stock: not_nullable"),
        ("shipments", 366, "shipments is outside its limits"),
        ("max_stock", 1.0, "stock is above max_stock"),
        ("item_id", pl.lit("same"), "multiple_fields_uniqueness"),
        ("contract", pl.lit(None, pl.String), "contract: not_nullable"),
    ],
)
def test_wrong_results_are_not_published(example, out, monkeypatch, column, change, claim):
    def spoiled(*arguments):
        return (rows.with_columns(**{column: change}) for rows in results.policy_rows(*arguments))

    monkeypatch.setattr("consignflow.flows.fan_outs.policy_rows", spoiled)
    result = run(example, out)
    assert result.exit_code == 1
    assert claim in result.stderr
    assert not (out / "runs").exists()


@pytest.mark.parametrize(("failures", "code"), [(2, 0), (3, 1)])
def test_a_transient_read_error_is_retried(example, out, monkeypatch, failures, code):
    errors, scan = [OSError(errno.EIO, "I/O error")] * failures, pl.scan_parquet

    def flaky(*arguments, **options):
        if errors:
            raise errors.pop()
        return scan(*arguments, **options)

    monkeypatch.setattr(pl, "scan_parquet", flaky)
    (example / "consignflow.toml").write_text("[execution]\nretries = 2\nretry_delay_seconds = 0")
    result = run(example, out)
    assert (result.exit_code, result.stderr.count("Trying again")) == (code, 2)


def test_bad_data_is_not_retried(example, out, tables):
    write_tables(example, {"lines": with_cell(tables["lines"], 0, "demand", -1.0)})
    assert run(example, out).stderr.count("Reading") == 1


def test_a_flush_that_fails_during_the_report_is_not_hidden_by_the_next(example, out, monkeypatch):
    errors, fsync = [OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))], os.fsync

    def full_once(descriptor):
        if errors:
            raise errors.pop()
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", full_once)
    assert run(example, out).exit_code == 1
    assert not (out / "runs").exists()
