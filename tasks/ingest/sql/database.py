"""What each kind of database must do to be read, and the steps that they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import chain, islice
from typing import Any

import polars as pl
import pyarrow as pa

from consignflow.schemas.secrets import SecretName
from consignflow.tasks.ingest.columnar.python_values import numerals, unsupported_type
from consignflow.tasks.ingest.columnar.used_columns import raw_table, used_positions
from consignflow.tasks.ingest.raw import (
    MAX_ROWS,
    SAMPLE_STRIDES,
    IsKnown,
    RawTable,
    UnreadableError,
    check_size,
    mixed,
    sample_positions,
)
from consignflow.tasks.storage.databases import DatabaseFile, database_file

CAST_IT = "cast it to numeric or text in the query"
PIECE_ROWS = 50_000
_MOST_SAMPLED = 30
"""Of this many unused columns, some cells are fetched too, for `RawTable.sample`."""


@dataclass(frozen=True)
class Query:
    """A query for an input table, with the two ways to collect its result."""

    origin: str
    text: str
    is_known: IsKnown

    def used(self, headers: list[str]) -> list[int]:
        return used_positions(headers, self.is_known)

    def _sampled(self, headers: list[str]) -> list[int]:
        return [at for at, name in enumerate(headers) if not self.is_known(name)][:_MOST_SAMPLED]

    def selecting(self, width: int, selected: Sequence[str]) -> str:
        """Write a query for expressions on this one's columns, named c0, c1 and so on."""
        if not width:
            raise UnreadableError("the query returns no columns; write a select")
        names = ", ".join(f"c{at}" for at in range(width))
        return (
            f"with _rows({names}) as ({self.text}\n) select {', '.join(selected) or 1} from _rows"
        )

    def in_arrow(
        self,
        run: Callable[[str], pa.RecordBatchReader],
        headers: list[str],
        selected: dict[int, list[str]],
        as_text: str,
        convert: Callable[..., pl.Series],
    ) -> RawTable:
        """Fetch the expressions `selected` for each used column. The rest stays on the server.

        `convert` makes a column from its position and the cells of each of its expressions.
        `as_text` is the expression for a sampled column, with {0} for its name.
        """
        at = "(row_number() over () - 1)"
        steps = (f"when {at} >= {n} then ({at} - {n}) % {step}" for n, step in SAMPLE_STRIDES[::-1])
        # It is empty outside the sample, so that one query does both.
        in_sample = f"case when case {' '.join(steps)} end = 0 then {as_text} else '' end"
        sampled = self._sampled(headers)
        expressions = [*chain(*selected.values()), *(in_sample.format(f"c{n}") for n in sampled)]
        reader, batches, count = run(self.selecting(len(headers), expressions)), [], 0
        for batch in reader:
            batches.append(batch)
            check_size(count := count + len(batch), MAX_ROWS, "rows")
        cells = iter(pa.Table.from_batches(batches, reader.schema).columns)
        used = {n: convert(n, *islice(cells, len(parts))) for n, parts in selected.items()}
        samples = {
            headers[n]: pl.Series(next(cells).take(sample_positions(count))) for n in sampled
        }
        return raw_table(self.origin, headers, used, count, samples.__getitem__)

    def in_pieces(
        self, rows: Any, headers: list[str], convert: Callable[[int, list[Any]], pl.Series]
    ) -> RawTable:
        """Read a cursor's rows of Python objects, of which only one piece is in memory at a time.

        `convert` makes a column of the cells that one piece has at a used position.
        """
        pieces: dict[int, list[pl.Series]] = {at: [] for at in self.used(headers)}
        labels: dict[int, list[str | None]] = {at: [] for at in self._sampled(headers)}
        count = 0
        while piece := rows.fetchmany(PIECE_ROWS):
            check_size(count + len(piece), MAX_ROWS, "rows")
            try:
                for at, parts in pieces.items():
                    parts.append(convert(at, [row[at] for row in piece]))
            except UnreadableError as error:
                error.row = error.row and error.row + count
                raise
            positions = sample_positions(count + len(piece)) - count
            for at, cells in labels.items():
                cells += [_as_label(piece[row][at]) for row in positions[len(cells) :]]
            count += len(piece)
        used = {at: _joined(pieces.pop(at) or [convert(at, [])]) for at in list(pieces)}
        samples = {headers[at]: pl.Series(cells, dtype=pl.String) for at, cells in labels.items()}
        return raw_table(self.origin, headers, used, count, samples.__getitem__)


class SourceDatabase(ABC):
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
    def fetch(self, query: Query) -> RawTable:
        """Fetch a query's declared columns, and a sample of the others."""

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


def single_bits(text: pl.Series) -> pl.Series:
    """Refuse bit strings: a single bit is a flag, but 101 could mean five."""
    if (text.str.len_bytes() > 1).any():
        raise unsupported_type(text.name, "bit", CAST_IT)
    return text
