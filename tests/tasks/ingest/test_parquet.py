"""Parquet as warehouses export it."""

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import OPTIMA, latest, planned, refused, totals, write_tables

FLOATS, IDS = pl.selectors.float(), pl.selectors.ends_with("_id")
FORMS = {
    "decimal": lambda frame: frame.with_columns(FLOATS.cast(pl.String).cast(pl.Decimal(18, 6))),
    "float32": lambda frame: frame.with_columns(FLOATS.cast(pl.Float32)),
    "integer": lambda frame: frame.with_columns(pl.col("^(demand|.*_days)$").cast(pl.UInt16)),
    "dictionary": lambda frame: frame.with_columns(pl.selectors.string().cast(pl.Categorical)),
    "binary ids": lambda frame: frame.with_columns(IDS.cast(pl.Binary)),
    "all text": lambda frame: frame.cast(pl.String),
    "upper case": lambda frame: frame.rename(str.upper),
    "any order": lambda frame: frame.reverse().select(frame.columns[::-1]),
}


@pytest.mark.parametrize("form", FORMS)
def test_column_types_and_names(tmp_path, tables, assert_clean, form):
    assert_clean(write_tables(tmp_path / "in", {n: FORMS[form](f) for n, f in tables.items()}))


def test_dictionary_encoded_numbers(example, tables, assert_clean):
    table = tables["lines"].to_arrow()
    encoded = pa.table({name: table[name].dictionary_encode() for name in table.column_names})
    pq.write_table(encoded, example / "lines.parquet")
    assert_clean(example)


@pytest.mark.parametrize("dtype", [pl.Int32, pl.Float64, pl.Decimal(10, 0), pl.Decimal(10, 2)])
def test_numeric_ids_in_one_table_and_text_ids_in_another(tmp_path, out, tables, dtype):
    number = pl.col("^item_id$").str.strip_prefix("item-")
    tables = {name: frame.with_columns(number) for name, frame in tables.items()}
    tables["lines"] = tables["lines"].cast({"item_id": dtype})
    assert planned(write_tables(tmp_path / "in", tables), out).is_empty()
    assert set(latest(out, "policies")["item_id"]) == {"1", "2", "3"}
    assert totals(latest(out, "policies")) == pytest.approx(OPTIMA, abs=1e-3)


def test_an_integer_id_is_not_taken_for_one_with_zeros(tmp_path, out, tables):
    padded = pl.col("^item_id$").str.replace("item-", "00")
    tables = {name: frame.with_columns(padded) for name, frame in tables.items()}
    tables["items"] = tables["items"].cast({"item_id": pl.Int64})
    errors = refused(write_tables(tmp_path / "in", tables), out)
    assert errors["message"].str.contains("but not quite; correct it, and export ids as text").all()


@pytest.fixture
def folder(example):
    (example / "lines.parquet").unlink()
    (example / "lines").mkdir()
    return example / "lines"


@pytest.mark.parametrize("name", ["lines", "lines.parquet"])
def test_a_spark_folder(example, folder, tables, assert_clean, name):
    for at, part in enumerate([*tables["lines"].iter_slices(4), tables["lines"].clear()]):
        part.write_parquet(folder / f"part-{at:05}.snappy.parquet")
        (folder / f".part-{at:05}.snappy.parquet.crc").write_bytes(b"crc\0\1")
    for marker in ("_SUCCESS", "._SUCCESS.crc", "_committed_12", "_metadata"):
        (folder / marker).write_text("{}")
    folder.rename(example / name)
    assert_clean(example)


def test_hive_partitions(example, folder, tables, assert_clean):
    keys = ["consignee_id", "item_id"]
    pq.write_to_dataset(tables["lines"].to_arrow(), folder, partition_cols=keys)
    assert_clean(example)


def test_a_partition_keeps_its_zeros_and_its_escapes(example, folder, out, tables):
    ids = {"consignee-1": "007", "consignee-2": "a/b c", "consignee-3": "1e3"}
    tables = {n: f.with_columns(pl.col("^consignee_id$").replace(ids)) for n, f in tables.items()}
    pq.write_to_dataset(tables.pop("lines").to_arrow(), folder, partition_cols=["consignee_id"])
    planned(write_tables(example, tables), out)
    assert set(latest(out, "policies")["consignee_id"]) == set(ids.values())


def test_a_finding_names_its_part(example, folder, out, tables):
    tables["lines"][:5].write_parquet(folder / "a.parquet")
    tables["lines"][5:].with_columns(demand=pl.Series([1, 1, -1, 1])).write_csv(folder / "b.csv")
    assert refused(example, out).select("file", "row").row(0) == (str(folder / "b.csv"), 4)


@pytest.mark.parametrize(
    ("trouble", "expected"),
    [("_temporary", "unfinished"), ("_delta_log", "Delta"), ("columns", "differ in having beta")],
)
def test_a_folder_that_is_not_a_whole_plain_table(example, folder, out, tables, trouble, expected):
    tables["lines"][:5].write_parquet(folder / "a.parquet")
    if trouble == "columns":
        tables["lines"][5:].drop("beta").write_parquet(folder / "b.parquet")
    else:
        (folder / trouble).mkdir()
    assert expected in refused(example, out)["message"].item()


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_cut_off_file(example, out, kept):
    data = (example / "lines.parquet").read_bytes()
    (example / "lines.parquet").write_bytes(data[: int(len(data) * kept)])
    assert "not sound Parquet" in refused(example, out)["message"].item()


def test_a_path_with_mapped_columns(example, tables, assert_clean):
    (example / "lines.parquet").unlink()
    theirs = tables["lines"].rename({"item_id": "SKU", "demand": "Units / year"})
    write_tables(example / "exports [1]", {"sales": theirs})
    (example / "consignflow.toml").write_text(
        '[sources.lines]\npath = "exports [1]/"\n'
        'columns = { item_id = "SKU", demand = "Units / year" }'
    )
    assert_clean(example)


def test_too_many_rows_are_refused_from_the_footer_alone(example, out):
    pl.select(demand=pl.zeros(20_000_001, pl.Int8)).write_parquet(example / "lines.parquet")
    assert "more than 20,000,000 rows" in refused(example, out)["message"].item()


def test_s3_input_with_parts_and_settings(bucket, example, folder, tables, assert_clean):
    pq.write_to_dataset(tables["lines"].to_arrow(), folder, partition_cols=["consignee_id"])
    (folder / "_SUCCESS").touch()
    (example / "items.parquet").unlink()
    tables["items"].write_csv(example / "products.csv")
    (example / "consignflow.toml").write_text('[sources.items]\npath = "products.csv"')
    for path in (path for path in example.rglob("*") if path.is_file()):
        bucket.upload_file(str(path), f"nightly/{path.relative_to(example)}")
    assert_clean(f"s3://{bucket.name}/nightly/")
