"""Arrow's types and Python's, from Parquet and from memory: each is read rightly or refused."""

import io
import json
import random
from collections import namedtuple
from dataclasses import make_dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from uuid import UUID

import duckdb
import fastparquet
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from consignflow.schemas.sources import Source
from consignflow.tasks.ingest import ingest, ingest_frames
from consignflow.tasks.ingest.columnar.parquet import read_parquet
from consignflow.tasks.ingest.raw import UnreadableError

ID = UUID("9f1c2d3e-aaaa-4bbb-8ccc-000000000001")
NAN = float("nan")
ROW = {"consignee_id": "c", "component": "x", "normal_days": 2, "minimum_days": 1}


@pytest.fixture(autouse=True)
def nothing_reaches_stderr(capfd):
    yield
    assert not capfd.readouterr().err


def in_memory(given):
    return ingest_frames({"lead_times": given}, {})


def from_file(path):
    return ingest(str(path.parent), {"lead_times": Source(path=path.name)})


def column(inputs, name):
    assert not [f.message for f in inputs.findings if f.column == name or f.code == "unreadable"]
    return inputs.tables["lead_times"].frame.sort("row")[name].to_list()


def refusal(inputs):
    assert "lead_times" not in inputs.tables
    return next(f.message for f in inputs.findings if f.table == "lead_times")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "lead_times.parquet"


@pytest.fixture(params=["memory", "parquet"])
def read(request, path):
    def read(table):
        if request.param == "memory":
            return in_memory(table)
        pq.write_table(table, path)
        return from_file(path)

    return read


@pytest.mark.parametrize(
    ("name", "stored", "dtype", "expected"),
    [
        ("normal_days", Decimal("5.40"), pa.decimal32(5, 2), 5.4),
        ("normal_days", Decimal("5.40"), pa.decimal64(15, 2), 5.4),
        ("normal_days", Decimal("1.200"), pa.decimal256(76, 38), 1.2),
        ("normal_days", Decimal(0), pa.decimal256(76, 38), 0),
        ("normal_days", np.float16(2.5), pa.float16(), 2.5),
        ("normal_days", timedelta(hours=36), pa.duration("us"), 1.5),
        ("normal_days", timedelta(hours=36), pa.duration("s"), 1.5),
        ("normal_days", None, pa.null(), None),
        ("consignee_id", Decimal(10**40 + 1), pa.decimal256(50, 2), str(10**40 + 1)),
        ("consignee_id", ID.bytes, pa.uuid(), str(ID)),
        ("consignee_id", ID.bytes, pa.binary(16), str(ID)),
        ("consignee_id", b"sixteen-letters!", pa.binary(16), "sixteen-letters!"),
        ("consignee_id", "Köln".encode(), pa.binary_view(), "Köln"),
        ("consignee_id", "Köln", pa.string_view(), "Köln"),
        ("consignee_id", '"007"', pa.json_(), "007"),
    ],
)
def test_types_that_are_read(read, name, stored, dtype, expected):
    assert column(read(pa.table({name: pa.array([stored, None], dtype)})), name) == [expected, None]


@pytest.mark.parametrize(
    ("cells", "named"),
    [
        (pa.array([[1]]), "list"),
        (pa.array([{"text": "1", "number": 1.0}]), "struct"),
        (pa.array([time(1)]), "time64"),
        (pa.array([timedelta(1)]), "duration"),
        (pa.array([b"\xff\x01"]), "binary"),
        (pa.array(['{"a": 1}'], pa.json_()), "json"),
        (pa.array([2**31 - 1], pa.date32()), "date32"),
        (pa.array(pd.period_range("2024-01", periods=1, freq="M").array), "pandas.period"),
    ],
)
def test_types_that_are_refused_matter_only_in_a_used_column(read, cells, named):
    assert f"column consignee_id has the type {named}" in refusal(
        read(pa.table({"consignee_id": cells}))
    )
    inputs = read(pa.table([["c"], cells, cells], names=["consignee_id", "note", "note"]))
    assert column(inputs, "consignee_id") == ["c"]
    assert [f.severity for f in inputs.findings if f.column == "note"] == ["warning"]


