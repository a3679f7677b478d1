"""Input tables as read, and what is found wrong with them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partialmethod

import polars as pl

from consignflow.schemas.errors import UsageError
from consignflow.schemas.inputs import INPUT_TABLES, LINE_KEY
from consignflow.schemas.rules import Severity, number_text
from consignflow.schemas.sales import Sales

EXAMPLES_SHOWN = 3
FINDINGS_SHOWN = 40
ROWS_PER_CHUNK = 200_000
ALARMS = SHIPS_NOTHING, SHIPS_TOO_MUCH = "ships_nothing", "ships_too_much"
"""The codes of the warnings that a plan is absurd. Its summary, alert and report begin with one."""


@dataclass(frozen=True)
class InputTable:
    """An input table as read, sorted by its key so that the source's order changes nothing.

    `frame` has those declared columns that the source has, under our names: text as String,
    booleans as Boolean, and numbers and integers alike as Float64, so that 1.7 can be refused.
    An empty or unreadable cell is null. It also has `row`, the Int64 number that the user's editor
    shows, and `file` where the table comes in several parts.
    """

    name: str
    origin: str
    """Where it came from, fit to print: never a URI with a password."""
    frame: pl.DataFrame

    def flag(
        self,
        where: pl.Expr | pl.Series,
        code: str,
        message: str,
        *,
        column: str | None = None,
        value: pl.Expr | pl.Series | None = None,
        detail: pl.Expr | None = None,
        severity: Severity = "error",
        unskippable: bool = False,
        rows: pl.DataFrame | None = None,
    ) -> list["Finding"]:
        """A finding for the rows `where` holds, if there are any.

        The expressions apply to `rows` if given: a frame derived from this one, with `position`.
        """
        rows = self.frame.with_row_index("position") if rows is None else rows
        mask = rows.select(where).to_series() if isinstance(where, pl.Expr) else where
        if not mask.any():
            return []
        if value is None and column in rows.columns:
            value = pl.col(str(column))
        if value is not None:
            rows = rows.with_columns(value=value)
        shown = [pl.col("position")]
        shown += [] if value is None else [pl.col("value")]
        shown += [] if detail is None else [detail.alias("detail")]
        cells = rows.lazy().filter(mask).select(shown).collect()
        places = self.frame.select(pl.col("^file$"), "row")[cells["position"]]
        cells = cells.sort(places.get_columns(), maintain_order=True)
        return [
            Finding(
                severity, code, self.name, message, column, self, cells, unskippable=unskippable
            )
        ]

    warn = partialmethod(flag, severity="warning")
    """The same, as a warning."""


@dataclass(frozen=True)
class Finding:
    """One kind of problem in one column, with every place where it occurs.

    An error with `cells` spoils only those rows, so `--on-invalid skip` can go on without them,
    unless it is `unskippable`. An error without them always stops the run.
    """

    severity: Severity
    code: str
    table: str
    message: str
    """What is wrong and what to do about it."""
    column: str | None = None
    source: InputTable | None = None
    cells: pl.DataFrame | None = None
    """`position` in `source.frame`, and optionally the cell's `value` and a `detail` text."""
    file: str | None = None
    row: int | None = None
    value: str | None = None
    unskippable: bool = False
    to_paste: str = ""
    """Lines of our own for the settings file, shown as they are below the message."""

    @property
    def stops_run(self) -> bool:
        """Whether the run fails even with `--on-invalid skip`."""
        return self.severity == "error" and (self.cells is None or self.unskippable)

    @property
    def count(self) -> int:
        return 1 if self.cells is None else self.cells.height

    def rows(self, offset: int = 0, length: int | None = None) -> pl.DataFrame:
        """Rows of data_issues. They are made on demand, as a finding may have millions."""
        file = self.file or (self.source.origin if self.source else None)
        fixed = {
            "severity": self.severity,
            "code": self.code,
            "table": self.table,
            "file": file,
            "row": self.row,
            "key": None,
            "column": self.column,
            "value": self.value,
            "message": f"{self.message}\n{self.to_paste}" if self.to_paste else self.message,
        }
        columns = {
            name: pl.lit(value, pl.Int64 if name == "row" else pl.String)
            for name, value in fixed.items()
        }
        if self.cells is None or self.source is None:
            return pl.select(cell.alias(name) for name, cell in columns.items())
        cells = self.cells.slice(offset, length)
        frame = self.source.frame
        key = [name for name in INPUT_TABLES[self.table].key or LINE_KEY if name in frame.columns]
        located = frame.select(*key, pl.col("^(row|file)$"))[cells["position"]]
        columns["row"] = pl.col("row")
        if "file" in located.columns:
            columns["file"] = pl.col("file").cast(pl.String)
        if key:
            parts = [pl.lit(f"{name}=") + _as_text(name, located.schema[name]) for name in key]
            columns["key"] = pl.concat_str(parts, separator=", ", ignore_nulls=True)
        if "value" in cells.columns:
            columns["value"] = _as_text("value", cells.schema["value"])
        if "detail" in cells.columns:
            columns["message"] = pl.lit(f"{self.message} (") + pl.col("detail") + ")"
        return located.hstack(cells).select(**columns)

    def chunks(self) -> Iterator[pl.DataFrame]:
        """All of `rows`, a part at a time."""
        for offset in range(0, self.count, ROWS_PER_CHUNK):
            yield self.rows(offset, ROWS_PER_CHUNK)


