"""Which files are read: packings, wildcards, unfinished exports, table formats, and leftovers."""

import bz2
import gzip
import io
import json
import lzma
import shutil
import sys
import tarfile
import zipfile

import openpyxl
import pyarrow as pa
import pytest
from support import invoke, paper_tables, refused, write_tables

from consignflow.schemas.sources import Source
from consignflow.tasks.ingest import ingest
from consignflow.tasks.ingest.files import compression

TABLES = paper_tables()
LINES = TABLES["lines"]
WHOLE, FIRST, SECOND = (part.write_csv().encode() for part in (LINES, LINES[:4], LINES[4:]))
STREAMS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return data.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for title, frame in sheets.items():
        sheet = book.create_sheet(title)
        for row in [frame.columns, *frame.rows()]:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def commit(added, removed=()):
    return json.dumps({"added": added, "removed": list(removed)}).encode()


def redshift(**sizes):
    entries = [{"url": f"s3://b/x/{n}", "meta": {"content_length": s}} for n, s in sizes.items()]
    return json.dumps({"entries": entries}).encode()


@pytest.fixture
def home(tmp_path):
    return write_tables(tmp_path / "in", {n: TABLES[n] for n in ("items", "lead_times")}, "csv")


@pytest.fixture(params=["local", pytest.param("s3", marks=pytest.mark.slow)])
def anywhere(request, home):
    """Like `read`, from the disk and from S3."""
    bucket = request.getfixturevalue("bucket") if request.param == "s3" else None
    return lambda files, path=None: read(home, files, path, bucket)


def read(home, files, path=None, bucket=None):
    for name, data in files.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_bytes(data)
    for file in filter(lambda file: bucket and file.is_file(), home.rglob("*")):
        bucket.put_object(Key=f"in/{file.relative_to(home)}", Body=file.read_bytes())
    location = f"s3://{bucket.name}/in" if bucket else str(home)
    return ingest(location, {"lines": Source(path=path)} if path else {})


def assert_whole(inputs, findings=0):
    assert len(inputs.findings) == findings, inputs.findings
    assert sorted(inputs.tables["lines"].frame["demand"]) == sorted(LINES["demand"])


def error(inputs):
    (found,) = [finding for finding in inputs.findings if finding.severity == "error"]
    return f"{found.code} {found.file}: {found.message}"


@pytest.mark.parametrize("suffix", STREAMS)
def test_compressed_parts_of_several_streams_or_none(home, suffix):
    pack = STREAMS[suffix]
    parts = {"lines/a": pack(WHOLE[:99]) + pack(WHOLE[99:]), f"lines/b.csv.{suffix}": pack(b"")}
    assert_whole(read(home, parts))


@pytest.mark.parametrize("suffix", STREAMS)
@pytest.mark.parametrize("harm", [lambda data: data[:-5], lambda data: b"?" + data[1:]])
def test_a_damaged_second_stream(home, suffix, harm):
    data = STREAMS[suffix](FIRST) + harm(STREAMS[suffix](WHOLE[len(FIRST) :]))
    assert f"lines.csv.{suffix}: it is cut off" in error(read(home, {f"lines.csv.{suffix}": data}))


@pytest.mark.parametrize(
    "data",
    [
        zipped({"x.csv": WHOLE, "README.txt": b"Hello", "__MACOSX/._x.csv": b"\0"}),
        zipped({"d/": b"", "d/a.csv.gz": gzip.compress(FIRST), "b.zip": zipped({"b": SECOND})}),
        zipped({"x.xlsx": workbook(data=LINES)}),
        gzip.compress(tarred({"./a.csv": FIRST, "./b.csv": SECOND})),
    ],
    ids=["one member", "nested", "workbook", "tar"],
)
def test_an_archive(home, data):
    assert_whole(read(home, {"lines.zip": data}))


