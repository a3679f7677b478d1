"""Which of S3's errors are tried again, under plain files and under Delta and Iceberg tables.

The codes and their statuses are those of S3's list of error responses.
"""

import json
import threading
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import paper_tables

from consignflow.schemas.errors import RunError, TransientError
from consignflow.tasks.ingest import ingest
from consignflow.tasks.ingest.files.table_formats import read_table
from consignflow.tasks.storage import locations

pytestmark = pytest.mark.slow
LINES = paper_tables()["lines"]


@pytest.fixture
def faults(bucket, s3_endpoint, monkeypatch):
    """Stands before the bucket. A GET of a key that ends as one in this dict gets its error."""
    faults = {}

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            fault = next((f for end, f in faults.items() if self.path.endswith(end)), None)
            if fault and self.command == "GET":
                status, code = fault
                body = f"<Error><Code>{code}</Code><Message>No.</Message></Error>".encode()
                headers = [("Content-Length", str(len(body)))]
            else:
                store = HTTPConnection(s3_endpoint.removeprefix("http://"))
                store.request(self.command, self.path, headers=dict(self.headers))
                with store.getresponse() as answer:
                    status, headers, body = answer.status, answer.getheaders(), answer.read()
                store.close()
            self.send_response_only(status)
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

        do_HEAD = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        yield faults
        server.shutdown()


@pytest.mark.parametrize(
    ("status", "code", "expected"),
    [
        (403, "InvalidObjectState", RunError),
        (403, "AllAccessDisabled", RunError),
        (403, "QuotaExceeded", RunError),
        (403, "AccessDenied", RunError),
        (400, "KMS.DisabledException", RunError),
        (400, "KMS.ThrottlingException", TransientError),
        (400, "IncompleteBody", TransientError),
        (400, "BadDigest", TransientError),
        (503, "SlowDown", TransientError),
    ],
)
def test_each_code_lasts_or_passes(bucket, faults, status, code, expected):
    bucket.put_object(Key="a.csv", Body=b"x" * 5000)
    faults[".csv"] = status, code
    with pytest.raises(RunError) as raised, locations.explained("read it"):
        locations.read_bytes(f"s3://{bucket.name}/a.csv")
    assert raised.type is expected, raised.value


def upload(folder, bucket):
    for path in filter(lambda path: path.is_file(), folder.rglob("*")):
        bucket.put_object(Key=f"in/lines/{path.relative_to(folder)}", Body=path.read_bytes())


def write_mapped(folder, frame, mode="name"):
    """Write a table with column mapping, partitioned by consignee, as the Delta protocol says."""
    stored = {name: f"col-{at}" for at, name in enumerate(frame.columns)}
    fields = [
        {
            "name": cells.name,
            "type": "string" if cells.dtype == pl.String else "double",
            "nullable": True,
            "metadata": {
                "delta.columnMapping.id": at + 1,
                "delta.columnMapping.physicalName": stored[cells.name],
            },
        }
        for at, cells in enumerate(frame)
    ]
    metadata = {
        "id": "9f1c2d3e-aaaa-4bbb-8ccc-000000000001",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": fields}),
        "partitionColumns": ["consignee_id"],
        "configuration": {
            "delta.columnMapping.mode": mode,
            "delta.columnMapping.maxColumnId": str(frame.width),
        },
    }
    log = [{"protocol": {"minReaderVersion": 2, "minWriterVersion": 5}}, {"metaData": metadata}]
    (folder / "_delta_log").mkdir(parents=True)
    for (consignee,), part in frame.group_by("consignee_id"):
        table = part.drop("consignee_id").rename(stored, strict=False).to_arrow()
        ids = [{"PARQUET:field_id": str(int(name[4:]) + 1)} for name in table.column_names]
        schema = pa.schema(f.with_metadata(n) for f, n in zip(table.schema, ids, strict=True))
        pq.write_table(table.cast(schema), path := folder / f"{consignee}.parquet")
        file = {"path": path.name, "size": path.stat().st_size, "modificationTime": 0}
        partition = {stored["consignee_id"]: consignee}
        log.append({"add": file | {"partitionValues": partition, "dataChange": True}})
    (folder / "_delta_log" / f"{0:020}.json").write_text("\n".join(map(json.dumps, log)))


@pytest.mark.parametrize("mode", ["name", "id"])
def test_a_delta_table_with_column_mapping(tmp_path, mode):
    odd = 'Note "a.b" C'
    frame = LINES.with_columns(pl.concat_str("item_id", "consignee_id").alias(odd))
    write_mapped(tmp_path / "lines", frame.rename({"item_id": "Item ID"}), mode)
    read = ingest(str(tmp_path), {}).tables["lines"].frame
    assert sorted(read.select(LINES.columns).rows()) == sorted(LINES.rows())
    entry = locations.find(str(tmp_path / "lines"))
    raw = read_table("Delta", entry, lambda name: name != odd)
    cells = dict(zip(raw.headers, raw.columns, strict=True))
    assert raw.sample(LINES.width).to_list() == (cells["Item ID"] + cells["consignee_id"]).to_list()


@pytest.mark.parametrize(
    ("kind", "ending"),
    [
        ("delta", ".json"),
        ("delta", ".parquet"),
        ("mapped", ".parquet"),
        ("iceberg", ".metadata.json"),
        ("iceberg", ".avro"),
        ("iceberg", ".parquet"),
    ],
)
def test_a_failing_store_is_no_damaged_table(tmp_path, bucket, s3_endpoint, faults, kind, ending):
    if kind == "iceberg":
        from pyiceberg.catalog.sql import SqlCatalog

        home = f"s3://{bucket.name}/in/lines"
        options = {"s3.endpoint": s3_endpoint, "s3.region": "us-east-1"}
        catalog = SqlCatalog("c", uri="sqlite:///:memory:", warehouse=home, **options)
        catalog.create_namespace("n")
        catalog.create_table("n.t", LINES.to_arrow().schema, location=home).append(LINES.to_arrow())
    else:
        LINES.write_delta(tmp_path) if kind == "delta" else write_mapped(tmp_path, LINES)
        upload(tmp_path, bucket)
    location = f"s3://{bucket.name}/in"
    errors = {(400, "KMS.ThrottlingException"): TransientError, (403, "AccessDenied"): RunError}
    if ending.endswith(".json"):  # elsewhere the libraries' own retries take ten seconds
        errors[503, "SlowDown"] = TransientError
    for fault, expected in errors.items():
        faults[ending] = fault
        with pytest.raises(RunError) as raised:
            ingest(location, {})
        assert raised.type is expected, raised.value
    faults.clear()
    assert ingest(location, {}).tables["lines"].frame.height == LINES.height
    next(entry for entry in bucket.objects.all() if entry.key.endswith(".parquet")).delete()
    assert any("repair it" in finding.message for finding in ingest(location, {}).findings)