def test_a_used_name_may_not_repeat(read):
    inputs = read(pa.table([["a"], ["b"]], names=["consignee_id"] * 2))
    assert "repeated_header" in {f.code for f in inputs.findings}


def test_a_table_with_no_rows(read):
    dtypes = {"consignee_id": pa.string(), "normal_days": pa.decimal256(50, 2)}
    assert column(read(pa.schema(dtypes).empty_table()), "consignee_id") == []


@pytest.mark.parametrize("moment", [date(2024, 1, 2), datetime(2024, 1, 2)])
def test_a_date_is_no_number(read, moment):
    findings = read(pa.table({"normal_days": [moment]})).findings
    assert any(
        f.severity == "error" and "normal_days" in f"{f.column}{f.message}" for f in findings
    )


def test_a_timestamp_keeps_the_date_of_its_own_zone(path):
    late = pa.array([datetime(2024, 1, 1, 23, tzinfo=UTC)], pa.timestamp("s", "+05:30"))
    pq.write_table(pa.table({"at": late, "on": [date(2024, 1, 2)]}), path)
    columns = next(read_parquet("file", path, lambda _: True)).columns
    assert [cells.item() for cells in columns] == [datetime(2024, 1, 2, 4, 30), date(2024, 1, 2)]


def test_money_that_was_fetched_as_cents_is_refused(read):
    field = pa.field("normal_days", pa.int64(), metadata={"POSTGRESQL:type": "money"})
    assert "the type money" in refusal(read(pa.table([[150]], pa.schema([field]))))


def test_intervals_from_duckdb(path):
    def written(span):
        duckdb.sql(
            f"select interval '{span}' as normal_days, interval '1 year' as age"
        ).write_parquet(str(path))
        return from_file(path)

    assert column(written("2 days 12 hours"), "normal_days") == [2.5]
    assert "months differ in length" in refusal(written("1 month"))


def test_an_interval_from_spark_is_not_read_as_microseconds(path):
    note = json.dumps({"fields": [{"name": "normal_days", "type": "interval day to second"}]})
    notes = {"org.apache.spark.sql.parquet.row.metadata": note}
    pq.write_table(pa.table({"normal_days": [86_400_000_000]}, metadata=notes), path)
    assert "the type interval day to second" in refusal(from_file(path))


def test_types_that_only_polars_has(path):
    frame = pl.DataFrame({"consignee_id": pl.Series([2**100], dtype=pl.Int128)})
    frame = frame.with_columns(normal_days=timedelta(3), component=pl.lit("x", pl.Enum(["x"])))
    frame.write_parquet(path)
    with_objects = frame.with_columns(note=pl.Series([object()], dtype=pl.Object))
    for inputs in (from_file(path), in_memory(with_objects)):
        assert column(inputs, "consignee_id") == [str(2**100)]
        assert column(inputs, "normal_days") == [3]


@pytest.mark.parametrize("has_nulls", [True, False, "infer"])
def test_parquet_from_fastparquet(path, has_nulls):
    frame = pd.DataFrame({"normal_days": [1.5, NAN, 3], "consignee_id": ["a", "b", "c"]})
    fastparquet.write(str(path), frame, has_nulls=has_nulls)
    assert column(from_file(path), "consignee_id") == ["a", "b", "c"]
    assert column(from_file(path), "normal_days") == [1.5, None, 3]


@pytest.mark.parametrize("ids", [pd.Index([7, 9, 8]), pd.RangeIndex(1, 4)])
def test_a_pandas_index_that_holds_ids(path, ids):
    frame = pd.DataFrame({"normal_days": [1, 2, 3]}, index=ids.rename("consignee_id"))
    frame.to_parquet(path)
    twice = frame.assign(consignee_id=ids)
    for inputs in (in_memory(frame), in_memory(twice), from_file(path)):
        assert column(inputs, "consignee_id") == [str(number) for number in ids]