def test_an_archive_of_several_tables(home):
    inputs = read(home, {"all.zip": zipped({"lines.csv": WHOLE, "spreads.csv": b"x"})}, "all.zip")
    assert_whole(inputs, findings=1)
    assert inputs.findings[0].file.endswith("all.zip, member spreads.csv")


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (zipped({"a.csv": WHOLE})[:-30], "cut off or damaged zip"),
        (zipped({"a.csv": FIRST, "b.gz": gzip.compress(SECOND)[:-9]}), "member b.gz: it is cut"),
        (tarred({"a.csv": b"x" * 512, "b.csv": SECOND})[:1024], "cut off or damaged tar"),
        (zipped({}), "no data files"),
    ],
    ids=["zip", "member", "tar", "empty"],
)
def test_a_bad_archive(home, data, expected):
    assert expected in error(read(home, {"lines.zip": data}))


@pytest.mark.parametrize("pack", STREAMS.values(), ids=STREAMS)
def test_the_limit_is_summed_over_members_and_layers(home, monkeypatch, pack):
    monkeypatch.setattr(compression, "MAX_UNPACKED_BYTES", 10_000)
    half = pack(FIRST + b"\n" * 5_000)
    assert "too_large" in error(read(home, {"lines.zip": zipped({"a": half, "b": half})}))


@pytest.mark.parametrize("path", ["e/*/s-?.csv", "e/**/s-[12].csv", "e/d*"])
def test_wildcards(anywhere, path):
    assert_whole(anywhere({"e/d1/s-1.csv": FIRST, "e/d2/s-2.csv": SECOND}, path))


def test_a_literal_name_wins_and_no_match_is_an_error(home):
    assert_whole(read(home, {"s[1].csv": WHOLE, "s1.csv": FIRST}, "s[1].csv"), findings=1)
    assert "nothing matches" in error(read(home, {}, "t*.csv"))
    assert_whole(read(home.rename(home.with_name("in [1]")), {}, "s[[]*.csv"), findings=1)


UNFINISHED = {
    "_started_7 but no": {"_started_7": b"", "_committed_6": commit(["a"]), "_SUCCESS": b""},
    "no commit lists b": {"b": SECOND, "_committed_6": commit(["a"])},
    "a commit lists b": {"_committed_6": commit(["a", "b"])},
    "b.csv._COPYING_": {"b.csv._COPYING_": SECOND},
    "manifest lists b": {"manifest": redshift(a=len(FIRST), b=9)},
    "manifest lists a": {"manifest": redshift(a=len(FIRST) + 1)},
    "q-manifest.csv lists b": {"q-manifest.csv": b"s3://b/x/a\ns3://b/x/b\n"},
    "is cut off": {"manifest": redshift(a=1)[:-3]},
    "of 2 parts": {"s-00000-of-00002.csv": SECOND},
}


@pytest.mark.parametrize("expected", UNFINISHED)
@pytest.mark.parametrize("path", [None, "lines/*"])
def test_an_unfinished_export(home, expected, path):
    files = {f"lines/{name}": data for name, data in ({"a": FIRST} | UNFINISHED[expected]).items()}
    found = error(read(home, files, path))
    assert found.startswith("unfinished")
    assert expected in found


def test_a_staging_folder_above_a_wildcards_matches(home):
    files = {"lines/d/a.csv": FIRST, "lines/_temporary/0/b.csv": SECOND}
    assert "_temporary" in error(read(home, files, "lines/*/*.csv"))


def test_a_manifest_in_the_input_folder(anywhere):
    files = {"lines.csv": WHOLE, "manifest.json": b'{"files": ["lines.csv", "spreads.csv"]}'}
    assert "lists spreads.csv" in error(anywhere(files))


def test_a_finished_export_with_sidecars_and_a_replaced_part(anywhere):
    files = {"a": FIRST, "b": SECOND, "old": FIRST, "a.csv.metadata": b"\0", "schema.json": b"{}"}
    files |= {"_started_2": b"", "_committed_2": commit(["a", "b"], ["old"])}
    files["manifest"] = redshift(a=len(FIRST), b=len(SECOND))
    inputs = anywhere({f"lines/{name}": data for name, data in files.items()})
    assert_whole(inputs, findings=1)
    assert "lines/old" in inputs.findings[0].message


