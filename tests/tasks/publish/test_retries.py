"""A publish that fails in a way that may pass repeats alone, and gives one whole run."""

import errno
import os
from itertools import count
from pathlib import Path

import polars as pl
import pytest
from support import planned, run

from consignflow.tasks.publish import local
from consignflow.tasks.publish.s3 import S3Prefix

pytestmark = pytest.mark.slow


@pytest.fixture
def example(example):
    (example / "consignflow.toml").write_text("[execution]\nretries = 2\nretry_delay_seconds = 0")
    return example


def fail_once(monkeypatch, owner, name, when):
    """Raise an I/O error in the first call whose arguments `when` accepts. Lists all calls."""
    real, failures, calls = getattr(owner, name), count(), []

    def flaky(*arguments, **options):
        calls.append(arguments)
        if when(*arguments) and next(failures) == 0:
            raise OSError(errno.EIO, "I/O error")
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, staticmethod(flaky) if name == "_copy" else flaky)
    return calls


def assert_planned_once(result):
    assert result.exit_code == 0, result.output
    assert (result.stderr.count("Trying again"), result.stderr.count("Optimising")) == (1, 1)


@pytest.mark.parametrize(
    ("owner", "name", "path"),
    [
        (Path, "rename", "run"),
        (local, "_flush", "runs"),
        (Path, "replace", "latest"),
        (Path, "replace", "latest.txt"),
        (local, "_flush", "out"),
    ],
)
def test_a_failure_at_each_step_in_a_folder(example, out, monkeypatch, owner, name, path):
    planned(example, out)
    fail_once(monkeypatch, owner, name, lambda first, *_: first.name == path)
    assert_planned_once(run(example, out))
    first, second = sorted((out / "runs").iterdir())
    assert (out / "latest").resolve() == second
    assert (out / "latest.txt").read_text().strip() == second.name
    stored = pl.read_parquet(second / "run.parquet")
    assert stored.select("run_id", "previous_run_id").row(0) == (second.name, first.name)


def test_tables_that_could_not_be_flushed_are_written_again(example, out, monkeypatch):
    fail_once(monkeypatch, os, "fsync", lambda _: True)
    result = run(example, out)
    assert (result.exit_code, result.stderr.count("Optimising")) == (0, 2)
    assert len(list((out / "runs").iterdir())) == 1


@pytest.mark.parametrize("failing", ["report.html", "latest.txt"])
def test_an_upload_goes_on_from_where_it_stopped(example, bucket, monkeypatch, failing):
    copies = fail_once(monkeypatch, S3Prefix, "_copy", lambda path, *_: path.endswith(failing))
    fail_once(monkeypatch, S3Prefix, "_put", lambda _, path, text: path.endswith(failing))
    assert_planned_once(run(example, f"s3://{bucket.name}/plans"))
    run_id = bucket.Object("plans/latest.txt").get()["Body"].read().decode().strip()
    keys = {entry.key for entry in bucket.objects.all() if not entry.key.endswith("/")}
    sent = [Path(source).name for source, *_ in copies]
    stored = {f"plans/runs/{run_id}/{name}" for name in sent}
    assert keys == {"plans/latest.txt", "plans/.catalogue.json", *stored}
    assert {name for name in sent if sent.count(name) > 1} <= {failing}
    assert sent[-1] == "run.parquet"
