"""What each kind of database must do to be read, and the steps that they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import polars as pl
import pyarrow as pa

from consignflow.schemas.secrets import SecretName
from consignflow.tasks.databases import DatabaseFile, database_file
from consignflow.tasks.ingest.columnar.python_values import unsupported_type
from consignflow.tasks.ingest.raw import (
    MAX_ROWS,
    SAMPLE_STRIDES,
    IsKnown,
    UnreadableError,
    check_size,
    mixed,
    sample_positions,
)

CAST_IT = "cast it to numeric or text in the query"
MALFORMED = "the URI is malformed; percent-encode special characters"
PIECE_ROWS = 50_000


class Fetched(NamedTuple):
    headers: list[str]
    used: dict[int, pl.Series]
    """The declared columns, by their position among the headers."""
    rows: int
    samples: dict[str, pl.Series]
    """The cells at `sample_positions` of some unused columns, by header."""


class Database(ABC):
    """One connection, which only reads and sees one snapshot.

    Methods may raise their driver's errors: `Databases` classes them and masks the URI.
    """

    connection: Any

    def __init__(self, uri: str, secret: SecretName) -> None:
        self.uri, self.secret = uri, secret

    @abstractmethod
    def connect(self) -> None:
        """Set `connection`, and begin the snapshot."""

    @abstractmethod
    def why_refused(self, error: Exception) -> str | None:
        """The lasting reason why `connect` failed, in our own words; None if it may pass."""

    @abstractmethod
    def fetch(self, query: str, is_known: IsKnown, most_sampled: int) -> Fetched:
        """Fetch a query's declared columns, and sample up to `most_sampled` of the others."""

    @abstractmethod
    def may_pass(self, error: Exception) -> bool:
        """Whether a failed query is worth another try. Readies the connection for the next one.

        That may end the snapshot, which is harmless: with a table unread, nothing is published.
        """

    @abstractmethod
    def cancel(self) -> None:
        """Stop the running query, from another thread."""

    def close(self) -> None:
        self.connection.close()

    def existing_file(self, product: str) -> DatabaseFile:
        """The file that the URI names, for a database such as SQLite that lives in one."""
        if not (file := database_file(self.uri)):
            raise UnreadableError(
                f"{self.secret} must name a file, as in {product.lower()}:///path, and any timeout "
                "as a number of seconds; correct it"
            )
        if not file.path.is_file():
            raise UnreadableError(f"the {product} file in {self.secret} does not exist; correct it")
        return file


def driver(module: str, extra: str) -> Any:
    """Import a module that comes with one of the package's extras."""
    try:
        return import_module(module)
    except ImportError:
        raise UnreadableError(
            f"to read this database, install the extra: pip install 'consignflow[{extra}]'"
        ) from None


def not_a_select() -> UnreadableError:
    return UnreadableError("the query failed (it is not one select statement); correct it")


def selecting(query: str, width: int, selected: Sequence[str]) -> str:
    """Write a query for expressions on the columns of `query`, which are named c0, c1 and so on."""
    if not width:
        raise UnreadableError("the query returns no columns; write a select")
    names = ", ".join(f"c{at}" for at in range(width))
    return f"with _rows({names}) as ({query}\n) select {', '.join(selected) or 1} from _rows"


def in_sample(text: str) -> str:
    """Write an expression that is empty outside the sample, so that one query does both."""
    at = "(row_number() over () - 1)"
    steps = (f"when {at} >= {n} then ({at} - {n}) % {stride}" for n, stride in SAMPLE_STRIDES[::-1])
    return f"case when case {' '.join(steps)} end = 0 then {text} else '' end"


def samples(names: list[str], table: pa.Table) -> dict[str, pl.Series]:
    """Take the samples from the last columns of a result."""
    last = table.columns[table.num_columns - len(names) :]
    columns = [cells.take(sample_positions(table.num_rows)) for cells in last]
    return {name: pl.Series(cells) for name, cells in zip(names, columns, strict=True)}


def whole_table(reader: pa.RecordBatchReader) -> pa.Table:
    """Collect a stream of batches, and stop as soon as it is too long."""
    batches, count = [], 0
    for batch in reader:
        batches.append(batch)
        count += batch.num_rows
        check_size(count, MAX_ROWS, "rows")
    return pa.Table.from_batches(batches, reader.schema)


def in_pieces(
    rows: Any,
    headers: list[str],
    places: list[int],
    most_sampled: int,
    convert: Callable[[int, list[Any]], pl.Series],
) -> Fetched:
    """Read a cursor's rows of Python objects, of which only one piece is in memory at a time.

    `convert` makes a column of the cells that one piece has at one of the `places`.
    """
    pieces: dict[int, list[pl.Series]] = {at: [] for at in places}
    unused = [at for at in range(len(headers)) if at not in places][:most_sampled]
    sampled: list[list[str | None]] = []
    count = 0
    while piece := rows.fetchmany(PIECE_ROWS):
        check_size(count + len(piece), MAX_ROWS, "rows")
        try:
            for at in places:
                pieces[at].append(convert(at, [row[at] for row in piece]))
        except UnreadableError as error:
            error.row = error.row and error.row + count
            raise
        for row in sample_positions(count + len(piece))[len(sampled) :] - count:
            sampled.append([_as_label(piece[row][at]) for at in unused])
        count += len(piece)
    used = {at: _joined(pieces.pop(at) or [convert(at, [])]) for at in places}
    labels = {
        headers[at]: pl.Series([row[n] for row in sampled], dtype=pl.String)
        for n, at in enumerate(unused)
    }
    return Fetched(headers, used, count, labels)


def _as_label(cell: object) -> str | None:
    if isinstance(cell, bytes):
        return str(cell[0]) if cell in (b"\0", b"\1") else cell.decode(errors="replace")
    return None if cell is None else str(cell)


def _joined(pieces: list[pl.Series]) -> pl.Series:
    """Join the pieces of a column. If their types differ, each cell keeps its own."""
    typed = [piece for piece in pieces if piece.null_count() < len(piece)] or pieces[:1]
    if len({piece.dtype for piece in typed}) > 1:
        return pl.concat([_as_mixed(piece) for piece in pieces])
    dtype = typed[0].dtype
    return pl.concat([p if p.dtype == dtype else typed[0].clear(len(p)) for p in pieces])


def _as_mixed(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_nested():
        return cells
    text = cells.cast(pl.String)
    return numerals(text) if cells.dtype.is_numeric() else mixed(text)


def numerals(text: pl.Series) -> pl.Series:
    """Make a column of numbers that keep all their digits, for where they are ids."""
    return mixed(text.str.replace(r"\.0*$", ""), text.cast(pl.Float64, strict=False))


def single_bits(text: pl.Series) -> pl.Series:
    """Refuse bit strings: a single bit is a flag, but 101 could mean five."""
    if (text.str.len_bytes() > 1).any():
        raise unsupported_type(text.name, "bit", CAST_IT)
    return text
