"""Publishing to a local S3 server."""

import polars as pl
import pytest
from support import OPTIMA, run, totals

from consignflow.tasks.publish.s3 import S3Prefix


def read(bucket, key):
    return bucket.Object(f"plans/{key}").get()["Body"].read()


def files(bucket):
    keys = (entry.key.removeprefix("plans/") for entry in bucket.objects.all())
    return {key for key in keys if key and not key.endswith("/")}


def publish(example, bucket, *options):
    result = run(example, f"s3://{bucket.name}/plans", *options)
    assert result.exit_code == 0, result.output
    return read(bucket, "latest.txt").decode().strip()


def test_runs_the_pointer_and_keep_runs(example, bucket):
    first, second = publish(example, bucket), publish(example, bucket)
    policies = pl.read_parquet(read(bucket, f"runs/{second}/policies.parquet"))
    assert totals(policies) == pytest.approx(OPTIMA, abs=1e-3)
    assert (
        pl.read_parquet(read(bucket, f"runs/{second}/run.parquet"))["previous_run_id"][0] == first
    )

    third = publish(example, bucket, "--keep-runs", "2")
    assert {key.split("/")[1] for key in files(bucket) - {"latest.txt"}} == {second, third}


def test_a_broken_upload_is_never_pointed_at_and_is_cleared(example, bucket, monkeypatch):
    first, copy = publish(example, bucket), S3Prefix._copy
    whole = files(bucket)

    def breaks(source, origin, target, destination):
        if target.endswith("report.html"):
            raise KeyboardInterrupt
        copy(source, origin, target, destination)

    with monkeypatch.context() as patch:
        patch.setattr(S3Prefix, "_copy", staticmethod(breaks))
        assert run(example, f"s3://{bucket.name}/plans").exit_code == 1
    assert read(bucket, "latest.txt").decode().strip() == first
    left = files(bucket) - whole
    assert left
    assert not any(key.endswith("/run.parquet") for key in left)

    second = publish(example, bucket)
    assert files(bucket) == whole | {key.replace(first, second) for key in whole}


def test_findings_of_a_failed_run_are_kept_outside_runs(example, bucket):
    (example / "items.parquet").unlink()
    result = run(example, f"s3://{bucket.name}/plans")
    (key,) = files(bucket)
    assert key.startswith("failed/")
    assert (result.exit_code, f"s3://{bucket.name}/plans/{key}" in result.stderr) == (2, True)


def test_a_bucket_that_does_not_exist(example, bucket):
    result = run(example, "s3://no-such-bucket/plans")
    assert result.exit_code == 1
    assert "Cannot write to s3://no-such-bucket/plans" in result.stderr
    assert "Trying again" not in result.stderr