Findings = list[Finding]
"""All that a stage has found so far. Each check takes it, adds its own, and returns only its value.

So a later check sees the rows that an earlier one has marked as bad.
"""


@dataclass
class Inputs:
    """What the readers deliver. A table that could not be read is absent and has a finding."""

    tables: dict[str, InputTable] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    sales: Sales | None = None
    """demand_history, which is too large to keep among `tables`."""
    exported_at: datetime | None = None
    """When the files that hold the demand were last written; None for a query."""


class InputError(UsageError):
    """The input tables cannot be planned. `data_issues` lists every reason."""

    def __init__(self, findings: Sequence[Finding]) -> None:
        super().__init__()
        self.findings = list(findings)

    def __reduce__(self) -> tuple[type["InputError"], tuple[list[Finding]]]:
        return type(self), (self.findings,)

    def __str__(self) -> str:
        return describe(self.findings)

    @property
    def data_issues(self) -> pl.DataFrame:
        return pl.concat(finding.rows() for finding in self.findings)


def positions(findings: Iterable[Finding]) -> pl.Series:
    """The rows that some findings on one table point at."""
    found = [finding.cells["position"] for finding in findings if finding.cells is not None]
    return pl.concat(found).unique() if found else pl.Series("position", dtype=pl.UInt32)


def count(findings: Sequence[Finding], severity: str) -> int:
    """The number of places with a finding of this severity."""
    return sum(finding.count for finding in findings if finding.severity == severity)


def describe(findings: Sequence[Finding]) -> str:
    """Findings for a person to read: errors first, each kind once, with a few examples."""
    ordered = sorted(findings, key=lambda finding: finding.severity)
    lines = [line for finding in ordered[:FINDINGS_SHOWN] for line in _describe_one(finding)]
    if len(ordered) > FINDINGS_SHOWN:
        lines.append(f"... and {len(ordered) - FINDINGS_SHOWN} more kinds of finding")
    lines.append(
        f"{counted(count(findings, 'error'), 'error')}, "
        f"{counted(count(findings, 'warning'), 'warning')}."
    )
    return "\n".join(lines)


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 error", "2 errors"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def first_few(names: Iterable[object], most: int = 3) -> str:
    """The first of some names, and a count of the rest: "a, b, c and 2 more"."""
    listed = list(names)
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(map(str, listed[:most])) + more


def printable(text: str, width: int = 200) -> str:
    """Users' text on one short line, with nothing in it that a terminal would act on."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:width])
    return shown + ("..." if len(text) > width else "")


def _describe_one(finding: Finding) -> Iterator[str]:
    column = None if finding.to_paste else finding.column  # the block lists them
    place = finding.table + (f", column {column}" if column else "")
    times = f" ({finding.count:,} times)" if finding.count > 1 else ""
    yield f"{finding.severity}: {printable(place)}{times}: {printable(finding.message, 1000)}"
    if finding.to_paste:
        yield f"\n{finding.to_paste}\n"
        return
    for row in finding.rows(0, EXAMPLES_SHOWN).iter_rows(named=True):
        parts = [
            row["file"],
            None if row["row"] is None else f"row {row['row']}",
            row["key"],
            None if row["value"] is None else f'value "{row["value"]}"',
        ]
        example = ", ".join(printable(part) for part in parts if part)
        if example:
            yield f"    {example}{printable(row['message'].removeprefix(finding.message))}"
    if finding.count > EXAMPLES_SHOWN:
        yield f"    ... and {finding.count - EXAMPLES_SHOWN:,} more"


def _as_text(name: str, dtype: pl.DataType) -> pl.Expr:
    return number_text(pl.col(name)) if dtype.is_float() else pl.col(name).cast(pl.String)