CONTAINERS = {
    "lists": lambda cells: cells,
    "records": lambda cells: [
        dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)
    ],
    "pandas": lambda cells: pd.DataFrame({n: pd.Series(c, dtype=object) for n, c in cells.items()}),
    "polars": lambda cells: pl.DataFrame(
        {name: pl.Series(values, dtype=pl.Object) for name, values in cells.items()}
    ),
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_cells_of_mixed_types_keep_their_meaning(container):
    cells = {
        "consignee_id": ["007", 7, 8.0, NAN, ID, 2**70, pd.NA],
        "normal_days": [1, 1.234, "2,5", Decimal("1.200"), np.float32(5.4), timedelta(2), None],
        "note": [object(), [1], {}, 1, "a", 1j, None],
    }
    inputs = in_memory(container(cells))
    assert column(inputs, "consignee_id") == ["007", "7", "8", None, str(ID), str(2**70), None]
    assert column(inputs, "normal_days") == [1, 1.234, 2.5, 1.2, 5.4, 2, None]
    flags = in_memory(container({"normal_days": [2, True]})).findings
    assert [f.severity for f in flags if f.column == "normal_days"] == ["error"]
    assert "has the type list" in refusal(in_memory(container({"normal_days": [2, [3]]})))


@pytest.mark.parametrize(
    "given",
    [
        ROW,
        ROW | {"normal_days": np.array([2]), "component": pd.Categorical(["x"])},
        [namedtuple("Row", ROW)(**ROW)],
        [make_dataclass("Row", ROW)(**ROW)],
        pd.DataFrame([ROW]).to_records(index=False),
        pd.DataFrame([[2, 1j, 1j, 0]], columns=["normal_days", "note", "note", 5]),
        pa.RecordBatch.from_pylist([ROW]),
    ],
)
def test_other_shapes_of_table(given):
    assert column(in_memory(given), "normal_days") == [2]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (5, "not a table"),
        ([[1, 2]], "not a table"),
        (pl.LazyFrame({"a": ["x"]}).select(normal_days=pl.col("a").cast(int)), "not a table"),
        ({"normal_days": [1, 2], "minimum_days": [1]}, "differ in length"),
        ({"consignee_id": ["\ud800"]}, "consignee_id has the type str"),
    ],
)
def test_what_is_no_table(given, expected):
    assert expected in refusal(in_memory(given))


@pytest.mark.parametrize("seed", range(20))
def test_values_come_back_whole_in_any_type_and_encoding(path, seed):
    rng = random.Random(seed)

    def stored(values, dtypes):
        cells = pa.array(values).cast(rng.choice(dtypes))
        cut = rng.randrange(len(values))
        return pa.chunked_array([cells[:cut], cells[cut:]])

    ids = [rng.choice([None, "007", "é" * 20, f"c{rng.random()}"]) for _ in range(30)] + ["a"]
    days = [rng.choice([None, f"{rng.randrange(10**5) / 100:.2f}"]) for _ in range(30)] + ["1"]
    numbers = [pa.float32(), pa.float64(), pa.string(), pa.decimal128(38, 20), pa.decimal256(60, 9)]
    table = pa.table(
        {
            "consignee_id": stored(ids, [pa.string(), pa.large_string(), pa.binary()]),
            "normal_days": stored(days, numbers),
        }
    )
    pq.write_table(table, path, row_group_size=rng.randint(1, 40), use_dictionary=seed % 2 == 0)
    encode = rng.choice([pc.dictionary_encode, pc.run_end_encode])
    encoded = pa.table([encode(cells) for cells in table.columns], names=table.column_names)
    for inputs in (from_file(path), in_memory(table), in_memory(encoded)):
        assert column(inputs, "consignee_id") == ids
        assert column(inputs, "normal_days") == [day and float(day) for day in days]


def test_damage_that_a_checksum_shows_is_refused():
    file = io.BytesIO()
    table = pa.table({"consignee_id": ["north"]})
    pq.write_table(table, file, compression="none", write_page_checksum=True)
    with pytest.raises(UnreadableError, match="not sound Parquet"):
        next(read_parquet("file", file.getvalue().replace(b"north", b"south"), lambda _: True))
