"""Publishing to a local S3 server."""

from io import BytesIO
from threading import Thread

import polars as pl
import pytest
from support import OPTIMA, invoke, run, totals
from werkzeug.exceptions import NotFound
from werkzeug.middleware.http_proxy import ProxyMiddleware
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

from consignflow import optimize
from consignflow.tasks.publish.s3 import S3Prefix

pytestmark = pytest.mark.slow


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
    assert {key.split("/")[1] for key in files(bucket) if "/" in key} == {second, third}


def test_a_backfill_is_never_pointed_at(example, tables, bucket):
    output = f"s3://{bucket.name}/plans"
    backfill = ("--as-of", "2021-03-01", "--backfill", "--keep-runs", "1")
    assert run(example, output, *backfill).exit_code == 0
    assert "latest.txt" not in files(bucket)
    live = publish(example, bucket, "--as-of", "2021-03-08")
    assert publish(example, bucket, *backfill) == live
    assert sum(key.endswith("/run.parquet") for key in files(bucket)) == 2
    bucket.Object("plans/latest.txt").put(Body=b"")
    result = optimize(**tables, previous=output)
    assert result.run["previous_run_id"].item() == live


def test_the_plan_is_exported_from_there(example, bucket, tmp_path):
    publish(example, bucket)
    assert (
        invoke("export", "--output", f"s3://{bucket.name}/plans", tmp_path / "a.csv").exit_code == 0
    )
    profits = pl.read_csv(tmp_path / "a.csv")["Profit together (money a year)"]
    assert profits.sum() == pytest.approx(OPTIMA[1], abs=0.05)


def test_a_broken_upload_is_never_pointed_at_and_is_cleared(example, bucket, monkeypatch):
    first, copy = publish(example, bucket), S3Prefix._copy
    whole = files(bucket)

    def breaks(source, origin, target, destination):
        if target.endswith("report.html"):
            raise KeyboardInterrupt
        copy(source, origin, target, destination)

    with monkeypatch.context() as patch:
        patch.setattr(S3Prefix, "_copy", staticmethod(breaks))
        patch.setattr(S3Prefix, "_remove", lambda *_: None)  # a killed run cannot tidy up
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


def test_an_empty_pointer_does_not_lose_the_previous_run(example, bucket):
    first = publish(example, bucket)
    bucket.Object("plans/latest.txt").put(Body=b"")
    second = publish(example, bucket)
    record = pl.read_parquet(read(bucket, f"runs/{second}/run.parquet"))
    assert record["previous_run_id"][0] == first


def test_a_run_that_was_never_pointed_at_is_removed(example, bucket, monkeypatch):
    put = S3Prefix._put

    def refuses(self, path, text):
        if path.endswith("latest.txt"):
            raise OSError("AWS Error ACCESS_DENIED")
        put(self, path, text)

    monkeypatch.setattr(S3Prefix, "_put", refuses)
    assert run(example, f"s3://{bucket.name}/plans").exit_code == 1
    assert files(bucket) == set()


@pytest.fixture
def refused_deletes(bucket, monkeypatch):
    """Put a proxy that denies every delete before the S3 server. Lists the denied requests."""
    server, denied = bucket.meta.client.meta.endpoint_url, []
    forward = ProxyMiddleware(NotFound(), {"/": {"target": server}})
    forward.targets["/"] = forward.targets.pop("//")  # it puts a slash on both sides

    def proxy(request, respond):
        if request["REQUEST_METHOD"] != "DELETE" and "delete" not in request["QUERY_STRING"]:
            body = Request(request).get_data()  # the middleware drops a body of unstated length
            request |= {"wsgi.input": BytesIO(body), "CONTENT_LENGTH": str(len(body))}
            return forward(request, respond)
        denied.append(request["PATH_INFO"])
        return Response("<Error><Code>AccessDenied</Code></Error>", 403)(request, respond)

    with make_server("127.0.0.1", 0, proxy, threaded=True) as listener:
        Thread(target=listener.serve_forever, daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", f"http://127.0.0.1:{listener.port}")
        yield denied
        listener.shutdown()


def test_a_role_that_cannot_delete_publishes_each_night(example, bucket, refused_deletes):
    tries = []
    for _ in range(3):
        refused_deletes.clear()
        result = run(example, f"s3://{bucket.name}/plans", "--keep-runs", "1")
        assert result.exit_code == 0, result.output
        tries.append(len(refused_deletes))
    assert "Cannot delete old runs" in result.stderr
    assert tries[1] == tries[2] > 0
    runs = sorted(key.split("/")[1] for key in files(bucket) if key.endswith("/run.parquet"))
    assert (len(runs), runs[-1]) == (3, read(bucket, "latest.txt").decode().strip())