@pytest.mark.parametrize("path", [None, "lines.xlsx"])
def test_everything_unread_is_named(anywhere, path):
    other = TABLES["items"].select(a="item_id")
    files = {
        "lines.xlsx": workbook(lines=LINES, **{"lines 2026": other, "prices": other}),
        "lines (1).xlsx": workbook(data=LINES),
        "misc/deep/a.csv": FIRST,
    }
    files |= dict.fromkeys(["lines_old.csv", "lines_2/a.csv", "rates.txt", ".x.csv"], FIRST)
    files |= {"README.txt": b"a,b\nc,d", "notes.txt": b"Hello", "lines.xlsx.md5": b"0"}
    inputs = anywhere(files, path)
    assert_whole(inputs, findings=5)
    *own, others = inputs.findings
    for name in ("lines 2026", "lines (1).xlsx, sheet data", "lines_old.csv", "lines_2"):
        assert [f.table for f in own if name in f.file + f.message] == ["lines"]
    named = {origin.rpartition("/")[2] for origin in others.message.split(": ")[1].split("; ")}
    assert named == {"misc", "rates.txt", "lines.xlsx, sheet prices"}


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx"])
def test_the_example_leaves_nothing_unread(tmp_path, form):
    invoke("example", tmp_path / "in", "--format", form)
    assert ingest(str(tmp_path / "in"), {}).findings == []


def test_the_output_folder_is_not_input(home):
    refused(home, home / "out")
    results = dict.fromkeys(["out/runs/1/policies.parquet", "out/latest/policies.parquet"], b"x")
    assert_whole(read(home, {"lines.csv": WHOLE} | results))


@pytest.mark.slow
def test_a_delta_table(home, anywhere, monkeypatch):
    for frame in (LINES[:4], LINES):
        options = {"partition_by": ["consignee_id"]}
        frame.write_delta(home / "lines", mode="overwrite", delta_write_options=options)
    assert_whole(anywhere({}))
    file = next(home.glob("lines/*/*.parquet")).relative_to(home)
    for part in (file, file.parent, "lines/*/*.parquet"):
        assert "only a part of" in error(anywhere({}, str(part)))
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert "consignflow[delta]" in error(anywhere({}))


def write_iceberg(location, **properties):
    from pyiceberg.catalog.sql import SqlCatalog

    catalog = SqlCatalog("c", uri="sqlite:///:memory:", warehouse=location, **properties)
    catalog.create_namespace("n")
    table = catalog.create_table("n.t", LINES.to_arrow().schema, location=location)
    table.append(LINES[:4].to_arrow())
    table.overwrite(LINES.to_arrow())
    catalog.close()
    return table


@pytest.mark.slow
def test_an_iceberg_table(tmp_path):
    home = write_tables(tmp_path, {n: TABLES[n] for n in ("items", "lead_times")})
    current = write_iceberg(f"file://{home}/lines").metadata_location.removeprefix("file://")
    assert_whole(read(home, {}))
    assert "only a part of" in error(read(home, {}, "lines/data"))
    shutil.copytree(home / "lines", home / ".copy")
    assert "moved or copied" in error(read(home, {}, ".copy"))
    shutil.copy(current, current.replace(".metadata", "0.metadata"))
    assert "ambiguous" in error(read(home, {}))
    assert_whole(read(home, {}, current))


@pytest.mark.slow
def test_an_iceberg_table_on_s3(home, bucket, s3_endpoint):
    options = {"s3.endpoint": s3_endpoint, "s3.region": "us-east-1"}
    write_iceberg(f"s3://{bucket.name}/in/lines", **options)
    assert_whole(read(home, {}, bucket=bucket))


def test_a_hudi_table_and_its_parts(home):
    files = {"lines/.hoodie/hoodie.properties": b"x", "lines/p/a.parquet": b"x"}
    for path in (None, "lines/p", "lines/p/a.parquet"):
        assert "Hudi" in error(read(home, files, path))
